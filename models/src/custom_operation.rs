//! Adds an operation of our own to Burn's autodiff graph.

use burn::backend::autodiff::checkpoint::base::Checkpointer;
use burn::backend::autodiff::checkpoint::strategy::NoCheckpointing;
use burn::backend::autodiff::grads::Gradients;
use burn::backend::autodiff::ops::{Backward, NodeGuard, Ops};
use burn::backend::tensor::FloatTensor;
use burn::backend::{Autodiff, Backend};

/// Maps the output's gradient to the gradients of those inputs that want one.
type Rule<B, const N: usize> = dyn Fn(FloatTensor<B>, [bool; N]) -> [Option<FloatTensor<B>>; N] + Send + Sync;

struct Step<B: Backend, const N: usize>(Box<Rule<B, N>>);

impl<B: Backend, const N: usize> std::fmt::Debug for Step<B, N> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Step")
    }
}

impl<B: Backend, const N: usize> Backward<B, N> for Step<B, N> {
    type State = ();

    fn backward(self, ops: Ops<(), N>, gradients: &mut Gradients, _: &mut Checkpointer) {
        let found = (self.0)(gradients.consume::<B>(&ops.node), ops.parents.each_ref().map(Option::is_some));
        for (parent, gradient) in ops.parents.into_iter().zip(found) {
            if let (Some(parent), Some(gradient)) = (parent, gradient) {
                gradients.register::<B>(parent.id, gradient);
            }
        }
    }
}

/// `parents` are the inputs' places in the graph.
pub fn record<B: Backend, const N: usize>(
    parents: [NodeGuard; N],
    output: FloatTensor<B>,
    rule: impl Fn(FloatTensor<B>, [bool; N]) -> [Option<FloatTensor<B>>; N] + Send + Sync + 'static,
) -> FloatTensor<Autodiff<B>> {
    Step::<B, N>(Box::new(rule)).prepare::<NoCheckpointing>(parents).compute_bound().stateless(output)
}
