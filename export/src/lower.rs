//! Translates Burn's operations into ONNX nodes.

use std::collections::HashMap;
use std::fmt::Debug;

use anyhow::{Result, bail, ensure};
use burn::backend::ir::{
    ActivationOperationIr, BaseOperationIr, BinaryOpIr, FloatOperationIr, InterpolateModeIr, ModuleOperationIr,
    NumericOperationIr, OperationIr, ScalarOpIr, SliceOpIr, TensorId, TensorIr,
};
use burn::tensor::IndexingUpdateOp;
use noctule_runtime::onnx::Setting::{Float, Int, Ints, Text};
use noctule_runtime::onnx::{GraphBuilder, GraphProto, OPSETS, Setting};

use crate::capture::Capture;
use crate::fold::{Affine, Folds};
use crate::layer::Layer;

const OUTPUT: &str = "logits";

/// The graph, and the operator set that it needs.
pub fn to_onnx(capture: &Capture) -> Result<(GraphProto, i64)> {
    let graph = GraphBuilder::with_inputs(capture.inputs.iter().map(|(_, info)| info.clone()).collect());
    let names = capture.inputs.iter().map(|(id, info)| (*id, info.name.clone())).collect();
    let scatters = capture
        .operations
        .iter()
        .any(|operation| matches!(operation, OperationIr::BaseFloat(BaseOperationIr::ScatterNd(_))));
    let opset = OPSETS[usize::from(scatters)];
    let mut lowering = Lowering { capture, folds: Folds::find(capture), graph, names, opset };
    let mut last = None;
    for operation in &capture.operations {
        let name = match operation {
            OperationIr::Init(_) => continue,
            _ if let Some(layer) = Layer::of(operation) => lowering.layer(&layer)?,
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
    Ok((lowering.graph.finish(OUTPUT, &capture.output_shape), opset))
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
    opset: i64,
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

    fn reshape(&mut self, name: &str, shape: &[usize]) -> String {
        // A 0 keeps the input's own size, whatever it is in this run.
        let shape = self.graph.ints(&Vec::from_iter(
            shape.iter().map(|size| if self.capture.stand_ins.contains(size) { 0 } else { *size }),
        ));
        self.graph.node("Reshape", &[name, &shape], &[])
    }

    fn layer(&mut self, layer: &Layer) -> Result<String> {
        let (weights, bias) = self.folds.weights_and_bias(layer, self.capture)?;
        let weights = self.graph.floats(&layer.weight.shape, &weights);
        let bias = bias.iter().any(|&value| value != 0.0).then(|| self.graph.floats(&[bias.len()], &bias));
        let Some(window) = &layer.window else {
            let product = self.node("MatMul", &[layer.x], &[weights], &[])?;
            return Ok(bias.map_or(product.clone(), |bias| self.graph.node("Add", &[&product, &bias], &[])));
        };
        let settings = [
            ("kernel_shape", Ints(layer.weight.shape[2..].to_vec())),
            ("strides", Ints(window.stride.into())),
            ("pads", Ints(window.padding.clone())),
            ("dilations", Ints(window.dilation.into())),
            ("group", Int(window.groups)),
        ];
        self.node("Conv", &[layer.x], &Vec::from_iter([weights].into_iter().chain(bias)), &settings)
    }

    /// ONNX has only windows of one size. Uneven ones become a product with a matrix of shares, along
    /// the width and then along the height.
    fn adaptive_average_pool(&mut self, x: &TensorIr, cells: [usize; 2]) -> Result<String> {
        let (channels, size) = (x.shape[1], [x.shape[2], x.shape[3]]);
        if cells == [1, 1] {
            return self.node("GlobalAveragePool", &[x], &[], &[]);
        }
        if size[0].is_multiple_of(cells[0]) && size[1].is_multiple_of(cells[1]) {
            let window = Ints(vec![size[0] / cells[0], size[1] / cells[1]]);
            return self.node(
                "AveragePool",
                &[x],
                &[],
                &[("kernel_shape", window.clone()), ("strides", window), ("count_include_pad", Int(1))],
            );
        }
        let mut name = self.name(x)?;
        for (kept, from, to) in [(size[0], size[1], cells[1]), (cells[1], size[0], cells[0])] {
            let share = |place: usize| {
                let window = place % to * from / to..((place % to + 1) * from).div_ceil(to);
                f32::from(window.contains(&(place / to))) / window.len() as f32
            };
            let (lines, shares) = (
                self.reshape(&name, &[channels * kept, from]),
                self.graph.floats(&[from, to], &Vec::from_iter((0..from * to).map(share))),
            );
            let pooled = self.graph.node("MatMul", &[&lines, &shares], &[]);
            let image = self.reshape(&pooled, &[1, channels, kept, to]);
            name = self.graph.node("Transpose", &[&image], &[("perm", Ints(vec![0, 1, 3, 2]))]);
        }
        Ok(name)
    }

    fn module(&mut self, operation: &ModuleOperationIr) -> Result<String> {
        match operation {
            ModuleOperationIr::ConvTranspose2d(conv) if conv.options.padding_out == [0, 0] => {
                let options = &conv.options;
                let settings = [
                    ("strides", Ints(options.stride.into())),
                    ("pads", Ints(options.padding.repeat(2))),
                    ("dilations", Ints(options.dilation.into())),
                    ("group", Int(options.groups)),
                ];
                self.node(
                    "ConvTranspose",
                    &Vec::from_iter([&conv.x, &conv.weight].into_iter().chain(&conv.bias)),
                    &[],
                    &settings,
                )
            }
            ModuleOperationIr::MaxPool2d(pool) if pool.x.shape[2..] == pool.kernel_size && pool.padding == [0, 0] => {
                self.node("GlobalMaxPool", &[&pool.x], &[], &[])
            }
            ModuleOperationIr::MaxPool2d(pool) if !pool.ceil_mode && pool.dilation == [1, 1] => {
                let settings = [
                    ("kernel_shape", Ints(pool.kernel_size.into())),
                    ("strides", Ints(pool.stride.into())),
                    ("pads", Ints(pool.padding.repeat(2))),
                ];
                self.node("MaxPool", &[&pool.x], &[], &settings)
            }
            ModuleOperationIr::Embedding(lookup) => self.node("Gather", &[&lookup.weights, &lookup.indices], &[], &[]),
            ModuleOperationIr::BatchNorm(norm) if self.folds.has_folded(norm) => self.name(&norm.x),
            ModuleOperationIr::BatchNorm(norm) if norm.x.shape.num_dims() == 4 => {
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
            ModuleOperationIr::AdaptiveAvgPool2d(pool) => self.adaptive_average_pool(&pool.x, pool.output_size),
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
            ActivationOperationIr::LeakyRelu(relu) => {
                self.node("LeakyRelu", &[&relu.lhs], &[], &[("alpha", Float(relu.rhs.elem()))])
            }
            ActivationOperationIr::Sigmoid(sigmoid) => self.node("Sigmoid", &[&sigmoid.input], &[], &[]),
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
                self.name(&reshape.input).map(|name| self.reshape(&name, &reshape.out.shape))
            }
            BaseOperationIr::Permute(permute) => {
                self.node("Transpose", &[&permute.input], &[], &[("perm", Ints(permute.axes.clone()))])
            }
            BaseOperationIr::ScatterNd(scatter)
                if matches!(scatter.reduction, IndexingUpdateOp::Add | IndexingUpdateOp::Max) =>
            {
                let reduction = if matches!(scatter.reduction, IndexingUpdateOp::Add) { "add" } else { "max" };
                self.node(
                    "ScatterND",
                    &[&scatter.data, &scatter.indices, &scatter.values],
                    &[],
                    &[("reduction", Text(reduction))],
                )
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
            NumericOperationIr::MulScalar(pair) => self.with_scalar("Mul", pair),
            NumericOperationIr::MaxDim(max) if self.opset < 18 => {
                self.node("ReduceMax", &[&max.input], &[], &[("axes", Ints(vec![max.axis]))])
            }
            NumericOperationIr::MaxDim(max) => self.reduce("ReduceMax", &max.input, max.axis),
            NumericOperationIr::SumDim(sum) => self.reduce("ReduceSum", &sum.input, sum.axis),
            NumericOperationIr::MeanDim(mean) => {
                let (sum, count) = (
                    self.reduce("ReduceSum", &mean.input, mean.axis)?,
                    self.graph.floats(&[], &[mean.input.shape[mean.axis] as f32]),
                );
                Ok(self.graph.node("Div", &[&sum, &count], &[]))
            }
            other => unsupported(other),
        }
    }

    fn reduce(&mut self, operator: &str, x: &TensorIr, axis: usize) -> Result<String> {
        let axes = self.graph.ints(&[axis]);
        self.node(operator, &[x], &[axes], &[])
    }

    fn binary(&mut self, operator: &str, pair: &BinaryOpIr) -> Result<String> {
        self.node(operator, &[&pair.lhs, &pair.rhs], &[], &[])
    }

    fn with_scalar(&mut self, operator: &str, pair: &ScalarOpIr) -> Result<String> {
        let scalar = self.graph.floats(&[], &[pair.rhs.elem()]);
        self.node(operator, &[&pair.lhs], &[scalar], &[])
    }
}
