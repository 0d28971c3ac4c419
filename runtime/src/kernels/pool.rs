//! Average and max pooling.

use super::{BLOCK, Cpu, Disjoint, Image, Reduction, Sliding, TASK_VALUES};

/// Padding counts as zeros in a mean, and not at all in a maximum. Both images have the same layout.
pub fn pool(
    cpu: Cpu,
    [from, to]: [Image; 2],
    sliding: Sliding,
    reduction: Reduction,
    input: &[f32],
    output: &mut [f32],
) {
    let (per_task, output) = (TASK_VALUES.div_ceil(from.plane_length()), Disjoint::new(output));
    cpu.tasks(
        from.planes().div_ceil(per_task),
        #[inline(always)]
        |task, _| {
            for (plane, input) in input.chunks(from.plane_length()).enumerate().skip(task * per_task).take(per_task) {
                // SAFETY: each plane belongs to one task.
                #[allow(unsafe_code)]
                let output = unsafe { output.piece(plane * to.plane_length()..(plane + 1) * to.plane_length()) };
                match (from.lanes, reduction) {
                    (BLOCK, Reduction::Sum) => {
                        pool_plane::<BLOCK>(from, to.width, sliding, Reduction::Sum, input, output)
                    }
                    (BLOCK, Reduction::Max) => {
                        pool_plane::<BLOCK>(from, to.width, sliding, Reduction::Max, input, output)
                    }
                    _ => pool_plane::<1>(from, to.width, sliding, reduction, input, output),
                }
            }
        },
    );
}

#[inline(always)]
fn pool_plane<const LANES: usize>(
    from: Image,
    out_width: usize,
    sliding: Sliding,
    reduction: Reduction,
    input: &[f32],
    output: &mut [f32],
) {
    let covered = |axis: usize, index: usize, limit: usize| {
        let start = index * sliding.stride[axis];
        start.saturating_sub(sliding.padding[axis])..(start + sliding.kernel[axis] - sliding.padding[axis]).min(limit)
    };
    let pixels = input.as_chunks::<LANES>().0;
    let divisor = if reduction == Reduction::Sum { (sliding.kernel[0] * sliding.kernel[1]) as f32 } else { 1.0 };
    for (row, pooled) in output.as_chunks_mut::<LANES>().0.chunks_mut(out_width).enumerate() {
        let rows = covered(0, row, from.height);
        for (column, pooled) in pooled.iter_mut().enumerate() {
            let (columns, mut totals) = (covered(1, column, from.width), [reduction.identity(); LANES]);
            for y in rows.clone() {
                for pixel in &pixels[y * from.width..][columns.clone()] {
                    reduction.accumulate(&mut totals, pixel);
                }
            }
            *pooled = totals.map(|total| total / divisor);
        }
    }
}
