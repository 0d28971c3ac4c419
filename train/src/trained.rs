//! A network taken from a run.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use noctule_data::Protocol;
use noctule_models::{ModelConfig, Precision};
use noctule_runtime::{ClassTable, Grid};

use crate::Predictor;
use crate::checkpoint::{Checkpoint, State};
use crate::device::DeviceName;
use crate::run_folder::best_checkpoint;

/// The runtime's limit for one tensor.
const MAX_VALUES: usize = 1 << 30;
/// With few classes, the network's own layers are the larger tensors.
const LEAST_CHANNELS: usize = 64;

/// A checkpoint's network on the CPU, ready for inference.
#[derive(Debug)]
pub struct Trained {
    path: PathBuf,
    state: State,
    predictor: Predictor,
}

impl Trained {
    /// Loads a checkpoint file, or a run folder's best checkpoint if it has one and else its last.
    pub fn load(source: &Path) -> Result<Self> {
        let path = best_checkpoint(source)?;
        let (checkpoint, device) = (Checkpoint::load(&path)?, DeviceName::Cpu.open()?.0);
        let network = checkpoint
            .network(&device, Precision::F32)
            .with_context(|| format!("{}: the weights do not fit the checkpoint's own network", path.display()))?;
        Ok(Self { path, predictor: checkpoint.state.predictor(network, device), state: checkpoint.state })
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

    /// Fails if images of this width and height would not fit in any usual memory.
    pub fn check_size(&self, [width, height]: [usize; 2]) -> Result<()> {
        let most_pixels = MAX_VALUES / self.classes().count().max(LEAST_CHANNELS);
        ensure!(
            width.saturating_mul(height) <= most_pixels,
            "{width}x{height} is more than this network's limit of {most_pixels} pixels; choose a smaller size"
        );
        Ok(())
    }

    /// The grid of a completion network.
    pub fn grid(&self) -> Option<&Grid> {
        self.state.grid.as_ref()
    }

    /// How its recipe scores images.
    pub fn protocol(&self) -> &Protocol {
        &self.state.eval
    }

    /// What runs it.
    pub fn predictor(&self) -> &Predictor {
        &self.predictor
    }
}
