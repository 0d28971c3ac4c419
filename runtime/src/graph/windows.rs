//! The operators that slide a window: convolution and pooling.

use super::import::check_shape;
use super::node_reader::{NodeReader, as_volume};
use super::operators::Translated;
use super::quantised::Bytes;
use super::{Conv, Op};
use crate::error::{Error, Result, require};
use crate::kernels::planar::{ConvShape, Transposed};
use crate::kernels::{Activation, Reduction, Sliding};

const MAX_SETTING: usize = 1024;
/// Planning takes time and memory in proportion to a convolution's sides.
const MAX_SIDE: usize = 1 << 16;

/// Reads a window's settings, and returns them with the padding after the input.
fn read_window(node: &mut NodeReader, kernel: &[usize]) -> Result<(Sliding<3>, [usize; 3])> {
    let axes = kernel.len();
    let (stride, dilation) = (node.per_axis("strides", axes, 1)?, node.per_axis("dilations", axes, 1)?);
    let pads = node.ints("pads")?.unwrap_or(vec![0; 2 * axes]);
    require!(pads.len() == 2 * axes, InvalidModel, "`pads` must hold {} numbers", 2 * axes);
    let (sliding, after) = (
        Sliding { kernel: as_volume(kernel, 1), stride, dilation, padding: as_volume(&pads[..axes], 0) },
        as_volume(&pads[axes..], 0),
    );
    let in_range =
        [sliding.kernel, stride, dilation].as_flattened().iter().all(|size| (1..=MAX_SETTING).contains(size));
    require!(in_range, Unsupported, "kernel, stride and dilation must be 1 to {MAX_SETTING}");
    require!(
        (0..3).all(|axis| sliding.padding[axis].max(after[axis]) < sliding.span(axis)),
        Unsupported,
        "the padding {pads:?} is wider than the window"
    );
    Ok((sliding, after))
}

fn output_size(from: [usize; 3], sliding: Sliding<3>, after: [usize; 3]) -> Result<[usize; 3]> {
    let padded = [0, 1, 2].map(|axis| from[axis] + sliding.padding[axis] + after[axis]);
    require!(
        (0..3).all(|axis| sliding.span(axis) <= padded[axis]),
        InvalidModel,
        "the window {:?} is larger than the input {from:?}",
        sliding.kernel
    );
    Ok([0, 1, 2].map(|axis| (padded[axis] - sliding.span(axis)) / sliding.stride[axis] + 1))
}

/// What both directions of convolution read.
struct Parts {
    input: Vec<usize>,
    weight_shape: Vec<usize>,
    weights: Vec<f32>,
    weight_steps: Option<Vec<f32>>,
    groups: usize,
    sliding: Sliding<3>,
    after: [usize; 3],
}

impl Parts {
    fn read(node: &mut NodeReader) -> Result<Self> {
        let input = node.value(0)?;
        let ((weight_shape, weights), weight_steps) = match node.quantised(1) {
            Some(Bytes::Weights(weights)) => ((weights.shape.clone(), weights.floats()), Some(weights.steps)),
            _ => (node.floats(1)?, None),
        };
        require!(
            matches!(input[..], [1, _, _, _] | [1, _, _, _, _]),
            Unsupported,
            "the input must be one image or volume, not {input:?}"
        );
        require!(
            weight_shape.len() == input.len(),
            InvalidModel,
            "weights {weight_shape:?} do not fit the input {input:?}"
        );
        let kernel = &weight_shape[2..];
        require!(
            node.ints("kernel_shape")?.is_none_or(|declared| declared == kernel),
            InvalidModel,
            "`kernel_shape` differs from the weights"
        );
        let (groups, (sliding, after)) = (node.int("group", 1)?, read_window(node, kernel)?);
        require!(
            groups > 0 && weight_shape[0].is_multiple_of(groups),
            InvalidModel,
            "weights {weight_shape:?} do not divide into {groups} groups"
        );
        Ok(Self { input, weight_shape, weights, weight_steps, groups, sliding, after })
    }

