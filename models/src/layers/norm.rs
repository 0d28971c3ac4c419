//! Batch norm with PyTorch's running statistics.

use burn::module::{Module, Param, RunningState};
use burn::tensor::Tensor;
use burn::tensor::module::{batch_norm, batch_norm_train};

use super::{Fill, Init, Pass};
use crate::cpu;

/// Burn's own layer tracks the biased variance, which is a quarter too low after global pooling at
/// batch 4. This one tracks the unbiased variance.
#[derive(Module, Debug)]
pub struct BatchNorm {
    scale: Param<Tensor<1>>,
    shift: Param<Tensor<1>>,
    running_mean: RunningState<Tensor<1>>,
    running_variance: RunningState<Tensor<1>>,
    epsilon: f64,
    update_rate: f64,
}

impl BatchNorm {
    pub fn new(init: &mut Init, channels: usize) -> Self {
        Self {
            scale: init.param([channels], Fill::Constant(1.0)),
            shift: init.param([channels], Fill::Constant(0.0)),
            running_mean: RunningState::new(init.tensor([channels], Fill::Constant(0.0))),
            running_variance: RunningState::new(init.tensor([channels], Fill::Constant(1.0))),
            epsilon: 1e-5,
            update_rate: 0.1,
        }
    }

    /// For a gate: it starts with scale 0, and its statistics move ten times more slowly.
    pub fn slow_and_closed(init: &mut Init, channels: usize) -> Self {
        Self { scale: init.param([channels], Fill::Constant(0.0)), update_rate: 0.01, ..Self::new(init, channels) }
    }

    pub fn with_epsilon(self, epsilon: f64) -> Self {
        Self { epsilon, ..self }
    }

    /// The channels are on the second axis.
    pub fn forward<const D: usize>(&self, x: Tensor<D>, pass: &Pass) -> Tensor<D> {
        let (scale, shift) = (self.scale.val(), self.shift.val());
        if !pass.is_training() {
            return batch_norm(x, scale, shift, self.running_mean.value(), self.running_variance.value(), self.epsilon);
        }
        let count = (x.shape().num_elements() / x.dims()[1]) as f64;
        // The fast form works plane by plane, and a matrix has none.
        let normalise = if D > 2 && cpu::trains(&x) { cpu::batch_norm_train } else { batch_norm_train };
        #[cfg(feature = "tch")]
        let normalise = if crate::libtorch::trains(&x) { crate::libtorch::batch_norm_train } else { normalise };
        let batch = normalise(x, scale, shift, self.epsilon);
        track(&self.running_mean, batch.mean, self.update_rate);
        track(&self.running_variance, batch.variance * (count / (count - 1.0).max(1.0)), self.update_rate);
        batch.output
    }
}

fn track(running: &RunningState<Tensor<1>>, batch: Tensor<1>, rate: f64) {
    running.update((running.value() * (1.0 - rate) + batch * rate).detach());
    // Burn holds an update back until the next one; a checkpoint taken now must see it.
    running.value_sync();
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;
    use rand::SeedableRng;
    use rand::rngs::ChaCha8Rng;

    use super::*;

    #[test]
    fn running_statistics_are_unbiased_and_visible_at_once() {
        let (random, device) = (|| ChaCha8Rng::seed_from_u64(0), Device::flex());
        let norm =
            BatchNorm::new(&mut Init { precision: Default::default(), random: random(), device: device.clone() }, 1);
        let x = Tensor::<1>::from_floats([1.0, 2.0, 3.0, 6.0], &device).reshape([4, 1, 1, 1]);
        norm.forward(x, &Pass::Training(Box::new(random())));
        assert!((norm.running_mean.value().into_scalar::<f32>() - 0.3).abs() < 1e-6);
        assert!((norm.running_variance.value().into_scalar::<f32>() - (0.9 + 1.4 / 3.0)).abs() < 1e-6);
    }
}
