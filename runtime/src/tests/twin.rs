//! ONNX's operators one value at a time, in double precision, sharing no code with the kernels.

use std::collections::HashMap;

use crate::onnx::{FLOAT, GraphProto, INT8, NodeProto, UINT8};

#[derive(Clone)]
pub struct Array {
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
}

/// Every index of a shape, with the last axis running fastest.
fn indices(shape: &[usize]) -> impl Iterator<Item = Vec<usize>> {
    (0..shape.iter().product()).map(move |mut flat: usize| {
        let mut index = vec![0; shape.len()];
        for axis in (0..shape.len()).rev() {
            (index[axis], flat) = (flat % shape[axis], flat / shape[axis]);
        }
        index
    })
}

fn with(list: &[usize], axis: usize, value: usize) -> Vec<usize> {
    [&list[..axis], &[value], &list[axis + 1..]].concat()
}

impl Array {
    fn from_fn(shape: &[usize], value: impl Fn(&[usize]) -> f64) -> Self {
        Self { shape: shape.to_vec(), values: indices(shape).map(|index| value(&index)).collect() }
    }

    /// Broadcasts: surplus leading axes and axes of size 1 are passed over.
    fn at(&self, index: &[usize]) -> f64 {
        let own = &index[index.len() - self.shape.len()..];
        self.values
            [own.iter().zip(&self.shape).fold(0, |flat, (&at, &size)| flat * size + if size == 1 { 0 } else { at })]
    }

    fn along(&self, index: &[usize], axis: usize) -> impl Iterator<Item = f64> {
        (0..self.shape[axis]).map(move |at| self.at(&with(index, axis, at)))
    }

    fn list(&self) -> Vec<usize> {
        self.values.iter().map(|&value| value as usize).collect()
    }
}

pub fn run(graph: &GraphProto, input: &[f32]) -> Array {
    let sizes = |dims: &[i64]| dims.iter().map(|&size| size as usize).collect();
    let input = Array {
        shape: graph.input[0].declared().unwrap().1.iter().map(|dim| dim.dim_value as usize).collect(),
        values: input.iter().map(|&value| value.into()).collect(),
    };
    let mut known = HashMap::from([(graph.input[0].name.clone(), input)]);
    for tensor in &graph.initializer {
        let values = match tensor.data_type {
            FLOAT => tensor.raw_data.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes).into()).collect(),
            UINT8 => tensor.raw_data.iter().map(|&byte| byte.into()).collect(),
            INT8 => tensor.raw_data.iter().map(|&byte| byte.cast_signed().into()).collect(),
            _ => tensor.raw_data.as_chunks().0.iter().map(|&bytes| i64::from_le_bytes(bytes) as f64).collect(),
        };
        known.insert(tensor.name.clone(), Array { shape: sizes(&tensor.dims), values });
    }
    for node in &graph.node {
        let result = apply(node, &Vec::from_iter(node.input.iter().filter_map(|name| known.get(name))));
        known.insert(node.output[0].clone(), result);
    }
    known.remove(&graph.output[0].name).unwrap()
}

fn numbers(node: &NodeProto, name: &str, default: &[usize]) -> Vec<usize> {
    let attribute = node.attribute.iter().find(|attribute| attribute.name == name);
    attribute.map_or(default.to_vec(), |attribute| {
        attribute.i.iter().chain(&attribute.ints).map(|&value| value as usize).collect()
    })
}

