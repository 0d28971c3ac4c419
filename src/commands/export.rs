//! `noctule export`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use noctule_configs::has_extension;
use serde_json::json;

use super::load_run;
use crate::arguments::{format_size, parse_size};
use crate::console::{Console, Outcome};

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
}

pub fn run(Arguments { run, output, size }: &Arguments, console: &Console) -> Result<Outcome> {
    ensure!(has_extension(output, "onnx"), "{} does not end in .onnx; name the model so", output.display());
    let trained = load_run(run, console)?;
    ensure!(
        size.is_none() || trained.grid().is_none(),
        "a completion network runs on the grid that it was trained on; leave out --size"
    );
    let size =
        size.or(Some(trained.protocol().window).filter(|window| *window != [0, 0])).unwrap_or(trained.image_size());
    let report = noctule_export::export(&trained, size, output, console.runtime())?;
    let size = trained.grid().map_or(&size[..], |grid| &grid.size);
    let text = format!(
        "{}: {}, {:.1} MB, logits within {:.1e} of Burn's",
        output.display(),
        format_size(size),
        report.bytes as f64 / 1e6,
        report.max_error
    );
    Ok(Outcome::new(
        text,
        json!({"max_error": report.max_error, "logit_range": report.logit_range, "size": size, "bytes": report.bytes}),
    ))
}
