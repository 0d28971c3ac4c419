//! Batch norm in two passes each way. Burn composes it from a dozen, with transposed copies.

use burn::tensor::Tensor;
use burn::tensor::module::BatchNormTrainOutput;
use rayon::prelude::*;

use super::{Channels, open, record};

#[derive(Clone, Copy)]
struct Statistics {
    mean: f32,
    variance: f32,
    inverse_deviation: f32,
}

/// As Burn's function of the same name.
pub fn batch_norm_train<const D: usize>(
    x: Tensor<D>,
    scale: Tensor<1>,
    shift: Tensor<1>,
    epsilon: f64,
) -> BatchNormTrainOutput<D> {
    let (shape, device) = (x.dims(), x.device());
    let ((x, x_parent), (scale, scale_parent), (shift, shift_parent)) = (open(x), open(scale), open(shift));
    let channels = Channels::of(&shape);
    let count = (x.len() / channels.count) as f64;
    let measure = |channel| {
        let mean = (channels.sum(channel, &x, &x, |x, _| x) / count) as f32;
        let variance = channels.sum(channel, &x, &x, |x, _| (x - mean) * (x - mean)) / count;
        Statistics { mean, variance: variance as f32, inverse_deviation: (variance + epsilon).sqrt().recip() as f32 }
    };
    let statistics: Vec<Statistics> = (0..channels.count).into_par_iter().map(measure).collect();
    let per_channel = |field: fn(&Statistics) -> f32| {
        Tensor::from_floats(&statistics.iter().map(field).collect::<Vec<_>>()[..], &device)
    };
    let (mean, variance) = (per_channel(|own| own.mean), per_channel(|own| own.variance));

    let output = map_channels(channels, &x, &x, |channel| {
        let (Statistics { mean, inverse_deviation, .. }, scale, shift) =
            (statistics[channel], scale[channel], shift[channel]);
        move |x, _| (x - mean) * (inverse_deviation * scale) + shift
    });
    let output = record([x_parent, scale_parent, shift_parent], (output, shape), move |gradient, wanted| {
        let sums = |(channel, own): (usize, &Statistics)| {
            let centred = channels.sum(channel, gradient, &x, |gradient, x| gradient * (x - own.mean));
            (
                centred as f32 * own.inverse_deviation,
                channels.sum(channel, gradient, gradient, |gradient, _| gradient) as f32,
            )
        };
        let (for_scale, for_shift): (Vec<f32>, Vec<f32>) = statistics.par_iter().enumerate().map(sums).unzip();
        let for_x = wanted[0].then(|| {
            map_channels(channels, gradient, &x, |channel| {
                let Statistics { mean, inverse_deviation, .. } = statistics[channel];
                let (offset, slope) =
                    (for_shift[channel] / count as f32, for_scale[channel] * inverse_deviation / count as f32);
                let gain = scale[channel] * inverse_deviation;
                move |gradient, x| gain * (gradient - offset - (x - mean) * slope)
            })
        });
        [for_x, Some(for_scale), Some(for_shift)]
    });
    BatchNormTrainOutput { output, mean, variance }
}

/// Combines two tensors value by value, with a function made for each channel.
fn map_channels<F: Fn(f32, f32) -> f32>(
    channels: Channels,
    a: &[f32],
    b: &[f32],
    function_of: impl Fn(usize) -> F + Sync,
) -> Vec<f32> {
    let mut output = vec![0.0; a.len()];
    output.par_chunks_mut(channels.plane).enumerate().with_min_len(16_384usize.div_ceil(channels.plane)).for_each(
        |(index, plane)| {
            let (function, start) = (function_of(index % channels.count), index * channels.plane);
            for ((value, &a), &b) in plane.iter_mut().zip(&a[start..]).zip(&b[start..]) {
                *value = function(a, b);
            }
        },
    );
    output
}
