//! Changes of resolution.

use burn::tensor::module::{interpolate, max_pool2d};
use burn::tensor::ops::{InterpolateMode, InterpolateOptions, MaxPoolOptions};
use burn::tensor::{Int, Tensor, TensorData};

use crate::backend::is_on_burns_gpu;

/// A map's height and width.
pub fn size_of(x: &Tensor<4>) -> [usize; 2] {
    let [_, _, height, width] = x.dims();
    [height, width]
}

/// Which points of the old and the new map coincide in a bilinear resize.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sampling {
    /// The maps' outer edges, so samples lie between pixel centres.
    HalfPixel,
    /// The centres of the corner pixels.
    Corners,
}

impl Sampling {
    /// To a height and width.
    pub fn resize(self, x: Tensor<4>, size: [usize; 2]) -> Tensor<4> {
        // There, bilinear interpolation has no gradient.
        if x.is_autodiff() && is_on_burns_gpu(&x) {
            return self.resize_by_products(x, size);
        }
        interpolate(
            x,
            InterpolateOptions::new(InterpolateMode::Bilinear)
                .with_align_corners(self == Self::Corners)
                .with_output_size(size),
        )
    }

    fn resize_by_products(self, x: Tensor<4>, [height, width]: [usize; 2]) -> Tensor<4> {
        let along_rows = |x: Tensor<4>, new: usize| {
            let ([samples, channels, rows, old], device) = (x.dims(), x.device());
            let weights = Tensor::<2>::from_data(TensorData::new(self.weights(old, new), [old, new]), &device);
            x.reshape([samples * channels * rows, old]).matmul(weights).reshape([samples, channels, rows, new])
        };
        along_rows(along_rows(x, width).swap_dims(2, 3), height).swap_dims(2, 3)
    }

    /// Each old place's share in each new one.
    fn weights(self, old: usize, new: usize) -> Vec<f32> {
        let source = |place: f64| match self {
            Self::HalfPixel => ((place + 0.5) * old as f64 / new as f64 - 0.5).clamp(0.0, (old - 1) as f64),
            Self::Corners => place * (old - 1) as f64 / (new - 1).max(1) as f64,
        };
        (0..old * new)
            .map(|entry| (1.0 - (source((entry % new) as f64) - (entry / new) as f64).abs()).max(0.0) as f32)
            .collect()
    }
}

/// The maximum of each 2×2 square.
pub fn halve(x: Tensor<4>) -> Tensor<4> {
    max_pool2d(x, MaxPoolOptions::new([2, 2]).with_stride([2, 2]))
}

/// The maximum over each of `cells` × `cells` windows, which overlap where they must.
pub fn adaptive_max_pool(x: Tensor<4>, cells: usize) -> Tensor<4> {
    let [samples, channels, height, width] = x.dims();
    let rows = pool_middle_axis(x.reshape([samples * channels, height, width]), cells);
    let both = pool_middle_axis(rows.reshape([samples * channels * cells, width, 1]), cells);
    both.reshape([samples, channels, cells, cells])
}

/// Burn has no adaptive max pooling. Windows are gathered to one length by repeating their last
/// index, which changes no maximum.
fn pool_middle_axis(x: Tensor<3>, cells: usize) -> Tensor<4> {
    let [outer, size, inner] = x.dims();
    let windows = (0..cells).map(|cell| cell * size / cells..((cell + 1) * size).div_ceil(cells));
    let longest = windows.clone().map(|window| window.len()).max().unwrap_or(1);
    let indices: Vec<i32> = windows
        .flat_map(|window| (0..longest).map(move |step| (window.start + step).min(window.end - 1) as i32))
        .collect();
    let indices = Tensor::<1, Int>::from_data(TensorData::new(indices, [cells * longest]), &x.device());
    x.select(1, indices).reshape([outer, cells, longest, inner]).max_dim(2)
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;

    use super::*;

    #[test]
    fn products_resize_as_burn_does() {
        let values = Vec::from_iter((0..210).map(|index| ((index * 37) % 113) as f32));
        let x = Tensor::<4>::from_data(TensorData::new(values, [2, 3, 5, 7]), &Device::flex());
        for sampling in [Sampling::HalfPixel, Sampling::Corners] {
            for size in [[10, 14], [13, 4], [1, 7]] {
                let difference = sampling.resize_by_products(x.clone(), size) - sampling.resize(x.clone(), size);
                assert!(difference.abs().max().into_scalar::<f32>() < 1e-3, "{size:?}");
            }
        }
    }

    #[test]
    fn adaptive_max_pool_and_its_gradient_match_a_plain_search() {
        for (height, width, cells) in [(7, 5, 3), (2, 3, 4), (9, 12, 12), (1, 1, 2)] {
            let values: Vec<f32> = (0..height * width).map(|index| ((index * 37) % 113) as f32 - 60.0).collect();
            let x = Tensor::<4>::from_data(
                TensorData::new(values.clone(), [1, 1, height, width]),
                &Device::flex().autodiff(),
            )
            .require_grad();
            let pooled = adaptive_max_pool(x.clone(), cells);
            let gradient = x.grad(&pooled.clone().sum().backward()).unwrap();

            let window = |cell: usize, size: usize| cell * size / cells..((cell + 1) * size).div_ceil(cells);
            let (mut maxima, mut wins) = (Vec::new(), vec![0.0; values.len()]);
            for cell in 0..cells * cells {
                let members =
                    window(cell / cells, height).flat_map(|y| window(cell % cells, width).map(move |x| y * width + x));
                let winner = members.max_by(|&a, &b| values[a].total_cmp(&values[b])).unwrap();
                maxima.push(values[winner]);
                wins[winner] += 1.0;
            }
            assert_eq!(pooled.into_data().try_into_vec::<f32>().unwrap(), maxima);
            assert_eq!(gradient.into_data().try_into_vec::<f32>().unwrap(), wins);
        }
    }
}
