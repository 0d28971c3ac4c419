//! Average and max pooling.

use rayon::prelude::*;

use super::{BLOCK, Image, InstructionSet, Reduction, Sliding};

/// Padding counts as zeros in a mean, and not at all in a maximum. Both images have the same layout.
pub fn pool(
    isa: InstructionSet,
    [from, to]: [Image; 2],
    sliding: Sliding,
    reduction: Reduction,
    input: &[f32],
    output: &mut [f32],
) {
    output.par_chunks_mut(to.plane_length()).zip(input.par_chunks(from.plane_length())).for_each(|(output, input)| {
        isa.vectorize(
            #[inline(always)]
            || {
                if from.lanes == BLOCK {
                    pool_plane::<BLOCK>(from, to.width, sliding, reduction, input, output);
                } else {
                    pool_plane::<1>(from, to.width, sliding, reduction, input, output);
                }
            },
        );
    });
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
    for (index, pooled) in output.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
        let columns = covered(1, index % out_width, from.width);
        let mut totals = [reduction.identity(); LANES];
        for y in covered(0, index / out_width, from.height) {
            for pixel in &pixels[y * from.width..][columns.clone()] {
                reduction.accumulate(&mut totals, pixel);
            }
        }
        *pooled = totals.map(|total| total / divisor);
    }
}
