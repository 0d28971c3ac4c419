//! The bird's-eye U-Net, into which both branches are fused.

use burn::module::Module;
use burn::tensor::Tensor;
use burn::tensor::activation::{leaky_relu, sigmoid};
use burn::tensor::module::adaptive_avg_pool2d;

use super::{FILL, LBSCNetConfig, pointwise};
use crate::layers::{BatchNorm, Conv, ConvNorm, CrissCross, Init, Pass, Sampling, attend_if_present, halve, size_of};

#[derive(Module, Debug)]
pub struct UNet {
    input_norm: BatchNorm,
    encoder: Vec<DoubleConv>,
    fusions: Vec<Fusion>,
    decoder: Vec<DoubleConv>,
    classify: Conv,
    dropout: f64,
}

impl UNet {
    pub fn new(
        init: &mut Init,
        config: &LBSCNetConfig,
        height: usize,
        shape_widths: [usize; 3],
        classes: usize,
    ) -> Self {
        let width = config.width;
        let doubles = |init: &mut Init, sizes: &[(usize, usize)]| {
            sizes.iter().map(|&(from, to)| DoubleConv::new(init, from, to * width)).collect()
        };
        Self {
            input_norm: BatchNorm::new(init, height + width),
            encoder: doubles(
                init,
                &[(height + width, 2), (2 * width, 4), (4 * width, 8), (8 * width, 16), (16 * width, 16)],
            ),
            fusions: (0..)
                .zip(shape_widths)
                .map(|(level, shape_width)| Fusion::new(init, config, (4 * width) << level, shape_width))
                .collect(),
            decoder: doubles(init, &[(32 * width, 16), (24 * width, 8), (12 * width, 4), (6 * width, 4)]),
            classify: pointwise(init, 4 * width, classes * height),
            dropout: config.dropout,
        }
    }

    /// `semantics` starts at full size and `shapes` at half. The result's channel is class · height + z.
    pub fn forward(
        &self,
        occupancy: Tensor<4>,
        semantics: &[Tensor<4>],
        shapes: &[Tensor<4>],
        pass: &mut Pass,
    ) -> Tensor<4> {
        let input = self.input_norm.forward(Tensor::cat(vec![occupancy, semantics[0].clone()], 1), pass);
        let (mut x, mut skips) = (self.encoder[0].forward(input, pass), Vec::new());
        for (level, layers) in self.encoder[1..].iter().enumerate() {
            skips.push(x.clone());
            x = layers.forward(halve(x), pass);
            if let Some(fusion) = self.fusions.get(level) {
                x = fusion.forward(x, semantics[level + 1].clone(), shapes[level].clone());
            }
        }
        for (layers, skip) in self.decoder.iter().zip(skips.into_iter().rev()) {
            let enlarged = Sampling::Corners.resize(x, size_of(&skip));
            x = layers.forward(Tensor::cat(vec![skip, enlarged], 1), pass);
        }
        self.classify.forward(pass.drop_values(x, self.dropout))
    }
}

#[derive(Module, Debug)]
struct DoubleConv {
    layers: Vec<ConvNorm>,
}

impl DoubleConv {
    fn new(init: &mut Init, from: usize, to: usize) -> Self {
        Self {
            layers: [from, to]
                .map(|from| Conv::filled(init, 3, from, to, FILL).with_zero_bias(init).then_norm(init))
                .into(),
        }
    }

    fn forward(&self, x: Tensor<4>, pass: &Pass) -> Tensor<4> {
        self.layers.iter().fold(x, |x, layer| leaky_relu(layer.forward(x, pass), 0.01))
    }
}

/// SCB-Fusion; without its gates and attention, a plain sum.
#[derive(Module, Debug)]
struct Fusion {
    semantic: Conv,
    shape: Conv,
    gates: Vec<Conv>,
    criss_cross: Option<CrissCross>,
}

impl Fusion {
    fn new(init: &mut Init, config: &LBSCNetConfig, width: usize, shape_width: usize) -> Self {
        Self {
            semantic: pointwise(init, width / 2, width),
            shape: pointwise(init, shape_width, width),
            gates: (0..3).filter(|_| config.scb_fusion).map(|_| pointwise(init, width, width)).collect(),
            criss_cross: (config.scb_fusion && config.criss_cross).then(|| CrissCross::new(init, width, width, FILL)),
        }
    }

    fn forward(&self, own: Tensor<4>, semantic: Tensor<4>, shape: Tensor<4>) -> Tensor<4> {
        let mut streams = [own, self.semantic.forward(semantic), self.shape.forward(shape)];
        for (stream, gate) in streams.iter_mut().zip(&self.gates) {
            *stream = stream.clone() * sigmoid(gate.forward(adaptive_avg_pool2d(stream.clone(), [1, 1])));
        }
        let [own, semantic, shape] = streams;
        attend_if_present(&self.criss_cross, own + semantic + shape)
    }
}
