//! Runs a plan in buffers that are laid out once.
#![forbid(unsafe_code)]

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::Options;
use crate::error::{Error, ErrorKind, Result, require};
use crate::graph::Graph;
use crate::kernels::{self, Buffer, InstructionSet, Scratch};
use crate::plan::{Extent, Kernel, Plan, Step};

const MAX_WORKING_BYTES: usize = 8 << 30;

pub struct Engine {
    pub isa: InstructionSet,
    /// Its threads sleep between runs.
    pub pool: ThreadPool,
    plan: Plan,
    /// The buffer that holds each tensor.
    homes: Vec<usize>,
    /// Each tensor's length in the next run.
    lengths: Vec<usize>,
    buffers: Vec<Buffer>,
    scratch: Scratch,
}

impl Engine {
    pub fn new(graph: Graph, Options { threads, instruction_set }: Options) -> Result<Self> {
        let isa = instruction_set.unwrap_or_else(|| InstructionSet::available()[0]);
        require!(InstructionSet::available().contains(&isa), Unsupported, "this CPU does not have {isa}");
        let pool =
            (ThreadPoolBuilder::new().num_threads(threads).thread_name(|index| format!("noctule-{index}")).build())
                .map_err(|error| Error::new(ErrorKind::Io, format!("cannot start {threads} threads: {error}")))?;
        let threads = pool.current_num_threads();
        let mut plan = Plan::new(graph, isa, threads);
        let homes = share_buffers(&plan);
        let scratch_length = plan.steps.iter().map(|step| scratch_length(&step.kernel)).max().unwrap_or(0);
        check_memory(threads * scratch_length)?;

        let constants = std::mem::take(&mut plan.constants);
        let buffers = homes.iter().map(|_| Buffer::default()).collect();
        let mut engine = Self {
            isa,
            pool,
            plan,
            homes,
            lengths: Vec::new(),
            buffers,
            scratch: Scratch::new(threads, scratch_length),
        };
        engine.set_rows([])?;
        for (tensor, values) in constants {
            engine.buffers[engine.homes[tensor]][..values.len()].copy_from_slice(&values);
        }
        Ok(engine)
    }

    /// Sets the row counts that change between runs, from pairs of an input's place and its rows.
    /// Buffers only ever grow, so a scan like earlier ones allocates nothing here.
    pub fn set_rows(&mut self, inputs: impl IntoIterator<Item = (usize, usize)>) -> Result<()> {
        let extents = &self.plan.extents;
        let counts: Vec<(usize, usize)> = inputs
            .into_iter()
            .filter_map(|(input, rows)| Some((extents[self.plan.inputs[input]].rows?.axis, rows)))
            .collect();
        let count = |axis: usize| counts.iter().find(|(known, _)| *known == axis).map_or(1, |(_, rows)| *rows);
        let lengths: Vec<usize> = extents
            .iter()
            .map(|Extent { values, rows }| values * rows.map_or(1, |rows| count(rows.axis) + rows.extra))
            .collect();
        let mut needed = vec![0; self.buffers.len()];
        self.homes.iter().zip(&lengths).for_each(|(&home, &length)| needed[home] = length.max(needed[home]));
        check_memory(needed.iter().sum())?;
        for (buffer, needed) in self.buffers.iter_mut().zip(needed).filter(|(buffer, needed)| buffer.len() < *needed) {
            *buffer = Buffer::zeros(if buffer.is_empty() { needed } else { needed + needed / 8 });
        }
        self.lengths = lengths;
        Ok(())
    }

    /// Where an input of the next run goes. A run may overwrite it.
    pub fn input(&mut self, place: usize) -> &mut [f32] {
        let tensor = self.plan.inputs[place];
        &mut self.buffers[self.homes[tensor]][..self.lengths[tensor]]
    }

    pub fn output(&self) -> &[f32] {
        &self.buffers[self.homes[self.plan.output]][..self.lengths[self.plan.output]]
    }

    pub fn run(&mut self) {
        let Self { isa, pool, plan, homes, lengths, buffers, scratch } = self;
        pool.install(|| {
            for step in &plan.steps {
                let mut output = std::mem::take(&mut buffers[homes[step.output]]);
                let input = |index: usize| &buffers[homes[step.inputs[index]]][..lengths[step.inputs[index]]];
                execute(step, *isa, input, &mut output[..lengths[step.output]], scratch);
                buffers[homes[step.output]] = output;
            }
        });
    }
}

