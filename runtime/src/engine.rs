//! Runs a plan in buffers that are laid out once.
#![forbid(unsafe_code)]

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, ErrorKind, Result, require};
use crate::graph::Graph;
use crate::kernels::{self, Buffer, InstructionSet, Scratch};
use crate::plan::{Kernel, Plan, Step};

const MAX_WORKING_BYTES: usize = 8 << 30;

pub struct Engine {
    pub isa: InstructionSet,
    /// Its threads sleep between runs.
    pub pool: ThreadPool,
    plan: Plan,
    /// The buffer that holds each tensor.
    homes: Vec<usize>,
    buffers: Vec<Buffer>,
    scratch: Scratch,
}

impl Engine {
    pub fn new(graph: Graph, isa: InstructionSet, threads: usize) -> Result<Self> {
        require!(InstructionSet::available().contains(&isa), Unsupported, "this CPU does not have {isa}");
        let pool =
            (ThreadPoolBuilder::new().num_threads(threads).thread_name(|index| format!("noctule-{index}")).build())
                .map_err(|error| Error::new(ErrorKind::Io, format!("cannot start {threads} threads: {error}")))?;
        let threads = pool.current_num_threads();
        let mut plan = Plan::new(graph, isa, threads);
        let (homes, capacities) = share_buffers(&plan);
        let scratch_length = plan.steps.iter().map(|step| scratch_length(&step.kernel)).max().unwrap_or(0);
        let bytes = (capacities.iter().sum::<usize>() + threads * scratch_length) * size_of::<f32>();
        require!(
            bytes <= MAX_WORKING_BYTES,
            Unsupported,
            "the model needs {} GiB of working memory and the limit is 8; export it at a smaller size",
            bytes >> 30
        );

        let mut buffers: Vec<Buffer> = capacities.into_iter().map(Buffer::zeros).collect();
        for (tensor, values) in std::mem::take(&mut plan.constants) {
            buffers[homes[tensor]][..values.len()].copy_from_slice(&values);
        }
        Ok(Self { isa, pool, plan, homes, buffers, scratch: Scratch::new(threads, scratch_length) })
    }

    /// Where the next input goes. A run may overwrite it.
    pub fn input(&mut self) -> &mut [f32] {
        &mut self.buffers[self.homes[self.plan.input]][..self.plan.lengths[self.plan.input]]
    }

    pub fn output(&self) -> &[f32] {
        &self.buffers[self.homes[self.plan.output]][..self.plan.lengths[self.plan.output]]
    }

    pub fn run(&mut self) {
        let Self { isa, pool, plan, homes, buffers, scratch } = self;
        pool.install(|| {
            for step in &plan.steps {
                let mut output = std::mem::take(&mut buffers[homes[step.output]]);
                let input = |index: usize| &buffers[homes[step.inputs[index]]][..plan.lengths[step.inputs[index]]];
                execute(step, *isa, input, &mut output[..plan.lengths[step.output]], scratch);
                buffers[homes[step.output]] = output;
            }
        });
    }
}

fn execute<'a>(
    step: &Step,
    isa: InstructionSet,
    input: impl Fn(usize) -> &'a [f32],
    output: &mut [f32],
    scratch: &Scratch,
) {
    let first = input(0);
    match &step.kernel {
        Kernel::Convolution(conv) => conv.run(first, (step.inputs.len() > 1).then(|| input(1)), output, scratch),
        Kernel::Affine { image, scale, shift, activation } => {
            kernels::affine(isa, *image, [scale, shift], *activation, first, output)
        }
        Kernel::Activation(activation) => kernels::activate(isa, *activation, first, output),
        Kernel::Broadcast(broadcast) => broadcast.run(isa, first, input(1), output),
        Kernel::AveragePool(images, sliding) => kernels::average_pool(isa, *images, *sliding, first, output),
        Kernel::Resize(resize) => resize.run(isa, first, output, scratch),
        Kernel::MatMul(product) => product.run(first, input(1), output, scratch),
        Kernel::Softmax(around) => kernels::softmax(isa, *around, first, output),
        Kernel::Reduce(around, reduction) => kernels::reduce(isa, *around, *reduction, first, output),
        Kernel::Transpose(transpose) => transpose.run(first, output),
        Kernel::Gather(around, indices) => kernels::gather(*around, indices, first, output),
        Kernel::Concat { slabs } => kernels::concat(*slabs, (0..step.inputs.len()).map(input), output),
        Kernel::ToPlain(image) => kernels::to_plain(*image, first, output),
        Kernel::ToBlocked(image) => kernels::to_blocked(*image, first, output),
    }
}

fn scratch_length(kernel: &Kernel) -> usize {
    match kernel {
        Kernel::Convolution(conv) => conv.scratch_length(),
        Kernel::Resize(resize) => resize.scratch_length(),
        Kernel::MatMul(product) => product.scratch_length(),
        _ => 0,
    }
}

/// Lets tensors that are never alive together share a buffer.
/// Returns each tensor's buffer and each buffer's capacity.
fn share_buffers(plan: &Plan) -> (Vec<usize>, Vec<usize>) {
    const FOREVER: usize = usize::MAX;
    // Time 0 is before the first step.
    let mut last_needed = vec![0; plan.lengths.len()];
    for (time, step) in (1..).zip(&plan.steps) {
        for &tensor in step.inputs.iter().chain([&step.output]) {
            last_needed[tensor] = time;
        }
    }
    let constants = plan.constants.iter().map(|(tensor, _)| *tensor);
    constants.clone().chain([plan.output]).for_each(|tensor| last_needed[tensor] = FOREVER);

    let (mut homes, mut capacities, mut busy_until) = (vec![0; plan.lengths.len()], Vec::<usize>::new(), Vec::new());
    let at_start = constants.chain([plan.input]).map(|tensor| (0, tensor));
    for (time, tensor) in at_start.chain((1..).zip(plan.steps.iter().map(|step| step.output))) {
        let length = plan.lengths[tensor];
        let free = (0..capacities.len()).filter(|&buffer| busy_until[buffer] < time);
        let tightest = free.min_by_key(|&buffer| (capacities[buffer] < length, capacities[buffer].abs_diff(length)));
        let home = tightest.unwrap_or_else(|| {
            capacities.push(0);
            busy_until.push(0);
            capacities.len() - 1
        });
        homes[tensor] = home;
        capacities[home] = capacities[home].max(length);
        busy_until[home] = last_needed[tensor];
    }
    (homes, capacities)
}
