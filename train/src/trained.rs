//! A network taken from a run.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use burn::tensor::Device;
use image::RgbImage;
use noctule_models::{ModelConfig, Network};
use noctule_runtime::ClassTable;

use crate::checkpoint::{Checkpoint, State};
use crate::device::DeviceName;
use crate::predict;
use crate::run_folder::{BEST, LAST};

/// A checkpoint's network on the CPU, ready for inference.
#[derive(Debug)]
pub struct Trained {
    path: PathBuf,
    state: State,
    network: Network,
    device: Device,
}

impl Trained {
    /// Loads a checkpoint file, or a run folder's best checkpoint if it has one and else its last.
    pub fn load(source: &Path) -> Result<Self> {
        ensure!(source.exists(), "{} does not exist; give a run folder or a checkpoint", source.display());
        let path = match source.is_dir() {
            true => [BEST, LAST].map(|name| source.join(name)).into_iter().find(|path| path.exists()),
            false => Some(source.to_owned()),
        };
        let path = path.with_context(|| {
            format!("{} has no {LAST}; give a folder in which `noctule train` has saved a checkpoint", source.display())
        })?;
        let (checkpoint, device) = (Checkpoint::load(&path)?, DeviceName::Cpu.open());
        let network = checkpoint
            .network(&device)
            .with_context(|| format!("{}: the weights do not fit the checkpoint's own network", path.display()))?;
        Ok(Self { path, state: checkpoint.state, network, device })
    }

    /// The checkpoint that was loaded.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The steps trained, and the steps that the recipe asked for.
    pub fn progress(&self) -> (u64, u64) {
        (self.state.step, self.state.steps)
    }

    /// The network's settings.
    pub fn model(&self) -> &ModelConfig {
        &self.state.model
    }

    /// The classes that it was trained on.
    pub fn classes(&self) -> &ClassTable {
        &self.state.classes
    }

    /// The most common width and height of its training images.
    pub fn image_size(&self) -> [usize; 2] {
        self.state.image_size
    }

    /// The network itself.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// An image's logits at its own size, as `[class][row][column]`.
    pub fn logits(&self, image: &RgbImage) -> Result<Vec<f32>> {
        predict::logits(&self.network, image, &self.device)
    }

    /// An image's labels, row by row.
    pub fn labels(&self, image: &RgbImage) -> Result<Vec<u8>> {
        predict::labels(&self.network, image, &self.device)
    }
}
