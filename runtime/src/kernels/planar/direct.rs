//! Direct convolution, for any window and any groups.

use std::ops::Range;

use super::band::{Band, Place};
use super::tiles::{MOST_CHANNELS, Pass, channel_tiles, interleave_filters};
use super::{ConvShape, Destination};
use crate::kernels::isa::{Vector, VectorKernel};
use crate::kernels::{Cpu, InstructionSet};

/// A band's input should stay in the second-level cache.
const BAND_VALUES: usize = 64 << 10;

pub struct Direct {
    shape: ConvShape,
    band: Band,
    tiles: Vec<Range<usize>>,
    /// `[tile][input channel and tap][channel in tile]`
    weights: Vec<f32>,
    bias: Vec<f32>,
}

impl Direct {
    pub fn new(isa: InstructionSet, shape: ConvShape, [weights, bias]: [&[f32]; 2]) -> Self {
        let tiles = channel_tiles(isa, shape.outputs, shape.outputs / shape.groups);
        let copies = shape.inputs * shape.sliding.kernel[0] * shape.sliding.stride[1] * shape.sliding.stride[2];
        let band = Band::new(shape, (BAND_VALUES / copies).clamp(256, 4096));
        Self { shape, band, weights: interleave_filters(&tiles, weights), tiles, bias: bias.to_vec() }
    }

    pub fn scratch_length(&self) -> usize {
        self.band.length() + MOST_CHANNELS * self.band.positions()
    }

    /// Runs on as many samples as `input` holds; on one only, if the destination joins channels.
    pub fn run(&self, cpu: Cpu, input: &[f32], destination: &Destination) {
        let samples = input.len() / self.shape.input_length();
        assert!(samples == 1 || !destination.joins_channels());
        let bands = self.band.count(samples);
        let wanted_parts = if destination.joins_channels() { 1 } else { (2 * cpu.workers.threads()).div_ceil(bands) };
        let tiles_per_task = self.tiles.len().div_ceil(wanted_parts);
        let parts = self.tiles.len().div_ceil(tiles_per_task);
        cpu.workers.for_each(bands * parts, &|task, scratch| {
            let (place, tiles) = (self.band.place(task / parts), &self.tiles[task % parts * tiles_per_task..]);
            let tiles = &tiles[..tiles_per_task.min(tiles.len())];
            cpu.isa.dispatch(Task { conv: self, input, destination, scratch, place, tiles });
        });
    }
}

struct Task<'a> {
    conv: &'a Direct,
    input: &'a [f32],
    destination: &'a Destination<'a>,
    scratch: &'a mut [f32],
    place: Place,
    tiles: &'a [Range<usize>],
}

impl VectorKernel for Task<'_> {
    #[inline(always)]
    fn run<S: Vector>(self, simd: S) {
        let (Direct { shape, band: layout, weights, bias, .. }, place) = (self.conv, &self.place);
        let (band, sums) = self.scratch.split_at_mut(layout.length());
        layout.fill(self.input, place, band);
        let ([depth, height, width], filter_length) = (shape.to, shape.filter_length());
        for tile in self.tiles {
            let group = tile.start / (shape.outputs / shape.groups);
            let pass = Pass {
                input: band,
                offsets: &layout.offsets[group * filter_length..][..filter_length],
                weights: &weights[tile.start * filter_length..],
                bias: &bias[tile.clone()],
                positions: place.rows.len() * layout.pitch,
            };
            pass.run(simd, sums, layout.positions());
            for (channel, sums) in tile.clone().zip(sums.chunks(layout.positions())) {
                let row = ((place.sample * shape.outputs + channel) * depth + place.slice) * height + place.rows.start;
                // SAFETY: no other task has these rows of this channel, nor of any if the destination joins them.
                #[allow(unsafe_code)]
                unsafe {
                    self.destination.write(row * width, [place.rows.len(), width], sums, layout.pitch);
                }
            }
        }
    }
}
