//! Losses.

use burn::tensor::activation::log_softmax;
use burn::tensor::{Int, Tensor, TensorData};
use noctule_runtime::IGNORE;

use crate::cpu;
use crate::layers::resize;

/// The mean cross-entropy over the pixels that are not ignored, or 0 if all are.
///
/// The logits are first resized to the labels' `size` (height, width).
pub fn cross_entropy(logits: Tensor<4>, labels: &[u8], size: [usize; 2]) -> Tensor<1> {
    let share = 1.0 / labels.iter().filter(|&&label| label != IGNORE).count().max(1) as f32;
    let weights: Vec<f32> = labels.iter().map(|&label| if label == IGNORE { 0.0 } else { share }).collect();
    let weighted_sum = if cpu::trains(&logits) { cpu::resized_cross_entropy } else { composed_cross_entropy };
    weighted_sum(logits, size, labels, &weights)
}

/// The weighted sum of the pixels' losses, from Burn's own operations.
pub fn composed_cross_entropy(logits: Tensor<4>, size: [usize; 2], labels: &[u8], weights: &[f32]) -> Tensor<1> {
    let (device, shape) = (logits.device(), [logits.dims()[0], 1, size[0], size[1]]);
    let classes = labels.iter().map(|&label| if label == IGNORE { 0 } else { i32::from(label) }).collect();
    let classes = Tensor::<4, Int>::from_data(TensorData::new(classes, shape), &device);
    let weights = Tensor::<4>::from_data(TensorData::new(weights.to_vec(), shape), &device);
    -(log_softmax(resize(logits, size), 1).gather(1, classes) * weights).sum()
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;

    use super::*;

    fn loss_and_gradient(labels: [u8; 3]) -> (f32, Vec<f32>) {
        let values = TensorData::new(vec![0.0, 3f32.ln(), 5.0, 0.0, 0.0, 1.0], [1, 2, 1, 3]);
        let logits = Tensor::<4>::from_data(values, &Device::flex().autodiff()).require_grad();
        let loss = cross_entropy(logits.clone(), &labels, [1, 3]);
        let gradient = logits.grad(&loss.backward()).unwrap();
        (loss.into_scalar(), gradient.into_data().try_into_vec().unwrap())
    }

    #[test]
    fn worked_example() {
        let (loss, gradient) = loss_and_gradient([0, 1, IGNORE]);
        assert!((loss - (2f32.ln() + 4f32.ln()) / 2.0).abs() < 1e-6);
        let expected = [-0.25, 0.375, 0.0, 0.25, -0.375, 0.0];
        assert!(gradient.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-6), "{gradient:?}");
    }

    #[test]
    fn nothing_to_learn_from_gives_zero() {
        assert_eq!(loss_and_gradient([IGNORE; 3]), (0.0, vec![0.0; 6]));
    }
}
