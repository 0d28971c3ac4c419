//! A dilated ResNet-50 of output stride 8, with CBAM (Woo et al., 2018) in its bottlenecks.

use burn::module::Module;
use burn::tensor::Tensor;
use burn::tensor::activation::sigmoid;
use burn::tensor::module::{adaptive_avg_pool2d, max_pool2d};
use burn::tensor::ops::MaxPoolOptions;

use super::{PspNetConfig, Stem};
use crate::layers::{BatchNorm, Conv, ConvNorm, Fill, Init, Pass, relu, size_of};

/// Each stage's blocks, first stride and dilation.
const STAGES: [[usize; 3]; 4] = [[3, 1, 1], [4, 2, 1], [6, 1, 2], [3, 1, 4]];
const CBAM_REDUCTION: usize = 16;

#[derive(Module, Debug)]
pub struct Backbone {
    stem: Vec<ConvNorm>,
    stages: Vec<Vec<Bottleneck>>,
}

fn conv(init: &mut Init, kernel: usize, from: usize, to: usize) -> Conv {
    Conv::filled(init, kernel, from, to, Fill::HeNormalByOutputs)
}

impl Backbone {
    pub fn new(init: &mut Init, config: &PspNetConfig) -> Self {
        let base = config.width;
        let stem: &[_] = match config.stem {
            Stem::Standard => &[(7, 3, base, 2)],
            Stem::Deep => &[(3, 3, base, 2), (3, base, base, 1), (3, base, 2 * base, 1)],
        };
        let mut channels = stem[stem.len() - 1].2;
        let stem = stem
            .iter()
            .map(|&(kernel, from, to, stride)| conv(init, kernel, from, to).with_stride(stride).then_norm(init))
            .collect();
        let stage = |(index, [blocks, stride, dilation]): (usize, [usize; 3])| {
            let width = base << index;
            let block = |block: usize| {
                let (from, stride) = (std::mem::replace(&mut channels, 4 * width), if block == 0 { stride } else { 1 });
                Bottleneck {
                    reduce: conv(init, 1, from, width).then_norm(init),
                    mix: conv(init, 3, width, width).with_stride(stride).with_dilation(dilation).then_norm(init),
                    expand: conv(init, 1, width, 4 * width).then_norm(init),
                    cbam: config.cbam.then(|| Cbam::new(init, 4 * width)),
                    shortcut: (block == 0).then(|| conv(init, 1, from, 4 * width).with_stride(stride).then_norm(init)),
                }
            };
            (0..blocks).map(block).collect()
        };
        Self { stem, stages: STAGES.into_iter().enumerate().map(stage).collect() }
    }

    /// The results of the third and the fourth stage.
    pub fn forward(&self, image: Tensor<4>, pass: &Pass) -> (Tensor<4>, Tensor<4>) {
        let stem = self.stem.iter().fold(image, |x, layer| relu(layer.forward(x, pass)));
        let pooled = max_pool2d(stem, MaxPoolOptions::new([3, 3]).with_stride([2, 2]).with_padding([1, 1]));
        let through =
            |x, stages: &[Vec<Bottleneck>]| stages.iter().flatten().fold(x, |x, block| block.forward(x, pass));
        let third = through(pooled, &self.stages[..3]);
        (third.clone(), through(third, &self.stages[3..]))
    }
}

#[derive(Module, Debug)]
struct Bottleneck {
    reduce: ConvNorm,
    mix: ConvNorm,
    expand: ConvNorm,
    cbam: Option<Cbam>,
    shortcut: Option<ConvNorm>,
}

impl Bottleneck {
    fn forward(&self, x: Tensor<4>, pass: &Pass) -> Tensor<4> {
        let narrow = relu(self.mix.forward(relu(self.reduce.forward(x.clone(), pass)), pass));
        let residual = self.cbam.iter().fold(self.expand.forward(narrow, pass), |x, cbam| cbam.forward(x, pass));
        relu(residual + self.shortcut.iter().fold(x, |x, shortcut| shortcut.forward(x, pass)))
    }
}

#[derive(Module, Debug)]
struct Cbam {
    squeeze: Conv,
    excite: Conv,
    spatial: ConvNorm,
}

impl Cbam {
    fn new(init: &mut Init, channels: usize) -> Self {
        let hidden = (channels / CBAM_REDUCTION).max(1);
        let [squeeze, excite] = [(channels, hidden), (hidden, channels)]
            .map(|(from, to)| Conv::filled(init, 1, from, to, Fill::plain(from)).with_zero_bias(init));
        Self {
            squeeze,
            excite,
            spatial: ConvNorm { conv: conv(init, 7, 2, 1), norm: BatchNorm::slow_and_closed(init, 1) },
        }
    }

    fn forward(&self, x: Tensor<4>, pass: &Pass) -> Tensor<4> {
        let pooled = [adaptive_avg_pool2d(x.clone(), [1, 1]), max_pool2d(x.clone(), MaxPoolOptions::new(size_of(&x)))];
        let [by_mean, by_peak] = pooled.map(|pooled| self.excite.forward(relu(self.squeeze.forward(pooled))));
        let x = x * sigmoid(by_mean + by_peak);
        let summary = Tensor::cat(vec![x.clone().max_dim(1), x.clone().mean_dim(1)], 1);
        x * sigmoid(self.spatial.forward(summary, pass))
    }
}

/// What torchvision's ResNet calls one of this backbone's tensors, if it has it.
pub fn torchvision_name(name: &str) -> Option<String> {
    let parts: Vec<&str> = name.split('.').collect();
    let (layer, kind, leaf) = match parts[..] {
        ["stem", index, kind, leaf] => {
            (["conv", "bn"].map(|kind| Some(format!("{kind}{}", index.parse::<usize>().ok()? + 1))), kind, leaf)
        }
        ["stages", stage, block, layer, kind, leaf] => {
            let names = match layer {
                "reduce" => ["conv1", "bn1"],
                "mix" => ["conv2", "bn2"],
                "expand" => ["conv3", "bn3"],
                "shortcut" => ["downsample.0", "downsample.1"],
                _ => return None,
            };
            (names.map(|name| Some(format!("layer{}.{block}.{name}", stage.parse::<usize>().ok()? + 1))), kind, leaf)
        }
        _ => return None,
    };
    let leaf = match leaf {
        "scale" => "weight",
        "shift" => "bias",
        "running_variance" => "running_var",
        same => same,
    };
    Some(format!("{}.{leaf}", layer[usize::from(kind == "norm")].as_ref()?))
}
