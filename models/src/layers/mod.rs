//! Building blocks that the architectures share.

mod conv;
mod criss_cross;
mod init;
mod linear;
mod norm;
mod spatial;

use burn::tensor::{Tensor, TensorData};
pub use conv::{Conv, ConvNorm, NormReluConv, Precision, Upsample, VolumeConv};
pub use criss_cross::{CrissCross, attend_if_present};
pub use init::{Fill, Init};
pub use linear::Linear;
pub use norm::BatchNorm;
use rand::RngExt;
use rand::rngs::ChaCha8Rng;
pub use spatial::{Sampling, adaptive_max_pool, halve, size_of};

pub fn relu<const D: usize>(x: Tensor<D>) -> Tensor<D> {
    #[cfg(feature = "tch")]
    if crate::libtorch::trains(&x) {
        return crate::libtorch::relu(x);
    }
    burn::tensor::activation::relu(x)
}

/// An image network's logits, before they are enlarged to the input's size.
pub struct Logits {
    pub main: Tensor<4>,
    /// In training, with the weight of their loss.
    pub aux: Option<(Tensor<4>, f64)>,
    pub sampling: Sampling,
}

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

    /// Stochastic depth: drops the whole of a sample's branch.
    pub fn drop_path(&mut self, x: Tensor<4>, probability: f64) -> Tensor<4> {
        self.drop(x, probability, 1)
    }

    pub fn drop_channels(&mut self, x: Tensor<4>, probability: f64) -> Tensor<4> {
        self.drop(x, probability, 2)
    }

    pub fn drop_values(&mut self, x: Tensor<4>, probability: f64) -> Tensor<4> {
        self.drop(x, probability, 4)
    }

    /// Draws once for each index of the leading axes, and scales up what is kept.
    fn drop(&mut self, x: Tensor<4>, probability: f64, leading_axes: usize) -> Tensor<4> {
        match self {
            Self::Training(random) if probability > 0.0 => {
                let (mut shape, device) = (x.dims(), x.device());
                shape[leading_axes..].fill(1);
                let factor = |_| if random.random_bool(probability) { 0.0 } else { 1.0 / (1.0 - probability) as f32 };
                x * Tensor::from_data(
                    TensorData::new((0..shape.iter().product()).map(factor).collect(), shape),
                    &device,
                )
            }
            _ => x,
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
