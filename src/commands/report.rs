//! `noctule report`

use std::path::{Path, PathBuf};

use anyhow::Result;
use noctule_experiments::SweepFolder;
use noctule_experiments::report::Report;
use noctule_train::Monitor;
use serde_json::json;

use super::bench;
use crate::console::{Console, Outcome};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A sweep's folder, which gets report.md, report.csv, report.html and sweep.rrd
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

pub fn run(Arguments { folder }: &Arguments, console: &Console) -> Result<Outcome> {
    let timed_how = format!("on {} thread(s) of {}", rayon::current_num_threads(), noctule_logging::cpu_name());
    let time_ms = |model: &Path| {
        bench::median_ms(model, console).inspect_err(|error| console.note(&format!("note: no latency: {error:#}"))).ok()
    };
    let report = Report::gather(&SweepFolder::open(folder)?, &timed_how, time_ms)?;
    let files = report.save(folder)?;
    let names = Vec::from_iter(files.iter().map(|path| path.display().to_string()));
    Ok(Outcome::new(
        format!("{}\n\nwrote {}", report.text(), names.join(", ")),
        json!({"variants": report.rows, "files": names}),
    ))
}
