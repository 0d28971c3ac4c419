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

/// The same for another backend whose tensors are in this process's memory. Only the coarse logits are copied.
#[cfg(feature = "tch")]
pub fn borrowed_cross_entropy(
    logits: Tensor<4>,
    resize: ([usize; 2], Sampling),
    labels: &[u8],
    weights: &[f32],
) -> Tensor<1> {
    let own = Tensor::from_data(logits.to_data(), &burn::tensor::Device::flex().autodiff()).require_grad();
    let loss = resized_cross_entropy(own.clone(), resize, labels, weights);
    let gradient = own.grad(&loss.backward()).expect("the loss depends on the logits").into_data();
    // Less itself, this is 0 and has the loss's gradient.
    let tangent = (Tensor::from_data(gradient, &logits.device()) * logits).sum();
    tangent.clone() - tangent.detach() + loss.into_scalar::<f32>()
}
