//! A checked graph in which every value's shape is known.
#![forbid(unsafe_code)]

mod fuse;
mod import;
mod node_reader;
mod operators;
mod rows;
mod windows;

pub use import::check_operators;

pub use rows::Rows;

use crate::kernels::planar::ConvShape;
use crate::kernels::{Activation, Arithmetic, Reduction, Sliding};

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
}

#[derive(Debug)]
pub struct Input {
    pub name: String,
    pub value: ValueId,
}

#[derive(Debug, Default)]
pub struct Value {
    pub shape: Vec<usize>,
    pub constant: Option<Vec<f32>>,
    /// Set if the first axis changes from run to run; `shape` then has a stand-in for it.
    pub rows: Option<Rows>,
    /// Row numbers, which lie in the float buffers as the bits of `u32`s.
    pub is_index: bool,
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
    /// A sum is divided by the window's area.
    Pool(Sliding, Reduction),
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
    pub bias: Vec<f32>,
    pub activation: Activation,
}

impl Graph {
    pub fn shape(&self, value: ValueId) -> &[usize] {
        &self.values[value].shape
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
        self.detach_last(|op| if let Op::Resize { align_corners } = op { Some(*align_corners) } else { None })
            .unwrap_or(false)
    }

    /// Returns the order of axes that is now the reader's to apply. It leaves the first two in place.
    pub fn detach_final_transpose(&mut self) -> Vec<usize> {
        let order = self.detach_last(|op| {
            if let Op::Transpose { axes } = op { axes.starts_with(&[0, 1]).then(|| axes.clone()) } else { None }
        });
        order.unwrap_or_else(|| (0..self.shape(self.output).len()).collect())
    }
}
