//! What an insertion did, so that what is derived from a map can follow it piece by piece.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use crate::grid::{BLOCK_LEVELS, KEY_OF_ORIGIN, Key, key_of};

pub(crate) const TILE_LEVELS: u32 = 2 * BLOCK_LEVELS;

/// A cube of 64 cells a side: the unit in which a growing map is redrawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tile(pub(crate) Key);

impl Tile {
    pub(crate) fn of(key: Key) -> Self {
        Self(key.map(|index| index >> TILE_LEVELS << TILE_LEVELS))
    }

    /// Its position, counted in tiles from the world's origin.
    pub fn index(&self) -> [i32; 3] {
        self.0.map(|index| (i32::from(index) - KEY_OF_ORIGIN) >> TILE_LEVELS)
    }

    pub(crate) fn blocks(self) -> impl Iterator<Item = Key> {
        // A tile has as many blocks as a block has cells.
        (0..crate::grid::BLOCK_CELLS)
            .map(move |place| [0, 1, 2].map(|axis| self.0[axis] | key_of([0; 3], place)[axis] << BLOCK_LEVELS))
    }
}

/// The parts of a map that have changed.
#[derive(Clone, Debug, Default)]
pub struct Changes {
    pub(crate) blocks: FxHashSet<Key>,
}

impl Changes {
    /// Adds later changes to these.
    pub fn merge(&mut self, later: Self) {
        self.blocks.extend(later.blocks);
    }

    /// The tiles that they lie in.
    pub fn tiles(&self) -> BTreeSet<Tile> {
        self.blocks.iter().copied().map(Tile::of).collect()
    }
}

/// What one observation did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Insertion {
    /// Points and pixels that were left out: without a return, not finite, or beyond the map's extent.
    pub skipped: usize,
    /// In an octree, where occupied cells have changed; in a TSDF, where any voxel has.
    pub changes: Changes,
}
