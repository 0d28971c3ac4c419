//! The ONNX operators that the runtime knows: their checks and their output shapes.

use super::import::check_shape;
use super::node_reader::NodeReader;
use super::{Conv, Op};
use crate::error::{Error, Result, require};
use crate::kernels::{Activation, Arithmetic, Reduction, Sliding};

const MAX_WINDOW_SETTING: usize = 1024;

type Translated = Result<(Op, Vec<usize>)>;

pub(super) fn translator(operator: &str) -> Option<fn(&mut NodeReader) -> Translated> {
    Some(match operator {
        "Add" => |node| arithmetic(node, Arithmetic::Add),
        "AveragePool" => average_pool,
        "Concat" => concat,
        "Conv" => conv,
        "Div" => |node| arithmetic(node, Arithmetic::Div),
        "Erf" => |node| Ok((Op::Activation(Activation::Erf), node.value(0)?)),
        "Gather" => gather,
        "GlobalAveragePool" => global_average_pool,
        "MatMul" => matmul,
        "Mul" => |node| arithmetic(node, Arithmetic::Mul),
        "ReduceMax" => |node| reduce(node, Reduction::Max),
        "ReduceSum" => |node| reduce(node, Reduction::Sum),
        "Relu" => |node| Ok((Op::Activation(Activation::Relu), node.value(0)?)),
        "Reshape" => reshape,
        "Resize" => resize,
        "Slice" => slice,
        "Softmax" => softmax,
        "Sub" => |node| arithmetic(node, Arithmetic::Sub),
        "Transpose" => transpose,
        _ => return None,
    })
}

fn arithmetic(node: &mut NodeReader, kind: Arithmetic) -> Translated {
    let (left, right) = (node.value(0)?, node.value(1)?);
    let size_from_end = |shape: &[usize], back: usize| shape.iter().rev().nth(back).copied().unwrap_or(1);
    let mut shape = Vec::new();
    for back in (0..left.len().max(right.len())).rev() {
        let (a, b) = (size_from_end(&left, back), size_from_end(&right, back));
        require!(a == b || a == 1 || b == 1, InvalidModel, "{left:?} and {right:?} do not broadcast");
        shape.push(a.max(b));
    }
    Ok((Op::Arithmetic(kind, Activation::None), shape))
}

/// Reads a window's settings, and returns them with the output's height and width.
fn sliding(
    node: &mut NodeReader,
    kernel: [usize; 2],
    dilation: [usize; 2],
    input: [usize; 2],
) -> Result<(Sliding, [usize; 2])> {
    let (stride, pads) = (node.array("strides", [1, 1])?, node.array("pads", [0; 4])?);
    let in_range = [kernel, stride, dilation].as_flattened().iter().all(|size| (1..=MAX_WINDOW_SETTING).contains(size));
    require!(in_range, Unsupported, "kernel, stride and dilation must be 1 to {MAX_WINDOW_SETTING}");
    let mut output = [0; 2];
    for axis in 0..2 {
        let (span, padded) = ((kernel[axis] - 1) * dilation[axis] + 1, input[axis] + pads[axis] + pads[axis + 2]);
        require!(pads[axis].max(pads[axis + 2]) < span, Unsupported, "the padding {pads:?} is wider than the window");
        require!(span <= padded, InvalidModel, "the window {kernel:?} is larger than the input {input:?}");
        output[axis] = (padded - span) / stride[axis] + 1;
    }
    Ok((Sliding { kernel, stride, dilation, padding: [pads[0], pads[1]] }, output))
}

fn conv(node: &mut NodeReader) -> Translated {
    let [channels, height, width] = node.image()?;
    let (weight_shape, weights) = node.floats(1)?;
    let [outputs, group_channels, rows, columns] = weight_shape[..] else {
        return Err(Error::invalid(format!("the weights have shape {weight_shape:?} instead of four axes")));
    };
    let kernel = [rows, columns];
    require!(node.array("kernel_shape", kernel)? == kernel, InvalidModel, "`kernel_shape` differs from the weights");
    let bias = if node.has_input(2) { node.floats(2)?.1 } else { vec![0.0; outputs] };
    require!(bias.len() == outputs, InvalidModel, "there are {} biases for {outputs} channels", bias.len());
    let (groups, dilation) = (node.int("group", 1)?, node.array("dilations", [1, 1])?);
    require!(
        groups.checked_mul(group_channels) == Some(channels),
        InvalidModel,
        "weights {weight_shape:?} do not fit {channels} input channels"
    );
    let (sliding, [out_height, out_width]) = sliding(node, kernel, dilation, [height, width])?;

    let shape = vec![1, outputs, out_height, out_width];
    let activation = Activation::None;
    if groups == 1 {
        return Ok((Op::Conv(Conv { sliding, weights, bias, activation }), shape));
    }
    require!(
        groups == channels && outputs == channels && sliding.is_pointwise(),
        Unsupported,
        "a grouped convolution is supported only as a 1x1 scale and shift of each channel"
    );
    Ok((Op::Affine { scale: weights, shift: bias, activation }, shape))
}

fn average_pool(node: &mut NodeReader) -> Translated {
    let [channels, height, width] = node.image()?;
    let kernel = node.array("kernel_shape", [0, 0])?;
    let (sliding, [out_height, out_width]) = sliding(node, kernel, [1, 1], [height, width])?;
    require!(node.int("count_include_pad", 0)? == 1, Unsupported, "`count_include_pad` must be 1");
    Ok((Op::AveragePool(sliding), vec![1, channels, out_height, out_width]))
}

