//! BatNet: Zhang et al., "Perceiving like a Bat", Biomimetics 8:436, 2023.
//!
//! Where the paper is silent, the structure is that of RTFormer (Wang et al., NeurIPS 2022).

mod attention;
mod block;
mod config;
mod dappm;

use block::Block;
use burn::module::Module;
use burn::tensor::Tensor;
pub use config::{AttentionKind, BatNetConfig, FeedForwardKind};
use dappm::Dappm;

use crate::layers::{Conv, ConvNorm, Init, Logits, NormReluConv, Pass, Sampling, relu, size_of};

#[derive(Module, Debug)]
pub struct BatNet {
    stem: Vec<ConvNorm>,
    stage1: Stage,
    stage2: Stage,
    stage3_low: Stage,
    stage3_compress: NormReluConv,
    stage3_high: ResidualUnit,
    blocks: Vec<Block>,
    context: Dappm,
    head: Head,
    aux_head: Option<Head>,
    aux_weight: f64,
}

impl BatNet {
    pub fn new(init: &mut Init, config: &BatNetConfig, classes: usize) -> Self {
        let c = config.width;
        Self {
            stem: [3, c].map(|from| Conv::biased(init, 3, from, c).with_stride(2).then_norm(init)).into(),
            stage1: Stage::new(init, c, c, 1),
            stage2: Stage::new(init, c, 2 * c, 2),
            stage3_low: Stage::new(init, 2 * c, 4 * c, 2),
            stage3_compress: Conv::new(init, 1, 4 * c, 2 * c).after_norm_relu(init),
            stage3_high: ResidualUnit::new(init, 2 * c, 2 * c, 1),
            blocks: [true, false].map(|is_first| Block::new(init, config, is_first)).into(),
            context: Dappm::new(init, 8 * c, config.context_width, 2 * c),
            head: Head::new(init, 4 * c, classes),
            aux_head: (config.aux_weight > 0.0).then(|| Head::new(init, 2 * c, classes)),
            aux_weight: config.aux_weight,
        }
    }

    /// `image` is normalised, and of any size.
    pub fn forward(&self, image: Tensor<4>, pass: &mut Pass) -> Logits {
        let stem = self.stem.iter().fold(image, |x, layer| relu(layer.forward(x, pass)));
        let x1 = self.stage1.forward(stem, pass);
        let x2 = self.stage2.forward(relu(x1), pass);
        let low3 = self.stage3_low.forward(relu(x2.clone()), pass);
        let fused = Sampling::HalfPixel.resize(self.stage3_compress.forward(low3.clone(), pass), size_of(&x2)) + x2;
        let high3 = relu(self.stage3_high.forward(relu(fused), pass));
        let aux = self
            .aux_head
            .as_ref()
            .filter(|_| pass.is_training())
            .map(|head| (head.forward(high3.clone(), pass), self.aux_weight));

        let (high4, low4) = self.blocks[0].forward(high3, relu(low3), pass);
        let (high5, low5) = self.blocks[1].forward(relu(high4), relu(low4), pass);
        let context = Sampling::HalfPixel.resize(self.context.forward(low5, pass), size_of(&high5));
        Logits {
            main: self.head.forward(Tensor::cat(vec![high5, context], 1), pass),
            aux,
            sampling: Sampling::HalfPixel,
        }
    }
}

/// Ends before its ReLU, which some callers leave out.
#[derive(Module, Debug)]
struct ResidualUnit {
    first: ConvNorm,
    second: ConvNorm,
    shortcut: Option<ConvNorm>,
}

impl ResidualUnit {
    fn new(init: &mut Init, from: usize, to: usize, stride: usize) -> Self {
        Self {
            first: Conv::new(init, 3, from, to).with_stride(stride).then_norm(init),
            second: Conv::new(init, 3, to, to).then_norm(init),
            shortcut: (from != to || stride != 1)
                .then(|| Conv::new(init, 1, from, to).with_stride(stride).then_norm(init)),
        }
    }

    fn forward(&self, x: Tensor<4>, pass: &Pass) -> Tensor<4> {
        let residual = self.second.forward(relu(self.first.forward(x.clone(), pass)), pass);
        match &self.shortcut {
            Some(shortcut) => residual + shortcut.forward(x, pass),
            None => residual + x,
        }
    }
}

#[derive(Module, Debug)]
struct Stage {
    first: ResidualUnit,
    second: ResidualUnit,
}

impl Stage {
    fn new(init: &mut Init, from: usize, to: usize, stride: usize) -> Self {
        Self { first: ResidualUnit::new(init, from, to, stride), second: ResidualUnit::new(init, to, to, 1) }
    }

    fn forward(&self, x: Tensor<4>, pass: &Pass) -> Tensor<4> {
        self.second.forward(relu(self.first.forward(x, pass)), pass)
    }
}

#[derive(Module, Debug)]
struct Head {
    mix: NormReluConv,
    classify: NormReluConv,
}

impl Head {
    fn new(init: &mut Init, width: usize, classes: usize) -> Self {
        Self {
            mix: Conv::new(init, 3, width, width).after_norm_relu(init),
            classify: Conv::biased(init, 1, width, classes).after_norm_relu(init),
        }
    }

    fn forward(&self, x: Tensor<4>, pass: &Pass) -> Tensor<4> {
        self.classify.forward(self.mix.forward(x, pass), pass)
    }
}
