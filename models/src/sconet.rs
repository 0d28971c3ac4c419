//! SCONet, from chapter 3 of J. Wang's thesis on aerial-ground navigation (AGRNav). It builds on
//! LMSCNet (Roldão et al., 2020): a 2D U-Net with height as channels, and a 3D head.

use burn::module::Module;
use burn::tensor::Tensor;
use burn::tensor::activation::softmax;
use noctule_configs::{Problems, broken_rules};
use serde::{Deserialize, Serialize};

use crate::layers::{
    BatchNorm, Conv, CrissCross, Fill, Init, Pass, Upsample, VolumeConv, attend_if_present, halve, relu,
};

/// The grid's axes in the order in which the logits hold them: z, x, y.
pub const AXES: [usize; 3] = [2, 0, 1];

/// The `[model.sconet]` table of a recipe. With all three switches off, this is LMSCNet-SS.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SCONetConfig {
    /// Whether the encoder's convolutions are depthwise separable.
    pub separable_convolutions: bool,
    /// Whether criss-cross attention follows the encoder.
    pub criss_cross: bool,
    /// Whether the decoder has separable attention.
    pub separable_attention: bool,
    /// The channels of the 3D head, which is most of the cost. The U-Net's follow the grid's height.
    pub head_width: usize,
}

impl Default for SCONetConfig {
    fn default() -> Self {
        Self { separable_convolutions: true, criss_cross: true, separable_attention: true, head_width: 8 }
    }
}

impl SCONetConfig {
    pub(crate) fn problems(&self) -> Problems {
        broken_rules([((1..=64).contains(&self.head_width), "model.sconet.head_width", "must be 1 to 64")])
    }
}

#[derive(Module, Debug)]
pub struct SCONet {
    /// Two layers at each scale, from full size down to an eighth.
    encoder: Vec<EncoderLayer>,
    criss_cross: Option<CrissCross>,
    bottom: Conv,
    /// From a quarter of the size up to full.
    decoder: Vec<DecoderLevel>,
    head: Head,
}

fn conv(init: &mut Init, from: usize, to: usize) -> Conv {
    Conv::filled(init, 3, from, to, Fill::HeUniform).with_zero_bias(init)
}

impl SCONet {
    /// `height` is the grid's, a multiple of 8.
    pub fn new(init: &mut Init, config: &SCONetConfig, height: usize, classes: usize) -> Self {
        let widths = [2, 3, 4, 5].map(|halves| halves * height / 2);
        let layer = |index: usize| {
            let (from, to) = (widths[index.saturating_sub(1) / 2], widths[index / 2]);
            if !config.separable_convolutions {
                return EncoderLayer { depthwise: None, conv: conv(init, from, to) };
            }
            EncoderLayer {
                depthwise: Some(Conv::filled(init, 3, 1, from, Fill::HeUniform)),
                conv: Conv::filled(init, 1, from, to, Fill::HeUniform),
            }
        };
        let encoder = (0..2 * widths.len()).map(layer).collect();
        let level = |scale: usize| {
            let (below, skipped) = (height >> (scale + 1), scale + 2..widths.len());
            let joined = below + widths[scale] + skipped.clone().map(|coarse| height >> coarse).sum::<usize>();
            DecoderLevel {
                upsample: Upsample::new(init, below, 6, 2),
                attention: (config.separable_attention && scale > 0).then(|| SeparableAttention::new(init, below)),
                skips: skipped
                    .map(|coarse| Upsample::new(init, height >> coarse, 1 << (coarse - scale), 1 << (coarse - scale)))
                    .collect(),
                mix: conv(init, joined, widths[scale]),
                output: (scale > 0).then(|| conv(init, widths[scale], height >> scale)),
            }
        };
        Self {
            encoder,
            decoder: [2, 1, 0].map(level).into(),
            criss_cross: config.criss_cross.then(|| CrissCross::new(init, widths[3], widths[3] / 8, Fill::HeUniform)),
            bottom: conv(init, widths[3], height / 8),
            head: Head::new(init, config.head_width, classes),
        }
    }