fn apply(node: &NodeProto, inputs: &[&Array]) -> Array {
    let (x, axis) = (inputs[0], numbers(node, "axis", &[0])[0]);
    let binary = |operation: fn(f64, f64) -> f64| {
        let rank = x.shape.len().max(inputs[1].shape.len());
        let size =
            |array: &Array, axis: usize| (axis + array.shape.len()).checked_sub(rank).map_or(1, |own| array.shape[own]);
        let shape: Vec<usize> = (0..rank).map(|axis| size(x, axis).max(size(inputs[1], axis))).collect();
        Array::from_fn(&shape, |at| operation(x.at(at), inputs[1].at(at)))
    };
    let pick = |axis: usize, picked: Vec<usize>| {
        Array::from_fn(&with(&x.shape, axis, picked.len()), |at| x.at(&with(at, axis, picked[at[axis]])))
    };
    let reduce = |axis: usize, operation: fn(f64, f64) -> f64| {
        Array::from_fn(&with(&x.shape, axis, 1), |at| x.along(at, axis).reduce(operation).unwrap())
    };
    match node.op_type.as_str() {
        "Add" => binary(|a, b| a + b),
        "Sub" => binary(|a, b| a - b),
        "Mul" => binary(|a, b| a * b),
        "Div" => binary(|a, b| a / b),
        "QuantizeLinear" => Array::from_fn(&x.shape, |at| {
            ((x.at(at) / inputs[1].values[0]).round_ties_even() + inputs[2].values[0]).clamp(0.0, 255.0)
        }),
        "DequantizeLinear" => {
            Array::from_fn(&x.shape, |at| (x.at(at) - inputs[2].at(&at[..1])) * inputs[1].at(&at[..1]))
        }
        "Relu" => Array::from_fn(&x.shape, |at| x.at(at).max(0.0)),
        "LeakyRelu" => Array::from_fn(&x.shape, |at| x.at(at).max(x.at(at) * f64::from(node.attribute[0].f.unwrap()))),
        "Sigmoid" => Array::from_fn(&x.shape, |at| 1.0 / (1.0 + (-x.at(at)).exp())),
        "ConvTranspose" => convolve_transposed(node, x, inputs[1], inputs[2]),
        "MaxPool" | "GlobalMaxPool" => {
            // Each tap of the window is a convolution. Raised this far, any value beats the padding's zeros.
            let (kernel, raised) =
                (numbers(node, "kernel_shape", &x.shape[2..]), Array::from_fn(&x.shape, |at| x.at(at) + 1e3));
            let tap = |tap: Vec<usize>| {
                convolve(
                    node,
                    &raised,
                    &Array::from_fn(&[x.shape[1], 1, kernel[0], kernel[1]], |at| f64::from(at[2..] == tap)),
                    None,
                    x.shape[1],
                )
            };
            let taps: Vec<Array> = indices(&kernel).map(tap).collect();
            Array::from_fn(&taps[0].shape, |at| taps.iter().map(|tap| tap.at(at)).fold(0.0, f64::max) - 1e3)
        }
        "Erf" => Array::from_fn(&x.shape, |at| erf(x.at(at))),
        "Conv" => convolve(node, x, inputs[1], inputs.get(2).copied(), numbers(node, "group", &[1])[0]),
        "AveragePool" | "GlobalAveragePool" => {
            let kernel = numbers(node, "kernel_shape", &x.shape[2..]);
            let weights = Array::from_fn(&[&[x.shape[1], 1], &kernel[..]].concat(), |_| {
                1.0 / kernel.iter().product::<usize>() as f64
            });
            convolve(node, x, &weights, None, x.shape[1])
        }
        "Resize" => resize(
            x,
            &inputs[1].list(),
            node.attribute.iter().any(|attribute| attribute.s.as_deref() == Some(b"align_corners")),
        ),
        "MatMul" => {
            let last = x.shape.len() - 1;
            Array::from_fn(&with(&x.shape, last, inputs[1].shape[last]), |at| {
                x.along(at, last).zip(inputs[1].along(at, last - 1)).map(|(a, b)| a * b).sum()
            })
        }
        "Softmax" => {
            let totals = reduce(axis, |a, b| a.max(b) + (-(a - b).abs()).exp().ln_1p());
            Array::from_fn(&x.shape, |at| (x.at(at) - totals.at(at)).exp())
        }
        "ReduceSum" => reduce(inputs[1].list()[0], |a, b| a + b),
        "ReduceMax" => reduce(inputs.get(1).map_or(numbers(node, "axes", &[]), |axes| axes.list())[0], f64::max),
        "Reshape" => Array { shape: inputs[1].list(), values: x.values.clone() },
        "Transpose" => {
            let order = numbers(node, "perm", &[]);
            let source = |at: &[usize]| {
                Vec::from_iter((0..at.len()).map(|axis| at[order.iter().position(|&from| from == axis).unwrap()]))
            };
            Array::from_fn(&Vec::from_iter(order.iter().map(|&axis| x.shape[axis])), |at| x.at(&source(at)))
        }
        "Gather" => pick(axis, inputs[1].list()),
        "Slice" => {
            let [start, end, axis, step] = [1, 2, 3, 4].map(|input| inputs[input].list()[0]);
            pick(axis, (start..end.min(x.shape[axis])).step_by(step).collect())
        }
        "Concat" => {
            let sources: Vec<(&Array, usize)> =
                inputs.iter().flat_map(|&part| (0..part.shape[axis]).map(move |at| (part, at))).collect();
            Array::from_fn(&with(&x.shape, axis, sources.len()), |at| {
                sources[at[axis]].0.at(&with(at, axis, sources[at[axis]].1))
            })
        }
        other => panic!("the twin lacks {other}"),
    }
}

