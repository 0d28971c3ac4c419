//! The semantic octree, with OctoMap's occupancy rules (Hornung et al., 2013).
//!
//! Cells live in dense blocks in a hash map, so a ray costs no descent of a tree and no allocation
//! per cell. The tree is derived from the blocks when a file needs it.

pub(crate) mod block;
pub(crate) mod grid;
mod sweep;

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use block::Block;
use grid::{BLOCK_CELLS, BLOCK_LEVELS, Grid, Key, block_of, key_of, slot_of};
use noctule_geometry::Point3;
use noctule_runtime::Top3;
use rustc_hash::FxHashMap;
use sweep::{Sweep, ray_end};

const TILE_LEVELS: u32 = 6;

/// An occupancy map whose cells also hold their three most probable classes.
///
/// It reaches 32,768 cells from the world's origin on each axis. Lengths are in metres.
#[derive(Clone, Debug)]
pub struct Octree {
    grid: Grid,
    blocks: FxHashMap<Key, Box<Block>>,
}

/// What is known of a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occupancy {
    /// No ray has reached it.
    Unknown,
    /// More likely empty than not.
    Free,
    /// At least as likely occupied as not.
    Occupied,
}

/// An occupied cell.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cell {
    /// In the world frame.
    pub centre: Point3<f32>,
    /// `None` if no labelled point has fallen in it.
    pub label: Option<Top3>,
}

/// A cube of 64 cells a side: the unit in which a growing map is redrawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tile(Key);

impl Tile {
    fn of(key: Key) -> Self {
        Self(key.map(|index| index >> TILE_LEVELS << TILE_LEVELS))
    }

    /// Its position, counted in tiles from the world's origin.
    pub fn index(&self) -> [i32; 3] {
        self.0.map(|index| (i32::from(index) - (1 << 15)) >> TILE_LEVELS)
    }
}

/// What one scan did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Insertion {
    /// Points that were left out, being not finite or beyond the map's extent.
    pub skipped: usize,
    /// The tiles whose occupied cells or labels have changed.
    pub changed: BTreeSet<Tile>,
}

impl Octree {
    /// An empty map with cells of this side, from 1 mm to 1 km.
    pub fn new(voxel_m: f64) -> Result<Self> {
        ensure!((0.001..=1000.0).contains(&voxel_m), "a voxel of {voxel_m} m is out of range; give 0.001 to 1000");
        Ok(Self { grid: Grid::new(voxel_m), blocks: FxHashMap::default() })
    }

    /// The side of a cell.
    pub fn voxel_m(&self) -> f64 {
        self.grid.voxel_m
    }

    /// Adds a scan taken from `origin`, all in the world frame. `labels` has one entry for each
    /// point, or is empty.
    ///
    /// Each cell is updated once: as a hit if a point lies in it, else as a miss if a ray crosses
    /// it. A ray frees its origin's cell but not its last one. A point beyond `max_range_m` frees
    /// the cells up to that range and marks nothing. Of the labelled points in one cell, the one
    /// nearest its centre is fused.
    pub fn insert(
        &mut self,
        origin: Point3<f32>,
        points: &[Point3<f32>],
        labels: &[Option<Top3>],
        max_range_m: f64,
    ) -> Result<Insertion> {
        ensure!(
            labels.is_empty() || labels.len() == points.len(),
            "there are {} labels for {} points",
            labels.len(),
            points.len()
        );
        ensure!(max_range_m > 0.0, "the maximum range must be above 0 m, not {max_range_m}");
        let reach_m = 32_768.0 * self.grid.voxel_m;
        let origin_key = self.grid.key(&origin).with_context(|| format!("the sensor at {origin} is outside the map, which reaches {reach_m} m from its origin; use larger voxels"))?;

        let sweep = Sweep::cast(self.grid, (origin, origin_key), points, max_range_m);
        let mut insertion = Insertion { skipped: sweep.skipped, changed: BTreeSet::new() };
        for (key, marks) in &sweep.blocks {
            let (block, mut has_changed) = (self.blocks.entry(*key).or_default(), false);
            marks.for_each(|slot, is_hit| has_changed |= block.observe(slot, is_hit));
            insertion.changed.extend(has_changed.then(|| Tile::of(*key)));
        }
        for (key, (_, label)) in self.one_label_per_cell(origin, points, labels, max_range_m) {
            self.blocks.entry(block_of(key)).or_default().observe_label(slot_of(key), label);
            insertion.changed.insert(Tile::of(key));
        }
        Ok(insertion)
    }

