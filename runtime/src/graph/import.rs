//! From an ONNX graph, which may hold anything, to a checked one.

use std::collections::{BTreeSet, HashMap};

use super::node_reader::NodeReader;
use super::operators::translator;
use super::rows::{Rows, rows_of, stand_in};
use super::{Graph, Input, Node, Value, ValueId};
use crate::error::{Error, Result, require};
use crate::onnx::{Dimension, FLOAT, GraphProto, INT64, NodeProto, TensorProto, ValueInfo};

const MAX_ELEMENTS: usize = 1 << 30;
const MAX_RANK: usize = 6;
const MAX_NODES: usize = 10_000;

/// Refuses, by name, every operator that the runtime lacks.
pub fn check_operators(proto: &GraphProto) -> Result<()> {
    let is_known =
        |node: &NodeProto| matches!(node.domain.as_str(), "" | "ai.onnx") && translator(&node.op_type).is_some();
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
pub(super) struct Scope<'a> {
    pub initializers: HashMap<&'a str, &'a TensorProto>,
    pub names: HashMap<&'a str, ValueId>,
    pub values: Vec<Value>,
}

impl<'a> Scope<'a> {
    fn define(&mut self, name: &'a str, value: Value) -> Result<ValueId> {
        check_shape(&value.shape)?;
        self.values.push(value);
        let id = self.values.len() - 1;
        require!(self.names.insert(name, id).is_none(), InvalidModel, "`{name}` is defined twice");
        Ok(id)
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
        let mut scope = Scope { initializers, names: HashMap::new(), values: Vec::new() };
        let (mut inputs, mut axes) = (Vec::new(), Vec::new());
        for input in &proto.input {
            let value = scope.define(&input.name, declared_value(input, &mut axes)?)?;
            inputs.push(Input { name: input.name.clone(), value });
        }

        let mut nodes = Vec::new();
        for node in &proto.node {
            let imported = import_node(node, &mut scope);
            nodes.push(imported.map_err(|error| error.within(format_args!("{} node `{}`", node.op_type, node.name)))?);
        }

        let declared = declared_value(output, &mut Vec::new())?.shape;
        let output = scope.value(&output.name)?;
        let computed = &scope.values[output].shape;
        require!(
            &declared == computed,
            InvalidModel,
            "the output is declared as {declared:?} but comes out as {computed:?}"
        );
        Ok(Self { values: scope.values, nodes, inputs, output, axes })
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
    Ok(Value { shape, constant: None, rows, is_index: kind == INT64 })
}

fn import_node<'a>(node: &'a NodeProto, scope: &mut Scope<'a>) -> Result<Node> {
    let translate = translator(&node.op_type).ok_or_else(|| Error::invalid("unknown operator"))?;
    let mut reader = NodeReader::new(node, scope);
    let (op, shape) = translate(&mut reader)?;
    let inputs = reader.finish()?;
    require!(node.output.len() == 1, Unsupported, "it has {} outputs instead of one", node.output.len());
    let rows = rows_of(&op, &Vec::from_iter(inputs.iter().map(|&input| &scope.values[input])), &shape)?;
    let output = scope.define(&node.output[0], Value { shape, rows, ..Value::default() })?;
    Ok(Node { op, inputs, output })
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
