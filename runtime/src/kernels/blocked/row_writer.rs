//! Finishes the sums of a direct convolution and stores them.

use bytemuck::{cast_slice, cast_slice_mut};
use pulp::Simd;

use super::Run;
use super::prologue::PlanePrologue;
use crate::kernels::dot::{Dot, Words};
use crate::kernels::isa::{Vector, prefetch};
use crate::kernels::tile::{MAX_POSITIONS, Sink, Sums, VECTORS};
use crate::kernels::{Activation, BLOCK};

/// One row of some output channels, which belong to one task alone.
pub(super) struct RowWriter<'a, D: Dot> {
    pub run: &'a Run<'a>,
    pub dot: D,
    /// Where the row begins in the plane of `channel`.
    pub start: usize,
    pub channel: usize,
    /// Those of each position's sums that have a place in the output.
    pub vectors: usize,
    /// These two are for integer sums.
    pub scales: Sums<D::Simd>,
    pub bias: Sums<D::Simd>,
    /// Each vector's prologue and the offset, if the output is bytes.
    pub bytes: Option<([PlanePrologue; VECTORS], u8)>,
}

impl<D: Dot> RowWriter<'_, D> {
    #[inline(always)]
    fn pixel_start(&self, vector: usize, position: usize) -> usize {
        self.start + vector * D::Simd::F32_LANES / BLOCK * self.run.layer.output.plane_length() + position * BLOCK
    }

    #[inline(always)]
    fn value(&self, vector: usize, mut sum: Words<D>) -> Words<D> {
        if !D::OPERANDS.are_integers() {
            return sum;
        }
        for word in cast_slice_mut::<_, f32>(std::slice::from_mut(&mut sum)) {
            *word = word.to_bits().cast_signed() as f32;
        }
        self.dot.simd().multiply_add(sum, self.scales[vector], self.bias[vector])
    }
}

impl<D: Dot> Sink<D::Simd> for RowWriter<'_, D> {
    #[inline(always)]
    fn prepare(&mut self, first_position: usize, positions: usize) {
        let values_in_word = if self.bytes.is_some() { size_of::<f32>() } else { 1 };
        for vector in (0..self.vectors).step_by(BLOCK / D::Simd::F32_LANES) {
            let start = self.pixel_start(vector, first_position);
            let lines = (0..positions).map(|position| position * BLOCK);
            lines
                .clone()
                .take(positions.div_ceil(values_in_word))
                .for_each(|line| self.run.output.prefetch(start / values_in_word + line));
            if let Some(residual) = self.run.residual {
                lines.for_each(|line| prefetch(residual.as_ptr().wrapping_add(start + line)));
            }
        }
    }

    #[inline(always)]
    fn store(&mut self, first_position: usize, sums: &[Sums<D::Simd>]) {
        let (Run { layer, residual, output, .. }, simd, lanes) = (self.run, self.dot.simd(), D::Simd::F32_LANES);
        // A ReLU is done in registers, and any other activation in a pass of its own.
        let is_relu = layer.activation == Activation::Relu;
        let later = if is_relu { Activation::None } else { layer.activation };
        for vector in 0..self.vectors {
            let (start, slots) = (self.pixel_start(vector, first_position), BLOCK / lanes);
            let (range, slot) = (start..start + sums.len() * BLOCK, (self.channel / lanes + vector) % slots);
            let own = if self.bytes.is_some() {
                range.start / size_of::<f32>()..range.end / size_of::<f32>()
            } else {
                range.clone()
            };
            // SAFETY: these pixels of this plane belong to this task alone, and the piece is dropped
            // before the next one is taken.
            #[allow(unsafe_code)]
            let pixels = unsafe { output.piece(own) };
            let residual: Option<&[Words<D>]> = residual.map(|values| cast_slice(&values[range]));
            macro_rules! finished {
                ($position:expr) => {{
                    let mut value = self.value(vector, sums[$position][vector]);
                    if let Some(residual) = residual {
                        value = simd.add_f32s(value, residual[$position * slots + slot]);
                    }
                    if is_relu { simd.max_f32s(simd.splat_f32s(0.0), value) } else { value }
                }};
            }
            let Some((prologues, offset)) = &self.bytes else {
                let targets: &mut [Words<D>] = cast_slice_mut(pixels);
                for position in 0..sums.len() {
                    targets[position * slots + slot] = finished!(position);
                }
                if slot + 1 == slots {
                    later.apply(pixels);
                }
                continue;
            };
            let (targets, prologue) = (cast_slice_mut(pixels).as_chunks_mut::<BLOCK>().0, prologues[vector]);
            if later == Activation::None {
                for (position, pixel) in targets.iter_mut().enumerate().take(sums.len()) {
                    write_bytes(cast_slice(&[finished!(position)]), &prologue, *offset, slot, pixel);
                }
            } else {
                let mut staged = [simd.splat_f32s(0.0); MAX_POSITIONS];
                for (position, value) in staged[..sums.len()].iter_mut().enumerate() {
                    *value = finished!(position);
                }
                later.apply(cast_slice_mut(&mut staged[..sums.len()]));
                for (pixel, value) in targets.iter_mut().zip(staged) {
                    write_bytes(cast_slice(&[value]), &prologue, *offset, slot, pixel);
                }
            }
        }
    }
}

/// `values` are the `slot`th vector of the pixel's channels.
#[inline(always)]
fn write_bytes(values: &[f32], prologue: &PlanePrologue, offset: u8, slot: usize, pixel: &mut [u8; BLOCK]) {
    let (lanes, mut bytes) = (values.len(), [0; BLOCK]);
    for lane in 0..lanes {
        bytes[lane] = prologue.byte(slot * lanes + lane, values[lane], offset);
    }
    pixel[slot * lanes..][..lanes].copy_from_slice(&bytes[..lanes]);
    // Keeps the compiler from vectorising across pixels, which would need gathers.
    std::hint::black_box(());
}
