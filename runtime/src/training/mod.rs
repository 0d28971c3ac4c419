//! Kernels that speed up training on a CPU. Shared with the models crate; not a stable interface.
#![forbid(unsafe_code)]
#![allow(missing_docs)]

mod cross_entropy;

pub use cross_entropy::{ResizedLoss, resized_cross_entropy};

use std::sync::Mutex;

use rayon::prelude::*;

use crate::InstructionSet;
pub use crate::kernels::Sliding;
pub use crate::kernels::planar::{ConvShape, weight_gradient};
use crate::kernels::planar::{Destination, Direct, Transposed};
use crate::kernels::{Activation, Buffer, Cpu, Work, Workers};
use crate::team::lock;

/// The pool that Burn computes on, with scratch space for each of its threads.
struct Rayon(Vec<Mutex<Buffer>>);

impl Rayon {
    fn new(scratch_length: usize) -> Self {
        Self((0..rayon::current_num_threads()).map(|_| Mutex::new(Buffer::zeros(scratch_length))).collect())
    }
}

impl Workers for Rayon {
    fn threads(&self) -> usize {
        self.0.len()
    }

    fn for_each(&self, tasks: usize, work: Work<'_>) {
        (0..tasks).into_par_iter().with_max_len(1).for_each(|task| {
            work(task, &mut lock(&self.0[rayon::current_thread_index().unwrap_or(0) % self.0.len()]));
        });
    }
}

/// Convolves every sample of `input`.
pub fn convolve(isa: InstructionSet, shape: ConvShape, input: &[f32], weights: &[f32], bias: &[f32]) -> Vec<f32> {
    let conv = Direct::new(isa, shape, [weights, bias]);
    let mut output = vec![0.0; input.len() / shape.input_length() * shape.output_length()];
    let cpu = Cpu { isa, workers: &Rayon::new(conv.scratch_length()) };
    conv.run(cpu, input, &Destination::values(&mut output, None, Activation::None));
    output
}

/// The transpose of [`convolve`]: from `shape`'s output to its input, with one bias for each input channel.
pub fn convolve_transposed(
    isa: InstructionSet,
    shape: ConvShape,
    input: &[f32],
    weights: &[f32],
    bias: &[f32],
) -> Vec<f32> {
    let (transposed, cpu) = (Transposed::of(shape), Cpu { isa, workers: &Rayon::new(0) });
    let phases = convolve(isa, transposed.phases, input, &transposed.weights(cpu, weights), &transposed.bias(bias));
    if !transposed.needs_interleaving() {
        return phases;
    }
    let mut output = vec![0.0; input.len() / shape.output_length() * shape.input_length()];
    transposed.interleave(cpu, &phases, &mut output);
    output
}
