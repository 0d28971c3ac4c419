//! The Lovász-softmax loss (Berman et al., 2018), a smooth stand-in for 1 − mIoU.

use burn::tensor::{Tensor, TensorData};
use noctule_runtime::IGNORE;
use rayon::prelude::*;

/// Pooled over the batch, and averaged over the classes that the labels have.
///
/// The sort has to happen on the host, so the gradient is worked out there too. The graph gets the
/// linear function of the logits that has this value and this gradient.
pub fn lovasz(logits: Tensor<4>, labels: &[u8]) -> Tensor<1> {
    let shape @ [_, classes, height, width] = logits.dims();
    let data = logits.to_data().convert::<f32>();
    let scores: &[f32] = data.as_slice().expect("converted to floats");
    let plane = height * width;
    let counted: Vec<usize> = (0..labels.len()).filter(|&pixel| labels[pixel] != IGNORE).collect();
    let place = |pixel: usize, class: usize| (pixel / plane * classes + class) * plane + pixel % plane;

    // As [counted pixel][class].
    let mut probabilities = vec![0.0; counted.len() * classes];
    probabilities.par_chunks_mut(classes).zip(&counted).for_each(|(row, &pixel)| {
        row.iter_mut().zip(scores[place(pixel, 0)..].iter().step_by(plane)).for_each(|(value, score)| *value = *score);
        let peak = row.iter().copied().fold(f32::MIN, f32::max);
        row.iter_mut().for_each(|value| *value = (*value - peak).exp());
        let total: f32 = row.iter().sum();
        row.iter_mut().for_each(|value| *value /= total);
    });
    let truth: Vec<u8> = counted.iter().map(|&pixel| labels[pixel]).collect();
    let present: Vec<usize> = (0..classes).filter(|&class| truth.contains(&(class as u8))).collect();
    let of_class = |&class: &usize| {
        class_loss(
            truth
                .iter()
                .zip(probabilities.chunks(classes))
                .map(|(&label, row)| (usize::from(label) == class, row[class]))
                .collect(),
        )
    };
    let (losses, slopes): (Vec<f64>, Vec<Vec<f32>>) = present.par_iter().map(of_class).unzip();
    let share = 1.0 / present.len().max(1) as f32;

    // Through the softmax: each probability becomes its logit's gradient.
    probabilities.par_chunks_mut(classes).enumerate().for_each(|(index, row)| {
        let mean_slope: f32 = present.iter().zip(&slopes).map(|(&class, slopes)| row[class] * slopes[index]).sum();
        let mut own_slopes = present.iter().zip(&slopes).peekable();
        for (class, value) in row.iter_mut().enumerate() {
            *value *= share
                * (own_slopes.next_if(|(own, _)| **own == class).map_or(0.0, |(_, slopes)| slopes[index]) - mean_slope);
        }
    });
    let mut gradient = vec![0.0; scores.len()];
    for (&pixel, row) in counted.iter().zip(probabilities.chunks(classes)) {
        gradient[place(pixel, 0)..].iter_mut().step_by(plane).zip(row).for_each(|(to, from)| *to = *from);
    }

    let device = logits.device();
    let linear = (logits * Tensor::from_data(TensorData::new(gradient, shape), &device)).sum();
    linear.clone() - linear.detach() + losses.iter().sum::<f64>() * f64::from(share)
}

/// One class's loss from each pixel's membership and probability, and its slope in each probability.
fn class_loss(pixels: Vec<(bool, f32)>) -> (f64, Vec<f32>) {
    let error = |&(is_member, probability): &(bool, f32)| if is_member { 1.0 - probability } else { probability };
    let members = pixels.iter().filter(|pixel| pixel.0);
    // After the last member the Jaccard loss stays at 1, so smaller errors need no sorting.
    let least = members.clone().map(error).fold(f32::MAX, f32::min);
    let mut ranked: Vec<(f32, u32)> = pixels.iter().map(error).zip(0..).filter(|(error, _)| *error >= least).collect();
    ranked.sort_unstable_by_key(|&(error, index)| (std::cmp::Reverse(error.to_bits()), index));

    let (mut intersection, mut slopes) = (members.count() as f64, vec![0.0; pixels.len()]);
    let (mut union, mut previous, mut loss) = (intersection, 0.0, 0.0);
    for (error, index) in ranked {
        let is_member = pixels[index as usize].0;
        (intersection, union) = if is_member { (intersection - 1.0, union) } else { (intersection, union + 1.0) };
        let step = 1.0 - intersection / union - previous;
        (previous, loss) = (previous + step, loss + f64::from(error) * step);
        slopes[index as usize] = if is_member { -step } else { step } as f32;
    }
    (loss, slopes)
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;

    use super::*;

    fn loss_and_gradient(values: &[f32], labels: &[u8]) -> (f32, Vec<f32>) {
        let logits = Tensor::<4>::from_data(TensorData::new(values.to_vec(), [2, 3, 1, 3]), &Device::flex().autodiff())
            .require_grad();
        let loss = lovasz(logits.clone(), labels);
        let gradient = logits.grad(&loss.backward()).unwrap();
        (loss.into_scalar(), gradient.into_data().try_into_vec().unwrap())
    }

    #[test]
    fn certain_predictions_give_one_less_the_miou_of_the_present_classes() {
        let (labels, predicted) = ([0, 0, 0, 1, 1, IGNORE], [0, 0, 1, 1, 2, 0]);
        let values = Vec::from_iter(
            (0..18).map(|index| if predicted[index / 9 * 3 + index % 3] == index / 3 % 3 { 30.0 } else { 0.0 }),
        );
        assert!((loss_and_gradient(&values, &labels).0 - (1.0 - (2.0 / 3.0 + 1.0 / 3.0) / 2.0)).abs() < 1e-6);
        assert_eq!(loss_and_gradient(&values, &[IGNORE; 6]), (0.0, vec![0.0; 18]));
    }

    #[test]
    fn the_gradient_matches_finite_differences() {
        let (values, labels) =
            (Vec::from_iter((0..18).map(|index| (index as f32 * 2.3).sin() * 2.0)), [2, 0, IGNORE, 0, 2, 2]);
        for (index, slope) in loss_and_gradient(&values, &labels).1.into_iter().enumerate() {
            let [above, below] = [2e-3, -2e-3].map(|step| {
                let mut moved = values.clone();
                moved[index] += step;
                loss_and_gradient(&moved, &labels).0
            });
            assert!(((above - below) / 4e-3 - slope).abs() < 2e-4, "logit {index}");
        }
    }
}
