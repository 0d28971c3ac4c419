//! All of a network's tensors of one kind as one vector, so that an optimiser's step is a few large operations.

use burn::module::{Module, ModuleVisitor, Param};
use burn::tensor::{Gradients, Tensor};

use crate::Network;

/// A kind of tensor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Part {
    /// What the optimiser moves.
    Trainable,
    /// Batch norm's running statistics, which the forward pass moves.
    Statistics,
}

impl Part {
    pub(crate) fn of(name: &str) -> Self {
        if name.contains(".running_") { Self::Statistics } else { Self::Trainable }
    }
}

impl Network {
    /// The name and length of each tensor, in the vector's order.
    pub fn layout(&self, part: Part) -> Vec<(String, usize)> {
        self.pieces(part, None).into_iter().map(|(name, piece)| (name, piece.dims()[0])).collect()
    }

    /// The vector, outside autodiff; `None` if the network has no such tensors.
    pub fn flat(&self, part: Part) -> Option<Tensor<1>> {
        join(self.pieces(part, None))
    }

    /// The gradient of the trainable vector, with zeros for what the loss did not depend on.
    pub fn flat_gradient(&self, mut gradients: Gradients) -> Tensor<1> {
        join(self.pieces(Part::Trainable, Some(&mut gradients))).expect("every network has weights")
    }

    /// The network with these values in place of that vector's.
    #[must_use]
    pub fn with_flat(self, part: Part, values: &Tensor<1>) -> Self {
        let mut end = 0;
        self.replace(|name, length, _| {
            end += if Part::of(name) == part { length } else { return None };
            Some(values.clone().narrow(0, end - length, length))
        })
    }

    fn pieces(&self, part: Part, gradients: Option<&mut Gradients>) -> Vec<(String, Tensor<1>)> {
        let mut collector = Collector { path: Vec::new(), part, gradients, pieces: Vec::new() };
        self.visit(&mut collector);
        collector.pieces
    }
}

fn join(pieces: Vec<(String, Tensor<1>)>) -> Option<Tensor<1>> {
    (!pieces.is_empty()).then(|| Tensor::cat(pieces.into_iter().map(|(_, piece)| piece).collect(), 0))
}

struct Collector<'a> {
    path: Vec<String>,
    part: Part,
    /// Taken in place of the values.
    gradients: Option<&'a mut Gradients>,
    pieces: Vec<(String, Tensor<1>)>,
}

impl ModuleVisitor for Collector<'_> {
    fn enter_module(&mut self, name: &str, _: &str) {
        self.path.push(name.to_lowercase());
    }

    fn exit_module(&mut self, _: &str, _: &str) {
        self.path.pop();
    }

    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let (name, values) = (self.path.join("."), param.val());
        if Part::of(&name) == self.part {
            let piece = match &mut self.gradients {
                Some(gradients) => values.grad_remove(gradients).unwrap_or_else(|| values.zeros_like()),
                None => values,
            };
            self.pieces.push((name, piece.without_autodiff().flatten(0, D - 1)));
        }
    }
}
