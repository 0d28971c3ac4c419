//! A checked graph in which every value's shape is known.
#![forbid(unsafe_code)]

mod fuse;
mod import;
mod node_reader;
mod operators;
mod products;
mod prologues;
mod pyramid;
mod quantised;
mod rows;
mod windows;

use std::collections::HashMap;

pub use import::check_operators;
pub use rows::Rows;

use crate::kernels::blocked::Prologue;
use crate::kernels::planar::ConvShape;
use crate::kernels::{Activation, Arithmetic, BLOCK, Gate, Reduction, Sliding};
use crate::onnx::ModelProto;

/// An index into [`Graph::values`].
pub type ValueId = usize;

#[derive(Debug)]
pub struct Graph {
    pub values: Vec<Value>,
    /// In an order in which they can run.
    pub nodes: Vec<Node>,
    /// At least one.
    pub inputs: Vec<Input>,
    pub output: ValueId,
    /// The names of the row counts that change from run to run.
    pub axes: Vec<String>,
    /// What the graph was read from, if ONNX Runtime is to run it.
    pub file: Option<ModelProto>,
}

#[derive(Debug)]
pub struct Input {
    pub name: String,
    pub value: ValueId,
}

#[derive(Debug, Default)]
pub struct Value {
    pub name: String,
    pub shape: Vec<usize>,
    pub constant: Option<Vec<f32>>,
    /// Set if the first axis changes from run to run; `shape` then has a stand-in for it.
    pub rows: Option<Rows>,
    /// Row numbers, which lie in the float buffers as the bits of `u32`s.
    pub is_index: bool,
}

#[derive(Debug)]
pub struct Node {
    /// That of its output in the file, which it keeps when it takes over other nodes.
    pub name: String,
    pub op: Op,
    pub inputs: Vec<ValueId>,
    pub output: ValueId,
}

#[derive(Debug)]
pub enum Op {
    /// A second input is a residual, added before the activation.
    Conv(Conv),
    /// Holds the convolution of which it is the transpose, with the bias of its own output.
    ConvTranspose(Conv),
    /// `x * scale + shift` for each channel of an image.
    Affine {
        scale: Vec<f32>,
        shift: Vec<f32>,
        activation: Activation,
    },
    Activation(Activation),
    Arithmetic(Arithmetic, Activation),
    /// An image of whole blocks times a gate. A third input is a residual, added before the activation.
    Gate(Gate, Activation),
    /// A sum is divided by the window's area.
    Pool(Sliding, Reduction),
    /// A second input is a residual, added before the activation.
    Resize {
        align_corners: bool,
        activation: Activation,
    },
    MatMul,
    /// A product with constant `[depth][column]` weights. A second input is a table with `pieces`
    /// entries in each row, which lists the first input's rows to put side by side.
    Dense {
        weights: Vec<f32>,
        bias: Vec<f32>,
        pieces: usize,
        activation: Activation,
    },
    /// Its inputs are an image of queries, the keys, the values, and perhaps a residual.
    Attention,
    Softmax {
        axis: usize,
    },
    Reduce {
        axis: usize,
        reduction: Reduction,
    },
    Reshape,
    Transpose {
        axes: Vec<usize>,
    },
    /// Also stands for slices.
    Gather {
        axis: usize,
        indices: Vec<usize>,
    },
    /// The rows of the first input that the second lists.
    Lookup,
    /// Combines the third input's rows into those of the first that the second lists.
    Scatter(Reduction),
    Concat {
        axis: usize,
    },
}

#[derive(Debug)]
pub struct Conv {
    pub shape: ConvShape,
    pub weights: Vec<f32>,
    /// For each output channel, if the file has its weights as bytes.
    pub weight_steps: Option<Vec<f32>>,
    pub bias: Vec<f32>,
    /// Only if it [suits blocks](Self::suits_blocks).
    pub prologue: Option<Prologue>,
    pub activation: Activation,
}

impl Conv {
    /// Whether the blocked kernels can run it, and have channels enough to fill their vectors.
    pub fn suits_blocks(&self, output_shape: &[usize]) -> bool {
        output_shape.len() == 4 && self.shape.groups == 1 && self.shape.inputs.max(self.shape.outputs) >= BLOCK
    }
}

impl Graph {
    pub fn shape(&self, value: ValueId) -> &[usize] {
        &self.values[value].shape
    }

    /// The place in `nodes` of each computed value's node.
    fn producers(&self) -> HashMap<ValueId, usize> {
        self.nodes.iter().map(|node| node.output).zip(0..).collect()
    }

    pub fn reader_counts(&self) -> Vec<usize> {
        let mut readers = vec![0; self.values.len()];
        for &value in self.nodes.iter().flat_map(|node| &node.inputs).chain([&self.output]) {
            readers[value] += 1;
        }
        readers
    }

    fn remove_unused(&mut self) {
        let mut is_used = vec![false; self.values.len()];
        is_used[self.output] = true;
        for node in self.nodes.iter().rev() {
            node.inputs.iter().for_each(|&input| is_used[input] |= is_used[node.output]);
        }
        self.nodes.retain(|node| is_used[node.output]);
    }

    /// Takes the last node off the graph if it makes the output and `take` wants it, so that it can
    /// be fused with whatever reads the output.
    fn detach_last<T>(&mut self, take: impl FnOnce(&Op) -> Option<T>) -> Option<T> {
        let last = self.nodes.last().filter(|node| node.output == self.output)?;
        let taken = take(&last.op)?;
        self.output = last.inputs[0];
        self.nodes.pop();
        Some(taken)
    }

    /// Returns whether the resize that is now the reader's to do aligns corners.
    pub fn detach_final_resize(&mut self) -> bool {
        self.detach_last(|op| if let Op::Resize { align_corners, .. } = op { Some(*align_corners) } else { None })
            .unwrap_or(false)
    }

    /// Returns the last convolution, with its name, if only reshapes follow it and each class is whole channels of it.
    pub fn detach_final_convolution(&mut self, classes: usize) -> Option<(String, Conv)> {
        while self.detach_last(|op| matches!(op, Op::Reshape).then_some(())).is_some() {}
        let is_head = |node: &mut Node| {
            node.output == self.output && matches!(&node.op, Op::Conv(conv) if conv.shape.outputs % classes == 0)
        };
        let Node { name, op: Op::Conv(conv), inputs, .. } = self.nodes.pop_if(is_head)? else { return None };
        self.output = inputs[0];
        Some((name, conv))
    }

    /// Returns the order of axes that is now the reader's to apply. It leaves the first two in place.
    pub fn detach_final_transpose(&mut self) -> Vec<usize> {
        let order = self.detach_last(|op| {
            if let Op::Transpose { axes } = op { axes.starts_with(&[0, 1]).then(|| axes.clone()) } else { None }
        });
        order.unwrap_or_else(|| (0..self.shape(self.output).len()).collect())
    }
}
