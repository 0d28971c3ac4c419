//! Building blocks that the architectures share.

mod conv;
mod init;
mod norm;
mod spatial;

use burn::tensor::{Tensor, TensorData};
pub use conv::{Conv, ConvNorm, NormReluConv};
pub use init::{Fill, Init};
pub use norm::BatchNorm;
use rand::RngExt;
use rand::rngs::ChaCha8Rng;
pub use spatial::{adaptive_max_pool, resize, size_of};

/// The mode of one forward pass. Training's random draws come from here, never from the backend,
/// so that they repeat on every device.
pub enum Pass {
    Inference,
    Training(Box<ChaCha8Rng>),
}

impl Pass {
    pub fn is_training(&self) -> bool {
        matches!(self, Self::Training(_))
    }

    /// Stochastic depth: drops each sample's branch with this probability, and scales up the rest.
    pub fn drop_path(&mut self, branch: Tensor<4>, probability: f64) -> Tensor<4> {
        match self {
            Self::Training(random) if probability > 0.0 => {
                let samples = branch.dims()[0];
                let factor = |_| if random.random_bool(probability) { 0.0 } else { 1.0 / (1.0 - probability) as f32 };
                let factors = TensorData::new((0..samples).map(factor).collect(), [samples, 1, 1, 1]);
                let device = branch.device();
                branch * Tensor::from_data(factors, &device)
            }
            _ => branch,
        }
    }
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn drop_path_drops_whole_samples_and_keeps_the_mean() {
        let ones = Tensor::<4>::ones([2000, 2, 1, 1], &Device::flex());
        let mut pass = Pass::Training(Box::new(ChaCha8Rng::seed_from_u64(0)));
        let values = pass.drop_path(ones.clone(), 0.2).into_data().try_into_vec::<f32>().unwrap();
        assert!(values.chunks(2).all(|sample| sample == [0.0, 0.0] || sample == [1.25, 1.25]));
        assert!((values.iter().sum::<f32>() / 4000.0 - 1.0).abs() < 0.04);
        assert_eq!(Pass::Inference.drop_path(ones, 0.2).min().into_scalar::<f32>(), 1.0);
    }
}
