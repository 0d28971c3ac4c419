//! The forward convolution, with bias, residual and activation fused in.

use std::ops::Range;

use rayon::prelude::*;

use super::ConvShape;
use super::band::{Band, Place};
use crate::kernels::buffer::Disjoint;
use crate::kernels::isa::{Vector, VectorKernel};
use crate::kernels::{Activation, InstructionSet, Scratch};

/// A band's input should stay in the second-level cache.
const BAND_VALUES: usize = 64 << 10;
const MOST_CHANNELS_IN_TILE: usize = 12;

pub struct PlanarConvolution {
    isa: InstructionSet,
    shape: ConvShape,
    band: Band,
    /// The output channels that share each pass over the band.
    tiles: Vec<Range<usize>>,
    /// `[tile][input channel and tap][channel in tile]`
    weights: Vec<f32>,
    bias: Vec<f32>,
    activation: Activation,
}

impl PlanarConvolution {
    pub fn new(isa: InstructionSet, shape: ConvShape, [weights, bias]: [&[f32]; 2], activation: Activation) -> Self {
        let (per_group, filter_length) = (shape.outputs / shape.groups, shape.filter_length());
        let mut tiles: Vec<Range<usize>> = Vec::new();
        let mut packed = vec![0.0; weights.len()];
        while let first = tiles.last().map_or(0, |tile| tile.end)
            && first < shape.outputs
        {
            // AVX-512 has 32 registers for sums and operands; the others have 16.
            let width = match (isa.lanes(), per_group - first % per_group) {
                (16, 16 | 8..=11) => 8,
                (16, 12..) => MOST_CHANNELS_IN_TILE,
                (_, 6..=7 | 9..) => 6,
                (_, 4..) => 4,
                _ => 1,
            };
            let range = first * filter_length..(first + width) * filter_length;
            for (channel, filter) in weights[range.clone()].chunks(filter_length).enumerate() {
                packed[range.clone()]
                    .chunks_exact_mut(width)
                    .zip(filter)
                    .for_each(|(row, &weight)| row[channel] = weight);
            }
            tiles.push(first..first + width);
        }
        let copies = shape.inputs * shape.sliding.kernel[0] * shape.sliding.stride[1] * shape.sliding.stride[2];
        let band = Band::new(shape, (BAND_VALUES / copies).clamp(256, 4096));
        Self { isa, shape, band, tiles, weights: packed, bias: bias.to_vec(), activation }
    }

    pub fn scratch_length(&self) -> usize {
        self.band.length() + MOST_CHANNELS_IN_TILE * self.band.positions()
    }

    /// Runs on as many samples as `input` holds.
    pub fn run(&self, input: &[f32], residual: Option<&[f32]>, output: &mut [f32], scratch: &Scratch) {
        let output = Disjoint::new(output);
        let bands = self.band.count(input.len() / self.shape.input_length());
        let tiles_per_task = self.tiles.len().div_ceil((2 * rayon::current_num_threads()).div_ceil(bands));
        (0..bands).into_par_iter().with_max_len(1).for_each(|band| {
            self.tiles.par_chunks(tiles_per_task).for_each(|tiles| {
                let place = self.band.place(band);
                self.isa.dispatch(Task {
                    conv: self,
                    input,
                    residual,
                    output: &output,
                    scratch: &mut scratch.borrow(),
                    place,
                    tiles,
                });
            });
        });
    }
}

struct Task<'a> {
    conv: &'a PlanarConvolution,
    input: &'a [f32],
    residual: Option<&'a [f32]>,
    output: &'a Disjoint<'a>,
    scratch: &'a mut [f32],
    place: Place,
    tiles: &'a [Range<usize>],
}

impl VectorKernel for Task<'_> {
    #[inline(always)]
    fn run<S: Vector>(self, simd: S) {
        let (PlanarConvolution { shape, band: layout, .. }, place) = (self.conv, &self.place);
        let (band, sums) = self.scratch.split_at_mut(layout.length());
        layout.fill(self.input, place, band);
        let ([depth, height, width], used) = (shape.to, place.rows.len() * layout.pitch);
        for tile in self.tiles {
            match tile.len() {
                MOST_CHANNELS_IN_TILE => {
                    self.conv.sum_tile::<S, MOST_CHANNELS_IN_TILE>(simd, tile.start, band, used, sums)
                }
                8 => self.conv.sum_tile::<S, 8>(simd, tile.start, band, used, sums),
                6 => self.conv.sum_tile::<S, 6>(simd, tile.start, band, used, sums),
                4 => self.conv.sum_tile::<S, 4>(simd, tile.start, band, used, sums),
                _ => self.conv.sum_tile::<S, 1>(simd, tile.start, band, used, sums),
            }
            for (channel, sums) in tile.clone().zip(sums.chunks(layout.positions())) {
                let start = (((place.sample * shape.outputs + channel) * depth + place.slice) * height
                    + place.rows.start)
                    * width;
                let range = start..start + place.rows.len() * width;
                // SAFETY: these are this task's rows of one of this task's channels, which no other
                // task has, and the piece is dropped before the next one is taken.
                #[allow(unsafe_code)]
                let rows = unsafe { self.output.piece(range.clone()) };
                for (row, sums) in rows.chunks_mut(width).zip(sums.chunks(layout.pitch)) {
                    row.copy_from_slice(&sums[..width]);
                }
                if let Some(residual) = self.residual {
                    for (value, added) in rows.iter_mut().zip(&residual[range]) {
                        *value += added;
                    }
                }
                self.conv.activation.apply(rows);
            }
        }
    }
}

impl PlanarConvolution {
    /// Fills `sums`, laid out as `[channel in tile][position]`, for at least `used` positions.
    #[inline(always)]
    fn sum_tile<S: Vector, const CHANNELS: usize>(
        &self,
        simd: S,
        first: usize,
        band: &[f32],
        used: usize,
        sums: &mut [f32],
    ) {
        let (filter_length, step) = (self.shape.filter_length(), 2 * S::F32_LANES);
        let group = first / (self.shape.outputs / self.shape.groups);
        let offsets = &self.band.offsets[group * filter_length..][..filter_length];
        let weights = self.weights[first * filter_length..].as_chunks::<CHANNELS>().0;
        let (sums, steps): (&mut [[S::f32s; 2]], _) =
            (bytemuck::cast_slice_mut(&mut sums[..CHANNELS * self.band.positions()]), self.band.positions() / step);
        let mut biases = [[simd.splat_f32s(0.0); 2]; CHANNELS];
        for (pair, &bias) in biases.iter_mut().zip(&self.bias[first..]) {
            *pair = [simd.splat_f32s(bias); 2];
        }
        for index in 0..used.div_ceil(step) {
            let (band, mut totals) = (&band[index * step..], biases);
            for (&offset, weights) in offsets.iter().zip(weights) {
                let values: [S::f32s; 2] =
                    bytemuck::pod_read_unaligned(bytemuck::cast_slice(&band[offset..offset + step]));
                for (total, &weight) in totals.iter_mut().zip(weights) {
                    let weight = simd.splat_f32s(weight);
                    *total = [
                        simd.multiply_add(weight, values[0], total[0]),
                        simd.multiply_add(weight, values[1], total[1]),
                    ];
                }
            }
            for channel in 0..CHANNELS {
                sums[channel * steps + index] = totals[channel];
            }
        }
    }
}
