//! Average pooling.

use rayon::prelude::*;

use super::{BLOCK, Image, InstructionSet, Sliding};

/// Padding counts as zeros. Both images have the same layout.
pub fn average_pool(isa: InstructionSet, [from, to]: [Image; 2], sliding: Sliding, input: &[f32], output: &mut [f32]) {
    output.par_chunks_mut(to.plane_length()).zip(input.par_chunks(from.plane_length())).for_each(|(output, input)| {
        isa.vectorize(
            #[inline(always)]
            || {
                if from.lanes == BLOCK {
                    pool_plane::<BLOCK>(from, to.width, sliding, input, output);
                } else {
                    pool_plane::<1>(from, to.width, sliding, input, output);
                }
            },
        );
    });
}

#[inline(always)]
fn pool_plane<const LANES: usize>(from: Image, out_width: usize, sliding: Sliding, input: &[f32], output: &mut [f32]) {
    let covered = |axis: usize, index: usize, limit: usize| {
        let start = index * sliding.stride[axis];
        start.saturating_sub(sliding.padding[axis])..(start + sliding.kernel[axis] - sliding.padding[axis]).min(limit)
    };
    let pixels = input.as_chunks::<LANES>().0;
    let area = (sliding.kernel[0] * sliding.kernel[1]) as f32;
    for (index, mean) in output.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
        let columns = covered(1, index % out_width, from.width);
        let mut sum = [0.0; LANES];
        for y in covered(0, index / out_width, from.height) {
            for pixel in &pixels[y * from.width..][columns.clone()] {
                for lane in 0..LANES {
                    sum[lane] += pixel[lane];
                }
            }
        }
        *mean = sum.map(|sum| sum / area);
    }
}
