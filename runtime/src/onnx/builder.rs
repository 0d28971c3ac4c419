//! Writes ONNX graphs.

use std::collections::HashSet;

use prost::Message;

use super::{
    Attribute, FLOAT, GraphProto, INT8, INT64, ModelProto, NodeProto, OperatorSet, TensorProto, UINT8, ValueInfo,
};
use crate::Metadata;

/// The value of a node's attribute.
#[derive(Clone, Debug)]
pub enum Setting {
    Float(f32),
    Int(usize),
    Ints(Vec<usize>),
    Text(&'static str),
}

/// A graph under construction. Methods return the name of the value that they add.
#[derive(Clone, Debug)]
pub struct GraphBuilder {
    graph: GraphProto,
}

impl GraphBuilder {
    pub fn with_inputs(input: Vec<ValueInfo>) -> Self {
        Self { graph: GraphProto { name: "noctule".to_owned(), input, ..GraphProto::default() } }
    }

    /// Starts again with a graph's inputs, outputs and constants.
    pub fn without_nodes(graph: &GraphProto) -> Self {
        Self { graph: GraphProto { node: Vec::new(), ..graph.clone() } }
    }

    pub fn push(&mut self, node: NodeProto) {
        self.graph.node.push(node);
    }

    /// Drops the constants that no node reads.
    pub fn into_graph(mut self) -> GraphProto {
        let read: HashSet<&String> = self.graph.node.iter().flat_map(|node| &node.input).collect();
        self.graph.initializer.retain(|constant| read.contains(&constant.name));
        self.graph
    }

    pub fn floats(&mut self, shape: &[usize], values: &[f32]) -> String {
        self.constant(FLOAT, shape, values.iter().flat_map(|value| value.to_le_bytes()).collect())
    }

    pub fn ints(&mut self, values: &[usize]) -> String {
        let bytes = values.iter().flat_map(|&value| (value as i64).to_le_bytes()).collect();
        self.constant(INT64, &[values.len()], bytes)
    }

    pub fn constant(&mut self, data_type: i32, shape: &[usize], bytes: Vec<u8>) -> String {
        let name = format!("constant_{}", self.graph.initializer.len());
        let dims = shape.iter().map(|&size| size as i64).collect();
        self.graph.initializer.push(TensorProto { dims, data_type, name: name.clone(), raw_data: bytes.into() });
        name
    }

    pub fn node(&mut self, operator: &str, inputs: &[&str], settings: &[(&str, Setting)]) -> String {
        let name = format!("{}_{}", operator.to_lowercase(), self.graph.node.len());
        self.graph.node.push(NodeProto {
            input: inputs.iter().map(|&input| input.to_owned()).collect(),
            output: vec![name.clone()],
            name: name.clone(),
            op_type: operator.to_owned(),
            attribute: settings.iter().map(|(name, setting)| attribute(name, setting)).collect(),
            domain: String::new(),
        });
        name
    }

    /// Rounds a value to bytes and back, which tells an engine that it may compute on the bytes.
    pub fn quantise(&mut self, x: &str, step: f32, zero: u8) -> String {
        let (step, zero) = (self.floats(&[], &[step]), self.constant(UINT8, &[], vec![zero]));
        let bytes = self.node("QuantizeLinear", &[x, &step, &zero], &[]);
        self.node("DequantizeLinear", &[&bytes, &step, &zero], &[])
    }

    /// Stores weights as signed bytes, with a step for each index of the first axis.
    pub fn quantised_weights(&mut self, shape: &[usize], weights: &[f32]) -> String {
        let filters = weights.chunks(weights.len() / shape[0]);
        let largest = |filter: &[f32]| filter.iter().fold(1e-20, |most: f32, weight| most.max(weight.abs()));
        let steps = Vec::from_iter(filters.clone().map(|filter| largest(filter) / 127.0));
        let bytes = filters
            .zip(&steps)
            .flat_map(|(filter, step)| filter.iter().map(move |weight| (weight / step).round() as i8 as u8));
        let bytes = self.constant(INT8, shape, bytes.collect());
        let (steps, zeros) = (self.floats(&shape[..1], &steps), self.constant(INT8, &shape[..1], vec![0; shape[0]]));
        self.node("DequantizeLinear", &[&bytes, &steps, &zeros], &[("axis", Setting::Int(0))])
    }

    /// Exact GELU in the five-node form that engines recognise; the operator set has none of its own.
    pub fn gelu(&mut self, x: &str) -> String {
        let [root_two, one, half] = [std::f32::consts::SQRT_2, 1.0, 0.5].map(|value| self.floats(&[], &[value]));
        let scaled = self.node("Div", &[x, &root_two], &[]);
        let erf = self.node("Erf", &[&scaled], &[]);
        let gate = self.node("Add", &[&erf, &one], &[]);
        let gated = self.node("Mul", &[x, &gate], &[]);
        self.node("Mul", &[&gated, &half], &[])
    }

    /// Makes the last node's value the graph's output.
    pub fn finish(mut self, output: &str, shape: &[usize]) -> GraphProto {
        if let Some(last) = self.graph.node.last_mut() {
            last.output = vec![output.to_owned()];
        }
        self.graph.output = vec![ValueInfo::new(output, FLOAT, shape, None)];
        self.graph
    }
}

impl GraphProto {
    /// The bytes of a model file that holds this graph.
    pub fn into_model_bytes(self, metadata: &Metadata, opset: i64) -> Vec<u8> {
        ModelProto {
            ir_version: 8,
            producer_name: "noctule".to_owned(),
            producer_version: env!("CARGO_PKG_VERSION").to_owned(),
            metadata_props: metadata.entries(&self),
            opset_import: vec![OperatorSet { domain: String::new(), version: opset }],
            graph: Some(self),
        }
        .encode_to_vec()
    }
}

fn attribute(name: &str, setting: &Setting) -> Attribute {
    let named = Attribute { name: name.to_owned(), ..Attribute::default() };
    // The numbers are ONNX's codes for FLOAT, INT, STRING and INTS.
    match setting {
        Setting::Float(value) => Attribute { r#type: 1, f: Some(*value), ..named },
        Setting::Int(value) => Attribute { r#type: 2, i: Some(*value as i64), ..named },
        Setting::Text(text) => Attribute { r#type: 3, s: Some(text.as_bytes().to_vec()), ..named },
        Setting::Ints(values) => {
            Attribute { r#type: 7, ints: values.iter().map(|&value| value as i64).collect(), ..named }
        }
    }
}
