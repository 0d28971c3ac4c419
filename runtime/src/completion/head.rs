//! The end of a completion network: its last convolution and its final transpose.
//!
//! For labels, each tile's logits go straight into the argmax, and only bytes are transposed.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::engine::check_memory;
use crate::error::Result;
use crate::graph::Graph;
use crate::kernels::planar::{Convolution, Destination};
use crate::kernels::{Activation, Buffer, Cpu, Transpose, keep_best};
use crate::team::lock;
use crate::{LayerTime, Options};

pub struct Head {
    /// `None` if the engine gives the logits themselves.
    layer: Option<(Convolution, LayerTime)>,
    logit_count: usize,
    /// From the order in which voxels are computed to the grid's.
    transpose: Transpose,
    space: Mutex<Space>,
}

/// In the order in which voxels are computed.
struct Space {
    best_logits: Buffer,
    labels: Vec<u8>,
    latest_time: Duration,
}

impl Head {
    /// Takes off the graph what it will do itself.
    pub fn detach(graph: &mut Graph, classes: usize, options: Options) -> Result<Self> {
        let (order, isa) = (graph.detach_final_transpose(), options.usable_instruction_set()?);
        let shape = graph.shape(graph.output).to_vec();
        let voxels: usize = shape[2..].iter().product();
        check_memory(classes * voxels)?;
        // A device that runs the network runs its largest layer too.
        let conv = if options.provider.is_none() { graph.detach_final_convolution(classes) } else { None };
        let layer = conv.map(|(name, conv)| {
            let kernel = Convolution::new(isa, conv.shape, [&conv.weights, &conv.bias]);
            let about = LayerTime::new(
                name + " and argmax",
                kernel.name(),
                shape.clone(),
                conv.shape.filter_length(),
                Duration::ZERO,
            );
            (kernel, about)
        });
        let space =
            Space { best_logits: Buffer::try_zeros(voxels)?, labels: vec![0; voxels], latest_time: Duration::ZERO };
        let transpose = Transpose::new(&[&[1, 1], &shape[2..]].concat(), &order);
        Ok(Self { layer, logit_count: classes * voxels, transpose, space: Mutex::new(space) })
    }

    pub fn scratch_length(&self) -> usize {
        self.layer.as_ref().map_or(0, |(conv, _)| conv.scratch_length())
    }

    pub fn labels(&self, cpu: Cpu, input: &[f32], labels: &mut [u8]) {
        const RUN: usize = 4096;
        let (space, started, voxels) = (&mut *lock(&self.space), Instant::now(), labels.len());
        match &self.layer {
            Some((conv, _)) => conv.run(cpu, input, &Destination::labels(&mut space.best_logits, &mut space.labels)),
            None => cpu.chunks(
                &mut space.labels,
                RUN,
                #[inline(always)]
                |run, labels, _| {
                    keep_best(input.chunks(voxels).map(|class| &class[run * RUN..]), &mut [0.0; RUN], labels);
                },
            ),
        }
        self.transpose.run(cpu, &space.labels, labels);
        space.latest_time = started.elapsed();
    }

    pub fn logits(&self, cpu: Cpu, input: &[f32]) -> Vec<f32> {
        let (space, mut logits) = (&mut *lock(&self.space), vec![0.0; self.logit_count]);
        match &self.layer {
            Some((conv, _)) => conv.run(cpu, input, &Destination::values(&mut logits, None, Activation::None)),
            None => logits.copy_from_slice(input),
        }
        let one_class = &mut space.best_logits[..space.labels.len()];
        for class in logits.chunks_mut(one_class.len()) {
            one_class.copy_from_slice(class);
            self.transpose.run(cpu, one_class, class);
        }
        logits
    }

    /// For the latest labels.
    pub fn profile(&self) -> Option<LayerTime> {
        self.layer.as_ref().map(|(_, about)| LayerTime { time: lock(&self.space).latest_time, ..about.clone() })
    }
}
