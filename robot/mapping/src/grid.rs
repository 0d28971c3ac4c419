//! Cell addresses. The float widths are OctoMap's, so that points on a border fall as they do there.

use anyhow::{Result, ensure};
use noctule_geometry::Point3;

/// A cell's index on each axis; the world's origin is the corner of cell 32768.
pub type Key = [u16; 3];

pub const KEY_OF_ORIGIN: i32 = 1 << 15;
/// The root is a cube of 2^16 cells a side.
pub const TREE_LEVELS: u32 = 16;
/// Maps are stored in blocks of 2^3 cells a side.
pub const BLOCK_LEVELS: u32 = 3;
pub const BLOCK_SIDE: usize = 1 << BLOCK_LEVELS;
pub const BLOCK_CELLS: usize = 1 << (3 * BLOCK_LEVELS);
const IN_BLOCK: u16 = BLOCK_SIDE as u16 - 1;

/// The key of a block's first cell.
#[inline(always)]
pub fn block_of([x, y, z]: Key) -> Key {
    [x & !IN_BLOCK, y & !IN_BLOCK, z & !IN_BLOCK]
}

/// A cell's place in its block, with x running fastest.
#[inline(always)]
pub fn slot_of([x, y, z]: Key) -> usize {
    usize::from(x & IN_BLOCK | (y & IN_BLOCK) << BLOCK_LEVELS | (z & IN_BLOCK) << (2 * BLOCK_LEVELS))
}

pub fn key_of(block: Key, slot: usize) -> Key {
    [0, 1, 2].map(|axis| block[axis] | (slot >> (axis as u32 * BLOCK_LEVELS)) as u16 & IN_BLOCK)
}

/// The key some cells away. It wraps around at the map's extent, where nothing is ever measured.
pub fn shifted(key: Key, cells: [i32; 3]) -> Key {
    [0, 1, 2].map(|axis| key[axis].wrapping_add(cells[axis] as u16))
}

/// Which of its parent's eight children a key lies in, among nodes of 2^`level` cells a side.
pub fn child_number([x, y, z]: Key, level: u32) -> usize {
    usize::from((x >> level & 1) | (y >> level & 1) << 1 | (z >> level & 1) << 2)
}

/// The first cell of a node's child, which has 2^`level` cells a side.
pub fn child_corner(corner: Key, child: usize, level: u32) -> Key {
    [0, 1, 2].map(|axis| corner[axis] | ((child >> axis & 1) as u16) << level)
}

/// Every offset whose three parts are in a range, with x running fastest.
pub fn offsets(range: std::ops::RangeInclusive<i32>) -> impl Iterator<Item = [i32; 3]> + Clone {
    let (first, side) = (*range.start(), range.end() - range.start() + 1);
    (0..side.pow(3)).map(move |place| [place % side, place / side % side, place / side / side].map(|part| first + part))
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Grid {
    pub voxel_m: f64,
    cells_per_m: f64,
}

impl Grid {
    pub fn new(voxel_m: f64) -> Result<Self> {
        ensure!((0.001..=1000.0).contains(&voxel_m), "a voxel of {voxel_m} m is out of range; give 0.001 to 1000");
        Ok(Self { voxel_m, cells_per_m: 1.0 / voxel_m })
    }

    /// A point's coordinates in cells from the world's origin.
    #[inline(always)]
    pub fn in_cells(&self, point: &Point3<f32>) -> [f64; 3] {
        [point.x, point.y, point.z].map(|coordinate| f64::from(coordinate) * self.cells_per_m)
    }

    /// `None` for a point that is beyond the map's extent or not finite.
    #[inline(always)]
    pub fn key(&self, point: &Point3<f32>) -> Option<Key> {
        let index = |cells: f64| {
            // `floor` is a library call on the baseline x86-64.
            let whole = cells as i32;
            let index = whole.wrapping_sub(i32::from(f64::from(whole) > cells)).wrapping_add(KEY_OF_ORIGIN);
            (cells >= -f64::from(KEY_OF_ORIGIN) && cells < f64::from(KEY_OF_ORIGIN)).then_some(index as u16)
        };
        let [x, y, z] = self.in_cells(point);
        Some([index(x)?, index(y)?, index(z)?])
    }

    /// Like [`key`](Self::key), but `None` in the outermost cells too, which a walk may overstep.
    #[inline(always)]
    pub fn inner_key(&self, point: &Point3<f32>) -> Option<Key> {
        self.key(point).filter(|key| key.iter().all(|index| (1..u16::MAX).contains(index)))
    }

    /// The middle of the cube of 2^`level` cells a side that starts at `corner`.
    pub fn centre_at(&self, corner: Key, level: u32) -> Point3<f64> {
        let half_side = f64::from(1 << level) / 2.0;
        corner.map(|index| (f64::from(i32::from(index) - KEY_OF_ORIGIN) + half_side) * self.voxel_m).into()
    }

    pub fn centre(&self, key: Key) -> Point3<f32> {
        self.centre_at(key, 0).cast()
    }
}
