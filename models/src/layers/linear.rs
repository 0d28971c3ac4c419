//! A dense layer on the rows of a matrix.

use burn::module::{Module, Param};
use burn::tensor::Tensor;
use burn::tensor::module::linear;

use super::{Fill, Init};

/// Its weights are `[input][output]`, with PyTorch's default values.
#[derive(Module, Debug)]
pub struct Linear {
    weight: Param<Tensor<2>>,
    bias: Option<Param<Tensor<1>>>,
}

impl Linear {
    pub fn new(init: &mut Init, from: usize, to: usize) -> Self {
        Self { bias: Some(init.param([to], Fill::plain(from))), ..Self::unbiased(init, from, to) }
    }

    pub fn unbiased(init: &mut Init, from: usize, to: usize) -> Self {
        Self { weight: init.param([from, to], Fill::plain(from)), bias: None }
    }

    pub fn forward(&self, x: Tensor<2>) -> Tensor<2> {
        linear(x, self.weight.val(), self.bias.as_ref().map(Param::val))
    }
}
