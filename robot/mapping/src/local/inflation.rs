//! How many obstacle cells are near each cell.

use super::window::Window;
use crate::grid::offsets;

/// A cell's three counts share one word: measured obstacles within the margin, those within the
/// robot's radius, and predicted ones.
const BITS: u32 = 21;
const ALL: u64 = (1 << BITS) - 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Nearness(pub(super) u64);

impl Nearness {
    #[inline]
    pub fn measured(self) -> u32 {
        (self.0 & ALL) as u32
    }

    #[inline]
    pub fn touching(self) -> u32 {
        (self.0 >> BITS & ALL) as u32
    }

    #[inline]
    pub fn predicted(self) -> u32 {
        (self.0 >> (2 * BITS)) as u32
    }
}

/// The cells that an obstacle cell counts for, as rows along x: their y and z, and what each gains.
#[derive(Clone, Debug)]
pub struct Stamp {
    reach: i32,
    rows: Vec<([i32; 2], Vec<u64>)>,
}

impl Stamp {
    /// Clearances are in cells, from the face of one to the face of another.
    pub fn measured(clearance: f64, touching: f64) -> Self {
        Self::of(clearance, |gap| u64::from(gap < clearance) | u64::from(gap < touching) << BITS)
    }

    pub fn predicted(clearance: f64) -> Self {
        Self::of(clearance, |gap| u64::from(gap < clearance) << (2 * BITS))
    }

    fn of(clearance: f64, gain: impl Fn(f64) -> u64) -> Self {
        let reach = clearance.ceil() as i32;
        let gap = |offset: [i32; 3]| {
            f64::from(offset.map(|cells| (cells.abs() - 1).max(0).pow(2)).iter().sum::<i32>()).sqrt() + 1e-4
        };
        let rows = offsets(-reach..=reach).filter(|offset| offset[0] == 0 && gain(gap(*offset)) != 0);
        Self {
            reach,
            rows: rows.map(|[_, y, z]| ([y, z], (-reach..=reach).map(|x| gain(gap([x, y, z]))).collect())).collect(),
        }
    }

    pub fn apply(&self, (window, nearness): (&Window, &mut [Nearness]), cell: usize, is_added: bool) {
        let [x, y, z] = window.place_of(cell);
        let (first, end) = ((x - self.reach).max(0), (x + self.reach + 1).min(window.size[0]));
        for ([aside, above], gains) in &self.rows {
            let Some(start) = window.cell_of([first, y + aside, z + above]) else { continue };
            for (count, gain) in nearness[start..start + (end - first) as usize]
                .iter_mut()
                .zip(&gains[(first - x + self.reach) as usize..])
            {
                count.0 = count.0.wrapping_add(if is_added { *gain } else { gain.wrapping_neg() });
            }
        }
    }
}