fn global_average_pool(node: &mut NodeReader) -> Translated {
    let [channels, height, width] = node.image()?;
    let sliding = Sliding { kernel: [height, width], stride: [1, 1], dilation: [1, 1], padding: [0, 0] };
    Ok((Op::AveragePool(sliding), vec![1, channels, 1, 1]))
}

fn resize(node: &mut NodeReader) -> Translated {
    let [channels, ..] = node.image()?;
    let (mode, rule) = (node.text("mode", "nearest"), node.text("coordinate_transformation_mode", "half_pixel"));
    require!(mode == "linear", Unsupported, "the mode `{mode}` is not supported");
    require!(
        rule == "half_pixel" || rule == "align_corners",
        Unsupported,
        "the coordinate rule `{rule}` is not supported"
    );
    let shape = node.list(3)?;
    require!(shape.len() == 4 && shape[..2] == [1, channels], Unsupported, "only height and width can be resized");
    Ok((Op::Resize { align_corners: rule == "align_corners" }, shape))
}

fn matmul(node: &mut NodeReader) -> Translated {
    let (left, right) = (node.value(0)?, node.value(1)?);
    match (&left[..], &right[..]) {
        ([batch @ .., rows, depth], [other_batch @ .., other_depth, columns])
            if batch == other_batch && depth == other_depth =>
        {
            Ok((Op::MatMul, [batch, &[*rows, *columns]].concat()))
        }
        _ => Err(Error::invalid(format!("cannot multiply {left:?} by {right:?}"))),
    }
}

fn softmax(node: &mut NodeReader) -> Translated {
    let shape = node.value(0)?;
    Ok((Op::Softmax { axis: node.axis(shape.len(), shape.len().saturating_sub(1))? }, shape))
}

fn reduce(node: &mut NodeReader, reduction: Reduction) -> Translated {
    let mut shape = node.value(0)?;
    let axes = match reduction {
        Reduction::Sum => node.list(1)?,
        Reduction::Max => node.ints("axes")?.unwrap_or_default(),
    };
    require!(axes.len() == 1 && node.int("keepdims", 1)? == 1, Unsupported, "it must reduce one axis and keep it");
    let axis = axes[0];
    require!(axis < shape.len(), InvalidModel, "axis {axis} does not exist in {shape:?}");
    shape[axis] = 1;
    Ok((Op::Reduce { axis, reduction }, shape))
}

fn reshape(node: &mut NodeReader) -> Translated {
    let (from, to) = (node.value(0)?, node.list(1)?);
    require!(check_shape(&from)? == check_shape(&to)?, InvalidModel, "cannot reshape {from:?} to {to:?}");
    Ok((Op::Reshape, to))
}

fn transpose(node: &mut NodeReader) -> Translated {
    let shape = node.value(0)?;
    let axes = node.ints("perm")?.unwrap_or_else(|| (0..shape.len()).rev().collect());
    let is_permutation = axes.len() == shape.len() && (0..shape.len()).all(|axis| axes.contains(&axis));
    require!(is_permutation, InvalidModel, "{axes:?} does not reorder {shape:?}");
    let shape = axes.iter().map(|&axis| shape[axis]).collect();
    Ok((Op::Transpose { axes }, shape))
}

fn gather(node: &mut NodeReader) -> Translated {
    let mut shape = node.value(0)?;
    let (axis, indices) = (node.axis(shape.len(), 0)?, node.list(1)?);
    require!(
        indices.iter().all(|&index| index < shape[axis]),
        InvalidModel,
        "an index lies outside axis {axis} of {shape:?}"
    );
    shape[axis] = indices.len();
    Ok((Op::Gather { axis, indices }, shape))
}

fn slice(node: &mut NodeReader) -> Translated {
    const MAX_SLICE_LENGTH: usize = 1 << 20;
    let mut shape = node.value(0)?;
    let settings = [node.list(1)?, node.list(2)?, node.list(3)?, node.list(4)?];
    require!(settings.iter().all(|list| list.len() == 1), Unsupported, "it must slice one axis");
    let [start, end, axis, step] = settings.map(|list| list[0]);
    require!(axis < shape.len() && step > 0, InvalidModel, "cannot slice axis {axis} of {shape:?} in steps of {step}");
    let indices = (start..end.min(shape[axis])).step_by(step);
    require!(indices.len() <= MAX_SLICE_LENGTH, Unsupported, "the slice is longer than {MAX_SLICE_LENGTH}");
    shape[axis] = indices.len();
    Ok((Op::Gather { axis, indices: indices.collect() }, shape))
}

fn concat(node: &mut NodeReader) -> Translated {
    let mut shape = node.value(0)?;
    let axis = node.axis(shape.len(), usize::MAX)?;
    let mut index = 1;
    while node.has_input(index) {
        let part = node.value(index)?;
        let fits =
            part.len() == shape.len() && (0..shape.len()).all(|other| other == axis || part[other] == shape[other]);
        require!(fits, InvalidModel, "cannot join {part:?} to {shape:?} along axis {axis}");
        shape[axis] += part[axis];
        index += 1;
    }
    Ok((Op::Concat { axis }, shape))
}
