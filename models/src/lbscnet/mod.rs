//! LBSCNet, from chapter 4 of J. Wang's thesis on aerial-ground navigation (HE-Nav): SSC-RS (Mei et
//! al., 2023) with criss-cross attention. A sparse branch learns classes from the points, a dense
//! one learns shape from the occupancy, and a bird's-eye U-Net fuses the two.

mod completion;
mod semantic;
mod targets;
mod unet;

use burn::module::Module;
use burn::tensor::Tensor;
use completion::CompletionBranch;
use noctule_configs::{Problems, broken_rules};
use semantic::SemanticBranch;
use serde::{Deserialize, Serialize};
use unet::UNet;

use crate::SceneInput;
use crate::layers::{Conv, Fill, Init, Pass};
use crate::loss::{CrossEntropy, LossConfig, lovasz};

/// The grid's axes in the order in which the logits hold them: z, y, x.
pub const AXES: [usize; 3] = [2, 1, 0];
const MAIN_LOSS_WEIGHT: f64 = 3.0;
/// Of every 2D convolution.
const FILL: Fill = Fill::HeNormalByOutputs;

/// The `[model.lbscnet]` table of a recipe.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LBSCNetConfig {
    /// The channels of the first sparse stage, of which all others are multiples: 32 in the thesis.
    pub width: usize,
    /// Whether the streams are gated and attended to when they are fused, or only added.
    pub scb_fusion: bool,
    /// Whether there is any criss-cross attention. Without it, this is SSC-RS.
    pub criss_cross: bool,
    /// Whether both branches have auxiliary heads in training, which needs labels for the points.
    pub deep_supervision: bool,
    /// The chance that training drops a value before the classifier.
    pub dropout: f64,
}

impl Default for LBSCNetConfig {
    fn default() -> Self {
        Self { width: 32, scb_fusion: true, criss_cross: true, deep_supervision: true, dropout: 0.5 }
    }
}

impl LBSCNetConfig {
    pub(crate) fn problems(&self) -> Problems {
        broken_rules([
            (
                (2..=64).contains(&self.width) && self.width.is_multiple_of(2),
                "model.lbscnet.width",
                "must be even, from 2 to 64",
            ),
            ((0.0..1.0).contains(&self.dropout), "model.lbscnet.dropout", "must be at least 0 and below 1"),
        ])
    }
}

fn pointwise(init: &mut Init, from: usize, to: usize) -> Conv {
    Conv::filled(init, 1, from, to, FILL).with_zero_bias(init)
}

#[derive(Module, Debug)]
pub struct LBSCNet {
    semantic: SemanticBranch,
    completion: CompletionBranch,
    unet: UNet,
}

pub struct Outputs {
    /// `[sample, class]` and then [`AXES`].
    pub logits: Tensor<5>,
    /// In training, at a half, a quarter and an eighth of the size.
    semantic: Vec<Tensor<2>>,
    occupancy: Vec<Tensor<5>>,
}

impl LBSCNet {
    pub fn new(init: &mut Init, config: &LBSCNetConfig, height: usize, classes: usize) -> Self {
        let semantic = SemanticBranch::new(init, config.width, classes - 1, config.deep_supervision);
        let (completion, shape_widths) = CompletionBranch::new(init, config, height);
        Self { semantic, completion, unet: UNet::new(init, config, height, shape_widths, classes) }
    }

    pub fn forward(&self, input: &SceneInput, pass: &mut Pass) -> Outputs {
        let (semantic_maps, semantic) = self.semantic.forward(input, pass);
        let from_above = input.occupancy.clone().swap_dims(1, 3);
        let [samples, z, y, x] = from_above.dims();
        let (shape_maps, occupancy) = self.completion.forward(from_above.clone(), pass);
        let logits = self.unet.forward(from_above, &semantic_maps, &shape_maps, pass);
        let classes = logits.dims()[1] / z;
        Outputs { logits: logits.reshape([samples, classes, z, y, x]), semantic, occupancy }
    }
}

impl Outputs {
    /// `targets` lie as the logits do. `point_labels` has each scan's classes, with 0 for unlabelled.
    pub fn loss(self, input: &SceneInput, targets: &[u8], point_labels: &[&[u8]], config: &LossConfig) -> Tensor<1> {
        let both = |logits: Tensor<4>, labels: &[u8], rule: &CrossEntropy| {
            rule.of(logits.clone(), labels) + lovasz(logits, labels)
        };
        let [_, classes, z, y, x] = self.logits.dims();
        let mut loss = both(self.logits.flatten(2, 3), targets, &config.main()) * MAIN_LOSS_WEIGHT;
        for (logits, side) in self.occupancy.into_iter().zip([2, 4, 8]) {
            loss = loss
                + both(
                    logits.flatten(2, 3),
                    &targets::coarse_occupancy(targets, [z, y, x], side),
                    &CrossEntropy::default(),
                );
        }
        if self.semantic.is_empty() {
            return loss;
        }
        let labels: Vec<u8> = input.sparse.kept.iter().map(|&(sample, index)| point_labels[sample][index]).collect();
        let mut voxel_of_point = input.sparse.parents[0].clone();
        for (logits, parents) in self.semantic.into_iter().zip(&input.sparse.parents[1..]) {
            voxel_of_point.iter_mut().for_each(|voxel| *voxel = parents[*voxel as usize]);
            let voxels = logits.dims()[0];
            let labels = targets::majority(&voxel_of_point, &labels, voxels, classes);
            loss = loss + both(logits.transpose().reshape([1, classes - 1, 1, voxels]), &labels, &config.for_points());
        }
        loss
    }
}
