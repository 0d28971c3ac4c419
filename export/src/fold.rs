//! Folds batch norm into the convolutions beside it.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use burn::backend::ir::{BatchNormOpIr, Conv2dOpIr, ModuleOperationIr, OperationIr, TensorId};

use crate::capture::Capture;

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

/// Which batch norms a convolution takes over. The graph then treats them as doing nothing.
#[derive(Default)]
pub struct Folds<'a> {
    /// Both by the convolution's output.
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
        let convolved: HashSet<TensorId> =
            capture.operations.iter().filter_map(as_conv).map(|conv| conv.out.id).collect();

        let mut folds = Self::default();
        for operation in &capture.operations {
            let OperationIr::Module(ModuleOperationIr::BatchNorm(norm)) = operation else { continue };
            // Padding is added after the norm and must stay zero, so a padded convolution cannot take a shift.
            let takes_shift = |conv: &&Conv2dOpIr| conv.options.padding == [(0, 0); 2] && conv.options.groups == 1;
            let following: Option<Vec<&Conv2dOpIr>> = readers
                .get(&norm.out.id)
                .and_then(|readers| readers.iter().map(|reader| as_conv(reader).filter(takes_shift)).collect());
            if convolved.contains(&norm.x.id) && readers[&norm.x.id].len() == 1 {
                folds.after.insert(norm.x.id, norm);
            } else if let Some(following) = following {
                folds.before.extend(following.iter().map(|conv| (conv.out.id, norm)));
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

    /// A convolution's weights and bias, with its neighbours folded in.
    pub fn weights_and_bias(&self, conv: &Conv2dOpIr, capture: &Capture) -> Result<(Vec<f32>, Vec<f32>)> {
        let (outputs, inputs) = (conv.weight.shape[0], conv.weight.shape[1]);
        let mut weights = capture.floats(&conv.weight)?;
        let mut bias = conv.bias.as_ref().map_or(Ok(vec![0.0; outputs]), |bias| capture.floats(bias))?;
        let depth = weights.len() / outputs;
        if let Some(norm) = self.before.get(&conv.out.id) {
            let Affine { scale, shift } = Affine::of(norm, capture)?;
            for (index, weight) in weights.iter_mut().enumerate() {
                let channel = index % depth / (depth / inputs);
                bias[index / depth] += *weight * shift[channel];
                *weight *= scale[channel];
            }
        }
        if let Some(norm) = self.after.get(&conv.out.id) {
            let Affine { scale, shift } = Affine::of(norm, capture)?;
            for (channel, filter) in weights.chunks_mut(depth).enumerate() {
                filter.iter_mut().for_each(|weight| *weight *= scale[channel]);
                bias[channel] = bias[channel] * scale[channel] + shift[channel];
            }
        }
        Ok((weights, bias))
    }
}

fn as_conv(operation: &OperationIr) -> Option<&Conv2dOpIr> {
    match operation {
        OperationIr::Module(ModuleOperationIr::Conv2d(conv)) => Some(conv),
        _ => None,
    }
}
