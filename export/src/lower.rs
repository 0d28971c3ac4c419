//! Translates Burn's operations into ONNX nodes.

use std::collections::HashMap;
use std::fmt::Debug;

use anyhow::{Result, bail, ensure};
use burn::backend::ir::{
    ActivationOperationIr, BaseOperationIr, BinaryOpIr, FloatOperationIr, InterpolateModeIr, ModuleOperationIr,
    NumericOperationIr, OperationIr, ScalarOpIr, SliceOpIr, TensorId, TensorIr,
};
use noctule_runtime::onnx::Setting::{Int, Ints, Text};
use noctule_runtime::onnx::{GraphBuilder, GraphProto, Setting};

use crate::capture::Capture;
use crate::fold::{Affine, Folds};

const INPUT: &str = "image";
const OUTPUT: &str = "logits";

pub fn to_onnx(capture: &Capture) -> Result<GraphProto> {
    let graph = GraphBuilder::new(INPUT, &capture.input_shape);
    let names = HashMap::from([(capture.input, INPUT.to_owned())]);
    let mut lowering = Lowering { capture, folds: Folds::find(capture), graph, names };
    let mut last = None;
    for operation in &capture.operations {
        let name = match operation {
            OperationIr::Init(_) => continue,
            OperationIr::Module(operation) => lowering.module(operation)?,
            OperationIr::Activation(operation) => lowering.activation(operation)?,
            OperationIr::BaseFloat(operation) => lowering.rearrangement(operation)?,
            OperationIr::NumericFloat(_, operation) => lowering.numeric(operation)?,
            OperationIr::Float(_, FloatOperationIr::Matmul(product)) => {
                lowering.node("MatMul", &[&product.lhs, &product.rhs], &[], &[])?
            }
            other => unsupported(other)?,
        };
        last = operation.outputs().next().map(|output| output.id);
        lowering.names.extend(last.map(|id| (id, name)));
    }
    ensure!(last == Some(capture.output), "the network computes something after its logits");
    Ok(lowering.graph.finish(OUTPUT, &capture.output_shape))
}

fn unsupported(operation: &dyn Debug) -> Result<String> {
    let text = format!("{operation:?}");
    bail!("the exporter has no ONNX form for Burn's operation `{}`", text.split(" {").next().unwrap_or_default())
}

/// Each method adds one operation's nodes and returns the name of its result.
struct Lowering<'a> {
    capture: &'a Capture,
    folds: Folds<'a>,
    graph: GraphBuilder,
    names: HashMap<TensorId, String>,
}

