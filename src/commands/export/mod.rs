//! `noctule export`

mod calibration;

use std::fmt::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use calibration::Calibration;
use noctule_configs::{check_writable, has_extension};
use noctule_data::Scores;
use noctule_export::{Export, Report};
use noctule_train::{Monitor, Trained};
use serde_json::json;

use super::load_run;
use crate::arguments::{format_size, parse_size};
use crate::console::{Console, Outcome};

/// Of the logits' range. Good calibrations stay well below it.
const SUSPICIOUS_ERROR: f32 = 0.1;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A run folder or a checkpoint
    run: PathBuf,
    /// The file to write
    #[arg(short, long, value_name = "MODEL.onnx")]
    output: PathBuf,
    /// The size that an image network will run at [default: the recipe's scoring window, else that of the training images]
    #[arg(long, value_name = "WxH", value_parser = parse_size::<2>)]
    size: Option<[usize; 2]>,
    /// Run most convolutions on bytes, which is quicker and costs a little accuracy
    #[arg(long, requires = "calibrate")]
    int8: bool,
    /// A dataset, whose training split sets the ranges; or a folder of images or scans
    #[arg(long, value_name = "DIR", requires = "int8")]
    calibrate: Option<PathBuf>,
    /// The split that shows the change in score [default: test for CamVid, else val]
    #[arg(long, value_name = "NAME", requires = "int8")]
    split: Option<String>,
}

pub fn run(arguments @ Arguments { run, output, size, .. }: &Arguments, console: &Console) -> Result<Outcome> {
    ensure!(has_extension(output, "onnx"), "{} does not end in .onnx; name the model so", output.display());
    let trained = load_run(run, console)?;
    ensure!(
        size.is_none() || trained.grid().is_none(),
        "a completion network runs on the grid that it was trained on; leave out --size"
    );
    let size = size.unwrap_or_else(|| usual_size(&trained));
    let (report, change) = match &arguments.calibrate {
        None => (noctule_export::export(&trained, size, output, console.runtime())?, None),
        Some(data) => {
            check_writable(output)?;
            let calibration = Calibration::open(data, arguments.split.as_deref(), &trained, console)?;
            export_int8(&trained, size, &calibration, output, console)
                .with_context(|| format!("{} was not written", output.display()))?
        }
    };

    let size = trained.grid().map_or(&size[..], |grid| &grid.size);
    let Report { max_error, logit_range, bytes, int8_layers, .. } = report;
    let mut text = format!("{}: {}, {:.1} MB, ", output.display(), format_size(size), bytes as f64 / 1e6);
    let mut fields = json!({"max_error": max_error, "logit_range": logit_range, "size": size, "bytes": bytes, "int8_layers": int8_layers});
    if arguments.int8 {
        let share = max_error / logit_range;
        write!(
            text,
            "{int8_layers} layers in int8; on a test input, logits within {:.1} % of their range",
            100.0 * share
        )?;
        if change.is_none() && share > SUSPICIOUS_ERROR {
            console.note(
                "note: that error is large; check that --calibrate names inputs like the robot's, and score the model",
            );
        }
    } else {
        write!(text, "logits within {max_error:.1e} of Burn's")?;
    }
    if let Some(ScoreChange { split, scores: [before, after] }) = change {
        let completion = before
            .completion
            .zip(after.completion)
            .map(|(before, after)| [before.completion_iou, after.completion_iou]);
        for (name, key, scores) in
            [("mIoU", "miou", Some([before.miou, after.miou])), ("completion IoU", "completion_iou", completion)]
        {
            if let Some([before, after]) = scores {
                write!(text, "\n{name} on {split}: {after:.2}, against {before:.2} in f32 ({:+.2})", after - before)?;
                (fields[key], fields[format!("f32_{key}")], fields[format!("{key}_change")]) =
                    (after.into(), before.into(), (after - before).into());
            }
        }
        fields["split"] = split.into();
    }
    Ok(Outcome::new(text, fields))
}

/// The recipe's scoring window, else the size of the training images.
pub fn usual_size(trained: &Trained) -> [usize; 2] {
    Some(trained.protocol().window).filter(|window| *window != [0, 0]).unwrap_or(trained.image_size())
}

struct ScoreChange {
    split: String,
    /// In f32, then in int8.
    scores: [Scores; 2],
}

fn export_int8(
    trained: &Trained,
    size: [usize; 2],
    calibration: &Calibration,
    output: &Path,
    console: &Console,
) -> Result<(Report, Option<ScoreChange>)> {
    let floats = Export::new(trained, size, console.runtime())?;
    let bytes = floats.to_int8(|model| calibration.run(model, console))?;
    let before = calibration.score("scoring f32", floats.load()?, console)?;
    let scores = before.zip(calibration.score("scoring int8", bytes.load()?, console)?);
    let change = calibration
        .scored_split()
        .zip(scores)
        .map(|(split, scores)| ScoreChange { split: split.to_owned(), scores: scores.into() });
    Ok((bytes.save(output)?, change))
}
