//! Operators that pick and join values.

use super::{Around, Cpu, Reduction, TASK_VALUES};

pub fn gather(cpu: Cpu, from: Around, indices: &[usize], input: &[f32], output: &mut [f32]) {
    cpu.chunks(output, indices.len() * from.inner, |slab, output, _| {
        let input = &input[slab * from.slab_length()..][..from.slab_length()];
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
pub fn concat<'a>(cpu: Cpu, slabs: usize, parts: impl Iterator<Item = &'a [f32]> + Clone + Sync, output: &mut [f32]) {
    let joined_length = output.len() / slabs;
    let whole_slabs = (TASK_VALUES / joined_length).max(1);
    if whole_slabs > 1 {
        return cpu.chunks(output, whole_slabs * joined_length, |chunk, output, _| {
            let mut start = 0;
            for part in parts.clone() {
                let length = part.len() / slabs;
                for (joined, slab) in
                    output.chunks_mut(joined_length).zip(part[chunk * whole_slabs * length..].chunks(length))
                {
                    joined[start..start + length].copy_from_slice(slab);
                }
                start += length;
            }
        });
    }
    cpu.bands(output, [joined_length, TASK_VALUES], |[slab, mut skipped], mut output, _| {
        for part in parts.clone() {
            let length = part.len() / slabs;
            let source = &part[slab * length..][skipped.min(length)..length];
            let target;
            (target, output) = output.split_at_mut(source.len().min(output.len()));
            target.copy_from_slice(&source[..target.len()]);
            skipped = skipped.saturating_sub(length);
        }
    });
}

/// Copies the listed rows of a matrix. A row that does not exist reads as zeros.
pub fn look_up(cpu: Cpu, matrix: &[f32], rows: &[u32], output: &mut [f32]) {
    let width = output.len() / rows.len();
    cpu.chunks(
        output,
        width,
        #[inline(always)]
        |index, target, _| {
            let start = rows[index] as usize * width;
            match matrix.get(start..start + width) {
                Some(source) => target.copy_from_slice(source),
                None => target.fill(0.0),
            }
        },
    );
}

/// Combines each row of `updates` into the listed row of a copy of `matrix`, if that row exists.
pub fn scatter(cpu: Cpu, reduction: Reduction, matrix: &[f32], rows: &[u32], updates: &[f32], output: &mut [f32]) {
    let width = updates.len() / rows.len();
    // Each task takes the updates of its own rows, in their order, so the result never varies.
    let task_rows = (output.len() / width).div_ceil(cpu.workers.threads());
    cpu.chunks(
        output,
        task_rows * width,
        #[inline(always)]
        |task, output, _| {
            output.copy_from_slice(&matrix[task * task_rows * width..][..output.len()]);
            for (&row, update) in rows.iter().zip(updates.chunks(width)) {
                let own_row = (row as usize).checked_sub(task * task_rows);
                if let Some(target) = own_row.and_then(|row| output.get_mut(row * width..(row + 1) * width)) {
                    reduction.accumulate(target, update);
                }
            }
        },
    );
}
