//! CBAM-PSPNet: Ruan, Guo and Huang, J. Web Engineering 21(3), 2022, with PSPNet (Zhao et al., 2017)
//! and FCN as its ablations.

mod backbone;

use backbone::Backbone;
pub use backbone::torchvision_name;
use burn::module::Module;
use burn::tensor::Tensor;
use burn::tensor::module::adaptive_avg_pool2d;
use noctule_configs::{Problems, broken_rules};
use serde::{Deserialize, Serialize};

use crate::layers::{Conv, ConvNorm, Fill, Init, Logits, Pass, Sampling, relu, size_of};

const PYRAMID: [usize; 4] = [1, 2, 3, 6];

/// The `[model.pspnet]` table of a recipe.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PspNetConfig {
    /// The first stage's inner channels: 64 for ResNet-50.
    pub width: usize,
    /// The layers before the first stage.
    pub stem: Stem,
    /// Whether the bottlenecks have CBAM. Without it, this is PSPNet.
    pub cbam: bool,
    /// Whether the pooling pyramid is there. Without it and CBAM, this is FCN.
    pub pyramid: bool,
    /// The chance that training drops a channel before a classifier.
    pub dropout: f64,
    /// The weight of the auxiliary head's loss; 0 leaves the head out.
    pub aux_weight: f64,
}

/// The start of a ResNet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Stem {
    /// One 7×7 convolution, which fits torchvision's weights.
    Standard,
    /// Three 3×3 convolutions.
    Deep,
}

impl Default for PspNetConfig {
    fn default() -> Self {
        Self { width: 64, stem: Stem::Standard, cbam: true, pyramid: true, dropout: 0.1, aux_weight: 0.4 }
    }
}

impl PspNetConfig {
    pub(crate) fn problems(&self) -> Problems {
        broken_rules([
            ((1..=128).contains(&self.width), "model.pspnet.width", "must be 1 to 128"),
            ((0.0..1.0).contains(&self.dropout), "model.pspnet.dropout", "must be at least 0 and below 1"),
            ((0.0..=100.0).contains(&self.aux_weight), "model.pspnet.aux_weight", "must be 0 to 100"),
        ])
    }
}

#[derive(Module, Debug)]
pub struct PspNet {
    backbone: Backbone,
    pyramid: Vec<ConvNorm>,
    head: Head,
    aux_head: Option<Head>,
    aux_weight: f64,
}

impl PspNet {
    pub fn new(init: &mut Init, config: &PspNetConfig, classes: usize) -> Self {
        let (backbone, width) = (Backbone::new(init, config), config.width);
        let levels = if config.pyramid { PYRAMID.len() } else { 0 };
        Self {
            backbone,
            pyramid: (0..levels)
                .map(|_| Conv::filled(init, 1, 32 * width, 8 * width, Fill::plain(32 * width)).then_norm(init))
                .collect(),
            head: Head::new(init, [(32 + 8 * levels) * width, 8 * width, classes], config.dropout),
            aux_head: (config.aux_weight > 0.0)
                .then(|| Head::new(init, [16 * width, 4 * width, classes], config.dropout)),
            aux_weight: config.aux_weight,
        }
    }

    /// `image` is normalised, and of any size.
    pub fn forward(&self, image: Tensor<4>, pass: &mut Pass) -> Logits {
        let (third, fourth) = self.backbone.forward(image, pass);
        let aux = self
            .aux_head
            .as_ref()
            .filter(|_| pass.is_training())
            .map(|head| (head.forward(third, pass), self.aux_weight));
        let level = |(project, cells): (&ConvNorm, usize)| {
            Sampling::Corners
                .resize(relu(project.forward(adaptive_avg_pool2d(fourth.clone(), [cells; 2]), pass)), size_of(&fourth))
        };
        let features = [fourth.clone()].into_iter().chain(self.pyramid.iter().zip(PYRAMID).map(level)).collect();
        Logits { main: self.head.forward(Tensor::cat(features, 1), pass), aux, sampling: Sampling::Corners }
    }
}

#[derive(Module, Debug)]
struct Head {
    mix: ConvNorm,
    classify: Conv,
    dropout: f64,
}

impl Head {
    fn new(init: &mut Init, [from, hidden, classes]: [usize; 3], dropout: f64) -> Self {
        Self {
            mix: Conv::filled(init, 3, from, hidden, Fill::plain(9 * from)).then_norm(init),
            classify: Conv::dense(init, hidden, classes),
            dropout,
        }
    }

    fn forward(&self, x: Tensor<4>, pass: &mut Pass) -> Tensor<4> {
        let mixed = relu(self.mix.forward(x, pass));
        self.classify.forward(pass.drop_channels(mixed, self.dropout))
    }
}