    /// From `[sample, x, y, z]` to `[sample, class]` and then [`AXES`].
    pub fn forward(&self, occupancy: Tensor<4>, pass: &Pass) -> Tensor<5> {
        let mut x = occupancy.permute([0, 3, 1, 2]);
        let mut encoded = Vec::new();
        for (scale, layers) in self.encoder.chunks(2).enumerate() {
            if scale > 0 {
                encoded.push(x.clone());
                x = halve(x);
            }
            x = layers.iter().fold(x, |x, layer| {
                relu(layer.conv.forward(layer.depthwise.iter().fold(x, |x, conv| conv.forward(x))))
            });
        }
        // The finest comes first.
        let mut decoded = vec![self.bottom.forward(attend_if_present(&self.criss_cross, x))];
        for (level, encoded) in self.decoder.iter().zip(encoded.into_iter().rev()) {
            decoded.insert(0, level.forward(encoded, &decoded));
        }
        let [samples, z, x, y] = decoded[0].dims();
        self.head.forward(decoded[0].clone().reshape([samples, 1, z, x, y]), pass)
    }
}

#[derive(Module, Debug)]
struct EncoderLayer {
    depthwise: Option<Conv>,
    conv: Conv,
}

#[derive(Module, Debug)]
struct DecoderLevel {
    upsample: Upsample,
    attention: Option<SeparableAttention>,
    /// One for each level below the next one down.
    skips: Vec<Upsample>,
    mix: Conv,
    output: Option<Conv>,
}

impl DecoderLevel {
    fn forward(&self, encoded: Tensor<4>, coarser: &[Tensor<4>]) -> Tensor<4> {
        let from_below =
            self.attention.iter().fold(self.upsample.forward(coarser[0].clone()), |x, attention| attention.forward(x));
        let skipped = self.skips.iter().zip(&coarser[1..]).map(|(skip, x)| skip.forward(x.clone()));
        let mixed = relu(self.mix.forward(Tensor::cat([from_below, encoded].into_iter().chain(skipped).collect(), 1)));
        self.output.iter().fold(mixed, |x, output| output.forward(x))
    }
}

/// MobileViT-v2's attention, with each pixel as a token.
#[derive(Module, Debug)]
struct SeparableAttention {
    scores: Conv,
    keys: Conv,
    values: Conv,
    output: Conv,
}

impl SeparableAttention {
    fn new(init: &mut Init, width: usize) -> Self {
        let [scores, keys, values, output] = [1, width, width, width].map(|to| Conv::dense(init, width, to));
        Self { scores, keys, values, output }
    }

    fn forward(&self, x: Tensor<4>) -> Tensor<4> {
        let [samples, channels, height, width] = x.dims();
        let weights = softmax(self.scores.forward(x.clone()).reshape([samples, 1, height * width]), 2);
        let context = (self.keys.forward(x.clone()).reshape([samples, channels, height * width]) * weights).sum_dim(2);
        self.output.forward(relu(self.values.forward(x.clone())) * context.reshape([samples, channels, 1, 1])) + x
    }
}

#[derive(Module, Debug)]
struct Head {
    lift: VolumeConv,
    paths: Vec<DilatedPath>,
    classify: VolumeConv,
}

#[derive(Module, Debug)]
struct DilatedPath {
    first: VolumeConv,
    first_norm: BatchNorm,
    second: VolumeConv,
    second_norm: BatchNorm,
}

impl Head {
    fn new(init: &mut Init, width: usize, classes: usize) -> Self {
        let [lift, classify] = [[1, width], [width, classes]]
            .map(|channels| VolumeConv::filled(init, 3, channels, Fill::HeUniform, Some(Fill::Constant(0.0))));
        let path = |dilation: usize| {
            let [first, second] = std::array::from_fn(|_| {
                VolumeConv::filled(init, 3, [width; 2], Fill::HeUniform, None).spaced(1, dilation)
            });
            DilatedPath {
                first,
                first_norm: BatchNorm::new(init, width),
                second,
                second_norm: BatchNorm::new(init, width),
            }
        };
        Self { lift, paths: [1, 2, 3].map(path).into(), classify }
    }

    fn forward(&self, volume: Tensor<5>, pass: &Pass) -> Tensor<5> {
        let lifted = relu(self.lift.forward(volume));
        let sum = self.paths.iter().fold(lifted.clone(), |sum, path| {
            let hidden = relu(path.first_norm.forward(path.first.forward(lifted.clone()), pass));
            path.second_norm.forward(path.second.forward(hidden), pass) + sum
        });
        self.classify.forward(relu(sum))
    }
}
