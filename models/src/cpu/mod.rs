//! Faster forms of the heaviest training operations, for Burn's CPU backend under autodiff.
//!
//! Inference and every other backend keep Burn's own operations, which the tests compare these
//! with. An export is therefore checked against arithmetic that shares nothing with the runtime.

mod batch_norm;
mod conv;
mod cross_entropy;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use batch_norm::batch_norm_train;
use burn::backend::autodiff::checkpoint::base::Checkpointer;
use burn::backend::autodiff::checkpoint::strategy::NoCheckpointing;
use burn::backend::autodiff::grads::Gradients;
use burn::backend::autodiff::ops::{Backward, NodeGuard, Ops};
use burn::backend::flex::FlexTensor;
use burn::backend::{Autodiff, DispatchDevice, Flex};
use burn::tensor::{Tensor, TensorData};
pub use conv::{convolve, convolve_transposed};
pub use cross_entropy::resized_cross_entropy;
use noctule_runtime::InstructionSet;

/// Whether the functions of this module take such a tensor.
pub fn trains<const D: usize>(tensor: &Tensor<D>) -> bool {
    tensor.is_autodiff() && matches!(tensor.device().without_autodiff().as_dispatch(), DispatchDevice::Flex(_))
}

fn instruction_set() -> InstructionSet {
    InstructionSet::available()[0]
}

/// A tensor's contiguous values, shared with Burn.
struct Values(FlexTensor);

impl Values {
    fn new(tensor: FlexTensor) -> Self {
        Self(tensor.to_contiguous())
    }
}

impl std::ops::Deref for Values {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        self.0.as_slice().expect("contiguous 32-bit floats")
    }
}

/// An input's place in the autodiff graph.
struct Parent {
    node: NodeGuard,
    shape: Vec<usize>,
}

fn open<const D: usize>(tensor: Tensor<D>) -> (Values, Parent) {
    let shape = tensor.dims().to_vec();
    let (values, node) = tensor.autodiff().try_into_primitive::<Autodiff<Flex>>().expect("a CPU tensor").into_parts();
    (Values::new(values), Parent { node, shape })
}

/// Maps the output's gradient to the gradients of those inputs that want one.
type Rule<const N: usize> = dyn Fn(&[f32], [bool; N]) -> [Option<Vec<f32>>; N] + Send + Sync;

struct Step<const N: usize> {
    shapes: [Vec<usize>; N],
    rule: Arc<Rule<N>>,
}

impl<const N: usize> std::fmt::Debug for Step<N> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Step").field(&self.shapes).finish()
    }
}

impl<const N: usize> Backward<Flex, N> for Step<N> {
    type State = ();

    fn backward(self, ops: Ops<(), N>, gradients: &mut Gradients, _: &mut Checkpointer) {
        let output = Values::new(gradients.consume::<Flex>(&ops.node));
        let found = (self.rule)(&output, ops.parents.each_ref().map(Option::is_some));
        for ((parent, values), shape) in ops.parents.into_iter().zip(found).zip(self.shapes) {
            if let (Some(parent), Some(values)) = (parent, values) {
                gradients.register::<Flex>(parent.id, FlexTensor::from_data(TensorData::new(values, shape)));
            }
        }
    }
}

/// Adds a computed output to the autodiff graph.
fn record<const N: usize, const D: usize>(
    parents: [Parent; N],
    (values, shape): (Vec<f32>, [usize; D]),
    rule: impl Fn(&[f32], [bool; N]) -> [Option<Vec<f32>>; N] + Send + Sync + 'static,
) -> Tensor<D> {
    let step = Step { shapes: parents.each_ref().map(|parent| parent.shape.clone()), rule: Arc::new(rule) };
    let output = FlexTensor::from_data(TensorData::new(values, shape));
    Tensor::from_primitive::<Autodiff<Flex>>(
        step.prepare::<NoCheckpointing>(parents.map(|parent| parent.node)).compute_bound().stateless(output),
    )
}

/// The sum of `term(a, b)` over pairs. Short runs are summed in lanes, which vectorises, and their
/// totals in double precision, which keeps a long sum accurate.
#[inline]
fn sum_pairs(a: &[f32], b: &[f32], term: impl Fn(f32, f32) -> f32) -> f64 {
    const LANES: usize = 16;
    let run_total = |(a, b): (&[f32], &[f32])| {
        let ((a_blocks, a_tail), (b_blocks, b_tail)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
        let mut lanes = [0.0; LANES];
        for (a, b) in a_blocks.iter().zip(b_blocks) {
            for lane in 0..LANES {
                lanes[lane] += term(a[lane], b[lane]);
            }
        }
        lanes.into_iter().chain(a_tail.iter().zip(b_tail).map(|(&a, &b)| term(a, b))).map(f64::from).sum::<f64>()
    };
    a.chunks(4096).zip(b.chunks(4096)).map(run_total).sum()
}

/// A tensor seen as `[sample][channel][plane]`.
#[derive(Clone, Copy)]
struct Channels {
    count: usize,
    plane: usize,
}

impl Channels {
    fn of(shape: &[usize]) -> Self {
        Self { count: shape[1], plane: shape[2..].iter().product() }
    }

    /// The sum of `term` over one channel of two tensors.
    #[inline]
    fn sum(self, channel: usize, a: &[f32], b: &[f32], term: impl Fn(f32, f32) -> f32) -> f64 {
        let planes = a.chunks(self.plane).zip(b.chunks(self.plane)).skip(channel).step_by(self.count);
        planes.map(|(a, b)| sum_pairs(a, b, &term)).sum()
    }
}
