//! Where a planar convolution's results go.
#![allow(unsafe_code)]

use crate::kernels::isa::prefetch;
use crate::kernels::{Activation, Disjoint, keep_better};

pub enum Destination<'a> {
    Values {
        output: Disjoint<'a>,
        residual: Option<&'a [f32]>,
        activation: Activation,
    },
    /// The results are `[class][voxel]` logits, of which only each voxel's best so far is kept.
    /// Each class must be whole channels.
    Labels {
        best: Disjoint<'a>,
        labels: Disjoint<'a, u8>,
        voxels: usize,
    },
}

impl<'a> Destination<'a> {
    pub fn values(output: &'a mut [f32], residual: Option<&'a [f32]>, activation: Activation) -> Self {
        Self::Values { output: Disjoint::new(output), residual, activation }
    }

    /// `best` is working space for as many values as there are labels.
    pub fn labels(best: &'a mut [f32], labels: &'a mut [u8]) -> Self {
        Self::Labels { voxels: labels.len(), best: Disjoint::new(best), labels: Disjoint::new(labels) }
    }

    /// Whether a task must have every channel of its positions.
    pub(super) fn joins_channels(&self) -> bool {
        matches!(self, Self::Labels { .. })
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, index: usize) {
        if let Self::Values { output, residual, .. } = self {
            output.prefetch(index);
            residual.inspect(|residual| prefetch(residual.as_ptr().wrapping_add(index)));
        }
    }

    /// Takes consecutive rows of one channel, which lie `pitch` apart in `sums`. A position's channels come in order.
    ///
    /// # Safety
    /// No other thread may be writing these positions of this channel or, if it
    /// [joins channels](Self::joins_channels), of any channel.
    #[inline(always)]
    pub(super) unsafe fn write(&self, start: usize, [rows, width]: [usize; 2], sums: &[f32], pitch: usize) {
        let (length, sums) = (rows * width, sums.chunks(pitch));
        match self {
            Self::Values { output, residual, activation } => {
                // SAFETY: the caller has these positions of this channel to itself.
                let target = unsafe { output.piece(start..start + length) };
                for (row, sums) in target.chunks_mut(width).zip(sums) {
                    row.copy_from_slice(&sums[..width]);
                }
                if let Some(residual) = residual {
                    for (value, added) in target.iter_mut().zip(&residual[start..]) {
                        *value += added;
                    }
                }
                activation.apply(target);
            }
            Self::Labels { best, labels, voxels } => {
                let own = start % voxels..start % voxels + length;
                // SAFETY: with classes of whole channels, a voxel is the same position in each, and
                // the caller has these positions to itself.
                let (best, labels) = unsafe { (best.piece(own.clone()), labels.piece(own)) };
                for ((best, labels), sums) in best.chunks_mut(width).zip(labels.chunks_mut(width)).zip(sums) {
                    keep_better((start / voxels) as u8, sums, best, labels);
                }
            }
        }
    }
}
