//! A convolution's gradient for its weights: dot products of the output's gradient with shifted input.

use rayon::prelude::*;

use super::ConvShape;
use super::band::Band;
use crate::kernels::isa::{Vector, VectorKernel};
use crate::kernels::{Buffer, InstructionSet};

/// The bands of one round should stay in the second-level cache.
const ROUND_VALUES: usize = 128 << 10;
/// Filter weights that one task sums: whole tiles on every instruction set.
const TASK_WEIGHTS: usize = 12;

/// Sums over all samples. Each weight is summed in one fixed order, whatever the thread count.
pub fn weight_gradient(isa: InstructionSet, shape: ConvShape, input: &[f32], output_gradient: &[f32]) -> Vec<f32> {
    let round_positions = (ROUND_VALUES / (shape.inputs * shape.sliding.kernel[0] + shape.outputs)).clamp(1024, 8192);
    let band = Band::new(shape, round_positions / 2);
    let count = band.count(input.len() / shape.input_length());
    let bands_per_round = round_positions.div_ceil(band.positions()).max(2).min(count);
    let entry_length = band.length() + shape.outputs * band.positions();
    let mut entries = Buffer::zeros(bands_per_round * entry_length);

    // As `[group][weight in filter][output channel in group]`, so that tasks own whole runs.
    let (per_group, filter_length) = (shape.outputs / shape.groups, shape.filter_length());
    let tasks_per_group = filter_length.div_ceil(TASK_WEIGHTS);
    let mut sums = vec![0.0; shape.outputs * tasks_per_group * TASK_WEIGHTS];
    for first in (0..count).step_by(bands_per_round) {
        let entries = &mut entries[..bands_per_round.min(count - first) * entry_length];
        entries.par_chunks_mut(entry_length).enumerate().for_each(|(index, entry)| {
            let (place, (copy, gradients)) = (band.place(first + index), entry.split_at_mut(band.length()));
            band.fill(input, &place, copy);
            let [depth, height, width] = shape.to;
            gradients.fill(0.0);
            for (channel, padded) in (place.sample * shape.outputs..).zip(gradients.chunks_mut(band.positions())) {
                for (row, padded) in place.rows.clone().zip(padded.chunks_mut(band.pitch)) {
                    padded[..width].copy_from_slice(
                        &output_gradient[((channel * depth + place.slice) * height + row) * width..][..width],
                    );
                }
            }
        });
        sums.par_chunks_mut(TASK_WEIGHTS * per_group).enumerate().for_each(|(task, sums)| {
            let (group, first_weight) = (task / tasks_per_group, task % tasks_per_group * TASK_WEIGHTS);
            let offsets =
                &band.offsets[group * filter_length..][first_weight..filter_length.min(first_weight + TASK_WEIGHTS)];
            let first_gradient = band.length() + group * per_group * band.positions();
            isa.dispatch(Task { entries, entry_length, positions: band.positions(), offsets, first_gradient, sums });
        });
    }

    let mut gradient = vec![0.0; shape.outputs * filter_length];
    gradient.par_chunks_mut(filter_length).enumerate().for_each(|(channel, filter)| {
        let column = &sums[channel / per_group * tasks_per_group * TASK_WEIGHTS * per_group + channel % per_group..];
        filter.iter_mut().zip(column.iter().step_by(per_group)).for_each(|(to, from)| *to = *from);
    });
    gradient
}

struct Task<'a> {
    /// Each is a band, followed by every channel's gradient at the band's pitch.
    entries: &'a [f32],
    entry_length: usize,
    positions: usize,
    offsets: &'a [usize],
    first_gradient: usize,
    sums: &'a mut [f32],
}

impl VectorKernel for Task<'_> {
    #[inline(always)]
    fn run<S: Vector>(self, simd: S) {
        if S::F32_LANES == 16 { self.sum::<S, 4, 6>(simd) } else { self.sum::<S, 3, 4>(simd) }
    }
}

impl Task<'_> {
    /// A tile that overhangs repeats its last row or column, and the repeats are dropped.
    #[inline(always)]
    fn sum<S: Vector, const CHANNELS: usize, const WEIGHTS: usize>(self, simd: S) {
        let channels = self.sums.len() / TASK_WEIGHTS;
        for first in (0..channels).step_by(CHANNELS) {
            for (offsets, sums) in self.offsets.chunks(WEIGHTS).zip(self.sums.chunks_mut(WEIGHTS * channels)) {
                let mut totals = [[simd.splat_f32s(0.0); CHANNELS]; WEIGHTS];
                for entry in self.entries.chunks(self.entry_length) {
                    let row = |start: usize| &entry[start..][..self.positions];
                    let inputs: [_; WEIGHTS] = std::array::from_fn(|index| row(offsets[index.min(offsets.len() - 1)]));
                    let gradients: [_; CHANNELS] = std::array::from_fn(|index| {
                        row(self.first_gradient + (first + index).min(channels - 1) * self.positions)
                    });
                    accumulate(simd, self.positions, &inputs, &gradients, &mut totals);
                }
                let finished = totals;
                for (sums, totals) in sums.chunks_mut(channels).zip(&finished) {
                    for (sum, &total) in sums[first..].iter_mut().zip(totals) {
                        *sum += simd.reduce_sum_f32s(total);
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn accumulate<S: Vector, const CHANNELS: usize, const WEIGHTS: usize>(
    simd: S,
    length: usize,
    inputs: &[&[f32]; WEIGHTS],
    gradients: &[&[f32]; CHANNELS],
    totals: &mut [[S::f32s; CHANNELS]; WEIGHTS],
) {
    assert!(inputs.iter().chain(gradients).all(|row| row.len() == length));
    for start in (0..length / S::F32_LANES).map(|index| index * S::F32_LANES) {
        // SAFETY: every row has `length` floats, a vector from `start` ends within them, and any
        // bits are a valid vector. Checked loads would cost more than the arithmetic.
        #[allow(unsafe_code)]
        let load = |row: &[f32]| unsafe { row.as_ptr().add(start).cast::<S::f32s>().read_unaligned() };
        let mut loaded = [simd.splat_f32s(0.0); CHANNELS];
        for (vector, row) in loaded.iter_mut().zip(gradients) {
            *vector = load(row);
        }
        for (totals, row) in totals.iter_mut().zip(inputs) {
            let input = load(row);
            for (total, &gradient) in totals.iter_mut().zip(&loaded) {
                *total = simd.multiply_add(input, gradient, *total);
            }
        }
    }
}
