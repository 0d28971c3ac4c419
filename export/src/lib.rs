//! Turns a trained network into verified ONNX.
#![forbid(unsafe_code)]

mod capture;
mod fold;
mod lower;
mod verify;

use std::path::Path;

use anyhow::{Context, Result, ensure};
use noctule_data::{Purpose, generator};
use noctule_models::{ModelConfig, Network};
use noctule_runtime::{MAX_SIDE, Metadata, Options, Segmenter};
use noctule_train::Trained;

use crate::capture::Capture;

/// What a network costs at inference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cost {
    /// Trainable values.
    pub parameters: u64,
    /// Multiply-adds of convolutions and matrix products, for one image.
    pub macs: u64,
}

/// What an export came to.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The largest difference between the runtime's logits and Burn's.
    pub max_error: f32,
    /// From the lowest of Burn's logits to the highest, with 0 included.
    pub logit_range: f32,
    /// The network's cost at the exported size.
    pub cost: Cost,
    /// The file's length.
    pub bytes: usize,
}

/// The cost of an architecture for images of `size` (width, height).
pub fn cost(model: &ModelConfig, classes: usize, size: [usize; 2]) -> Result<Cost> {
    let network = Network::new(model, classes, generator(0, Purpose::Weights, 0), &burn::tensor::Device::flex())?;
    Ok(Capture::record(&network, size)?.cost)
}

/// Exports a network for images of `size` (width, height).
///
/// The model is run through the runtime and compared with Burn first; only if they agree is it written.
pub fn export(trained: &Trained, size: [usize; 2], path: &Path, runtime: Options) -> Result<Report> {
    noctule_configs::check_writable(path)?;
    let capture = Capture::record(trained.network(), size)?;
    let mut metadata = Metadata::new(trained.classes().clone());
    metadata.architecture = trained.model().name();
    metadata.source_run = source_run(trained);
    (metadata.parameters, metadata.macs) = (capture.cost.parameters, capture.cost.macs);
    let bytes = lower::to_onnx(&capture)?.into_model_bytes(&metadata);

    let failed = || format!("{} was not written", path.display());
    let mut segmenter = Segmenter::from_bytes(bytes.clone(), runtime).with_context(failed)?;
    let (max_error, logit_range) =
        verify::compare(&mut segmenter, |image| trained.logits(image)).with_context(failed)?;
    noctule_configs::write_atomic(path, &bytes)?;
    Ok(Report { max_error, logit_range, cost: capture.cost, bytes: bytes.len() })
}

/// Models get passed around, so this names the run without the folders above it.
fn source_run(trained: &Trained) -> String {
    let path = std::path::absolute(trained.path()).unwrap_or_default();
    let name = |path: Option<&Path>| path.and_then(Path::file_name).unwrap_or_default().to_string_lossy().into_owned();
    format!("{}/{}, step {}", name(path.parent()), name(Some(&path)), trained.progress().0)
}

fn check_size(size @ [width, height]: [usize; 2]) -> Result<()> {
    ensure!(
        size.iter().all(|side| (1..=MAX_SIDE).contains(side)),
        "the size {width}x{height} is outside the limit of 1 to {MAX_SIDE} pixels a side"
    );
    Ok(())
}
