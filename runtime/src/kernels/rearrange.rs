//! Operators that only move values.

use rayon::prelude::*;

use super::{Around, TASK_VALUES};

pub fn gather(from: Around, indices: &[usize], input: &[f32], output: &mut [f32]) {
    let slab = indices.len() * from.inner;
    let slabs = output.par_chunks_mut(slab).zip(input.par_chunks(from.slab_length()));
    slabs.with_min_len(TASK_VALUES.div_ceil(slab)).for_each(|(output, input)| {
        if from.inner == 1 {
            output.iter_mut().zip(indices).for_each(|(value, &index)| *value = input[index]);
        } else {
            for (line, index) in output.chunks_mut(from.inner).zip(indices) {
                line.copy_from_slice(&input[index * from.inner..][..from.inner]);
            }
        }
    });
}

/// Interleaves `slabs` equal pieces of every part.
pub fn concat<'a>(slabs: usize, parts: impl Iterator<Item = &'a [f32]>, output: &mut [f32]) {
    let joined_length = output.len() / slabs;
    let mut start = 0;
    for part in parts {
        let length = part.len() / slabs;
        for (joined, slab) in output.chunks_mut(joined_length).zip(part.chunks(length)) {
            let pieces = joined[start..start + length].par_chunks_mut(TASK_VALUES).zip(slab.par_chunks(TASK_VALUES));
            pieces.for_each(|(to, from)| to.copy_from_slice(from));
        }
        start += length;
    }
}

pub struct Transpose {
    /// The size and the input's stride for each output axis, innermost first.
    axes: Vec<(usize, usize)>,
}

impl Transpose {
    pub fn new(shape: &[usize], order: &[usize]) -> Self {
        Self { axes: order.iter().rev().map(|&axis| (shape[axis], Around::new(shape, axis).inner)).collect() }
    }

    pub fn run(&self, input: &[f32], output: &mut [f32]) {
        let (&(length, step), outer) = self.axes.split_first().unwrap_or((&(1, 1), &[]));
        output.par_chunks_mut(length).enumerate().with_min_len(TASK_VALUES.div_ceil(length)).for_each(
            |(mut line, output)| {
                let mut start = 0;
                for (size, stride) in outer {
                    start += line % size * stride;
                    line /= size;
                }
                output.iter_mut().zip(input[start..].iter().step_by(step)).for_each(|(to, from)| *to = *from);
            },
        );
    }
}
