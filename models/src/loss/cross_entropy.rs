//! Cross-entropy, with class weights and hard-example mining.

use burn::tensor::activation::log_softmax;
use burn::tensor::{Int, Tensor, TensorData};
use noctule_runtime::IGNORE;

use crate::cpu;
use crate::layers::{Sampling, size_of};

/// A mean over the pixels that count, divided by the sum of their weights.
#[derive(Default)]
pub struct CrossEntropy {
    /// Empty for equal weights.
    pub class_weights: Vec<f32>,
    /// The probability above which a pixel is easy, and the least share of pixels to keep.
    pub mining: Option<(f64, f64)>,
}

impl CrossEntropy {
    pub fn of(&self, logits: Tensor<4>, labels: &[u8]) -> Tensor<1> {
        let size = size_of(&logits);
        self.of_resized(logits, (size, Sampling::Corners), labels)
    }

    /// The logits are first resized to the labels' height and width.
    pub fn of_resized(&self, logits: Tensor<4>, resize: ([usize; 2], Sampling), labels: &[u8]) -> Tensor<1> {
        let weight = |&label: &u8| {
            if label == IGNORE { 0.0 } else { self.class_weights.get(usize::from(label)).copied().unwrap_or(1.0) }
        };
        let mut weights: Vec<f32> = labels.iter().map(weight).collect();
        if let Some((threshold, min_share)) = self.mining {
            let losses: Vec<f32> =
                pixel_losses(logits.clone().without_autodiff(), resize, labels).into_data().iter().collect();
            let mut counted: Vec<f32> =
                losses.iter().zip(labels).filter(|(_, label)| **label != IGNORE).map(|(loss, _)| *loss).collect();
            if let Some(last_kept) = ((min_share * counted.len() as f64).ceil() as usize).checked_sub(1) {
                let least =
                    counted.select_nth_unstable_by(last_kept, |a, b| b.total_cmp(a)).1.min(-threshold.ln() as f32);
                weights.iter_mut().zip(losses).filter(|(_, loss)| *loss < least).for_each(|(weight, _)| *weight = 0.0);
            }
        }
        let total: f64 = weights.iter().map(|&weight| f64::from(weight)).sum();
        let share = if total > 0.0 { total.recip() as f32 } else { 0.0 };
        weights.iter_mut().for_each(|weight| *weight *= share);
        #[cfg(feature = "tch")]
        if crate::libtorch::trains_on_host(&logits) {
            return cpu::borrowed_cross_entropy(logits, resize, labels, &weights);
        }
        let weighted_sum = if cpu::trains(&logits) { cpu::resized_cross_entropy } else { composed_cross_entropy };
        weighted_sum(logits, resize, labels, &weights)
    }
}

/// The weighted sum of the pixels' losses, from Burn's own operations.
pub fn composed_cross_entropy(
    logits: Tensor<4>,
    resize: ([usize; 2], Sampling),
    labels: &[u8],
    weights: &[f32],
) -> Tensor<1> {
    let losses = pixel_losses(logits, resize, labels);
    let weights = Tensor::<4>::from_data(TensorData::new(weights.to_vec(), losses.dims()), &losses.device());
    (losses * weights).sum()
}

fn pixel_losses(logits: Tensor<4>, (size, sampling): ([usize; 2], Sampling), labels: &[u8]) -> Tensor<4> {
    let classes = labels.iter().map(|&label| if label == IGNORE { 0 } else { i32::from(label) }).collect();
    let classes = Tensor::<4, Int>::from_data(
        TensorData::new(classes, [logits.dims()[0], 1, size[0], size[1]]),
        &logits.device(),
    );
    -log_softmax(sampling.resize(logits, size), 1).gather(1, classes)
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;

    use super::*;

    /// Class 0 has the probabilities 1/2, 3/4 and 7/8.
    fn loss_and_gradient(rule: &CrossEntropy, labels: [u8; 3]) -> (f32, Vec<f32>) {
        let values = TensorData::new(vec![0.0, 3f32.ln(), 7f32.ln(), 0.0, 0.0, 0.0], [1, 2, 1, 3]);
        let logits = Tensor::<4>::from_data(values, &Device::flex().autodiff()).require_grad();
        let loss = rule.of(logits.clone(), &labels);
        let gradient = logits.grad(&loss.backward()).unwrap();
        (loss.into_scalar(), gradient.into_data().try_into_vec().unwrap())
    }

    #[test]
    fn worked_examples() {
        let (loss, gradient) = loss_and_gradient(&CrossEntropy::default(), [0, 1, IGNORE]);
        assert!((loss - (2f32.ln() + 4f32.ln()) / 2.0).abs() < 1e-6);
        let expected = [-0.25, 0.375, 0.0, 0.25, -0.375, 0.0];
        assert!(gradient.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-6), "{gradient:?}");

        for (class_weights, mining, expected) in [
            (vec![1.0, 3.0], None, (2f32.ln() + 3.0 * 4f32.ln() + (8.0f32 / 7.0).ln()) / 5.0),
            (vec![], Some((0.7, 0.1)), (2f32.ln() + 4f32.ln()) / 2.0),
            (vec![], Some((0.1, 0.1)), 4f32.ln()),
        ] {
            assert!((loss_and_gradient(&CrossEntropy { class_weights, mining }, [0, 1, 0]).0 - expected).abs() < 1e-6);
        }
    }

    #[test]
    fn nothing_to_learn_from_gives_zero() {
        for mining in [None, Some((0.7, 0.1))] {
            assert_eq!(
                loss_and_gradient(&CrossEntropy { class_weights: vec![], mining }, [IGNORE; 3]),
                (0.0, vec![0.0; 6])
            );
        }
    }
}
