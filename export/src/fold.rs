//! Folds batch norm into the layers beside it.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use burn::backend::ir::{BatchNormOpIr, ModuleOperationIr, OperationIr, TensorId};

use crate::capture::Capture;
use crate::layer::Layer;

/// Batch norm at inference: `x * scale + shift` for each channel.
pub struct Affine {
    pub scale: Vec<f32>,
    pub shift: Vec<f32>,
}

impl Affine {
    pub fn of(norm: &BatchNormOpIr, capture: &Capture) -> Result<Self> {
        let [gamma, beta, mean, variance] =
            [&norm.gamma, &norm.beta, &norm.mean, &norm.variance].map(|tensor| capture.floats(tensor));
        let (beta, mean, epsilon) = (beta?, mean?, norm.epsilon.elem::<f32>());
        let scale: Vec<f32> =
            gamma?.iter().zip(variance?).map(|(gamma, variance)| gamma / (variance + epsilon).sqrt()).collect();
        let shift = (0..scale.len()).map(|channel| beta[channel] - mean[channel] * scale[channel]).collect();
        Ok(Self { scale, shift })
    }
}

/// Which batch norms a layer takes over. The graph then treats them as doing nothing.
#[derive(Default)]
pub struct Folds<'a> {
    /// Both by the layer's output.
    before: HashMap<TensorId, &'a BatchNormOpIr>,
    after: HashMap<TensorId, &'a BatchNormOpIr>,
    folded: HashSet<TensorId>,
}

impl<'a> Folds<'a> {
    pub fn find(capture: &'a Capture) -> Self {
        let mut readers: HashMap<TensorId, Vec<&OperationIr>> = HashMap::new();
        for operation in &capture.operations {
            operation.inputs().for_each(|input| readers.entry(input.id).or_default().push(operation));
        }
        let from_layers: HashSet<TensorId> =
            capture.operations.iter().filter_map(Layer::of).map(|layer| layer.out.id).collect();

        let mut folds = Self::default();
        for operation in &capture.operations {
            let OperationIr::Module(ModuleOperationIr::BatchNorm(norm)) = operation else { continue };
            let following: Option<Vec<Layer>> = readers.get(&norm.out.id).and_then(|readers| {
                readers.iter().map(|reader| Layer::of(reader).filter(Layer::takes_norm_before)).collect()
            });
            if from_layers.contains(&norm.x.id) && readers[&norm.x.id].len() == 1 {
                folds.after.insert(norm.x.id, norm);
            } else if let Some(following) = following {
                folds.before.extend(following.iter().map(|layer| (layer.out.id, norm)));
            } else {
                continue;
            }
            folds.folded.insert(norm.out.id);
        }
        folds
    }

    pub fn has_folded(&self, norm: &BatchNormOpIr) -> bool {
        self.folded.contains(&norm.out.id)
    }

    /// A layer's weights and bias, with its neighbours folded in.
    pub fn weights_and_bias(&self, layer: &Layer, capture: &Capture) -> Result<(Vec<f32>, Vec<f32>)> {
        let mut weights = capture.floats(layer.weight)?;
        let mut bias = layer.bias.map_or(Ok(vec![0.0; layer.out.shape[1]]), |bias| capture.floats(bias))?;
        if let Some(norm) = self.before.get(&layer.out.id) {
            let Affine { scale, shift } = Affine::of(norm, capture)?;
            for (place, weight) in weights.iter_mut().enumerate() {
                let (output, input) = layer.channels_of(place);
                bias[output] += *weight * shift[input];
                *weight *= scale[input];
            }
        }
        if let Some(norm) = self.after.get(&layer.out.id) {
            let Affine { scale, shift } = Affine::of(norm, capture)?;
            weights.iter_mut().enumerate().for_each(|(place, weight)| *weight *= scale[layer.channels_of(place).0]);
            bias.iter_mut().zip(scale).zip(shift).for_each(|((bias, scale), shift)| *bias = *bias * scale + shift);
        }
        Ok((weights, bias))
    }
}