/// A series whose terms are all positive.
fn erf(x: f64) -> f64 {
    let x = x.clamp(-6.0, 6.0);
    let terms = (1..150).scan(x, |term, n| Some(std::mem::replace(term, *term * 2.0 * x * x / f64::from(2 * n + 1))));
    terms.sum::<f64>() * (-x * x).exp() * std::f64::consts::FRAC_2_SQRT_PI
}

fn convolve(node: &NodeProto, x: &Array, weights: &Array, bias: Option<&Array>, groups: usize) -> Array {
    let axes = x.shape.len() - 2;
    let [strides, dilations, pads] = [("strides", 1), ("dilations", 1), ("pads", 0)]
        .map(|(name, default)| numbers(node, name, &vec![default; 2 * axes]));
    let size = |axis: usize| {
        (x.shape[axis + 2] + pads[axis] + pads[axis + axes] - (weights.shape[axis + 2] - 1) * dilations[axis] - 1)
            / strides[axis]
            + 1
    };
    let shape: Vec<usize> = [1, weights.shape[0]].into_iter().chain((0..axes).map(size)).collect();
    let taps: Vec<Vec<usize>> = indices(&weights.shape[1..]).collect();
    Array::from_fn(&shape, |at| {
        let first_channel = at[1] / (shape[1] / groups) * weights.shape[1];
        let source = |tap: &Vec<usize>| {
            (0..axes).try_fold(first_channel + tap[0], |flat, axis| {
                let place = (at[axis + 2] * strides[axis] + tap[axis + 1] * dilations[axis]).checked_sub(pads[axis])?;
                (place < x.shape[axis + 2]).then(|| flat * x.shape[axis + 2] + place)
            })
        };
        let products = taps
            .iter()
            .zip(&weights.values[at[1] * taps.len()..])
            .filter_map(|(tap, weight)| Some(weight * x.values[source(tap)?]));
        bias.map_or(0.0, |bias| bias.values[at[1]]) + products.sum::<f64>()
    })
}

/// Every input value is stamped onto the output through the kernel.
fn convolve_transposed(node: &NodeProto, x: &Array, weights: &Array, bias: &Array) -> Array {
    let (strides, pads) = (numbers(node, "strides", &[]), numbers(node, "pads", &[]));
    let [height, width] = [0, 1]
        .map(|axis| (x.shape[axis + 2] - 1) * strides[axis] + weights.shape[axis + 2] - pads[axis] - pads[axis + 2]);
    let mut output = Array::from_fn(&[1, weights.shape[1], height, width], |at| bias.values[at[1]]);
    for at in indices(&x.shape) {
        for tap in indices(&weights.shape[1..]) {
            let [y, column] =
                [0, 1].map(|axis| (at[axis + 2] * strides[axis] + tap[axis + 1]).wrapping_sub(pads[axis]));
            if y < height && column < width {
                output.values[(tap[0] * height + y) * width + column] +=
                    x.at(&at) * weights.at(&[at[1], tap[0], tap[1], tap[2]]);
            }
        }
    }
    output
}

fn resize(x: &Array, shape: &[usize], align_corners: bool) -> Array {
    Array::from_fn(shape, |at| {
        let [y, column] = [2, 3].map(|axis| {
            let (index, from, to) = (at[axis] as f64, x.shape[axis] as f64, shape[axis] as f64);
            (if align_corners { index * (from - 1.0) / (to - 1.0).max(1.0) } else { (index + 0.5) * from / to - 0.5 })
                .clamp(0.0, from - 1.0)
        });
        let corners = [(y.floor(), 1.0 - y.fract()), (y.ceil(), y.fract())].map(|(row, share)| {
            let value = |column: f64| x.at(&[0, at[1], row as usize, column as usize]);
            share * ((1.0 - column.fract()) * value(column.floor()) + column.fract() * value(column.ceil()))
        });
        corners[0] + corners[1]
    })
}
