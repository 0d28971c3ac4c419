//! From an ONNX graph, which may hold anything, to a checked one.

use std::collections::{BTreeSet, HashMap};

use super::node_reader::NodeReader;
use super::operators::translator;
use super::quantised::{self, Bytes, DEQUANTISE, QUANTISE};
use super::rows::{Rows, rows_of, stand_in};
use super::{Graph, Input, Node, Op, Value, ValueId};
use crate::error::{Error, Result, require};
use crate::kernels::BLOCK;
use crate::kernels::planar::{ConvShape, Transposed};
use crate::onnx::{Dimension, FLOAT, GraphProto, INT64, NodeProto, TensorProto, ValueInfo};

const MAX_ELEMENTS: usize = 1 << 30;
const MAX_RANK: usize = 6;
const MAX_NODES: usize = 10_000;
/// Of all nodes together, as the kernels store them. Nodes can share a constant, so the file's size does not bound this.
const MAX_PARAMETERS: usize = crate::MAX_WORKING_BYTES / size_of::<f32>();

/// Refuses, by name, every operator that the runtime lacks.
pub fn check_operators(proto: &GraphProto) -> Result<()> {
    let is_known = |node: &NodeProto| {
        let operator = node.op_type.as_str();
        matches!(node.domain.as_str(), "" | "ai.onnx")
            && (translator(operator).is_some() || matches!(operator, QUANTISE | DEQUANTISE))
    };
    let unknown: BTreeSet<String> = (proto.node.iter().filter(|node| !is_known(node)))
        .map(|node| format!("`{}`", format!("{}.{}", node.domain, node.op_type).trim_start_matches('.')))
        .collect();
    require!(
        unknown.is_empty(),
        Unsupported,
        "unsupported operator {}; use a model made by this release's `noctule export`, or upgrade Noctule",
        Vec::from_iter(unknown).join(", ")
    );
    Ok(())
}

/// The names that a node can refer to.
#[derive(Default)]
pub(super) struct Scope<'a> {
    pub initializers: HashMap<&'a str, &'a TensorProto>,
    pub names: HashMap<&'a str, ValueId>,
    pub bytes: HashMap<&'a str, Bytes>,
    pub values: Vec<Value>,
    parameters: usize,
}

impl<'a> Scope<'a> {
    fn define(&mut self, name: &'a str, value: Value) -> Result<ValueId> {
        check_shape(&value.shape)?;
        self.values.push(Value { name: name.to_owned(), ..value });
        let id = self.values.len() - 1;
        let is_new = !self.bytes.contains_key(name) && self.names.insert(name, id).is_none();
        require!(is_new, InvalidModel, "`{name}` is defined twice");
        Ok(id)
    }

    pub fn count_parameters(&mut self, count: usize) -> Result<()> {
        self.parameters = self.parameters.saturating_add(count);
        require!(self.parameters <= MAX_PARAMETERS, Unsupported, "the weights need more than the limit of 8 GiB");
        Ok(())
    }

    /// A computed value, or a float constant used as one.
    pub fn value(&mut self, name: &'a str) -> Result<ValueId> {
        if let Some(&id) = self.names.get(name) {
            return Ok(id);
        }
        let tensor = self
            .initializers
            .get(name)
            .ok_or_else(|| Error::invalid(format!("`{name}` is used before it is defined")))?;
        let (shape, values) = decode(tensor, FLOAT, f32::from_le_bytes)?;
        self.define(name, Value { shape, constant: Some(values), ..Value::default() })
    }
}

impl Graph {
    pub fn import(proto: &GraphProto) -> Result<Self> {
        require!(proto.node.len() <= MAX_NODES, Unsupported, "the graph has more than {MAX_NODES} nodes");
        let (1..=1000, [output]) = (proto.input.len(), &proto.output[..]) else {
            return Err(Error::invalid("the graph must have 1 to 1000 inputs and one output"));
        };
        let initializers = proto.initializer.iter().map(|tensor| (tensor.name.as_str(), tensor)).collect();
        let mut scope = Scope { initializers, ..Scope::default() };
        let (mut inputs, mut axes) = (Vec::new(), Vec::new());
        for input in &proto.input {
            let value = scope.define(&input.name, declared_value(input, &mut axes)?)?;
            inputs.push(Input { name: input.name.clone(), value });
        }

        let mut nodes = Vec::new();
        for node in &proto.node {
            let imported = import_node(node, &mut scope);
            nodes
                .extend(imported.map_err(|error| error.within(format_args!("{} node `{}`", node.op_type, node.name)))?);
        }

        let declared = declared_value(output, &mut Vec::new())?.shape;
        let output = scope.value(&output.name)?;
        let computed = &scope.values[output].shape;
        require!(
            &declared == computed,
            InvalidModel,
            "the output is declared as {declared:?} but comes out as {computed:?}"
        );
        Ok(Self { values: scope.values, nodes, inputs, output, axes, file: None })
    }
}

