//! Criss-cross attention (Huang et al., CCNet), in one pass.

use burn::module::{Module, Param};
use burn::tensor::activation::softmax;
use burn::tensor::{Tensor, TensorData};

use super::{Conv, Fill, Init};

/// Every position attends to its own row and column. It starts as the identity.
#[derive(Module, Debug)]
pub struct CrissCross {
    queries: Conv,
    keys: Conv,
    values: Conv,
    gain: Param<Tensor<4>>,
}

impl CrissCross {
    pub fn new(init: &mut Init, channels: usize, query_width: usize, fill: Fill) -> Self {
        let [queries, keys, values] = [query_width, query_width, channels]
            .map(|to| Conv::filled(init, 1, channels, to, fill).with_zero_bias(init));
        Self { queries, keys, values, gain: init.param([1; 4], Fill::Constant(0.0)) }
    }

    pub fn forward(&self, x: Tensor<4>) -> Tensor<4> {
        let [_, _, height, width] = x.dims();
        // As [sample, row, column, channel], each row is a batch of the products; swapped, each column.
        let [queries, values] = [&self.queries, &self.values].map(|conv| conv.forward(x.clone()).permute([0, 2, 3, 1]));
        let keys = self.keys.forward(x.clone());

        // A position is in both its column and its row, and must count once.
        let own_place =
            (0..height * height).map(|index| if index / height == index % height { -1e30f32 } else { 0.0 }).collect();
        let own_place = Tensor::<4>::from_data(TensorData::new(own_place, [1, 1, height, height]), &x.device());
        let along_column = queries.clone().swap_dims(1, 2).matmul(keys.clone().permute([0, 3, 1, 2])) + own_place;
        let along_row = queries.matmul(keys.swap_dims(1, 2));
        let weights = softmax(Tensor::cat(vec![along_column.swap_dims(1, 2), along_row], 3), 3);

        let from_column = weights.clone().narrow(3, 0, height).swap_dims(1, 2).matmul(values.clone().swap_dims(1, 2));
        let gathered = from_column.swap_dims(1, 2) + weights.narrow(3, height, width).matmul(values);
        gathered.permute([0, 3, 1, 2]) * self.gain.val() + x
    }
}

/// For the ablations that leave the attention out.
pub fn attend_if_present(attention: &Option<CrissCross>, x: Tensor<4>) -> Tensor<4> {
    attention.iter().fold(x, |x, attention| attention.forward(x))
}