impl Lowering<'_> {
    fn name(&mut self, tensor: &TensorIr) -> Result<String> {
        match self.names.get(&tensor.id) {
            Some(name) => Ok(name.clone()),
            None => Ok(self.graph.floats(&tensor.shape, &self.capture.floats(tensor)?)),
        }
    }

    /// A node that reads Burn's tensors, then constants that are already in the graph.
    fn node(
        &mut self,
        operator: &str,
        tensors: &[&TensorIr],
        constants: &[String],
        settings: &[(&str, Setting)],
    ) -> Result<String> {
        let names = tensors.iter().map(|tensor| self.name(tensor)).collect::<Result<Vec<_>>>()?;
        let inputs: Vec<&str> = names.iter().chain(constants).map(String::as_str).collect();
        Ok(self.graph.node(operator, &inputs, settings))
    }

    fn module(&mut self, operation: &ModuleOperationIr) -> Result<String> {
        match operation {
            ModuleOperationIr::Conv2d(conv) => {
                let (weights, bias) = self.folds.weights_and_bias(conv, self.capture)?;
                let constants =
                    [self.graph.floats(&conv.weight.shape, &weights), self.graph.floats(&[bias.len()], &bias)];
                let [(top, bottom), (left, right)] = conv.options.padding;
                let settings = [
                    ("kernel_shape", Ints(conv.weight.shape[2..].to_vec())),
                    ("strides", Ints(conv.options.stride.into())),
                    ("pads", Ints(vec![top, left, bottom, right])),
                    ("dilations", Ints(conv.options.dilation.into())),
                    ("group", Int(conv.options.groups)),
                ];
                self.node("Conv", &[&conv.x], &constants, &settings)
            }
            ModuleOperationIr::BatchNorm(norm) if self.folds.has_folded(norm) => self.name(&norm.x),
            ModuleOperationIr::BatchNorm(norm) => {
                // As a depthwise convolution, engines keep their blocked layout and fuse the ReLU.
                let Affine { scale, shift } = Affine::of(norm, self.capture)?;
                let constants =
                    [self.graph.floats(&[scale.len(), 1, 1, 1], &scale), self.graph.floats(&[shift.len()], &shift)];
                self.node(
                    "Conv",
                    &[&norm.x],
                    &constants,
                    &[("kernel_shape", Ints(vec![1, 1])), ("group", Int(scale.len()))],
                )
            }
            ModuleOperationIr::AvgPool2d(pool) if !pool.ceil_mode => {
                let settings = [
                    ("kernel_shape", Ints(pool.kernel_size.into())),
                    ("strides", Ints(pool.stride.into())),
                    ("pads", Ints(pool.padding.repeat(2))),
                    ("count_include_pad", Int(pool.count_include_pad.into())),
                ];
                self.node("AveragePool", &[&pool.x], &[], &settings)
            }
            ModuleOperationIr::AdaptiveAvgPool2d(pool) if pool.output_size == [1, 1] => {
                self.node("GlobalAveragePool", &[&pool.x], &[], &[])
            }
            ModuleOperationIr::Interpolate(resize) if matches!(resize.options.mode, InterpolateModeIr::Bilinear) => {
                let rule = if resize.options.align_corners { "align_corners" } else { "half_pixel" };
                let only_sizes = [String::new(), String::new(), self.graph.ints(&resize.out.shape)];
                self.node(
                    "Resize",
                    &[&resize.x],
                    &only_sizes,
                    &[("mode", Text("linear")), ("coordinate_transformation_mode", Text(rule))],
                )
            }
            other => unsupported(other),
        }
    }

    fn activation(&mut self, operation: &ActivationOperationIr) -> Result<String> {
        match operation {
            ActivationOperationIr::Relu(relu) => self.node("Relu", &[&relu.input], &[], &[]),
            ActivationOperationIr::Gelu(gelu) => self.name(&gelu.input).map(|input| self.graph.gelu(&input)),
            ActivationOperationIr::Softmax(softmax) => {
                self.node("Softmax", &[&softmax.input], &[], &[("axis", Int(softmax.axis))])
            }
            other => unsupported(other),
        }
    }

    fn rearrangement(&mut self, operation: &BaseOperationIr) -> Result<String> {
        match operation {
            BaseOperationIr::Reshape(reshape) => {
                let shape = self.graph.ints(&reshape.out.shape);
                self.node("Reshape", &[&reshape.input], &[shape], &[])
            }
            BaseOperationIr::SwapDims(swap) => {
                let mut order: Vec<usize> = (0..swap.input.shape.num_dims()).collect();
                order.swap(swap.dim1, swap.dim2);
                self.node("Transpose", &[&swap.input], &[], &[("perm", Ints(order))])
            }
            BaseOperationIr::Select(select) => {
                let indices: Vec<usize> =
                    self.capture.constant(&select.indices)?.iter::<i64>().map(|index| index as usize).collect();
                let indices = self.graph.ints(&indices);
                self.node("Gather", &[&select.tensor], &[indices], &[("axis", Int(select.dim))])
            }
            BaseOperationIr::Cat(cat) => {
                self.node("Concat", &Vec::from_iter(&cat.tensors), &[], &[("axis", Int(cat.dim))])
            }
            BaseOperationIr::Slice(slice) => self.slice(slice),
            other => unsupported(other),
        }
    }

    /// One node for each axis that is cut.
    fn slice(&mut self, slice: &SliceOpIr) -> Result<String> {
        let mut name = self.name(&slice.tensor)?;
        for (axis, cut) in slice.ranges.iter().enumerate() {
            ensure!(cut.step > 0, "the exporter has no ONNX form for a reversed slice");
            if slice.out.shape[axis] < slice.tensor.shape[axis] {
                let range = cut.to_range(slice.tensor.shape[axis]);
                let [start, end, axis, step] =
                    [range.start, range.end, axis, cut.step as usize].map(|value| self.graph.ints(&[value]));
                name = self.graph.node("Slice", &[&name, &start, &end, &axis, &step], &[]);
            }
        }
        Ok(name)
    }

    fn numeric(&mut self, operation: &NumericOperationIr) -> Result<String> {
        match operation {
            NumericOperationIr::Add(pair) => self.binary("Add", pair),
            NumericOperationIr::Sub(pair) => self.binary("Sub", pair),
            NumericOperationIr::Mul(pair) => self.binary("Mul", pair),
            NumericOperationIr::Div(pair) => self.binary("Div", pair),
            NumericOperationIr::AddScalar(pair) => self.with_scalar("Add", pair),
            NumericOperationIr::DivScalar(pair) => self.with_scalar("Div", pair),
            NumericOperationIr::MaxDim(max) => {
                self.node("ReduceMax", &[&max.input], &[], &[("axes", Ints(vec![max.axis]))])
            }
            NumericOperationIr::SumDim(sum) => {
                let axes = self.graph.ints(&[sum.axis]);
                self.node("ReduceSum", &[&sum.input], &[axes], &[])
            }
            other => unsupported(other),
        }
    }

    fn binary(&mut self, operator: &str, pair: &BinaryOpIr) -> Result<String> {
        self.node(operator, &[&pair.lhs, &pair.rhs], &[], &[])
    }

    fn with_scalar(&mut self, operator: &str, pair: &ScalarOpIr) -> Result<String> {
        let scalar = self.graph.floats(&[], &[pair.rhs.elem()]);
        self.node(operator, &[&pair.lhs], &[scalar], &[])
    }
}
