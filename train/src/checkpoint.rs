//! A checkpoint: one safetensors file that holds all that is needed to resume or to export.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use burn::tensor::{Device, TensorData};
use noctule_configs::{read_bytes, write_atomic};
use noctule_data::{Protocol, Purpose, generator};
use noctule_models::{ModelConfig, Network, Precision, Weights};
use noctule_runtime::{ClassTable, Grid};
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use serde::{Deserialize, Serialize};

use crate::Predictor;

const FORMAT_VERSION: u64 = 1;
const MAX_FILE_BYTES: u64 = 16 << 30;
/// One metadata key, because several would be written in a random order and equal runs would differ.
const STATE_KEY: &str = "noctule";
const CHECKSUM_NAME: &str = "crc32";
const WEIGHT_PREFIX: &str = "model.";
const OPTIMIZER_PREFIX: &str = "optimizer.";

pub struct Checkpoint {
    pub state: State,
    pub weights: Weights,
    pub optimizer: Weights,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct State {
    pub model: ModelConfig,
    pub classes: ClassTable,
    /// Only completion networks have one.
    #[serde(default)]
    pub grid: Option<Grid>,
    #[serde(default)]
    pub eval: Protocol,
    /// The most common width and height of the training images; zeros for scenes.
    pub image_size: [usize; 2],
    /// Steps done, of `steps`.
    pub step: u64,
    pub steps: u64,
    pub loss: Option<f64>,
    /// The step of the latest finished validation.
    pub validated_step: u64,
    pub best_miou: Option<f64>,
}

impl State {
    /// `network` and `device` are outside autodiff.
    pub fn predictor(&self, network: Network, device: Device) -> Predictor {
        Predictor { network, device, grid: self.grid, reads_points: self.model.reads_points() }
    }
}

impl Checkpoint {
    pub fn is_finite(&self) -> bool {
        self.weights
            .values()
            .all(|data| data.as_slice::<f32>().is_ok_and(|values| values.iter().all(|value| value.is_finite())))
    }

    pub fn network(&self, device: &Device, precision: Precision) -> Result<Network> {
        Network::with_precision(
            &self.state.model,
            self.state.classes.count(),
            self.state.grid.as_ref(),
            generator(0, Purpose::Weights, 0),
            (device, precision),
        )?
        .with_weights(&self.weights)
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        write_atomic(path, &self.encode()?)
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        let mut state = serde_json::to_value(&self.state)?;
        state["format_version"] = FORMAT_VERSION.into();
        let state = state.to_string();
        let mut tensors = Vec::new();
        for (prefix, group) in [(WEIGHT_PREFIX, &self.weights), (OPTIMIZER_PREFIX, &self.optimizer)] {
            for (name, data) in group {
                tensors.push((
                    format!("{prefix}{name}"),
                    TensorView::new(Dtype::F32, data.shape().to_vec(), data.as_bytes())?,
                ));
            }
        }
        let checksum = checksum(&state, &mut tensors);
        tensors.push((CHECKSUM_NAME.to_owned(), TensorView::new(Dtype::U8, vec![4], &checksum)?));
        Ok(safetensors::serialize(tensors, Some(HashMap::from([(STATE_KEY.to_owned(), state)])))?)
    }

    pub fn load(path: &Path) -> Result<Self> {
        Self::decode(&read_bytes(path, MAX_FILE_BYTES)?).with_context(|| path.display().to_string())
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let damaged = |cause: &dyn std::fmt::Display| {
            anyhow::anyhow!(
                "the checkpoint is damaged ({cause}); copy it again from its source, or move it away to use the run's other checkpoint"
            )
        };
        let (_, header) = SafeTensors::read_metadata(bytes).map_err(|error| damaged(&error))?;
        let state_text = header
            .metadata()
            .as_ref()
            .and_then(|metadata| metadata.get(STATE_KEY))
            .context("this is not a Noctule checkpoint, or its header is damaged")?;
        let state: serde_json::Value = state_text.parse().map_err(|error| damaged(&error))?;
        if let Some(version) = state["format_version"].as_u64().filter(|&version| version > FORMAT_VERSION) {
            bail!(
                "the checkpoint has format version {version} and this release reads version {FORMAT_VERSION}; upgrade Noctule"
            );
        }

        let file = SafeTensors::deserialize(bytes).map_err(|error| damaged(&error))?;
        let mut tensors = file.tensors();
        tensors.retain(|(name, _)| name != CHECKSUM_NAME);
        let stored = file.tensor(CHECKSUM_NAME).map_err(|error| damaged(&error))?;
        ensure!(stored.data() == checksum(state_text, &mut tensors), damaged(&"its checksum does not match"));
        ensure!(
            tensors.iter().all(|(_, view)| view.dtype() == Dtype::F32),
            damaged(&"a tensor is not of 32-bit floats")
        );

        let group = |prefix: &str| -> Weights {
            let data = |view: &TensorView| {
                TensorData::new(bytemuck::pod_collect_to_vec::<u8, f32>(view.data()), view.shape().to_vec())
            };
            tensors
                .iter()
                .filter_map(|(name, view)| Some((name.strip_prefix(prefix)?.to_owned(), data(view))))
                .collect()
        };
        let state = serde_json::from_value(state).map_err(|error| damaged(&error))?;
        Ok(Self { state, weights: group(WEIGHT_PREFIX), optimizer: group(OPTIMIZER_PREFIX) })
    }
}

/// Covers the state, then each tensor's name and bytes in order of name.
fn checksum(state: &str, tensors: &mut [(String, TensorView)]) -> [u8; 4] {
    tensors.sort_by(|a, b| a.0.cmp(&b.0));
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(state.as_bytes());
    for (name, view) in tensors {
        hasher.update(name.as_bytes());
        hasher.update(view.data());
    }
    hasher.finalize().to_le_bytes()
}
