//! Convolution, alone and in its two usual pairings with batch norm.

use burn::module::{Module, Param};
use burn::tensor::Tensor;
use burn::tensor::activation::relu;
use burn::tensor::module::conv2d;
use burn::tensor::ops::ConvOptions;

use super::{BatchNorm, Fill, Init, Pass};
use crate::cpu;

/// A square convolution, padded so that the output's size is the input's over the stride, rounded up.
#[derive(Module, Debug)]
pub struct Conv {
    weight: Param<Tensor<4>>,
    bias: Option<Param<Tensor<1>>>,
    stride: usize,
}

impl Conv {
    /// He-normal, with stride 1 and no bias.
    pub fn new(init: &mut Init, kernel: usize, from: usize, to: usize) -> Self {
        Self::filled(init, kernel, from, to, Fill::HeNormal)
    }

    pub fn filled(init: &mut Init, kernel: usize, from: usize, to: usize, fill: Fill) -> Self {
        Self { weight: init.param([to, from, kernel, kernel], fill), bias: None, stride: 1 }
    }

    /// He-normal, with stride 1 and a bias of zero.
    pub fn biased(init: &mut Init, kernel: usize, from: usize, to: usize) -> Self {
        Self { bias: Some(init.param([to], Fill::Constant(0.0))), ..Self::new(init, kernel, from, to) }
    }

    pub fn with_stride(self, stride: usize) -> Self {
        Self { stride, ..self }
    }

    pub fn forward(&self, x: Tensor<4>) -> Tensor<4> {
        let padding = self.weight.dims()[2] / 2;
        let (weight, bias) = (self.weight.val(), self.bias.as_ref().map(Param::val));
        if cpu::trains(&weight) {
            return cpu::convolve(x, weight, bias, [self.stride, padding, 1]);
        }
        conv2d(x, weight, bias, ConvOptions::new([self.stride; 2], [padding; 2], [1, 1], 1))
    }

    /// Follows this convolution with batch norm.
    pub fn then_norm(self, init: &mut Init) -> ConvNorm {
        ConvNorm { norm: BatchNorm::new(init, self.weight.dims()[0]), conv: self }
    }

    /// Precedes this convolution with batch norm and ReLU.
    pub fn after_norm_relu(self, init: &mut Init) -> NormReluConv {
        NormReluConv { norm: BatchNorm::new(init, self.weight.dims()[1]), conv: self }
    }
}

#[derive(Module, Debug)]
pub struct ConvNorm {
    conv: Conv,
    norm: BatchNorm,
}

impl ConvNorm {
    pub fn forward(&self, x: Tensor<4>, pass: &Pass) -> Tensor<4> {
        self.norm.forward(self.conv.forward(x), pass)
    }
}

#[derive(Module, Debug)]
pub struct NormReluConv {
    norm: BatchNorm,
    conv: Conv,
}

impl NormReluConv {
    pub fn forward(&self, x: Tensor<4>, pass: &Pass) -> Tensor<4> {
        self.conv.forward(relu(self.norm.forward(x, pass)))
    }
}
