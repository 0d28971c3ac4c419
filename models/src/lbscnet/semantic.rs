//! The sparse branch. Every tensor here has one row for each point or occupied voxel.

use burn::module::Module;
use burn::tensor::Tensor;
use burn::tensor::activation::{leaky_relu, sigmoid};
use noctule_runtime::sparse::{NEIGHBOURS, POOLS, STAGES};

use crate::SceneInput;
use crate::layers::{BatchNorm, Init, Linear, Pass, relu};

const SLOPE: f64 = 0.1;

#[derive(Module, Debug)]
pub struct SemanticBranch {
    points: PointEncoder,
    stages: Vec<Stage>,
    aux_heads: Vec<AuxHead>,
}

impl SemanticBranch {
    /// `classes` does not count empty space.
    pub fn new(init: &mut Init, width: usize, classes: usize, is_supervised: bool) -> Self {
        let aux_head = |init: &mut Init, from: usize| AuxHead {
            hidden: NormedLinear::new(init, from, 2 * width),
            classify: Linear::new(init, 2 * width, classes),
        };
        Self {
            points: PointEncoder::new(init, width),
            stages: (0..STAGES).map(|level| Stage::new(init, width << level)).collect(),
            aux_heads: (1..=STAGES).filter(|_| is_supervised).map(|level| aux_head(init, width << level)).collect(),
        }
    }

    /// A bird's-eye map for each level, and in training the auxiliary logits of each but the first.
    pub fn forward(&self, input: &SceneInput, pass: &Pass) -> (Vec<Tensor<4>>, Vec<Tensor<2>>) {
        let mut levels = vec![self.points.forward(input, pass)];
        for (level, stage) in self.stages.iter().enumerate() {
            levels.push(stage.forward(levels[level].clone(), level, input, pass));
        }
        let heads = self.aux_heads.iter().zip(&levels[1..]).filter(|_| pass.is_training());
        let aux = heads
            .map(|(head, voxels)| head.classify.forward(leaky_relu(head.hidden.forward(voxels.clone(), pass), SLOPE)))
            .collect();

        let [samples, x, y, _] = input.occupancy.dims();
        let from_above = |(level, voxels): (usize, Tensor<2>)| {
            // The maximum is over occupied voxels only; features can be below an empty column's zero.
            let (channels, columns) = (voxels.dims()[1], input.group_max(voxels, &format!("column_{level}"), pass));
            input
                .pick_or_zero(columns, &format!("plane_{level}"))
                .reshape([samples, y >> level, x >> level, channels])
                .permute([0, 3, 1, 2])
        };
        (levels.into_iter().enumerate().map(from_above).collect(), aux)
    }
}

#[derive(Module, Debug)]
struct PointEncoder {
    /// For the half-size cells, then for the voxels.
    scales: Vec<PointScale>,
    position: Linear,
    context: Linear,
    output: Linear,
}

#[derive(Module, Debug)]
struct PointScale {
    features: Linear,
    offsets: Linear,
}

impl PointEncoder {
    fn new(init: &mut Init, width: usize) -> Self {
        Self {
            scales: (0..2)
                .map(|_| PointScale {
                    features: Linear::new(init, 10, width / 2),
                    offsets: Linear::new(init, 6, width / 2),
                })
                .collect(),
            position: Linear::new(init, 6, width),
            context: Linear::new(init, 2 * width, width),
            output: Linear::new(init, width, width),
        }
    }

    fn forward(&self, input: &SceneInput, pass: &Pass) -> Tensor<2> {
        let at_scale = |(scale, grouping): (&PointScale, &str)| {
            let offsets = input.table(&format!("{grouping}.offsets"));
            let own = scale.features.forward(Tensor::cat(vec![input.table("points"), offsets.clone()], 1))
                * scale.offsets.forward(offsets);
            [own.clone(), input.spread(input.group_max(own, grouping, pass), grouping)]
        };
        let context = Tensor::cat(self.scales.iter().zip(["cell", "voxel"]).flat_map(at_scale).collect(), 1);
        let gated = relu(self.position.forward(input.table("voxel.offsets"))) * relu(self.context.forward(context));
        input.group_max(self.output.forward(gated), "voxel", pass)
    }
}

#[derive(Module, Debug)]
struct NormedLinear {
    linear: Linear,
    norm: BatchNorm,
}

impl NormedLinear {
    fn new(init: &mut Init, from: usize, to: usize) -> Self {
        Self { linear: Linear::unbiased(init, from, to), norm: BatchNorm::new(init, to) }
    }

    fn forward(&self, x: Tensor<2>, pass: &Pass) -> Tensor<2> {
        self.norm.forward(self.linear.forward(x), pass)
    }
}

#[derive(Module, Debug)]
struct AuxHead {
    hidden: NormedLinear,
    classify: Linear,
}

/// A residual block of submanifold convolutions, cross-scale attention, and a halving.
#[derive(Module, Debug)]
struct Stage {
    first: NormedLinear,
    second: NormedLinear,
    side: NormedLinear,
    project: Linear,
    pools: Vec<Pool>,
    squeeze: Linear,
    select: Linear,
    merge: Linear,
    widen: Linear,
}

#[derive(Module, Debug)]
struct Pool {
    summary: Linear,
    gate: Linear,
}

impl Stage {
    fn new(init: &mut Init, width: usize) -> Self {
        let half = width / 2;
        Self {
            first: NormedLinear::new(init, NEIGHBOURS * width, width),
            second: NormedLinear::new(init, NEIGHBOURS * width, width),
            side: NormedLinear::new(init, width, width),
            project: Linear::new(init, width, width),
            pools: POOLS
                .map(|_| Pool { summary: Linear::new(init, width, half), gate: Linear::new(init, half, half) })
                .into(),
            squeeze: Linear::unbiased(init, half, half),
            select: Linear::unbiased(init, half, width),
            merge: Linear::unbiased(init, 2 * width, width),
            widen: Linear::new(init, width, 2 * width),
        }
    }

    fn forward(&self, x: Tensor<2>, level: usize, input: &SceneInput, pass: &Pass) -> Tensor<2> {
        // A submanifold convolution: a dense layer on each voxel's neighbours, absent ones being zero.
        let convolve =
            |layer: &NormedLinear, x| layer.forward(input.pick_or_zero(x, &format!("neighbours_{level}")), pass);
        let main = convolve(&self.second, leaky_relu(convolve(&self.first, x.clone()), SLOPE));
        let projected = relu(self.project.forward(leaky_relu(main + self.side.forward(x, pass), SLOPE)));

        let groupings = POOLS.map(|side| format!("pool_{level}_{side}"));
        let summarise = |(pool, grouping): (&Pool, &String)| {
            input.spread(relu(pool.summary.forward(input.group_mean(projected.clone(), grouping))), grouping)
        };
        let summaries: Vec<Tensor<2>> = self.pools.iter().zip(&groupings).map(summarise).collect();
        let sum = |parts: Vec<Tensor<2>>| parts.into_iter().reduce(Tensor::add).expect("there are four pools");
        let squeezed = relu(self.squeeze.forward(sum(summaries.clone())));
        let gated = self
            .pools
            .iter()
            .zip(summaries)
            .map(|(pool, summary)| summary * sigmoid(pool.gate.forward(squeezed.clone())));
        let selected = self.select.forward(sum(gated.collect()));

        let widened = self.widen.forward(relu(self.merge.forward(Tensor::cat(vec![projected, selected], 1))));
        input.group_max(widened, &groupings[0], pass)
    }
}
