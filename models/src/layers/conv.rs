//! Convolutions, and their two usual pairings with batch norm.

use burn::module::{Module, Param};
use burn::tensor::module::{conv_transpose2d, conv2d, conv3d};
use burn::tensor::ops::{ConvOptions, ConvTransposeOptions};
use burn::tensor::{FloatDType, Tensor};
use serde::{Deserialize, Serialize};

use super::{BatchNorm, Fill, Init, Pass, relu};
use crate::cpu;

/// What convolutions compute in while training. Weights, norms, attention and losses are always f32.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Precision {
    /// 32-bit floats.
    #[default]
    F32,
    /// 16-bit floats with f32's range, so that no loss scaling is needed.
    Bf16,
}

fn convolve_in<const D: usize>(
    is_bf16: bool,
    (x, weight, bias): (Tensor<D>, Tensor<D>, Option<Tensor<1>>),
    convolve: impl FnOnce(Tensor<D>, Tensor<D>, Option<Tensor<1>>) -> Tensor<D>,
) -> Tensor<D> {
    if !is_bf16 || !weight.is_autodiff() {
        return convolve(x, weight, bias);
    }
    convolve(x.cast(FloatDType::BF16), weight.cast(FloatDType::BF16), bias.map(|bias| bias.cast(FloatDType::BF16)))
        .cast(FloatDType::F32)
}

/// A square convolution, padded so that the output's size is the input's over the stride, rounded up.
/// It is depthwise if it was built for one input channel and is given as many as it has outputs.
#[derive(Module, Debug)]
pub struct Conv {
    weight: Param<Tensor<4>>,
    bias: Option<Param<Tensor<1>>>,
    stride: usize,
    dilation: usize,
    is_bf16: bool,
}

impl Conv {
    /// He-normal, with stride 1 and no bias.
    pub fn new(init: &mut Init, kernel: usize, from: usize, to: usize) -> Self {
        Self::filled(init, kernel, from, to, Fill::HeNormal)
    }

    pub fn filled(init: &mut Init, kernel: usize, from: usize, to: usize, fill: Fill) -> Self {
        Self {
            weight: init.param([to, from, kernel, kernel], fill),
            bias: None,
            stride: 1,
            dilation: 1,
            is_bf16: init.precision == Precision::Bf16,
        }
    }

    /// He-normal, with stride 1 and a bias of zero.
    pub fn biased(init: &mut Init, kernel: usize, from: usize, to: usize) -> Self {
        Self::new(init, kernel, from, to).with_zero_bias(init)
    }

    /// A 1×1 convolution with PyTorch's default weights and bias.
    pub fn dense(init: &mut Init, from: usize, to: usize) -> Self {
        Self { bias: Some(init.param([to], Fill::plain(from))), ..Self::filled(init, 1, from, to, Fill::plain(from)) }
    }

    pub fn with_zero_bias(self, init: &mut Init) -> Self {
        Self { bias: Some(init.param([self.weight.dims()[0]], Fill::Constant(0.0))), ..self }
    }

    pub fn with_stride(self, stride: usize) -> Self {
        Self { stride, ..self }
    }

    pub fn with_dilation(self, dilation: usize) -> Self {
        Self { dilation, ..self }
    }

    pub fn forward(&self, x: Tensor<4>) -> Tensor<4> {
        let (weight, bias) = (self.weight.val(), self.bias.as_ref().map(Param::val));
        let (padding, groups) = (weight.dims()[2] / 2 * self.dilation, x.dims()[1] / weight.dims()[1]);
        if cpu::trains(&weight) {
            return cpu::convolve(x, weight, bias, [self.stride, padding, self.dilation]);
        }
        let options = ConvOptions::new([self.stride; 2], [padding; 2], [self.dilation; 2], groups);
        convolve_in(self.is_bf16, (x, weight, bias), |x, weight, bias| conv2d(x, weight, bias, options))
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
    pub conv: Conv,
    pub norm: BatchNorm,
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

/// A cubic convolution of volumes, padded like [`Conv`].
#[derive(Module, Debug)]
pub struct VolumeConv {
    weight: Param<Tensor<5>>,
    bias: Option<Param<Tensor<1>>>,
    stride: usize,
    dilation: usize,
    is_bf16: bool,
}

impl VolumeConv {
    /// With PyTorch's default weights and bias.
    pub fn plain(init: &mut Init, kernel: usize, from: usize, to: usize) -> Self {
        let fill = Fill::plain(from * kernel.pow(3));
        Self::filled(init, kernel, [from, to], fill, Some(fill))
    }

    pub fn filled(init: &mut Init, kernel: usize, [from, to]: [usize; 2], fill: Fill, bias: Option<Fill>) -> Self {
        let weight = init.param([to, from, kernel, kernel, kernel], fill);
        Self {
            weight,
            bias: bias.map(|fill| init.param([to], fill)),
            stride: 1,
            dilation: 1,
            is_bf16: init.precision == Precision::Bf16,
        }
    }

    pub fn spaced(self, stride: usize, dilation: usize) -> Self {
        Self { stride, dilation, ..self }
    }

    pub fn forward(&self, x: Tensor<5>) -> Tensor<5> {
        let (weight, bias) = (self.weight.val(), self.bias.as_ref().map(Param::val));
        let padding = weight.dims()[2] / 2 * self.dilation;
        if cpu::trains(&weight) {
            return cpu::convolve(x, weight, bias, [self.stride, padding, self.dilation]);
        }
        let options = ConvOptions::new([self.stride; 3], [padding; 3], [self.dilation; 3], 1);
        convolve_in(self.is_bf16, (x, weight, bias), |x, weight, bias| conv3d(x, weight, bias, options))
    }
}

/// A transposed convolution that keeps the channel count and multiplies the size by its stride.
#[derive(Module, Debug)]
pub struct Upsample {
    weight: Param<Tensor<4>>,
    bias: Param<Tensor<1>>,
    stride: usize,
}

impl Upsample {
    pub fn new(init: &mut Init, channels: usize, kernel: usize, stride: usize) -> Self {
        let fill = Fill::plain(channels * kernel * kernel);
        Self {
            weight: init.param([channels, channels, kernel, kernel], fill),
            bias: init.param([channels], fill),
            stride,
        }
    }

    pub fn forward(&self, x: Tensor<4>) -> Tensor<4> {
        let (weight, bias) = (self.weight.val(), self.bias.val());
        let padding = (weight.dims()[2] - self.stride) / 2;
        if cpu::trains(&weight) {
            return cpu::convolve_transposed(x, weight, bias, [self.stride, padding]);
        }
        conv_transpose2d(
            x,
            weight,
            Some(bias),
            ConvTransposeOptions::new([self.stride; 2], [padding; 2], [0, 0], [1, 1], 1),
        )
    }
}
