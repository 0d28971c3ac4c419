//! The ONNX operators that the runtime knows: their checks and their output shapes.

use super::import::check_shape;
use super::node_reader::NodeReader;
use super::{Op, windows};
use crate::error::{Error, Result, require};
use crate::kernels::{Activation, Arithmetic, Reduction};

pub(super) type Translated = Result<(Op, Vec<usize>)>;

pub(super) fn translator(operator: &str) -> Option<fn(&mut NodeReader) -> Translated> {
    Some(match operator {
        "Add" => |node| arithmetic(node, Arithmetic::Add),
        "AveragePool" => |node| windows::pool(node, Reduction::Sum),
        "Concat" => concat,
        "Conv" => windows::conv,
        "ConvTranspose" => windows::conv_transpose,
        "Div" => |node| arithmetic(node, Arithmetic::Div),
        "Erf" => |node| Ok((Op::Activation(Activation::Erf), node.value(0)?)),
        "Gather" => gather,
        "GlobalAveragePool" => |node| windows::global_pool(node, Reduction::Sum),
        "GlobalMaxPool" => |node| windows::global_pool(node, Reduction::Max),
        "LeakyRelu" => |node| Ok((Op::Activation(Activation::LeakyRelu(node.float("alpha", 0.01))), node.value(0)?)),
        "MatMul" => matmul,
        "MaxPool" => |node| windows::pool(node, Reduction::Max),
        "Mul" => |node| arithmetic(node, Arithmetic::Mul),
        "ReduceMax" => |node| reduce(node, Reduction::Max),
        "ReduceSum" => |node| reduce(node, Reduction::Sum),
        "Relu" => |node| Ok((Op::Activation(Activation::Relu), node.value(0)?)),
        "Reshape" => reshape,
        "Resize" => resize,
        "ScatterND" => scatter,
        "Sigmoid" => |node| Ok((Op::Activation(Activation::Sigmoid), node.value(0)?)),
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
    Ok((Op::Resize { align_corners: rule == "align_corners", activation: Activation::None }, shape))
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
    let axes = if node.has_input(1) { node.list(1)? } else { node.ints("axes")?.unwrap_or_default() };
    require!(axes.len() == 1 && node.int("keepdims", 1)? == 1, Unsupported, "it must reduce one axis and keep it");
    let axis = axes[0];
    require!(axis < shape.len(), InvalidModel, "axis {axis} does not exist in {shape:?}");
    shape[axis] = 1;
    Ok((Op::Reduce { axis, reduction }, shape))
}

fn reshape(node: &mut NodeReader) -> Translated {
    let (from, mut to) = (node.value(0)?, node.list(1)?);
    // A 0 keeps that axis as it is.
    to.iter_mut().zip(&from).filter(|(size, _)| **size == 0).for_each(|(size, kept)| *size = *kept);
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
    if !node.is_constant(1) {
        require!(
            shape.len() == 2 && node.axis(2, 0)? == 0,
            Unsupported,
            "an index table can only pick the rows of a matrix"
        );
        return Ok((Op::Lookup, [node.row_numbers(1)?, vec![shape[1]]].concat()));
    }
    let (axis, indices) = (node.axis(shape.len(), 0)?, node.list(1)?);
    require!(
        indices.iter().all(|&index| index < shape[axis]),
        InvalidModel,
        "an index lies outside axis {axis} of {shape:?}"
    );
    shape[axis] = indices.len();
    Ok((Op::Gather { axis, indices }, shape))
}

fn scatter(node: &mut NodeReader) -> Translated {
    let (shape, targets, updates) = (node.value(0)?, node.row_numbers(1)?, node.value(2)?);
    let fits = matches!((&shape[..], &targets[..], &updates[..]), ([_, width], [rows, 1], [same_rows, same_width]) if rows == same_rows && width == same_width);
    require!(fits, Unsupported, "it must scatter rows of a matrix, not {updates:?} by {targets:?} into {shape:?}");
    let reduction = node.text("reduction", "none");
    require!(reduction == "add" || reduction == "max", Unsupported, "the reduction `{reduction}` is not supported");
    Ok((Op::Scatter(if reduction == "add" { Reduction::Sum } else { Reduction::Max }), shape))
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
