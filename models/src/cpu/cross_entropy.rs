//! Resize, softmax and cross-entropy as one operation.

use burn::tensor::Tensor;
use noctule_runtime::training;

use super::{instruction_set, open, record, sum_pairs};
use crate::layers::Sampling;

/// The weighted sum of the pixels' losses, after resizing the logits to `size` (height, width).
pub fn resized_cross_entropy(
    logits: Tensor<4>,
    (size, sampling): ([usize; 2], Sampling),
    labels: &[u8],
    weights: &[f32],
) -> Tensor<1> {
    let shape = logits.dims();
    let (logits, parent) = open(logits);
    let loss = training::resized_cross_entropy(
        instruction_set(),
        &logits,
        shape,
        size,
        sampling == Sampling::Corners,
        labels,
        weights,
    );
    let total = sum_pairs(&loss.pixel_losses, weights, |loss, weight| loss * weight) as f32;
    record([parent], (vec![total], [1]), move |gradient, _| {
        [Some(loss.gradient.iter().map(|value| value * gradient[0]).collect())]
    })
}
