//! Transposed convolution, which is also a convolution's gradient for its input.
//!
//! The outputs that share a remainder of the stride form an ordinary convolution of stride 1. All
//! these phases are computed as channels, and then interleaved.

use super::ConvShape;
use crate::kernels::{Cpu, Sliding};

/// The transpose of a convolution: from its output's shape to its input's.
#[derive(Clone, Copy, Debug)]
pub struct Transposed {
    original: ConvShape,
    /// Computes `[channel][phase]`.
    pub phases: ConvShape,
}

impl Transposed {
    /// The padding must be narrower than the window.
    pub fn of(original: ConvShape) -> Self {
        let Sliding { stride, padding, .. } = original.sliding;
        let mut sliding = Sliding { stride: [1; 3], ..original.sliding };
        for axis in 0..3 {
            sliding.padding[axis] = (original.sliding.span(axis) - 1 - padding[axis]) / stride[axis];
            if stride[axis] > 1 {
                sliding.kernel[axis] = sliding.padding[axis] + padding[axis].div_ceil(stride[axis]) + 1;
                sliding.dilation[axis] = 1;
            }
        }
        let to = [0, 1, 2].map(|axis| original.from[axis].div_ceil(stride[axis]));
        let outputs = original.inputs * stride.iter().product::<usize>();
        Self {
            original,
            phases: ConvShape {
                inputs: original.outputs,
                outputs,
                groups: original.groups,
                from: original.to,
                to,
                sliding,
            },
        }
    }

    /// The phases' weights, from the original convolution's.
    pub fn weights(&self, cpu: Cpu, weights: &[f32]) -> Vec<f32> {
        let (old, new) = (&self.original, &self.phases);
        // For each original tap, in order: its phase and its new tap, both as flat indices.
        let mut moves = vec![(0, 0)];
        for axis in 0..3 {
            let stride = old.sliding.stride[axis];
            let step = |tap: usize| {
                let reach = (tap * old.sliding.dilation[axis]) as isize - old.sliding.padding[axis] as isize;
                let shift = new.sliding.padding[axis] as isize - reach.div_euclid(stride as isize);
                (reach.rem_euclid(stride as isize) as usize, shift as usize / new.sliding.dilation[axis])
            };
            let extend = |&(phase, tap): &(usize, usize)| {
                (0..old.sliding.kernel[axis])
                    .map(step)
                    .map(move |own| (phase * stride + own.0, tap * new.sliding.kernel[axis] + own.1))
            };
            moves = moves.iter().flat_map(extend).collect();
        }

        let (old_group, sources) = (old.inputs / old.groups, old.outputs / old.groups);
        let (old_taps, new_taps, new_length) = (old.taps(), new.taps(), new.filter_length());
        let mut moved = vec![0.0; new.outputs * new_length];
        cpu.chunks(&mut moved, new.outputs / old.inputs * new_length, |channel, filters, _| {
            for source in 0..sources {
                let window =
                    &weights[((channel / old_group * sources + source) * old_group + channel % old_group) * old_taps..];
                for (&weight, (phase, tap)) in window.iter().zip(&moves) {
                    filters[phase * new_length + source * new_taps + tap] = weight;
                }
            }
        });
        moved
    }

    /// The phases' bias, from one value for each channel of the result.
    pub fn bias(&self, bias: &[f32]) -> Vec<f32> {
        bias.iter().flat_map(|&value| std::iter::repeat_n(value, self.phases.outputs / bias.len())).collect()
    }

    /// Without a stride, the phases' output is already the result.
    #[cfg(feature = "training")]
    pub fn needs_interleaving(&self) -> bool {
        self.phases.outputs > self.original.inputs
    }

    pub fn interleave(&self, cpu: Cpu, phases: &[f32], output: &mut [f32]) {
        let ([depth, height, width], [slices, rows, columns]) = (self.original.from, self.phases.to);
        let [stride_z, stride_y, stride_x] = self.original.sliding.stride;
        cpu.chunks(output, depth * height * width, |channel, volume, _| {
            let phases = &phases[channel * (self.phases.output_length() / self.original.inputs)..];
            for (line, row) in volume.chunks_mut(width).enumerate() {
                let (z, y) = (line / height, line % height);
                for phase_x in 0..stride_x.min(width) {
                    let phase = (z % stride_z * stride_y + y % stride_y) * stride_x + phase_x;
                    let source = &phases[((phase * slices + z / stride_z) * rows + y / stride_y) * columns..];
                    row[phase_x..].iter_mut().step_by(stride_x).zip(source).for_each(|(to, from)| *to = *from);
                }
            }
        });
    }
}
