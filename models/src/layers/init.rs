//! First weights, drawn from our own generator so that a seed means the same on every backend.

use burn::module::Param;
use burn::tensor::{Device, Tensor, TensorData};
use rand::RngExt;
use rand::rngs::ChaCha8Rng;
use rand_distr::StandardNormal;

#[derive(Clone, Copy)]
pub enum Fill {
    Constant(f32),
    /// Normal with variance 2 / fan-in.
    HeNormal,
    /// The same by fan-out.
    HeNormalByOutputs,
    /// Uniform within ±√(6 / fan-in).
    HeUniform,
    /// Uniform within ± this.
    Uniform(f32),
    /// Normal with this standard deviation.
    Normal(f32),
    /// The same, redrawn beyond two standard deviations.
    TruncatedNormal(f32),
}

impl Fill {
    /// PyTorch's default for weights and biases.
    pub fn plain(fan_in: usize) -> Self {
        Self::Uniform((fan_in as f32).sqrt().recip())
    }
}

pub struct Init {
    pub precision: super::Precision,
    pub random: ChaCha8Rng,
    pub device: Device,
}

impl Init {
    pub fn tensor<const D: usize>(&mut self, shape: [usize; D], fill: Fill) -> Tensor<D> {
        let fan_in: usize = shape[1..].iter().product();
        let fan_out = shape[0] * shape.iter().skip(2).product::<usize>();
        let normal = |random: &mut ChaCha8Rng| random.sample::<f32, _>(StandardNormal);
        let random = &mut self.random;
        let draw = |_| match fill {
            Fill::Constant(value) => value,
            Fill::HeNormal => normal(random) * (2.0 / fan_in as f32).sqrt(),
            Fill::HeNormalByOutputs => normal(random) * (2.0 / fan_out as f32).sqrt(),
            Fill::HeUniform => random.random_range(-1.0..1.0) * (6.0 / fan_in as f32).sqrt(),
            Fill::Uniform(bound) => random.random_range(-bound..bound),
            Fill::Normal(deviation) => normal(random) * deviation,
            Fill::TruncatedNormal(deviation) => loop {
                let value = normal(random);
                if value.abs() <= 2.0 {
                    break value * deviation;
                }
            },
        };
        let values: Vec<f32> = (0..shape[0] * fan_in).map(draw).collect();
        Tensor::from_data(TensorData::new(values, shape), &self.device)
    }

    pub fn param<const D: usize>(&mut self, shape: [usize; D], fill: Fill) -> Param<Tensor<D>> {
        Param::from_tensor(self.tensor(shape, fill))
    }
}
