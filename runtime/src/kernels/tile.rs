//! The register tile at the heart of convolution and matrix products.

use super::isa::Vector;

/// Vectors of output that a tile computes for each of its positions.
pub const VECTORS: usize = 2;
/// The most positions in a tile. Inputs need this much slack, as the last tile may overhang.
pub const MAX_POSITIONS: usize = 12;

pub type Sums<S> = [<S as pulp::Simd>::f32s; VECTORS];

/// Takes the sums of consecutive positions.
pub trait Sink<S: Vector> {
    fn store(&mut self, first_position: usize, sums: &[Sums<S>]);
}

/// A run of positions that share their weights. Position `p` sums, over every offset `o` and
/// lane `l`, `input[o + p * LANES + l]` times the next [`VECTORS`] vectors of weights.
pub struct Strip<'a, S: Vector> {
    pub simd: S,
    pub input: &'a [f32],
    pub offsets: &'a [usize],
    pub weights: &'a [Sums<S>],
    pub initial: Sums<S>,
    pub positions: usize,
}

impl<S: Vector> Strip<'_, S> {
    #[inline(always)]
    pub fn run<const LANES: usize>(&self, sink: &mut impl Sink<S>) {
        let mut done = 0;
        while done < self.positions {
            // AVX-512 has 32 registers for sums and operands; the others have 16.
            done += match (S::F32_LANES, self.positions - done) {
                (16, 13..=16 | 7..=8) => self.tile::<8, LANES>(done, sink),
                (16, 9..) => self.tile::<MAX_POSITIONS, LANES>(done, sink),
                (_, 5..) => self.tile::<6, LANES>(done, sink),
                _ => self.tile::<4, LANES>(done, sink),
            };
        }
    }

    #[inline(always)]
    fn tile<const POSITIONS: usize, const LANES: usize>(&self, first: usize, sink: &mut impl Sink<S>) -> usize {
        let simd = self.simd;
        let input = &self.input[first * LANES..];
        let mut sums = [self.initial; POSITIONS];
        for (&offset, weights) in self.offsets.iter().zip(self.weights.as_chunks::<LANES>().0) {
            let values = &input[offset..][..POSITIONS * LANES];
            for (lane, weights) in weights.iter().enumerate() {
                for (position, sums) in sums.iter_mut().enumerate() {
                    let value = simd.splat_f32s(values[position * LANES + lane]);
                    *sums =
                        [simd.multiply_add(value, weights[0], sums[0]), simd.multiply_add(value, weights[1], sums[1])];
                }
            }
        }
        // The copy is what gets indexed at run time, so the sums themselves stay in registers.
        let finished = sums;
        sink.store(first, &finished[..POSITIONS.min(self.positions - first)]);
        POSITIONS
    }
}
