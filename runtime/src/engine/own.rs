//! Runs a plan in buffers that are laid out once.

use std::time::{Duration, Instant};

use super::{Network, Watcher, check_memory};
use crate::error::Result;
use crate::graph::Graph;
use crate::kernels::{Buffer, Cpu};
use crate::plan::{About, Extent, Kernel, Plan, share_buffers};
use crate::{LayerTime, Options};

pub struct Planned {
    plan: Plan,
    /// The buffer that holds each tensor.
    homes: Vec<usize>,
    buffers: Vec<Buffer>,
    /// For the next run: each named axis's rows, each tensor's length, and what each buffer must hold.
    row_counts: Vec<usize>,
    lengths: Vec<usize>,
    needed: Vec<usize>,
    /// Of each step in the latest run.
    times: Vec<Duration>,
}

impl Planned {
    pub fn new(mut graph: Graph, cpu: Cpu, options: Options) -> Result<Self> {
        graph.fuse(options.keeps_layers);
        let row_counts = vec![1; graph.axes.len()];
        let mut plan = Plan::new(graph, cpu, options.bf16)?;
        let (homes, constants) = (share_buffers(&plan), std::mem::take(&mut plan.constants));
        let mut network = Self {
            buffers: homes.iter().map(|_| Buffer::default()).collect(),
            lengths: vec![0; homes.len()],
            needed: vec![0; homes.len()],
            times: vec![Duration::ZERO; plan.steps.len()],
            plan,
            homes,
            row_counts,
        };
        network.set_rows(&mut std::iter::empty())?;
        for (tensor, values) in constants {
            network.buffers[network.homes[tensor]][..values.len()].copy_from_slice(&values);
        }
        Ok(network)
    }

    pub fn scratch_length(&self) -> usize {
        self.plan.steps.iter().map(|step| step.kernel.scratch_length()).max().unwrap_or(0)
    }
}

impl Network for Planned {
    /// Buffers only ever grow, so a scan like earlier ones allocates nothing here.
    fn set_rows(&mut self, inputs: &mut dyn Iterator<Item = (usize, usize)>) -> Result<()> {
        let Self { plan, homes, buffers, row_counts, lengths, needed, .. } = self;
        for (input, count) in inputs {
            plan.extents[plan.inputs[input]].rows.inspect(|rows| row_counts[rows.axis] = count);
        }
        needed.fill(0);
        for ((length, Extent { values, rows }), &home) in lengths.iter_mut().zip(&plan.extents).zip(&*homes) {
            *length = values.saturating_mul(rows.map_or(1, |rows| row_counts[rows.axis] + rows.extra));
            needed[home] = needed[home].max(*length);
        }
        check_memory(needed.iter().fold(0, |sum, &length| length.saturating_add(sum)))?;
        buffers.iter_mut().zip(needed).try_for_each(|(buffer, length)| buffer.grow_to(*length))
    }

    fn input(&mut self, place: usize) -> &mut [f32] {
        let tensor = self.plan.inputs[place];
        &mut self.buffers[self.homes[tensor]][..self.lengths[tensor]]
    }

    fn run(&mut self, cpu: Cpu, mut watcher: Option<&mut Watcher>) -> Result<()> {
        let Self { plan, homes, lengths, buffers, times, .. } = self;
        for (step, time) in plan.steps.iter().zip(times) {
            let (started, mut output) = (Instant::now(), std::mem::take(&mut buffers[homes[step.output]]));
            let values = |&tensor: &usize| &buffers[homes[tensor]][..lengths[tensor]];
            if let (Some(watcher), Kernel::Convolution(conv)) = (&mut watcher, &step.kernel) {
                watcher(&step.about.name, &conv.seen_input(values(&step.inputs[0])));
            }
            step.kernel.run(cpu, step.inputs.iter().map(values), &mut output[..lengths[step.output]]);
            (buffers[homes[step.output]], *time) = (output, started.elapsed());
        }
        Ok(())
    }

    fn output(&self) -> &[f32] {
        &self.buffers[self.homes[self.plan.output]][..self.lengths[self.plan.output]]
    }

    fn profile(&self) -> Vec<LayerTime> {
        let layers = self.plan.steps.iter().zip(&self.times).map(|(step, &time)| {
            let About { name, mut shape, depth } = step.about.clone();
            if let Extent { values, rows: Some(_) } = self.plan.extents[step.output] {
                shape[0] = self.lengths[step.output] / values;
            }
            LayerTime::new(name, step.kernel.name(), shape, depth, time)
        });
        layers.collect()
    }
}