fn declared_value(info: &ValueInfo, axes: &mut Vec<String>) -> Result<Value> {
    let usable = info.declared().filter(|(kind, dims)| [FLOAT, INT64].contains(kind) && !dims.is_empty());
    let (kind, dims) =
        usable.ok_or_else(|| Error::invalid(format!("`{}` is not a tensor of floats or indices", info.name)))?;
    let mut shape = sizes(&Vec::from_iter(dims.iter().map(|dim| dim.dim_value)))?;
    let Dimension { dim_param: name, .. } = &dims[0];
    let rows = (!name.is_empty()).then(|| {
        let axis = axes.iter().position(|known| known == name).unwrap_or(axes.len());
        axes.extend((axis == axes.len()).then(|| name.clone()));
        shape[0] = stand_in(axis);
        Rows { axis, extra: 0 }
    });
    Ok(Value { shape, rows, is_index: kind == INT64, ..Value::default() })
}

fn import_node<'a>(node: &'a NodeProto, scope: &mut Scope<'a>) -> Result<Option<Node>> {
    let [name] = &node.output[..] else {
        return Err(Error::unsupported(format!("it has {} outputs instead of one", node.output.len())));
    };
    let mut reader = NodeReader::new(node, scope);
    let (op, shape, inputs) = match node.op_type.as_str() {
        QUANTISE => {
            return quantised::quantise(reader).and_then(|bytes| scope.define_bytes(name, bytes)).map(|()| None);
        }
        DEQUANTISE if reader.is_constant(0) => {
            return quantised::dequantise_weights(reader)
                .and_then(|bytes| scope.define_bytes(name, bytes))
                .map(|()| None);
        }
        DEQUANTISE => quantised::dequantise_value(reader)
            .map(|(op, value)| (op, scope.values[value].shape.clone(), vec![value]))?,
        operator => {
            let (op, shape) = translator(operator).ok_or_else(|| Error::invalid("unknown operator"))?(&mut reader)?;
            (op, shape, reader.finish()?)
        }
    };
    let read = Vec::from_iter(inputs.iter().map(|&input| &scope.values[input]));
    let (rows, parameters) = (rows_of(&op, &read, &shape)?, stored_values(&op, &read, &shape));
    scope.count_parameters(parameters)?;
    // A dense layer's bias comes as a list that is reshaped to a row.
    let constant = if matches!(op, Op::Reshape) { scope.values[inputs[0]].constant.clone() } else { None };
    let (is_computed, output) =
        (constant.is_none(), scope.define(name, Value { shape, rows, constant, ..Value::default() })?);
    Ok(is_computed.then(|| Node { name: name.clone(), op, inputs, output }))
}

/// At least as many 32-bit values as a node's kernel will keep.
fn stored_values(op: &Op, inputs: &[&Value], shape: &[usize]) -> usize {
    // Channels are padded to whole panels and blocks, and Winograd's transform makes 36 weights of 9.
    let packed = |conv: &ConvShape| {
        let channels =
            [conv.outputs.next_multiple_of(2 * BLOCK), (conv.inputs / conv.groups).next_multiple_of(BLOCK), 4];
        channels.iter().chain(&conv.sliding.kernel).fold(1, |count: usize, &size| count.saturating_mul(size))
    };
    let own = match op {
        Op::Conv(conv) => packed(&conv.shape),
        Op::ConvTranspose(conv) => packed(&Transposed::of(conv.shape).phases),
        Op::Affine { scale, .. } => 2 * scale.len(),
        Op::Gather { indices, .. } => 2 * indices.len(),
        Op::Resize { .. } => 6 * (shape[2] + shape[3]),
        Op::MatMul => 2 * BLOCK * inputs[0].shape[shape.len() - 1],
        _ => 0,
    };
    inputs
        .iter()
        .filter_map(|input| input.constant.as_ref())
        .fold(own, |count, constant| count.saturating_add(2 * constant.len()))
}

/// Sizes, indices and settings, bounded so that arithmetic on a few of them cannot overflow.
pub(super) fn sizes(numbers: &[i64]) -> Result<Vec<usize>> {
    let size = |&number: &i64| usize::try_from(number).ok().filter(|&size| size <= MAX_ELEMENTS);
    numbers
        .iter()
        .map(|number| size(number).ok_or_else(|| Error::invalid(format!("the number {number} is out of range"))))
        .collect()
}

pub(super) fn check_shape(shape: &[usize]) -> Result<usize> {
    let count = shape.iter().fold(1usize, |count, &size| count.saturating_mul(size));
    require!(
        shape.len() <= MAX_RANK && (1..=MAX_ELEMENTS).contains(&count),
        Unsupported,
        "the shape {shape:?} is outside the limits: fixed sizes, {MAX_RANK} axes, 1 to 2^30 values"
    );
    Ok(count)
}

/// A constant's shape and values, once its bytes are known to match its header.
pub(super) fn decode<T, const N: usize>(
    tensor: &TensorProto,
    data_type: i32,
    parse: fn([u8; N]) -> T,
) -> Result<(Vec<usize>, Vec<T>)> {
    let (name, shape) = (&tensor.name, sizes(&tensor.dims)?);
    require!(
        tensor.data_type == data_type,
        Unsupported,
        "`{name}` has ONNX data type {}, not {data_type}",
        tensor.data_type
    );
    let (values, rest) = tensor.raw_data.as_chunks();
    require!(
        values.len() == check_shape(&shape)? && rest.is_empty(),
        InvalidModel,
        "the data of `{name}` does not fill its shape {shape:?}"
    );
    Ok((shape, values.iter().copied().map(parse).collect()))
}
