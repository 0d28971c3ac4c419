//! Operators that pick and join values.

use rayon::prelude::*;

use super::{Around, InstructionSet, Reduction, TASK_VALUES};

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
        let pairs = output.par_chunks_mut(joined_length).zip(part.par_chunks(length));
        pairs.with_min_len(TASK_VALUES.div_ceil(length)).for_each(|(joined, slab)| {
            match &mut joined[start..start + length] {
                short if length <= TASK_VALUES => short.copy_from_slice(slab),
                long => long
                    .par_chunks_mut(TASK_VALUES)
                    .zip(slab.par_chunks(TASK_VALUES))
                    .for_each(|(to, from)| to.copy_from_slice(from)),
            }
        });
        start += length;
    }
}

/// Copies the listed rows of a matrix. A row that does not exist reads as zeros.
pub fn look_up(matrix: &[f32], rows: &[u32], output: &mut [f32]) {
    let width = output.len() / rows.len();
    output.par_chunks_mut(width).zip(rows).with_min_len(TASK_VALUES.div_ceil(width)).for_each(|(target, &row)| {
        match matrix.get(row as usize * width..(row as usize + 1) * width) {
            Some(source) => target.copy_from_slice(source),
            None => target.fill(0.0),
        }
    });
}

/// Combines each row of `updates` into the listed row of a copy of `matrix`, if that row exists.
pub fn scatter(
    isa: InstructionSet,
    reduction: Reduction,
    matrix: &[f32],
    rows: &[u32],
    updates: &[f32],
    output: &mut [f32],
) {
    let width = updates.len() / rows.len();
    // Each task takes the updates of its own rows, in their order, so the result never varies.
    let task_rows = (output.len() / width).div_ceil(rayon::current_num_threads());
    output.par_chunks_mut(task_rows * width).zip(matrix.par_chunks(task_rows * width)).enumerate().for_each(
        |(task, (output, matrix))| {
            output.copy_from_slice(matrix);
            isa.vectorize(
                #[inline(always)]
                || {
                    for (&row, update) in rows.iter().zip(updates.chunks(width)) {
                        let own_row = (row as usize).checked_sub(task * task_rows);
                        if let Some(target) = own_row.and_then(|row| output.get_mut(row * width..(row + 1) * width)) {
                            reduction.accumulate(target, update);
                        }
                    }
                },
            );
        },
    );
}
