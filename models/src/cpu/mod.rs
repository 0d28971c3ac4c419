//! Faster forms of the heaviest training operations, for Burn's CPU backend under autodiff.
//!
//! Inference and the other backends keep Burn's own operations, which the tests compare these
//! with. An export is therefore checked against arithmetic that shares nothing with the runtime.

mod batch_norm;
mod conv;
mod cross_entropy;
#[cfg(test)]
mod tests;

pub use batch_norm::batch_norm_train;
use burn::backend::autodiff::ops::NodeGuard;
use burn::backend::flex::FlexTensor;
use burn::backend::{Autodiff, DispatchDevice, Flex};
use burn::tensor::{Tensor, TensorData};
pub use conv::{convolve, convolve_transposed};
#[cfg(feature = "tch")]
pub use cross_entropy::borrowed_cross_entropy;
pub use cross_entropy::resized_cross_entropy;
use noctule_runtime::InstructionSet;

use crate::custom_operation;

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

/// Adds a computed output to the autodiff graph.
fn record<const N: usize, const D: usize>(
    parents: [Parent; N],
    (values, shape): (Vec<f32>, [usize; D]),
    rule: impl Fn(&[f32], [bool; N]) -> [Option<Vec<f32>>; N] + Send + Sync + 'static,
) -> Tensor<D> {
    let tensor = |values: Vec<f32>, shape: &[usize]| FlexTensor::from_data(TensorData::new(values, shape.to_vec()));
    let shapes = parents.each_ref().map(|parent| parent.shape.clone());
    let rule = move |gradient, wanted| {
        let mut found = rule(&Values::new(gradient), wanted);
        std::array::from_fn(|input| Some(tensor(found[input].take()?, &shapes[input])))
    };
    let nodes = parents.map(|parent| parent.node);
    Tensor::from_primitive::<Autodiff<Flex>>(custom_operation::record::<Flex, N>(nodes, tensor(values, &shape), rule))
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
