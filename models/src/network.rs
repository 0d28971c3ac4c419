//! An image network from raw pixels to logits, whatever its architecture.

use anyhow::{Result, bail};
use burn::module::Module;
use burn::tensor::{Device, Tensor};
use rand::rngs::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use crate::batnet::{BatNet, BatNetConfig};
use crate::layers::{Init, Pass, resize, size_of};
use crate::loss::cross_entropy;

/// ImageNet's statistics, for values in 0..1.
const MEAN: [f32; 3] = [0.485, 0.456, 0.406];
const DEVIATION: [f32; 3] = [0.229, 0.224, 0.225];

/// The `[model]` table of a recipe.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ModelConfig {
    /// BatNet's settings.
    pub batnet: BatNetConfig,
}

impl ModelConfig {
    /// The keys that are out of range, each with its rule.
    pub fn problems(&self) -> Vec<(&'static str, &'static str)> {
        self.batnet.problems()
    }

    /// The architecture's name, for people.
    pub fn name(&self) -> String {
        match self.batnet.width {
            64 => "BatNet".to_owned(),
            32 => "BatNet-tiny".to_owned(),
            width => format!("BatNet of width {width}"),
        }
    }
}

/// A segmentation network. Images are `[sample, 3, height, width]`, RGB in 0..255, of any size.
#[derive(Module, Debug)]
pub struct Network {
    batnet: BatNet,
}

impl Network {
    /// Builds a network with fresh weights. To train it, give a device with autodiff.
    pub fn new(config: &ModelConfig, classes: usize, random: ChaCha8Rng, device: &Device) -> Result<Self> {
        if let Some((key, rule)) = config.problems().first() {
            bail!("`{key}`: {rule}");
        }
        Ok(Self { batnet: BatNet::new(&mut Init { random, device: device.clone() }, &config.batnet, classes) })
    }

    /// Inference: `[sample, class, height, width]` at the images' size.
    pub fn logits(&self, images: Tensor<4>) -> Tensor<4> {
        let size = size_of(&images);
        resize(self.batnet.forward(normalise(images), &mut Pass::Inference).main, size)
    }

    /// The training loss for labels laid out as `[sample][row][column]`.
    ///
    /// This moves the batch norms' running statistics. `random` decides which branches are dropped.
    pub fn loss(&self, images: Tensor<4>, labels: &[u8], random: ChaCha8Rng) -> Tensor<1> {
        let size = size_of(&images);
        let logits = self.batnet.forward(normalise(images), &mut Pass::Training(Box::new(random)));
        let main = cross_entropy(logits.main, labels, size);
        match logits.aux {
            Some((aux, weight)) => main + cross_entropy(aux, labels, size) * weight,
            None => main,
        }
    }
}

fn normalise(images: Tensor<4>) -> Tensor<4> {
    let device = images.device();
    let per_channel = |values: [f32; 3]| Tensor::<4>::from_floats([values.map(|value| [[value]])], &device);
    (images - per_channel(MEAN.map(|mean| 255.0 * mean)))
        * per_channel(DEVIATION.map(|deviation| 1.0 / (255.0 * deviation)))
}
