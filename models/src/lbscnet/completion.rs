//! The dense 3D branch, which learns shape without classes.

use burn::module::Module;
use burn::tensor::Tensor;

use super::{FILL, LBSCNetConfig, pointwise};
use crate::layers::{Conv, CrissCross, Init, Pass, VolumeConv, attend_if_present, halve, relu};

#[derive(Module, Debug)]
pub struct CompletionBranch {
    stem: VolumeConv,
    stages: Vec<Stage>,
}

#[derive(Module, Debug)]
struct Stage {
    first: VolumeConv,
    second: VolumeConv,
    criss_cross: Option<CrissCross>,
    from_above: Vec<Conv>,
    aux_head: Option<AuxHead>,
}

#[derive(Module, Debug)]
struct AuxHead {
    hidden: VolumeConv,
    output: VolumeConv,
}

impl CompletionBranch {
    /// Also returns the channels of each stage's bird's-eye map.
    pub fn new(init: &mut Init, config: &LBSCNetConfig, height: usize) -> (Self, [usize; 3]) {
        let width = config.width;
        // Each stage doubles the channels and halves the height, so all fold to the same number.
        let folded = width / 2 * (height / 2);
        let plans: [(usize, usize, usize, &[usize]); 3] = [
            (width / 2, width / 2, 1, &[folded, 4 * width, 2 * width]),
            (width / 2, width, 1, &[folded, 4 * width]),
            (width, 2 * width, 2, &[folded]),
        ];
        let stem = VolumeConv::plain(init, 7, 1, width / 2).spaced(2, 1);
        let stage = |(from, to, dilation, map_widths): (usize, usize, usize, &[usize])| Stage {
            first: VolumeConv::plain(init, 3, from, to).spaced(1, dilation),
            second: VolumeConv::plain(init, 3, to, to).spaced(1, dilation),
            criss_cross: config.criss_cross.then(|| CrissCross::new(init, folded, folded, FILL)),
            from_above: map_widths.windows(2).map(|pair| pointwise(init, pair[0], pair[1])).collect(),
            aux_head: config.deep_supervision.then(|| AuxHead {
                hidden: VolumeConv::plain(init, 1, to, to.min(width)),
                output: VolumeConv::plain(init, 1, to.min(width), 2),
            }),
        };
        (Self { stem, stages: plans.map(stage).into() }, plans.map(|(.., map_widths)| map_widths[map_widths.len() - 1]))
    }

    /// From `[sample, z, y, x]` to each stage's bird's-eye map and, in training, its auxiliary logits.
    pub fn forward(&self, occupancy: Tensor<4>, pass: &Pass) -> (Vec<Tensor<4>>, Vec<Tensor<5>>) {
        let [samples, z, y, x] = occupancy.dims();
        let mut volume = relu(self.stem.forward(occupancy.reshape([samples, 1, z, y, x])));
        let (mut maps, mut aux) = (Vec::new(), Vec::new());
        for (index, stage) in self.stages.iter().enumerate() {
            let widened = stage.first.forward(if index == 0 { volume } else { halve_volume(volume) });
            let shape = widened.dims();
            let block = relu(stage.second.forward(relu(widened.clone())) + widened);
            let attended = attend_if_present(&stage.criss_cross, fold(block));
            maps.push(stage.from_above.iter().fold(attended.clone(), |map, conv| relu(conv.forward(map))));
            volume = attended.reshape(shape);
            aux.extend(
                stage
                    .aux_head
                    .iter()
                    .filter(|_| pass.is_training())
                    .map(|head| head.output.forward(relu(head.hidden.forward(volume.clone())))),
            );
        }
        (maps, aux)
    }
}

/// Merges the height into the channels.
fn fold(volume: Tensor<5>) -> Tensor<4> {
    let [samples, channels, z, y, x] = volume.dims();
    volume.reshape([samples, channels * z, y, x])
}

/// Burn has no 3D max pooling: pool each slice, then each pair of slices.
fn halve_volume(volume: Tensor<5>) -> Tensor<5> {
    let [samples, channels, z, y, x] = volume.dims();
    let pairs = halve(fold(volume)).reshape([samples, channels * z / 2, 2, y * x / 4]);
    pairs.max_dim(2).reshape([samples, channels, z / 2, y / 2, x / 2])
}