    fn finish(
        self,
        node: &mut NodeReader,
        shape: ConvShape,
        channels: usize,
        size: [usize; 3],
    ) -> Result<(Conv, Vec<usize>)> {
        let output = [&[1, channels], &size[5 - self.input.len()..]].concat();
        check_shape(&output)?;
        require!(
            size.iter().all(|&side| side <= MAX_SIDE),
            Unsupported,
            "the result {output:?} has a side over {MAX_SIDE}"
        );
        let bias = if node.has_input(2) { node.floats(2)?.1 } else { vec![0.0; channels] };
        require!(bias.len() == channels, InvalidModel, "there are {} biases for {channels} channels", bias.len());
        let Self { weights, weight_steps, .. } = self;
        Ok((Conv { shape, weights, weight_steps, bias, prologue: None, activation: Activation::None }, output))
    }
}

pub(super) fn conv(node: &mut NodeReader) -> Translated {
    let parts @ Parts { groups, sliding, after, .. } = Parts::read(node)?;
    let (inputs, outputs, from) = (parts.input[1], parts.weight_shape[0], as_volume(&parts.input[2..], 1));
    require!(
        groups * parts.weight_shape[1] == inputs,
        InvalidModel,
        "weights {:?} do not fit {inputs} input channels",
        parts.weight_shape
    );
    let to = output_size(from, sliding, after)?;
    let (conv, output) = parts.finish(node, ConvShape { inputs, outputs, groups, from, to, sliding }, outputs, to)?;
    let scales_each_channel = output.len() == 4 && groups == inputs && outputs == inputs && sliding.is_pointwise();
    let op = if scales_each_channel {
        Op::Affine { scale: conv.weights, shift: conv.bias, activation: conv.activation }
    } else {
        Op::Conv(conv)
    };
    Ok((op, output))
}

pub(super) fn conv_transpose(node: &mut NodeReader) -> Translated {
    let parts @ Parts { groups, sliding, after, .. } = Parts::read(node)?;
    let (channels, size) = (parts.input[1], as_volume(&parts.input[2..], 1));
    require!(
        parts.weight_shape[0] == channels,
        InvalidModel,
        "weights {:?} do not fit {channels} input channels",
        parts.weight_shape
    );
    let grown = [0, 1, 2].map(|axis| {
        ((size[axis] - 1) * sliding.stride[axis] + sliding.span(axis))
            .saturating_sub(sliding.padding[axis] + after[axis])
    });
    let shape =
        ConvShape { inputs: groups * parts.weight_shape[1], outputs: channels, groups, from: grown, to: size, sliding };
    let (conv, output) = parts.finish(node, shape, shape.inputs, grown)?;
    let phases = Transposed::of(shape).phases;
    check_shape(&[&[phases.outputs, channels / groups], &phases.sliding.kernel[..]].concat())?;
    check_shape(&[&[phases.outputs], &phases.to[..]].concat())?;
    Ok((Op::ConvTranspose(conv), output))
}

pub(super) fn pool(node: &mut NodeReader, reduction: Reduction) -> Translated {
    let [channels, height, width] = node.image()?;
    let kernel = node
        .ints("kernel_shape")?
        .filter(|kernel| kernel.len() == 2)
        .ok_or_else(|| Error::invalid("`kernel_shape` must hold 2 numbers"))?;
    let (sliding, after) = read_window(node, &kernel)?;
    require!(sliding.dilation == [1; 3], Unsupported, "pooling cannot be dilated");
    require!(
        reduction == Reduction::Max || node.int("count_include_pad", 0)? == 1,
        Unsupported,
        "`count_include_pad` must be 1"
    );
    let [_, rows, columns] = output_size([1, height, width], sliding, after)?;
    Ok((Op::Pool(sliding.flat(), reduction), vec![1, channels, rows, columns]))
}

pub(super) fn global_pool(node: &mut NodeReader, reduction: Reduction) -> Translated {
    let [channels, height, width] = node.image()?;
    let sliding = Sliding { kernel: [height, width], stride: [1, 1], dilation: [1, 1], padding: [0, 0] };
    Ok((Op::Pool(sliding, reduction), vec![1, channels, 1, 1]))
}
