//! The deep aggregation pyramid pooling module of DDRNet (Hong et al.).

use burn::module::Module;
use burn::tensor::Tensor;
use burn::tensor::module::{adaptive_avg_pool2d, avg_pool2d};
use burn::tensor::ops::AvgPoolOptions;

use crate::layers::{Conv, Init, NormReluConv, Pass, Sampling, size_of};

/// Each level's pooling stride; the last level pools the whole map.
const STRIDES: [Option<usize>; 4] = [Some(2), Some(4), Some(8), None];

#[derive(Module, Debug)]
pub struct Dappm {
    base: NormReluConv,
    levels: Vec<Level>,
    compress: NormReluConv,
    shortcut: NormReluConv,
}

#[derive(Module, Debug)]
struct Level {
    project: NormReluConv,
    merge: NormReluConv,
}

impl Dappm {
    pub fn new(init: &mut Init, from: usize, inner: usize, to: usize) -> Self {
        let mut unit = |kernel, from, to| Conv::new(init, kernel, from, to).after_norm_relu(init);
        Self {
            base: unit(1, from, inner),
            levels: STRIDES.map(|_| Level { project: unit(1, from, inner), merge: unit(3, inner, inner) }).into(),
            compress: unit(1, (STRIDES.len() + 1) * inner, to),
            shortcut: unit(1, from, to),
        }
    }

    pub fn forward(&self, x: Tensor<4>, pass: &Pass) -> Tensor<4> {
        let mut maps = vec![self.base.forward(x.clone(), pass)];
        for (level, stride) in self.levels.iter().zip(STRIDES) {
            let pooled = match stride {
                Some(stride) => {
                    let window =
                        AvgPoolOptions::new([2 * stride + 1; 2]).with_stride([stride; 2]).with_padding([stride; 2]);
                    avg_pool2d(x.clone(), window.with_count_include_pad(true))
                }
                None => adaptive_avg_pool2d(x.clone(), [1, 1]),
            };
            let context = Sampling::HalfPixel.resize(level.project.forward(pooled, pass), size_of(&x));
            maps.push(level.merge.forward(context + maps[maps.len() - 1].clone(), pass));
        }
        self.compress.forward(Tensor::cat(maps, 1), pass) + self.shortcut.forward(x, pass)
    }
}
