//! A checked graph in which every value's shape is known.
#![forbid(unsafe_code)]

mod fuse;
mod import;
mod node_reader;
mod operators;

pub use import::check_operators;

use crate::kernels::{Activation, Arithmetic, Reduction, Sliding};

/// An index into [`Graph::values`].
pub type ValueId = usize;

#[derive(Debug)]
pub struct Graph {
    pub values: Vec<Value>,
    /// In an order in which they can run.
    pub nodes: Vec<Node>,
    pub input: ValueId,
    pub output: ValueId,
}

#[derive(Debug)]
pub struct Value {
    pub shape: Vec<usize>,
    pub constant: Option<Vec<f32>>,
}

#[derive(Debug)]
pub struct Node {
    pub op: Op,
    pub inputs: Vec<ValueId>,
    pub output: ValueId,
}

#[derive(Debug)]
pub enum Op {
    /// A second input is a residual, added before the activation.
    Conv(Conv),
    /// `x * scale + shift` for each channel of an image.
    Affine {
        scale: Vec<f32>,
        shift: Vec<f32>,
        activation: Activation,
    },
    Activation(Activation),
    Arithmetic(Arithmetic, Activation),
    AveragePool(Sliding),
    Resize {
        align_corners: bool,
    },
    MatMul,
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
    Concat {
        axis: usize,
    },
}

#[derive(Debug)]
pub struct Conv {
    pub sliding: Sliding,
    /// Output channel, input channel, row, column.
    pub weights: Vec<f32>,
    pub bias: Vec<f32>,
    pub activation: Activation,
}

impl Graph {
    pub fn shape(&self, value: ValueId) -> &[usize] {
        &self.values[value].shape
    }

    /// Takes a final resize off the graph, so that it can be fused with whatever reads the output.
    /// Returns whether that resize aligns corners.
    pub fn detach_final_resize(&mut self) -> bool {
        let Some(Node { op: Op::Resize { align_corners }, inputs, output }) = self.nodes.last() else {
            return false;
        };
        let (align_corners, input) = (*align_corners, inputs[0]);
        if *output != self.output {
            return false;
        }
        self.output = input;
        self.nodes.pop();
        align_corners
    }
}
