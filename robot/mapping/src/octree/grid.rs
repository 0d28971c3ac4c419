//! Cell addresses. The float widths are OctoMap's, so that points on a border fall as they do there.

use noctule_geometry::Point3;

/// A cell's index on each axis; the world's origin is the corner of cell 32768.
pub type Key = [u16; 3];

const KEY_OF_ORIGIN: i32 = 1 << 15;
/// A block is the subtree of the lowest three levels.
pub const BLOCK_LEVELS: u32 = 3;
pub const BLOCK_CELLS: usize = 1 << (3 * BLOCK_LEVELS);
const IN_BLOCK: u16 = (1 << BLOCK_LEVELS) - 1;

/// The key of a block's first cell.
#[inline]
pub fn block_of(key: Key) -> Key {
    key.map(|index| index & !IN_BLOCK)
}

/// A cell's place in its block, with x running fastest.
#[inline]
pub fn slot_of(key: Key) -> usize {
    let [x, y, z] = key.map(|index| usize::from(index & IN_BLOCK));
    x | y << BLOCK_LEVELS | z << (2 * BLOCK_LEVELS)
}

pub fn key_of(block: Key, slot: usize) -> Key {
    [0, 1, 2].map(|axis| block[axis] | (slot >> (axis as u32 * BLOCK_LEVELS)) as u16 & IN_BLOCK)
}

/// Which of its parent's eight children a key lies in, among nodes of 2^`level` cells a side.
pub fn child_number([x, y, z]: Key, level: u32) -> u16 {
    (x >> level & 1) | (y >> level & 1) << 1 | (z >> level & 1) << 2
}

#[derive(Clone, Copy, Debug)]
pub struct Grid {
    pub voxel_m: f64,
    cells_per_m: f64,
}

impl Grid {
    pub fn new(voxel_m: f64) -> Self {
        Self { voxel_m, cells_per_m: 1.0 / voxel_m }
    }

    /// `None` for a point that is beyond the map's extent or not finite.
    #[inline]
    pub fn key(&self, point: &Point3<f32>) -> Option<Key> {
        let index = |axis: usize| {
            let index = (f64::from(point[axis]) * self.cells_per_m).floor() + f64::from(KEY_OF_ORIGIN);
            (0.0..=f64::from(u16::MAX)).contains(&index).then_some(index as u16)
        };
        Some([index(0)?, index(1)?, index(2)?])
    }

    #[inline]
    pub fn coordinate(&self, index: u16) -> f64 {
        (f64::from(i32::from(index) - KEY_OF_ORIGIN) + 0.5) * self.voxel_m
    }

    pub fn centre(&self, key: Key) -> Point3<f32> {
        key.map(|index| self.coordinate(index) as f32).into()
    }

    /// Visits the cells on the way from one point to another, the first but not the last
    /// (Amanatides and Woo, 1987). Both ends come with their keys.
    #[inline]
    pub fn walk(
        &self,
        (from, mut key): (Point3<f32>, Key),
        (to, last): (Point3<f32>, Key),
        mut visit: impl FnMut(Key),
    ) {
        let offset = to - from;
        let length = f64::from(offset.norm_squared()).sqrt() as f32;
        let (mut steps, mut next_border, mut border_spacing) = ([0i16; 3], [f64::MAX; 3], [f64::MAX; 3]);
        for axis in (0..3).filter(|&axis| offset[axis] != 0.0) {
            let direction = f64::from(offset[axis] / length);
            steps[axis] = direction.signum() as i16;
            let border = self.coordinate(key[axis]) + f64::from((direction.signum() * self.voxel_m * 0.5) as f32);
            next_border[axis] = (border - f64::from(from[axis])) / direction;
            border_spacing[axis] = self.voxel_m / direction.abs();
        }

        let mut is_first = true;
        while key != last {
            let [x, y, z] = next_border;
            // Rounding can carry the walk past the last cell's side.
            if x.min(y).min(z) > f64::from(length) && !is_first {
                return;
            }
            visit(key);
            is_first = false;
            let axis = if x < y && x < z {
                0
            } else if y <= x && y < z {
                1
            } else {
                2
            };
            let Some(index) = key[axis].checked_add_signed(steps[axis]).filter(|_| steps[axis] != 0) else { return };
            key[axis] = index;
            next_border[axis] += border_spacing[axis];
        }
    }
}
