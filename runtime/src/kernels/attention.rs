//! Every pixel of a blocked image attends to a few tokens: `values × softmax(keys × pixel)`.
//!
//! A strip of pixels goes through both products while it is in the first-level cache.

use bytemuck::cast_slice_mut;

use super::isa::{Vector, VectorKernel, prefetch};
use super::matmul::Product;
use super::tile::{Sums, VECTORS};
use super::transpose::turn;
use super::{BLOCK, Cpu, Disjoint, Image, exp};

const TASK_PIXELS: usize = 8 * VECTORS * BLOCK;

pub struct Attention {
    /// The queries and the result, both without padded lanes.
    pub images: [Image; 2],
    pub tokens: usize,
}

impl Attention {
    pub fn scratch_length(&self) -> usize {
        (self.images[0].channels + self.tokens + self.images[1].channels) * VECTORS * BLOCK
    }

    /// `keys` are `[token][channel]`, and `values` `[channel][token]`.
    pub fn run(&self, cpu: Cpu, [queries, keys, values]: [&[f32]; 3], residual: Option<&[f32]>, output: &mut [f32]) {
        let (pixels, output) = (self.images[0].height * self.images[0].width, Disjoint::new(output));
        cpu.workers.for_each(pixels.div_ceil(TASK_PIXELS), &|task, scratch| {
            let first = task * TASK_PIXELS;
            cpu.isa.dispatch(Task { layer: self, queries, keys, values, residual, output: &output, first, scratch });
        });
    }
}

struct Task<'a> {
    layer: &'a Attention,
    queries: &'a [f32],
    keys: &'a [f32],
    values: &'a [f32],
    residual: Option<&'a [f32]>,
    output: &'a Disjoint<'a>,
    first: usize,
    scratch: &'a mut [f32],
}

impl VectorKernel for Task<'_> {
    #[inline(always)]
    fn run<S: Vector>(self, simd: S) {
        let (&Attention { images: [from, to], tokens }, lanes) = (self.layer, S::F32_LANES);
        let (pixels, initial) = (from.height * from.width, [simd.splat_f32s(0.0); VECTORS]);
        let place = |channel: usize, pixel: usize| (channel / BLOCK * pixels + pixel) * BLOCK + channel % BLOCK;
        let scratch: &mut [Sums<S>] = cast_slice_mut(&mut self.scratch[..self.layer.scratch_length()]);
        let (strip, rest) = scratch.split_at_mut(from.channels);
        let (weights, mixed) = rest.split_at_mut(tokens);
        for first in (self.first..pixels.min(self.first + TASK_PIXELS)).step_by(VECTORS * lanes) {
            for (channel, vector) in squares(from.channels, lanes) {
                turn(
                    simd,
                    #[inline(always)]
                    |row| simd.read(&self.queries[place(channel, (first + vector * lanes + row).min(pixels - 1))..]),
                    #[inline(always)]
                    |row, turned| strip[channel + row][vector] = turned,
                );
            }
            // Each plane is a stream of its own, more than the CPU follows, so the lines needed later are asked for now.
            let lines = |channels: usize, first: usize| {
                (0..channels)
                    .step_by(BLOCK)
                    .flat_map(move |channel| (first..first + VECTORS * lanes).map(move |pixel| place(channel, pixel)))
            };
            lines(from.channels, first + VECTORS * lanes)
                .for_each(|line| prefetch(self.queries.as_ptr().wrapping_add(line)));
            let key = |token: usize, _| &self.keys[token * from.channels..];
            Product { simd, rows: tokens, pieces: 1, piece: key, panel: strip, initial }.run(
                #[inline(always)]
                |token, scores| weights[token] = scores,
            );
            let totals = exponentiate(simd, weights);
            for line in lines(to.channels, first) {
                self.output.prefetch(line);
                self.residual.inspect(|residual| prefetch(residual.as_ptr().wrapping_add(line)));
            }
            let value = |channel: usize, _| &self.values[channel * tokens..];
            Product { simd, rows: to.channels, pieces: 1, piece: value, panel: weights, initial }.run(
                #[inline(always)]
                |channel, sums| mixed[channel] = sums,
            );
            for (channel, vector) in squares(to.channels, lanes) {
                let share = simd.div_f32s(simd.splat_f32s(1.0), totals[vector]);
                turn(
                    simd,
                    #[inline(always)]
                    |row| simd.mul_f32s(mixed[channel + row][vector], share),
                    #[inline(always)]
                    |row, turned| {
                        if let pixel = first + vector * lanes + row
                            && pixel < pixels
                        {
                            let start = place(channel, pixel);
                            let turned = self.residual.map_or(
                                turned,
                                #[inline(always)]
                                |residual| simd.add_f32s(turned, simd.read(&residual[start..])),
                            );
                            // SAFETY: the pixel is one of this task's, which no other task has, and
                            // the piece is dropped before the next one is taken.
                            #[allow(unsafe_code)]
                            simd.write(turned, unsafe { self.output.piece(start..start + lanes) });
                        }
                    },
                );
            }
        }
    }
}

/// The first channel and the vector of each square of a strip.
#[inline(always)]
fn squares(channels: usize, lanes: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..channels / lanes * VECTORS).map(move |square| (square / VECTORS * lanes, square % VECTORS))
}

/// A softmax down the rows but for its division. Returns the divisors.
#[inline(always)]
fn exponentiate<S: Vector>(simd: S, scores: &mut [Sums<S>]) -> Sums<S> {
    let (mut peaks, mut totals) = (scores[0], [simd.splat_f32s(0.0); VECTORS]);
    for row in &*scores {
        peaks = [simd.max_f32s(peaks[0], row[0]), simd.max_f32s(peaks[1], row[1])];
    }
    for row in &mut *scores {
        *row = [simd.sub_f32s(row[0], peaks[0]), simd.sub_f32s(row[1], peaks[1])];
    }
    for score in cast_slice_mut::<_, f32>(scores) {
        *score = exp(*score);
    }
    for row in &*scores {
        totals = [simd.add_f32s(totals[0], row[0]), simd.add_f32s(totals[1], row[1])];
    }
    totals
}