fn check_memory(values: usize) -> Result<()> {
    let bytes = values.saturating_mul(size_of::<f32>());
    require!(
        bytes <= MAX_WORKING_BYTES,
        Unsupported,
        "this needs {} GiB of working memory and the limit is 8; use a smaller size or fewer points",
        bytes >> 30
    );
    Ok(())
}

fn execute<'a>(
    step: &Step,
    isa: InstructionSet,
    input: impl Fn(usize) -> &'a [f32],
    output: &mut [f32],
    scratch: &Scratch,
) {
    let (first, residual) = (input(0), (step.inputs.len() > 1).then(|| input(1)));
    match &step.kernel {
        Kernel::Convolution(conv) => conv.run(first, residual, output, scratch),
        Kernel::PlanarConvolution(conv) => conv.run(first, residual, output, scratch),
        Kernel::Interleave(transposed) => transposed.interleave(first, output),
        Kernel::Affine { image, scale, shift, activation } => {
            kernels::affine(isa, *image, [scale, shift], *activation, first, output)
        }
        Kernel::Activation(activation) => kernels::activate(isa, *activation, first, output),
        Kernel::Broadcast(broadcast) => broadcast.run(isa, first, input(1), output),
        Kernel::Pool(images, sliding, reduction) => kernels::pool(isa, *images, *sliding, *reduction, first, output),
        Kernel::Resize(resize) => resize.run(isa, first, output, scratch),
        Kernel::MatMul(product) => product.run(first, input(1), output, scratch),
        Kernel::Softmax(around) => kernels::softmax(isa, *around, first, output),
        Kernel::Reduce(around, reduction) => kernels::reduce(isa, *around, *reduction, first, output),
        Kernel::Transpose(transpose) => transpose.run(first, output),
        Kernel::Gather(around, indices) => kernels::gather(*around, indices, first, output),
        Kernel::Lookup => kernels::look_up(first, bytemuck::cast_slice(input(1)), output),
        Kernel::Scatter(reduction) => {
            kernels::scatter(isa, *reduction, first, bytemuck::cast_slice(input(1)), input(2), output)
        }
        Kernel::Concat(slab) => {
            kernels::concat(slab.map_or(1, |slab| output.len() / slab), (0..step.inputs.len()).map(input), output)
        }
        Kernel::ToPlain(image) => kernels::to_plain(*image, first, output),
        Kernel::ToBlocked(image) => kernels::to_blocked(*image, first, output),
    }
}

fn scratch_length(kernel: &Kernel) -> usize {
    match kernel {
        Kernel::Convolution(conv) => conv.scratch_length(),
        Kernel::PlanarConvolution(conv) => conv.scratch_length(),
        Kernel::Resize(resize) => resize.scratch_length(),
        Kernel::MatMul(product) => product.scratch_length(),
        _ => 0,
    }
}

/// Lets tensors that are never alive together share a buffer.
/// Returns each tensor's buffer.
fn share_buffers(plan: &Plan) -> Vec<usize> {
    const TYPICAL_ROWS: usize = 10_000;
    const FOREVER: usize = usize::MAX;
    // Time 0 is before the first step.
    let mut last_needed = vec![0; plan.extents.len()];
    for (time, step) in (1..).zip(&plan.steps) {
        for &tensor in step.inputs.iter().chain([&step.output]) {
            last_needed[tensor] = time;
        }
    }
    let constants = plan.constants.iter().map(|(tensor, _)| *tensor);
    constants.clone().chain([plan.output]).for_each(|tensor| last_needed[tensor] = FOREVER);

    let (mut homes, mut capacities, mut busy_until) = (vec![0; plan.extents.len()], Vec::<usize>::new(), Vec::new());
    let at_start = constants.chain(plan.inputs.iter().copied()).map(|tensor| (0, tensor));
    for (time, tensor) in at_start.chain((1..).zip(plan.steps.iter().map(|step| step.output))) {
        let length = plan.extents[tensor].values * plan.extents[tensor].rows.map_or(1, |_| TYPICAL_ROWS);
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
    homes
}
