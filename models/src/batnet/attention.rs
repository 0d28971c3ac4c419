//! The four attentions. Each normalises its own input and returns a branch for a residual sum.

use burn::module::Module;
use burn::tensor::activation::softmax;
use burn::tensor::{Tensor, s};

use super::AttentionKind;
use crate::layers::{BatchNorm, Conv, Fill, Init, Pass, adaptive_max_pool};

/// Heads of self- and external attention, and slot groups of neuro-like attention.
pub const HEADS: usize = 8;
const EXTERNAL_SLOTS: usize = 64;
const SUM_FLOOR: f64 = 1e-6;

/// Where an attention sits.
#[derive(Clone, Copy)]
pub struct Site {
    pub from: usize,
    pub to: usize,
    pub stride: usize,
    /// Memory slots, if the attention is neuro-like.
    pub slots: usize,
    /// The low branch's channels and the side of the token grid, if it is dual-resolution.
    pub context: usize,
    pub tokens: usize,
}

#[derive(Module, Debug)]
#[allow(clippy::large_enum_variant)]
pub enum Attention {
    Sa(SelfAttention),
    Ea(ExternalAttention),
    Nla(NeuroLikeAttention),
    Dra(DualResolutionAttention),
}

impl Attention {
    pub fn new(init: &mut Init, kind: AttentionKind, site: Site) -> Self {
        match kind {
            AttentionKind::Sa => Self::Sa(SelfAttention::new(init, site)),
            AttentionKind::Ea => Self::Ea(ExternalAttention::new(init, site)),
            AttentionKind::Nla => Self::Nla(NeuroLikeAttention::new(init, site)),
            AttentionKind::Dra => Self::Dra(DualResolutionAttention::new(init, site)),
        }
    }

    /// Only dual-resolution attention reads the low-resolution map.
    pub fn forward(&self, x: Tensor<4>, low: &Tensor<4>, pass: &Pass) -> Tensor<4> {
        match self {
            Self::Sa(attention) => attention.forward(x, pass),
            Self::Ea(attention) => attention.forward(x, pass),
            Self::Nla(attention) => attention.forward(x, pass),
            Self::Dra(attention) => attention.forward(x, low.clone(), pass),
        }
    }
}

/// Softmax over the positions on the last axis, then a division by the sum over the slots' axis.
fn double_normalise(scores: Tensor<4>, slot_axis: usize) -> Tensor<4> {
    let over_positions = softmax(scores, 3);
    over_positions.clone() / (over_positions.sum_dim(slot_axis) + SUM_FLOOR)
}

#[derive(Module, Debug)]
pub struct NeuroLikeAttention {
    norm: BatchNorm,
    keys: Conv,
    values: Conv,
}

impl NeuroLikeAttention {
    fn new(init: &mut Init, site: Site) -> Self {
        let memory = Fill::Normal(0.001);
        Self {
            norm: BatchNorm::new(init, site.from),
            keys: Conv::filled(init, 1, site.from, site.slots, memory).with_stride(site.stride),
            values: Conv::filled(init, 1, site.slots, site.to, memory),
        }
    }

    fn forward(&self, x: Tensor<4>, pass: &Pass) -> Tensor<4> {
        let scores = self.keys.forward(self.norm.forward(x, pass));
        let shape @ [samples, slots, height, width] = scores.dims();
        let weights = double_normalise(scores.reshape([samples, HEADS, slots / HEADS, height * width]), 2);
        self.values.forward(weights.reshape(shape))
    }
}

#[derive(Module, Debug)]
pub struct DualResolutionAttention {
    query_norm: BatchNorm,
    token_norm: BatchNorm,
    keys_and_values: Conv,
    tokens: usize,
}

impl DualResolutionAttention {
    fn new(init: &mut Init, site: Site) -> Self {
        Self {
            query_norm: BatchNorm::new(init, site.from),
            token_norm: BatchNorm::new(init, site.context),
            keys_and_values: Conv::filled(init, 1, site.context, 2 * site.from, Fill::TruncatedNormal(0.02)),
            tokens: site.tokens,
        }
    }

    fn forward(&self, high: Tensor<4>, low: Tensor<4>, pass: &Pass) -> Tensor<4> {
        let shape @ [samples, channels, height, width] = high.dims();
        let pooled = adaptive_max_pool(self.token_norm.forward(low, pass), self.tokens);
        let tokens = self.keys_and_values.forward(pooled).reshape([samples, 2 * channels, self.tokens * self.tokens]);
        let keys = tokens.clone().narrow(1, 0, channels) / self.tokens as f64;
        let values = tokens.narrow(1, channels, channels);
        let queries = self.query_norm.forward(high, pass).reshape([samples, channels, height * width]);
        let weights = softmax(keys.swap_dims(1, 2).matmul(queries), 1);
        values.matmul(weights).reshape(shape)
    }
}

#[derive(Module, Debug)]
pub struct ExternalAttention {
    norm: BatchNorm,
    keys: Conv,
    values: Conv,
    output: Conv,
    stride: usize,
}

impl ExternalAttention {
    fn new(init: &mut Init, site: Site) -> Self {
        Self {
            norm: BatchNorm::new(init, site.from),
            keys: Conv::new(init, 1, site.from / HEADS, EXTERNAL_SLOTS),
            values: Conv::new(init, 1, EXTERNAL_SLOTS, site.from / HEADS),
            output: Conv::biased(init, 1, site.from, site.to),
            stride: site.stride,
        }
    }

    fn forward(&self, x: Tensor<4>, pass: &Pass) -> Tensor<4> {
        let x = self.norm.forward(x, pass).slice(s![.., .., ..;self.stride as isize, ..;self.stride as isize]);
        let shape @ [samples, channels, height, width] = x.dims();
        // With the heads as rows of a map, one 1x1 convolution applies a memory to all of them.
        let heads = x.reshape([samples, HEADS, channels / HEADS, height * width]).swap_dims(1, 2);
        let attended = self.values.forward(double_normalise(self.keys.forward(heads), 1));
        self.output.forward(attended.swap_dims(1, 2).reshape(shape))
    }
}

#[derive(Module, Debug)]
pub struct SelfAttention {
    norm: BatchNorm,
    queries: Conv,
    keys: Conv,
    values: Conv,
    output: Conv,
}

impl SelfAttention {
    fn new(init: &mut Init, site: Site) -> Self {
        let [queries, keys, values] =
            std::array::from_fn(|_| Conv::biased(init, 1, site.from, site.to).with_stride(site.stride));
        Self {
            norm: BatchNorm::new(init, site.from),
            queries,
            keys,
            values,
            output: Conv::biased(init, 1, site.to, site.to),
        }
    }

    fn forward(&self, x: Tensor<4>, pass: &Pass) -> Tensor<4> {
        let x = self.norm.forward(x, pass);
        let projections = [&self.queries, &self.keys, &self.values].map(|projection| projection.forward(x.clone()));
        let shape @ [samples, channels, height, width] = projections[0].dims();
        let [queries, keys, values] =
            projections.map(|map| map.reshape([samples, HEADS, channels / HEADS, height * width]));
        let scaled_keys = keys / ((channels / HEADS) as f64).sqrt();
        let weights = softmax(scaled_keys.swap_dims(2, 3).matmul(queries), 2);
        self.output.forward(values.matmul(weights).reshape(shape))
    }
}
