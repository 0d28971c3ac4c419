//! The BatNet block, which updates a high- and a low-resolution map together.

use burn::module::Module;
use burn::tensor::Tensor;
use burn::tensor::activation::gelu;

use super::attention::{Attention, Site};
use super::{BatNetConfig, FeedForwardKind};
use crate::layers::{BatchNorm, Conv, Init, NormReluConv, Pass, Sampling, size_of};

#[derive(Module, Debug)]
pub struct Block {
    low_shortcut: Option<Shortcut>,
    low_attention: Attention,
    low_feed_forward: FeedForward,
    compress: NormReluConv,
    high_attention: Attention,
    high_feed_forward: FeedForward,
    feedback: Vec<NormReluConv>,
    drop_path: f64,
}

impl Block {
    /// The first block takes the low map from 1/16 to 1/32 scale, and feeds the high map back to it.
    pub fn new(init: &mut Init, config: &BatNetConfig, is_first: bool) -> Self {
        let (high, middle, low, tokens) = (2 * config.width, 4 * config.width, 8 * config.width, config.tokens);
        let (from, stride) = if is_first { (middle, 2) } else { (low, 1) };
        let low_site = Site { from, to: low, stride, slots: low, context: low, tokens };
        let high_site = Site { from: high, to: high, stride: 1, slots: tokens * tokens, ..low_site };
        let feedback: &[_] = if is_first { &[(high, middle), (middle, low)] } else { &[] };
        Self {
            low_shortcut: is_first.then(|| Shortcut {
                norm: BatchNorm::new(init, from),
                conv: Conv::new(init, 1, from, low).with_stride(2),
            }),
            low_attention: Attention::new(init, config.low_attention, low_site),
            low_feed_forward: FeedForward::new(init, config.feed_forward, low),
            compress: Conv::new(init, 1, low, high).after_norm_relu(init),
            high_attention: Attention::new(init, config.high_attention, high_site),
            high_feed_forward: FeedForward::new(init, config.feed_forward, high),
            feedback: feedback
                .iter()
                .map(|&(from, to)| Conv::new(init, 3, from, to).with_stride(2).after_norm_relu(init))
                .collect(),
            drop_path: config.drop_path,
        }
    }

    pub fn forward(&self, high: Tensor<4>, low: Tensor<4>, pass: &mut Pass) -> (Tensor<4>, Tensor<4>) {
        let attended = self.low_attention.forward(low.clone(), &low, pass);
        let low = match &self.low_shortcut {
            Some(shortcut) => shortcut.conv.forward(shortcut.norm.forward(low, pass)),
            None => low,
        };
        let low = low + pass.drop_path(attended, self.drop_path);
        let low = low.clone() + pass.drop_path(self.low_feed_forward.forward(low, pass), self.drop_path);

        let high = Sampling::HalfPixel.resize(self.compress.forward(low.clone(), pass), size_of(&high)) + high;
        let high = high.clone() + pass.drop_path(self.high_attention.forward(high, &low, pass), self.drop_path);
        let high = high.clone() + pass.drop_path(self.high_feed_forward.forward(high, pass), self.drop_path);

        if self.feedback.is_empty() {
            return (high, low);
        }
        let fed_back = self.feedback.iter().fold(high.clone(), |x, layer| layer.forward(x, pass));
        (high, low + fed_back)
    }
}

#[derive(Module, Debug)]
struct Shortcut {
    norm: BatchNorm,
    conv: Conv,
}

#[derive(Module, Debug)]
struct FeedForward {
    norm: BatchNorm,
    first: Conv,
    second: Conv,
}

impl FeedForward {
    fn new(init: &mut Init, kind: FeedForwardKind, width: usize) -> Self {
        let (kernel, hidden) = match kind {
            FeedForwardKind::Conv => (3, width),
            FeedForwardKind::Dense => (1, 4 * width),
        };
        Self {
            norm: BatchNorm::new(init, width).with_epsilon(1e-6),
            first: Conv::biased(init, kernel, width, hidden),
            second: Conv::biased(init, kernel, hidden, width),
        }
    }

    fn forward(&self, x: Tensor<4>, pass: &Pass) -> Tensor<4> {
        self.second.forward(gelu(self.first.forward(self.norm.forward(x, pass))))
    }
}