    /// Points of one scan in one cell show the same few pixels; fusing them all would count that
    /// one opinion many times.
    fn one_label_per_cell(
        &self,
        origin: Point3<f32>,
        points: &[Point3<f32>],
        labels: &[Option<Top3>],
        max_range_m: f64,
    ) -> FxHashMap<Key, (f32, Top3)> {
        let mut nearest = FxHashMap::default();
        for (&point, label) in points.iter().zip(labels) {
            if let Some(label) = *label
                && let (_, true) = ray_end(origin, point, max_range_m)
                && let Some(key) = self.grid.key(&point)
            {
                let candidate = ((point - self.grid.centre(key)).norm_squared(), label);
                let held = nearest.entry(key).or_insert(candidate);
                if candidate.0 < held.0 {
                    *held = candidate;
                }
            }
        }
        nearest
    }

    /// The state of the cell that holds a point of the world frame.
    pub fn occupancy(&self, point: &Point3<f32>) -> Occupancy {
        self.locate(point).map_or(Occupancy::Unknown, |(block, slot)| block.occupancy(slot))
    }

    /// The classes seen in the cell that holds a point of the world frame.
    pub fn label(&self, point: &Point3<f32>) -> Option<Top3> {
        self.locate(point).and_then(|(block, slot)| block.label(slot))
    }

    /// How many cells are in this state; [`Occupancy::Unknown`] cells are not stored and count as 0.
    pub fn count(&self, state: Occupancy) -> usize {
        let in_block = |block: &Block| {
            (0..BLOCK_CELLS).filter(|&slot| state != Occupancy::Unknown && block.occupancy(slot) == state).count()
        };
        self.blocks.values().map(|block| in_block(block)).sum()
    }

    /// Every occupied cell, in a fixed order.
    pub fn occupied_cells(&self) -> impl Iterator<Item = Cell> {
        self.blocks_in_tree_order().into_iter().flat_map(|(key, block)| self.occupied_in(key, block))
    }

    /// The occupied cells of one tile.
    pub fn occupied_cells_in(&self, tile: Tile) -> impl Iterator<Item = Cell> {
        // A tile has as many blocks as a block has cells.
        let keys = (0..BLOCK_CELLS)
            .map(move |place| [0, 1, 2].map(|axis| tile.0[axis] | key_of([0; 3], place)[axis] << BLOCK_LEVELS));
        keys.filter_map(|key| Some((key, self.blocks.get(&key)?))).flat_map(|(key, block)| self.occupied_in(key, block))
    }

    fn occupied_in(&self, key: Key, block: &Block) -> impl Iterator<Item = Cell> {
        let slots = (0..BLOCK_CELLS).filter(|&slot| block.occupancy(slot) == Occupancy::Occupied);
        slots.map(move |slot| Cell { centre: self.grid.centre(key_of(key, slot)), label: block.label(slot) })
    }

    fn locate(&self, point: &Point3<f32>) -> Option<(&Block, usize)> {
        let key = self.grid.key(point)?;
        Some((self.blocks.get(&block_of(key))?, slot_of(key)))
    }

    /// As a depth-first walk of the tree meets them.
    pub(crate) fn blocks_in_tree_order(&self) -> Vec<(Key, &Block)> {
        let mut blocks: Vec<(Key, &Block)> = self.blocks.iter().map(|(key, block)| (*key, &**block)).collect();
        blocks.sort_by_cached_key(|(key, _)| {
            (0..16).rev().fold(0u64, |path, level| path << 3 | u64::from(grid::child_number(*key, level)))
        });
        blocks
    }
}
