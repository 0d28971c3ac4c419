//! `noctule data pack`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use noctule_configs::has_extension;
use noctule_data::{CamVidClasses, Dataset, write_pack};
use noctule_train::Monitor;
use serde_json::json;

use crate::console::{Console, Outcome};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The dataset's folder
    dir: PathBuf,
    /// The file to write
    #[arg(short, long, value_name = "FILE.h5")]
    output: PathBuf,
}

pub fn run(Arguments { dir, output }: &Arguments, console: &Console) -> Result<Outcome> {
    ensure!(
        has_extension(output, "h5") || has_extension(output, "hdf5"),
        "{} does not end in .h5; name the pack so",
        output.display()
    );
    // The files are packed as they are, so either of CamVid's protocols can be read from the pack.
    let dataset = Dataset::open(dir, CamVidClasses::Grouped)?;
    let samples = dataset.samples().len();
    console.begin("packing", 0, samples as u64);
    console.catch_interrupts()?;
    write_pack(&dataset, output, || console.advance_or_stop())?;
    let bytes = output.metadata()?.len();
    let text =
        format!("{}: {samples} samples of {}, {:.1} MB", output.display(), dataset.description(), bytes as f64 / 1e6);
    Ok(Outcome::new(text, json!({"samples": samples, "bytes": bytes, "peak_mb": noctule_train::peak_memory_mb()})))
}
