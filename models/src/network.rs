//! A network from raw input to logits and loss, whatever its architecture.

use anyhow::{Context, Result, bail, ensure};
use burn::module::Module;
use burn::tensor::{Device, Tensor};
use noctule_runtime::Grid;
use rand::rngs::ChaCha8Rng;

use crate::batnet::BatNet;
use crate::layers::{Init, Logits, Pass, size_of};
use crate::lbscnet::{self, LBSCNet};
use crate::pspnet::PspNet;
use crate::sconet::{self, SCONet};
use crate::{LossConfig, ModelConfig, Precision, SceneInput};

/// ImageNet's statistics, for values in 0..1.
const MEAN: [f32; 3] = [0.485, 0.456, 0.406];
const DEVIATION: [f32; 3] = [0.229, 0.224, 0.225];

/// A segmentation or completion network.
///
/// Images are `[sample, 3, height, width]`, RGB in 0..255, of any size. The losses move the batch
/// norms' running statistics, and their `random` decides what is dropped.
#[derive(Module, Debug)]
pub struct Network {
    batnet: Option<BatNet>,
    pspnet: Option<PspNet>,
    sconet: Option<SCONet>,
    lbscnet: Option<LBSCNet>,
}

impl Network {
    /// Builds a network with fresh weights; a completion network needs its grid. To train it, give a
    /// device with autodiff.
    pub fn new(
        config: &ModelConfig,
        classes: usize,
        grid: Option<&Grid>,
        random: ChaCha8Rng,
        device: &Device,
    ) -> Result<Self> {
        Self::with_precision(config, classes, grid, random, (device, Precision::F32))
    }

    /// Like [`new`](Self::new), for a device that can train in another precision.
    pub fn with_precision(
        config: &ModelConfig,
        classes: usize,
        grid: Option<&Grid>,
        random: ChaCha8Rng,
        (device, precision): (&Device, Precision),
    ) -> Result<Self> {
        if let Some((key, rule)) = config.problems().first() {
            bail!("`{key}`: {rule}");
        }
        let (has, needs) = if grid.is_some() { ("LiDAR scans", "images") } else { ("images", "LiDAR scans") };
        ensure!(
            config.completes_scenes() == grid.is_some(),
            "{} needs a dataset of {needs}, and this one has {has}",
            config.name()
        );
        grid.map_or(Ok(()), Grid::check)?;
        let [x, y, height] = grid.map_or([0; 3], |grid| grid.size);
        ensure!(
            config.lbscnet.is_none() || (x % 16, y % 16) == (0, 0),
            "LBSCNet needs a grid whose length and width are multiples of 16, not {x}x{y}"
        );
        let init = &mut Init { precision, random, device: device.clone() };
        Ok(Self {
            batnet: config.batnet.as_ref().map(|config| BatNet::new(init, config, classes)),
            pspnet: config.pspnet.as_ref().map(|config| PspNet::new(init, config, classes)),
            sconet: config.sconet.as_ref().map(|config| SCONet::new(init, config, height, classes)),
            lbscnet: config.lbscnet.as_ref().map(|config| LBSCNet::new(init, config, height, classes)),
        })
    }

    /// Inference on images: `[sample, class, height, width]` at their own size.
    pub fn logits(&self, images: Tensor<4>) -> Result<Tensor<4>> {
        let size = size_of(&images);
        let logits = self.segment(images, &mut Pass::Inference)?;
        Ok(logits.sampling.resize(logits.main, size))
    }

    /// The training loss on images, for labels laid out as `[sample][row][column]`.
    pub fn loss(&self, images: Tensor<4>, labels: &[u8], config: &LossConfig, random: ChaCha8Rng) -> Result<Tensor<1>> {
        let size = size_of(&images);
        let Logits { main, aux, sampling } = self.segment(images, &mut Pass::Training(Box::new(random)))?;
        let of = |logits| config.main().of_resized(logits, (size, sampling), labels);
        Ok(aux.into_iter().fold(of(main), |loss, (aux, weight)| loss + of(aux) * weight))
    }

    fn segment(&self, images: Tensor<4>, pass: &mut Pass) -> Result<Logits> {
        let device = images.device();
        let per_channel = |values: [f32; 3]| Tensor::<4>::from_floats([values.map(|value| [[value]])], &device);
        let normalised = (images - per_channel(MEAN.map(|mean| 255.0 * mean)))
            * per_channel(DEVIATION.map(|deviation| 1.0 / (255.0 * deviation)));
        match &self.batnet {
            Some(batnet) => Ok(batnet.forward(normalised, pass)),
            None => Ok(self
                .pspnet
                .as_ref()
                .context("this network completes LiDAR scans, not images")?
                .forward(normalised, pass)),
        }
    }

    /// Inference on scans: `[sample, class, x, y, z]`.
    pub fn complete(&self, input: &SceneInput) -> Result<Tensor<5>> {
        let (logits, axes) = match &self.sconet {
            Some(sconet) => (sconet.forward(input.occupancy.clone(), &Pass::Inference), sconet::AXES),
            None => (self.lbscnet(input)?.forward(input, &mut Pass::Inference).logits, lbscnet::AXES),
        };
        let mut order = [0, 1, 2, 3, 4];
        (2..).zip(axes).for_each(|(stored, axis)| order[2 + axis] = stored);
        Ok(logits.permute(order))
    }

    /// The training loss on scans. `targets` holds one grid after another. `point_labels` has each
    /// scan's classes, with 0 for unlabelled, if the network learns from them.
    pub fn scene_loss(
        &self,
        input: &SceneInput,
        targets: &[u8],
        point_labels: &[&[u8]],
        config: &LossConfig,
        random: ChaCha8Rng,
    ) -> Result<Tensor<1>> {
        let (mut pass, [_, x, y, z]) = (Pass::Training(Box::new(random)), input.occupancy.dims());
        // Reordering the targets moves a twentieth of the bytes that reordering the logits would.
        let reordered = |axes: [usize; 3]| -> Vec<u8> {
            let [outer, middle, inner] =
                axes.map(|axis| (0..[x, y, z][axis]).map(move |index| index * [y * z, z, 1][axis]));
            let lines = Vec::from_iter(outer.flat_map(|first| middle.clone().map(move |second| first + second)));
            let inner = &inner;
            targets
                .chunks(x * y * z)
                .flat_map(|grid| lines.iter().flat_map(move |line| inner.clone().map(move |third| grid[line + third])))
                .collect()
        };
        Ok(match &self.sconet {
            Some(sconet) => {
                config.main().of(sconet.forward(input.occupancy.clone(), &pass).flatten(2, 3), &reordered(sconet::AXES))
            }
            None => self.lbscnet(input)?.forward(input, &mut pass).loss(
                input,
                &reordered(lbscnet::AXES),
                point_labels,
                config,
            ),
        })
    }

    fn lbscnet(&self, input: &SceneInput) -> Result<&LBSCNet> {
        let network = self.lbscnet.as_ref().context("this network labels images, not LiDAR scans")?;
        ensure!(!input.floats.is_empty(), "LBSCNet needs the scans' points");
        Ok(network)
    }
}
