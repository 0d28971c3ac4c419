//! The cells that a segment passes through.
//!
//! Each cell but the first is entered through a face. Listed axis by axis, the faces are evenly
//! spaced, so any step can be worked out without those before it and without a comparison.

use noctule_geometry::Point3;

use crate::grid::{Grid, KEY_OF_ORIGIN, Key};

/// Places are in cells, with 32 bits after the point.
const CELL: f64 = (1u64 << 32) as f64;
/// In cells. It outweighs all rounding, so that at an edge both faces count as crossed.
const NUDGE: f64 = 2e-6;

/// The cells entered through the faces of one axis.
#[derive(Clone, Copy, Default)]
pub struct Run {
    pub cells: u32,
    first: [u64; 3],
    step: [u64; 3],
}

impl Run {
    /// The key's three indices in 16 bits each, x lowest.
    #[inline(always)]
    pub fn packed_cell(&self, step: u32) -> u64 {
        let index =
            |axis: usize| self.first[axis].wrapping_add(self.step[axis].wrapping_mul(step.into())) >> 32 & 0xFFFF;
        index(0) | index(1) << 16 | index(2) << 32
    }

    #[inline(always)]
    pub fn cell(&self, step: u32) -> Key {
        let cell = self.packed_cell(step);
        [cell as u16, (cell >> 16) as u16, (cell >> 32) as u16]
    }
}

/// The first cell, and a run for each axis; the last cell is in none. Both ends come with their keys.
///
/// A segment exactly through an edge passes over the cells that it only touches, and has the next one twice.
#[inline(always)]
#[allow(clippy::needless_range_loop)]
pub fn walk(grid: Grid, (from, first): (Point3<f32>, Key), (to, last): (Point3<f32>, Key)) -> [Run; 4] {
    let (from, to) = (grid.in_cells(&from), grid.in_cells(&to));
    let [mut span, mut start, mut first_share, mut share_per_face, mut last_share] = [[0.0; 3]; 5];
    let mut runs = [Run::default(); 4];
    for axis in 0..3 {
        span[axis] = to[axis] - from[axis];
        let inset = from[axis] - f64::from(i32::from(first[axis]) - KEY_OF_ORIGIN);
        start[axis] = f64::from(first[axis])
            + inset.min(1.0 - NUDGE)
            + if span[axis] == 0.0 { 0.0 } else { NUDGE.copysign(span[axis]) };
        share_per_face[axis] = 1.0 / span[axis].abs();
        first_share[axis] = share_per_face[axis] * if span[axis] > 0.0 { 1.0 - inset } else { inset };
        let faces = first[axis].abs_diff(last[axis]);
        last_share[axis] =
            if faces == 0 { -1.0 } else { first_share[axis] + f64::from(faces - 1) * share_per_face[axis] };
        runs[0].first[axis] = u64::from(first[axis]) << 32;
        runs[axis + 1].cells = faces.into();
    }
    let latest = last_share[0].max(last_share[1]).max(last_share[2]);
    runs[0].cells = u32::from(first != last);
    for axis in 0..3 {
        let run = &mut runs[axis + 1];
        run.cells -= u32::from(last_share[axis] >= latest && run.cells > 0);
        for other in 0..3 {
            run.first[other] = ((start[other] + first_share[axis] * span[other]) * CELL) as i64 as u64;
            run.step[other] = (span[other] * share_per_face[axis] * CELL) as i64 as u64;
        }
        run.first[axis] = (u64::from(first[axis]) << 32 | 1 << 31).wrapping_add(run.step[axis]);
    }
    runs
}
