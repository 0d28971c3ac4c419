//! The register tile at the heart of the blocked convolutions.

use super::dot::{Dot, Words};
use super::isa::Vector;
use pulp::Simd;

/// Vectors of output that a tile computes for each of its positions.
pub const VECTORS: usize = 2;
/// The most positions in a tile. Inputs need this much slack, as the last tile may overhang.
pub const MAX_POSITIONS: usize = 12;

pub type Sums<S> = [<S as Simd>::f32s; VECTORS];

/// Takes the sums of consecutive positions.
pub trait Sink<S: Vector> {
    /// Comes before the sums are computed, so that memory can be fetched meanwhile.
    fn prepare(&mut self, first_position: usize, positions: usize);

    fn store(&mut self, first_position: usize, sums: &[Sums<S>]);
}

/// A run of positions that share their weights. Position `p` sums, over every offset `o` and
/// word `w`, `input[o + p * WORDS + w]` times the next [`VECTORS`] vectors of weights.
pub struct Strip<'a, D: Dot> {
    pub dot: D,
    pub input: &'a [f32],
    pub offsets: &'a [usize],
    pub weights: &'a [Sums<D::Simd>],
    pub initial: [Words<D>; VECTORS],
    pub positions: usize,
}

impl<D: Dot> Strip<'_, D> {
    #[inline(always)]
    pub fn run<const WORDS: usize>(&self, sink: &mut impl Sink<D::Simd>) {
        let mut done = 0;
        while done < self.positions {
            done += match (D::Simd::HAS_MANY_REGISTERS, self.positions - done) {
                (true, 13..=16 | 7..=8) => self.tile::<8, WORDS>(done, sink),
                (true, 9..) => self.tile::<MAX_POSITIONS, WORDS>(done, sink),
                (_, 5..) => self.tile::<6, WORDS>(done, sink),
                _ => self.tile::<4, WORDS>(done, sink),
            };
        }
    }

    #[inline(always)]
    fn tile<const POSITIONS: usize, const WORDS: usize>(&self, first: usize, sink: &mut impl Sink<D::Simd>) -> usize {
        let (dot, input, count) = (self.dot, &self.input[first * WORDS..], POSITIONS.min(self.positions - first));
        sink.prepare(first, count);
        let mut sums = [self.initial; POSITIONS];
        for (&offset, weights) in self.offsets.iter().zip(self.weights.as_chunks::<WORDS>().0) {
            let values = &input[offset..][..POSITIONS * WORDS];
            for (word, weights) in weights.iter().enumerate() {
                for (position, sums) in sums.iter_mut().enumerate() {
                    let value = dot.simd().splat_f32s(values[position * WORDS + word]);
                    *sums = [dot.accumulate(sums[0], value, weights[0]), dot.accumulate(sums[1], value, weights[1])];
                }
            }
        }
        // The copy is what gets indexed at run time, so the sums themselves stay in registers.
        let finished = sums;
        sink.store(first, &finished[..count]);
        POSITIONS
    }
}
