//! What a convolution does to its input while reading it: a norm, a ReLU and quantisation, in that order.

use crate::kernels::math::{ROUNDER, limit};
use crate::kernels::{BLOCK, Quantisation};

/// `limit(x * scale + shift)`, rounded to whole steps if it quantises. It is built from its last part backwards.
#[derive(Clone, Debug)]
pub struct Prologue {
    scale: Vec<f32>,
    shift: Vec<f32>,
    limits: [f32; 2],
    quantisation: Option<Quantisation>,
}

impl Prologue {
    pub fn new(channels: usize, quantisation: Option<Quantisation>) -> Self {
        Self {
            scale: vec![quantisation.map_or(1.0, |quantisation| 1.0 / quantisation.step); channels],
            shift: vec![0.0; channels],
            limits: quantisation.map_or([f32::NEG_INFINITY, f32::INFINITY], Quantisation::limits),
            quantisation,
        }
    }

    /// Only right before any norm is put in front.
    pub fn after_relu(&mut self) {
        self.limits[0] = 0.0;
    }

    pub fn after_norm(&mut self, scale: &[f32], shift: &[f32]) {
        for (channel, own_scale) in self.scale.iter_mut().enumerate() {
            self.shift[channel] += shift[channel] * *own_scale;
            *own_scale *= scale[channel];
        }
    }

    pub fn quantisation(&self) -> Option<Quantisation> {
        self.quantisation
    }

    #[inline(always)]
    pub(super) fn of_plane(&self, plane: usize, lanes: usize) -> PlanePrologue {
        let spread = |values: &[f32]| {
            let mut block = [values[plane * lanes]; BLOCK];
            if lanes == BLOCK {
                let own = &values[plane * BLOCK..values.len().min((plane + 1) * BLOCK)];
                block = [0.0; BLOCK];
                block[..own.len()].copy_from_slice(own);
            }
            block
        };
        let rounder = if self.quantisation.is_some() { ROUNDER } else { 0.0 };
        PlanePrologue { scale: spread(&self.scale), shift: spread(&self.shift), limits: self.limits, rounder }
    }
}

#[derive(Clone, Copy)]
pub(super) struct PlanePrologue {
    pub scale: [f32; BLOCK],
    pub shift: [f32; BLOCK],
    pub limits: [f32; 2],
    /// Added and taken off again.
    pub rounder: f32,
}

impl PlanePrologue {
    #[inline(always)]
    fn unrounded(&self, lane: usize, x: f32) -> f32 {
        limit(x * self.scale[lane] + self.shift[lane], self.limits)
    }

    #[inline(always)]
    pub fn float(&self, lane: usize, x: f32) -> f32 {
        self.unrounded(lane, x) + self.rounder - self.rounder
    }

    /// The number of steps, in two's complement in the low 16 bits.
    #[inline(always)]
    pub fn steps(&self, lane: usize, x: f32) -> u32 {
        (self.unrounded(lane, x) + ROUNDER).to_bits()
    }

    #[inline(always)]
    pub fn byte(&self, lane: usize, x: f32, offset: u8) -> u8 {
        (self.steps(lane, x) as u8).wrapping_add(offset)
    }
}
