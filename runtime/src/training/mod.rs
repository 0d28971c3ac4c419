//! Kernels that speed up training on a CPU. Shared with the models crate; not a stable interface.
#![forbid(unsafe_code)]
#![allow(missing_docs)]

mod cross_entropy;

pub use cross_entropy::{ResizedLoss, resized_cross_entropy};

use crate::InstructionSet;
pub use crate::kernels::Sliding;
pub use crate::kernels::planar::{ConvShape, weight_gradient};
use crate::kernels::planar::{PlanarConvolution, Transposed};
use crate::kernels::{Activation, Scratch};

/// Convolves every sample of `input`.
pub fn convolve(isa: InstructionSet, shape: ConvShape, input: &[f32], weights: &[f32], bias: &[f32]) -> Vec<f32> {
    let conv = PlanarConvolution::new(isa, shape, [weights, bias], Activation::None);
    let mut output = vec![0.0; input.len() / shape.input_length() * shape.output_length()];
    conv.run(input, None, &mut output, &Scratch::new(rayon::current_num_threads(), conv.scratch_length()));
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
    let transposed = Transposed::of(shape);
    let phases = convolve(isa, transposed.phases, input, &transposed.weights(weights), &transposed.bias(bias));
    if !transposed.needs_interleaving() {
        return phases;
    }
    let mut output = vec![0.0; input.len() / shape.output_length() * shape.input_length()];
    transposed.interleave(&phases, &mut output);
    output
}
