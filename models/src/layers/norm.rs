//! Batch norm with PyTorch's running statistics.

use burn::module::{Module, Param, RunningState};
use burn::tensor::Tensor;
use burn::tensor::module::{batch_norm, batch_norm_train};

use super::{Fill, Init, Pass};
use crate::cpu;

const UPDATE_RATE: f64 = 0.1;

/// Burn's own layer tracks the biased variance, which is a quarter too low after global pooling at
/// batch 4. This one tracks the unbiased variance.
#[derive(Module, Debug)]
pub struct BatchNorm {
    scale: Param<Tensor<1>>,
    shift: Param<Tensor<1>>,
    running_mean: RunningState<Tensor<1>>,
    running_variance: RunningState<Tensor<1>>,
    epsilon: f64,
}

impl BatchNorm {
    pub fn new(init: &mut Init, channels: usize) -> Self {
        Self {
            scale: init.param([channels], Fill::Constant(1.0)),
            shift: init.param([channels], Fill::Constant(0.0)),
            running_mean: RunningState::new(init.tensor([channels], Fill::Constant(0.0))),
            running_variance: RunningState::new(init.tensor([channels], Fill::Constant(1.0))),
            epsilon: 1e-5,
        }
    }

    pub fn with_epsilon(self, epsilon: f64) -> Self {
        Self { epsilon, ..self }
    }

    pub fn forward(&self, x: Tensor<4>, pass: &Pass) -> Tensor<4> {
        let (scale, shift) = (self.scale.val(), self.shift.val());
        if !pass.is_training() {
            return batch_norm(x, scale, shift, self.running_mean.value(), self.running_variance.value(), self.epsilon);
        }
        let [samples, _, height, width] = x.dims();
        let count = (samples * height * width) as f64;
        let normalise = if cpu::trains(&x) { cpu::batch_norm_train } else { batch_norm_train };
        let batch = normalise(x, scale, shift, self.epsilon);
        track(&self.running_mean, batch.mean);
        track(&self.running_variance, batch.variance * (count / (count - 1.0).max(1.0)));
        batch.output
    }
}

fn track(running: &RunningState<Tensor<1>>, batch: Tensor<1>) {
    running.update((running.value() * (1.0 - UPDATE_RATE) + batch * UPDATE_RATE).detach());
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
        let norm = BatchNorm::new(&mut Init { random: random(), device: device.clone() }, 1);
        let x = Tensor::<1>::from_floats([1.0, 2.0, 3.0, 6.0], &device).reshape([4, 1, 1, 1]);
        norm.forward(x, &Pass::Training(Box::new(random())));
        assert!((norm.running_mean.value().into_scalar::<f32>() - 0.3).abs() < 1e-6);
        assert!((norm.running_variance.value().into_scalar::<f32>() - (0.9 + 1.4 / 3.0)).abs() < 1e-6);
    }
}
