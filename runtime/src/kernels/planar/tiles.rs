//! The register tile of the planar convolutions: a few output channels by two vectors of positions.

use std::ops::Range;

use bytemuck::cast_slice_mut;

use crate::kernels::InstructionSet;
use crate::kernels::isa::Vector;

/// The most positions that a tile computes at once.
pub const WIDEST_STEP: usize = 32;
pub const MOST_CHANNELS: usize = 12;

/// The output channels that share each pass over the input. None straddles two groups.
pub fn channel_tiles(isa: InstructionSet, outputs: usize, per_group: usize) -> Vec<Range<usize>> {
    let mut tiles: Vec<Range<usize>> = Vec::new();
    while let first = tiles.last().map_or(0, |tile| tile.end)
        && first < outputs
    {
        let width = match (isa.has_many_registers(), per_group - first % per_group) {
            (true, 16 | 8..=11) => 8,
            (true, 12..) => MOST_CHANNELS,
            (_, 6..=7 | 9..) => 6,
            (_, 4..) => 4,
            _ => 1,
        };
        tiles.push(first..first + width);
    }
    tiles
}

/// From `[channel][weight]` to `[tile][weight][channel in tile]`.
pub fn interleave_filters(tiles: &[Range<usize>], weights: &[f32]) -> Vec<f32> {
    let (mut packed, length) = (vec![0.0; weights.len()], weights.len() / tiles.last().map_or(1, |tile| tile.end));
    for tile in tiles {
        let range = tile.start * length..tile.end * length;
        for (channel, filter) in weights[range.clone()].chunks(length).enumerate() {
            let rows = packed[range.clone()].chunks_exact_mut(tile.len());
            rows.zip(filter).for_each(|(row, &weight)| row[channel] = weight);
        }
    }
    packed
}

/// Position `p` of each channel is its bias plus the sum of `input[offset + p]` times that offset's weight.
pub struct Pass<'a> {
    pub input: &'a [f32],
    pub offsets: &'a [usize],
    /// `[offset][channel]`
    pub weights: &'a [f32],
    /// One for each channel of the tile.
    pub bias: &'a [f32],
    pub positions: usize,
}

impl Pass<'_> {
    /// Fills whole steps of `sums`, whose channels are `distance` apart.
    #[inline(always)]
    pub fn run<S: Vector>(&self, simd: S, sums: &mut [f32], distance: usize) {
        match self.bias.len() {
            MOST_CHANNELS if S::HAS_MANY_REGISTERS => self.sum::<S, MOST_CHANNELS>(simd, sums, distance),
            8 if S::HAS_MANY_REGISTERS => self.sum::<S, 8>(simd, sums, distance),
            6 => self.sum::<S, 6>(simd, sums, distance),
            4 => self.sum::<S, 4>(simd, sums, distance),
            _ => self.sum::<S, 1>(simd, sums, distance),
        }
    }

    #[inline(always)]
    fn sum<S: Vector, const CHANNELS: usize>(&self, simd: S, sums: &mut [f32], distance: usize) {
        let (step, weights) = (2 * S::F32_LANES, self.weights.as_chunks::<CHANNELS>().0);
        let (sums, distance): (&mut [S::f32s], _) =
            (cast_slice_mut(&mut sums[..CHANNELS * distance]), distance / S::F32_LANES);
        let mut biases = [[simd.splat_f32s(0.0); 2]; CHANNELS];
        for (pair, &bias) in biases.iter_mut().zip(self.bias) {
            *pair = [simd.splat_f32s(bias); 2];
        }
        for index in 0..self.positions.div_ceil(step) {
            let (input, mut totals) = (&self.input[index * step..], biases);
            for (&offset, weights) in self.offsets.iter().zip(weights) {
                let values = &input[offset..offset + step];
                let values = [simd.read(values), simd.read(&values[S::F32_LANES..])];
                for (total, &weight) in totals.iter_mut().zip(weights) {
                    let weight = simd.splat_f32s(weight);
                    *total = [
                        simd.multiply_add(weight, values[0], total[0]),
                        simd.multiply_add(weight, values[1], total[1]),
                    ];
                }
            }
            for channel in 0..CHANNELS {
                sums[channel * distance + 2 * index..][..2].copy_from_slice(&totals[channel]);
            }
        }
    }
}
