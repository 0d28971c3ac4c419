//! Turns a trained network into verified ONNX.
//!
//! This crate serves Noctule's other crates, and is not a stable interface.
#![forbid(unsafe_code)]
#![doc(hidden)]

mod capture;
mod fold;
mod int8;
mod layer;
mod lower;
mod verify;

use std::path::Path;

use anyhow::{Context, Result, ensure};
use noctule_data::{Purpose, generator};
use noctule_models::{ModelConfig, Network};
use noctule_runtime::onnx::GraphProto;
use noctule_runtime::{Grid, MAX_SIDE, Metadata, Model, Options};
use noctule_train::Trained;

use crate::capture::Capture;

/// What a network costs at inference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cost {
    /// Trainable values.
    pub parameters: u64,
    /// Multiply-adds of convolutions and matrix products, for one image or scene. Sparse layers,
    /// whose cost follows the scan, are left out.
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
    /// The convolutions that run on bytes.
    pub int8_layers: usize,
}

/// What a network is run on.
#[derive(Clone, Copy)]
enum Input {
    /// Width and height.
    Image([usize; 2]),
    Scene {
        grid: Grid,
        reads_points: bool,
    },
}

impl Input {
    fn new(model: &ModelConfig, grid: Option<&Grid>, size @ [width, height]: [usize; 2]) -> Result<Self> {
        if let Some(&grid) = grid {
            return Ok(Self::Scene { grid, reads_points: model.reads_points() });
        }
        ensure!(
            size.iter().all(|side| (1..=MAX_SIDE).contains(side)),
            "the size {width}x{height} is outside the limit of 1 to {MAX_SIDE} pixels a side"
        );
        Ok(Self::Image(size))
    }
}

/// The cost of an architecture on its grid or, without one, for images of `size` (width, height).
pub fn cost(model: &ModelConfig, classes: usize, grid: Option<&Grid>, size: [usize; 2]) -> Result<Cost> {
    let network = Network::new(model, classes, grid, generator(0, Purpose::Weights, 0), &burn::tensor::Device::flex())?;
    Ok(Capture::record(&network, Input::new(model, grid, size)?)?.cost)
}

/// Exports a network for its grid or, if it has none, for images of `size` (width, height).
///
/// The model is run through the runtime and compared with Burn first; only if they agree is it written.
pub fn export(trained: &Trained, size: [usize; 2], path: &Path, runtime: Options) -> Result<Report> {
    noctule_configs::check_writable(path)?;
    let export = Export::new(trained, size, runtime).with_context(|| format!("{} was not written", path.display()))?;
    export.save(path)
}

/// A verified model that is not yet written.
pub struct Export<'a> {
    trained: &'a Trained,
    runtime: Options,
    graph: GraphProto,
    opset: i64,
    metadata: Metadata,
    report: Report,
}

impl<'a> Export<'a> {
    /// The model that [`export`] writes.
    pub fn new(trained: &'a Trained, size: [usize; 2], runtime: Options) -> Result<Self> {
        trained.check_size(size)?;
        let capture =
            Capture::record(trained.predictor().network(), Input::new(trained.model(), trained.grid(), size)?)?;
        let mut metadata = Metadata::new(trained.classes().clone());
        metadata.grid = trained.grid().copied();
        metadata.architecture = trained.model().name();
        metadata.source_run = source_run(trained);
        metadata.scoring = (trained.grid().is_none() && trained.protocol().window == size)
            .then(|| serde_json::to_string(trained.protocol()))
            .transpose()?;
        (metadata.parameters, metadata.macs) = (capture.cost.parameters, capture.cost.macs);
        let (graph, opset) = lower::to_onnx(&capture)?;
        let report = Report { max_error: 0.0, logit_range: 0.0, cost: capture.cost, bytes: 0, int8_layers: 0 };
        Self { trained, runtime, graph, opset, metadata, report }.verified(verify::TOLERANCE)
    }

    /// The same model with most convolutions on bytes. `calibrate` runs the model that it is given on typical inputs.
    ///
    /// Its error is measured but not limited, since only a score tells what is acceptable.
    pub fn to_int8(&self, calibrate: impl FnOnce(Model) -> Result<()>) -> Result<Self> {
        ensure!(self.report.int8_layers == 0, "the model is quantised already");
        let watched = Model::from_bytes(self.bytes(), self.runtime.keep_layers())?;
        let (graph, int8_layers) = int8::quantise(&self.graph, watched, calibrate)?;
        Self { graph, metadata: self.metadata.clone(), report: Report { int8_layers, ..self.report }, ..*self }
            .verified(f32::MAX)
    }

    /// Loads the model into the runtime.
    pub fn load(&self) -> Result<Model> {
        Ok(Model::from_bytes(self.bytes(), self.runtime)?)
    }

    /// Writes the file, whole or not at all.
    pub fn save(&self, path: &Path) -> Result<Report> {
        let bytes = self.bytes();
        noctule_configs::write_atomic(path, &bytes)?;
        Ok(Report { bytes: bytes.len(), ..self.report })
    }

    fn bytes(&self) -> Vec<u8> {
        self.graph.clone().into_model_bytes(&self.metadata, self.opset)
    }

    fn verified(mut self, tolerance: f32) -> Result<Self> {
        (self.report.max_error, self.report.logit_range) =
            verify::compare(self.load()?, self.trained.predictor(), tolerance)?;
        Ok(self)
    }
}

/// Models get passed around, so this names the run without the folders above it.
fn source_run(trained: &Trained) -> String {
    let path = std::path::absolute(trained.path()).unwrap_or_default();
    let name = |path: Option<&Path>| path.and_then(Path::file_name).unwrap_or_default().to_string_lossy().into_owned();
    format!("{}/{}, step {}", name(path.parent()), name(Some(&path)), trained.progress().0)
}
