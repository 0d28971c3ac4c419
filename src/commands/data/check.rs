//! `noctule data check`

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::Result;
use noctule_data::{CamVidClasses, CheckReport, Dataset, check};
use noctule_train::Monitor;
use serde_json::json;

use crate::console::{Console, Outcome};

const MOST_SIZES_SHOWN: usize = 6;
const HISTOGRAM_WIDTH: f64 = 40.0;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The dataset's folder or pack
    dir: PathBuf,
    /// CamVid's class protocol
    #[arg(long, default_value = "grouped", value_parser = ["grouped", "strict"])]
    camvid_classes: String,
}

pub fn run(Arguments { dir, camvid_classes }: &Arguments, console: &Console) -> Result<Outcome> {
    let protocol: CamVidClasses = serde_json::from_value(camvid_classes.as_str().into())?;
    let dataset = Dataset::open(dir, protocol)?;
    console.begin("checking", 0, dataset.samples().len() as u64);
    let report = check(&dataset, || console.advance_or_stop())?;

    let classes = dataset
        .classes()
        .iter()
        .zip(&report.class_pixels)
        .map(|(class, pixels)| json!({"name": class.name, "color": class.color, "pixels": pixels}));
    let sizes = report.sizes.iter().map(|(size, samples)| json!({"size": size, "samples": samples}));
    let fields = json!({
        "dataset": dataset.description(),
        "samples": dataset.samples().len(),
        "splits": report.splits,
        "sizes": Vec::from_iter(sizes),
        "classes": Vec::from_iter(classes),
        "ignored_pixels": report.ignored_pixels,
        "warnings": report.warnings,
        "problems": report.problems,
    });
    let outcome = Outcome::new(summary(&dataset, &report)?, fields);
    Ok(match report.problems.len() {
        0 => outcome,
        count => outcome.failed(format!("{} has {count} problem(s):\n{}", dir.display(), report.problems.join("\n"))),
    })
}

fn summary(dataset: &Dataset, report: &CheckReport) -> Result<String> {
    let splits: Vec<String> = report.splits.iter().map(|(name, count)| format!("{name} {count}")).collect();
    let mut text = format!("{}\n{} samples: {}\n", dataset.description(), dataset.samples().len(), splits.join(", "));

    let mut sizes = Vec::from_iter(&report.sizes);
    sizes.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
    let mut shown: Vec<String> = sizes
        .iter()
        .take(MOST_SIZES_SHOWN)
        .map(|([width, height], count)| format!("{width}x{height} ({count})"))
        .collect();
    shown.extend((sizes.len() > MOST_SIZES_SHOWN).then(|| format!("{} more", sizes.len() - MOST_SIZES_SHOWN)));
    text.extend((!shown.is_empty()).then(|| format!("sizes: {}\n", shown.join(", "))));
    text.push('\n');

    let names = dataset.classes().iter().map(|class| class.name.as_str());
    let rows: Vec<(&str, u64)> =
        names.zip(report.class_pixels.iter().copied()).chain([("(ignored)", report.ignored_pixels)]).collect();
    let total = rows.iter().map(|(_, pixels)| pixels).sum::<u64>().max(1);
    let width = rows.iter().map(|(name, _)| name.chars().count()).max().unwrap_or(0);
    for (name, pixels) in rows {
        let share = pixels as f64 / total as f64;
        writeln!(
            text,
            "{name:width$} {pixels:>13} {:6.2} % {}",
            100.0 * share,
            "#".repeat((share * HISTOGRAM_WIDTH).ceil() as usize)
        )?;
    }
    for warning in &report.warnings {
        write!(text, "\nwarning: {warning}")?;
    }
    Ok(text)
}
