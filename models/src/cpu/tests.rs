//! Each fast operation against Burn's own, in value and in every gradient.

use burn::tensor::module::{conv_transpose2d, conv2d, conv3d};
use burn::tensor::ops::{ConvOptions, ConvTransposeOptions};
use burn::tensor::{Device, Tensor};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use crate::layers::{Fill, Init, Sampling};

fn init(seed: u64) -> Init {
    Init { precision: Default::default(), random: ChaCha8Rng::seed_from_u64(seed), device: Device::flex().autodiff() }
}

/// Both functions get the same random inputs of these lengths, and their outputs the same random gradient.
fn assert_same<const D: usize, const N: usize>(
    case: &str,
    lengths: [usize; N],
    functions: [&dyn Fn([Tensor<1>; N]) -> Tensor<D>; 2],
) {
    let [ours, burns] = functions.map(|function| {
        let mut init = init(7);
        let inputs = lengths.map(|length| init.tensor([length], Fill::Normal(1.0)).require_grad());
        let output = function(inputs.clone());
        let gradients = (output.clone() * init.tensor(output.dims(), Fill::Normal(1.0))).sum().backward();
        let results =
            [output.into_data()].into_iter().chain(inputs.map(|input| input.grad(&gradients).unwrap().into_data()));
        results.map(|data| data.try_into_vec::<f32>().unwrap()).collect::<Vec<_>>()
    });
    for (index, (ours, burns)) in ours.iter().zip(&burns).enumerate() {
        let allowed = 1e-4 * burns.iter().fold(0.01f32, |most, value| most.max(value.abs()));
        assert_eq!(ours.len(), burns.len());
        assert!(ours.iter().zip(burns).all(|(a, b)| (a - b).abs() <= allowed), "{case}: result {index} differs");
    }
}

#[test]
fn convolutions_of_images_and_volumes() {
    for seed in 0..60 {
        let mut random = init(seed).random;
        let [kernel, stride, dilation, groups] = [4, 3, 2, 2].map(|most| random.random_range(1..=most));
        let span = (kernel - 1) * dilation + 1;
        let padding = random.random_range(0..span);
        let [inputs, outputs] = [7, 15].map(|most| random.random_range(1..=most));
        let [depth, height, width] = [3, 30, 40].map(|most| span + random.random_range(0..most));
        let (case, settings) = (format!("seed {seed}"), [stride, padding, dilation]);

        let (from, filters) = ([2, groups * inputs, height, width], [groups * outputs, inputs, kernel, kernel]);
        assert_same(
            &case,
            [from.iter().product(), filters.iter().product(), filters[0]],
            [&|[x, w, b]| super::convolve(x.reshape(from), w.reshape(filters), Some(b), settings), &|[x, w, b]| {
                conv2d(
                    x.reshape(from),
                    w.reshape(filters),
                    Some(b),
                    ConvOptions::new([stride; 2], [padding; 2], [dilation; 2], groups),
                )
            }],
        );
        let (from, filters) = ([2, 2 * groups, depth, span + 2, width], [groups * outputs, 2, kernel, kernel, kernel]);
        assert_same(
            &case,
            [from.iter().product(), filters.iter().product()],
            [&|[x, w]| super::convolve(x.reshape(from), w.reshape(filters), None, settings), &|[x, w]| {
                conv3d(
                    x.reshape(from),
                    w.reshape(filters),
                    None,
                    ConvOptions::new([stride; 3], [padding; 3], [dilation; 3], groups),
                )
            }],
        );
    }
}

#[test]
fn batch_norm_with_its_statistics() {
    for shape in [[4, 3, 1, 1], [2, 5, 7, 9], [3, 2, 70, 61]] {
        let joined = |result: burn::tensor::module::BatchNormTrainOutput<4>| {
            Tensor::cat(vec![result.output.flatten(0, 3), result.mean, result.variance], 0)
        };
        assert_same::<1, 3>(
            &format!("{shape:?}"),
            [shape.iter().product(), shape[1], shape[1]],
            [
                &|[x, scale, shift]| joined(super::batch_norm_train(x.reshape(shape) + 3.0, scale, shift, 1e-5)),
                &|[x, scale, shift]| {
                    joined(burn::tensor::module::batch_norm_train(x.reshape(shape) + 3.0, scale, shift, 1e-5))
                },
            ],
        );
    }
}

#[test]
fn cross_entropy_of_resized_logits() {
    let cases = [([2, 5, 4, 6], [31, 48]), ([1, 2, 1, 1], [3, 5]), ([3, 4, 9, 9], [9, 4])];
    for ((shape, size), sampling) in
        cases.into_iter().flat_map(|case| [(case, Sampling::HalfPixel), (case, Sampling::Corners)])
    {
        let mut random = init(0).random;
        let labels: Vec<u8> = (0..shape[0] * size[0] * size[1])
            .map(|_| if random.random_bool(0.2) { 255 } else { random.random_range(0..shape[1] as u8) })
            .collect();
        let weights: Vec<f32> = labels.iter().map(|&label| if label == 255 { 0.0 } else { random.random() }).collect();
        assert_same(
            &format!("{shape:?}"),
            [shape.iter().product()],
            [
                &|[logits]| {
                    super::resized_cross_entropy(logits.reshape(shape) * 3.0, (size, sampling), &labels, &weights)
                },
                &|[logits]| {
                    crate::loss::composed_cross_entropy(
                        logits.reshape(shape) * 3.0,
                        (size, sampling),
                        &labels,
                        &weights,
                    )
                },
            ],
        );
    }
}

#[test]
fn transposed_convolutions() {
    for (kernel, stride, padding) in [(6, 2, 2), (4, 4, 0), (8, 8, 0), (3, 1, 1)] {
        let (from, filters) = ([2, 3, 5, 7], [3, 4, kernel, kernel]);
        let options = ConvTransposeOptions::new([stride; 2], [padding; 2], [0, 0], [1, 1], 1);
        assert_same(
            &format!("kernel {kernel}"),
            [from.iter().product(), filters.iter().product(), 4],
            [
                &|[x, w, b]| super::convolve_transposed(x.reshape(from), w.reshape(filters), b, [stride, padding]),
                &|[x, w, b]| conv_transpose2d(x.reshape(from), w.reshape(filters), Some(b), options.clone()),
            ],
        );
    }
}
