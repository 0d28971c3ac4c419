//! What the commands `noctule` and `noctule-robot` share.
#![allow(missing_docs)]

pub mod bench;
pub mod console;
pub mod fusion;
pub mod map_view;
pub mod rerun_target;
pub mod runtime_flags;

use std::path::Path;

use anyhow::{Result, ensure};
use noctule_configs::has_extension;
use noctule_runtime::{Model, Options};

pub const UNKNOWN_TASK: &str = "this command does not know the model's task";

/// Whether a path means a run folder or a checkpoint, rather than an export or a config.
pub fn is_run(path: &Path) -> bool {
    path.is_dir() || has_extension(path, "safetensors")
}

pub fn load_model(path: &Path, options: Options) -> Result<Model> {
    ensure!(
        !is_run(path),
        "{0} is not an exported model; make one with `noctule export {0} -o MODEL.onnx`",
        path.display()
    );
    Ok(Model::load_with(path, options)?)
}

/// The value below which this share of the values lie, by nearest rank.
pub fn quantile(values: &mut [f64], share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((share * values.len() as f64).ceil() as usize).max(1) - 1]
}

/// Writes a size as it is typed.
pub fn format_size(size: &[usize]) -> String {
    Vec::from_iter(size.iter().map(ToString::to_string)).join("x")
}
