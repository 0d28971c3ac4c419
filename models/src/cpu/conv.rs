//! Convolution through the runtime's kernels.

use burn::tensor::Tensor;
use noctule_runtime::training::{self, ConvShape, Sliding};
use rayon::prelude::*;

use super::{Channels, instruction_set, open, record};

/// A convolution of images (`D` = 4) or volumes (`D` = 5), the same along every axis.
pub fn convolve<const D: usize>(
    x: Tensor<D>,
    weight: Tensor<D>,
    bias: Option<Tensor<1>>,
    [stride, padding, dilation]: [usize; 3],
) -> Tensor<D> {
    let (from, filters) = (x.dims(), weight.dims());
    let mut to = from;
    to[1] = filters[0];
    for axis in 2..D {
        to[axis] = (from[axis] + 2 * padding - (filters[axis] - 1) * dilation - 1) / stride + 1;
    }
    let shape = conv_shape(from, to, filters, [stride, padding, dilation]);

    let bias = bias.unwrap_or_else(|| Tensor::zeros([to[1]], &x.device()));
    let (isa, (x, x_parent), (weight, weight_parent), (bias, bias_parent)) =
        (instruction_set(), open(x), open(weight), open(bias));
    let output = training::convolve(isa, shape, &x, &weight, &bias);
    record([x_parent, weight_parent, bias_parent], (output, to), move |gradient, wanted| {
        [
            wanted[0].then(|| training::convolve_transposed(isa, shape, gradient, &weight, &vec![0.0; shape.inputs])),
            wanted[1].then(|| training::weight_gradient(isa, shape, &x, gradient)),
            wanted[2].then(|| channel_sums(gradient, &to)),
        ]
    })
}

/// A transposed convolution of images, with one group and no dilation.
pub fn convolve_transposed(
    x: Tensor<4>,
    weight: Tensor<4>,
    bias: Tensor<1>,
    [stride, padding]: [usize; 2],
) -> Tensor<4> {
    let (from, filters) = (x.dims(), weight.dims());
    let [height, width] = [2, 3].map(|axis| (from[axis] - 1) * stride + filters[axis] - 2 * padding);
    let to = [from[0], filters[1], height, width];
    let shape = conv_shape(to, from, filters, [stride, padding, 1]);

    let (isa, (x, x_parent), (weight, weight_parent), (bias, bias_parent)) =
        (instruction_set(), open(x), open(weight), open(bias));
    let output = training::convolve_transposed(isa, shape, &x, &weight, &bias);
    record([x_parent, weight_parent, bias_parent], (output, to), move |gradient, wanted| {
        [
            wanted[0].then(|| training::convolve(isa, shape, gradient, &weight, &vec![0.0; shape.outputs])),
            wanted[1].then(|| training::weight_gradient(isa, shape, gradient, &x)),
            wanted[2].then(|| channel_sums(gradient, &to)),
        ]
    })
}

fn conv_shape<const D: usize>(
    from: [usize; D],
    to: [usize; D],
    filters: [usize; D],
    [stride, padding, dilation]: [usize; 3],
) -> ConvShape {
    // An image is a volume of depth 1.
    let volume =
        |values: [usize; D], absent: usize| [3, 2, 1].map(|back| if back > D - 2 { absent } else { values[D - back] });
    let sliding = Sliding {
        kernel: volume(filters, 1),
        stride: volume([stride; D], 1),
        dilation: volume([dilation; D], 1),
        padding: volume([padding; D], 0),
    };
    ConvShape {
        inputs: from[1],
        outputs: to[1],
        groups: from[1] / filters[1],
        from: volume(from, 1),
        to: volume(to, 1),
        sliding,
    }
}

fn channel_sums(values: &[f32], shape: &[usize]) -> Vec<f32> {
    (0..shape[1])
        .into_par_iter()
        .map(|channel| Channels::of(shape).sum(channel, values, values, |value, _| value) as f32)
        .collect()
}
