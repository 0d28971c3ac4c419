//! A run or an export, behind one way of asking for labels.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use image::RgbImage;
use noctule_data::{Needs, Protocol, frame_of};
use noctule_runtime::{ClassTable, Grid, LidarPoint, Model};
use noctule_train::{Monitor, Trained};

use crate::arguments::format_size;
use crate::commands::{UNKNOWN_TASK, is_run, load_model, load_run};
use crate::console::Console;
use crate::runtime_flags::RuntimeFlags;

pub enum Subject {
    Run(Box<Trained>),
    Export(Box<Model>),
}

impl Subject {
    pub fn load(source: &Path, runtime: RuntimeFlags, console: &Console) -> Result<Self> {
        if is_run(source) {
            ensure!(!runtime.are_set(), "--bf16 and --onnx-runtime apply to exports; make one with `noctule export`");
            return Ok(Self::Run(Box::new(load_run(source, console)?)));
        }
        let model = load_model(source, runtime.options(console))?;
        if let Model::Segmenter(model) = &model {
            console.note(&format!("the model runs at {}", format_size(&model.input_size())));
        }
        Ok(Self::Export(Box::new(model)))
    }

    pub fn classes_and_grid(&self) -> (ClassTable, Option<Grid>) {
        match self {
            Self::Run(run) => (run.classes().clone(), run.grid().copied()),
            Self::Export(model) => (model.metadata().classes.clone(), model.metadata().grid),
        }
    }

    /// As the recipe says. An export that does not have the size of the recipe's window takes whole images.
    pub fn usual_protocol(&self) -> Result<Protocol> {
        match self {
            Self::Run(run) => Ok(run.protocol().clone()),
            Self::Export(model) => serde_json::from_str(model.metadata().scoring.as_deref().unwrap_or("{}"))
                .context("the model's `noctule.scoring` is damaged; export it again"),
        }
    }

    pub fn needs(&self) -> Needs {
        let reads_points = match self {
            Self::Run(run) => run.model().reads_points(),
            Self::Export(model) => matches!(&**model, Model::Completer(model) if model.uses_points()),
        };
        if reads_points { Needs::Points } else { Needs::Grids }
    }

    pub fn image_labels(&mut self, image: &RgbImage, protocol: &Protocol) -> Result<Vec<u8>> {
        let model = match self {
            Self::Run(run) => {
                run.check_size(protocol.window).context("--window")?;
                return run.predictor().labels(image, protocol);
            }
            Self::Export(model) => &mut **model,
        };
        let Model::Segmenter(model) = model else { bail!(UNKNOWN_TASK) };
        if *protocol == Protocol::default() {
            return Ok(model.run(frame_of(image)?)?.labels());
        }
        let resizes = protocol.scales != [1.0] || protocol.short_side + protocol.long_side > 0;
        let own_size = format_size(&model.input_size());
        ensure!(
            !resizes || protocol.window != [0, 0],
            "an export stretches every whole image to its one size, so scaling would change nothing; add --window {own_size}, or --scales 1 --short-side 0 --long-side 0"
        );
        protocol.labels(image, |image| Ok(model.run(frame_of(image)?)?.logits()))
    }

    pub fn scene_labels(&mut self, points: &[LidarPoint], occupancy: &[bool]) -> Result<Vec<u8>> {
        match self {
            Self::Run(run) => run.predictor().scene_labels(points, occupancy),
            Self::Export(model) => match &mut **model {
                Model::Completer(model) => Ok(model.run_with_occupancy(points, occupancy)?.labels()),
                _ => bail!(UNKNOWN_TASK),
            },
        }
    }
}
