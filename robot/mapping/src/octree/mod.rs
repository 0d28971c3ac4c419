//! The semantic octree.
//!
//! The lowest three levels are flat blocks, so a ray costs no descent and no allocation per cell.
//! Inner nodes store nothing; what they hold follows from their children when it is asked for.

mod block;
pub(crate) mod builder;
mod canvas;
mod node;
mod query;
pub(crate) mod subtree;
mod sweep;
pub(crate) mod voxel;

use anyhow::{Result, ensure};
use builder::Builder;
use node::Node;
pub use query::{Cell, Counts, Occupancy, RayEnd};
use subtree::Subtree;
use sweep::Sweep;

use crate::grid::{Grid, KEY_OF_ORIGIN, TREE_LEVELS, block_of};
use crate::observation::Rays;
use crate::{Changes, Insertion, Observation, RayRules};

/// An occupancy map whose cells also hold a colour and their three most probable classes.
///
/// It reaches 32,768 cells from the world's origin on each axis, and is always pruned: eight cells
/// that are equal in everything are stored as one.
#[derive(Clone, Debug)]
pub struct Octree {
    pub(crate) grid: Grid,
    root: Node,
}

impl Octree {
    /// An empty map with cells of this side, from 1 mm to 1 km.
    pub fn new(voxel_m: f64) -> Result<Self> {
        Ok(Self { grid: Grid::new(voxel_m)?, root: Node::Unknown })
    }

    /// The side of a cell.
    pub fn voxel_m(&self) -> f64 {
        self.grid.voxel_m
    }

    /// Adds a reading.
    ///
    /// Each cell is updated once: as a hit if a return lies in it, else as a miss if a ray crosses
    /// it. A ray frees its origin's cell but not its last one.
    pub fn insert(&mut self, observation: &Observation, rules: &RayRules) -> Result<Insertion> {
        let sweep = Sweep::cast(&Rays::new(observation, rules, self.grid)?)?;
        let blocks = self.root.observe(TREE_LEVELS, &sweep.in_tree_order()).into_iter().collect();
        Ok(Insertion { skipped: sweep.skipped, changes: Changes { blocks } })
    }

    /// The map made of the inner nodes `levels` above the cells, so with cells 2^`levels` times as wide.
    pub fn coarsened(&self, levels: u32) -> Result<Self> {
        ensure!(levels < TREE_LEVELS, "a map can be coarsened by {} levels at the most", TREE_LEVELS - 1);
        let (grid, mut builder) = (Grid::new(self.voxel_m() * f64::from(1 << levels))?, Builder::new());
        // The root's children meet at the world's origin, which stays a corner of cells.
        for (cube, voxel) in (0..8).flat_map(|child| self.root().child(child).leaves(levels, |_| true)) {
            let corner =
                cube.corner.map(|index| (((i32::from(index) - KEY_OF_ORIGIN) >> levels) + KEY_OF_ORIGIN) as u16);
            voxel.into_iter().for_each(|voxel| builder.add(corner, cube.level - levels, voxel));
        }
        Ok(builder.finish(grid))
    }

    /// Makes the cells unknown whose most probable class is one of these.
    #[doc(hidden)]
    pub fn remove_classes(&mut self, classes: &[u8]) {
        let mut builder = Builder::new();
        for (cube, mut voxel) in self.root().known_leaves() {
            if voxel.label.is_some_and(|label| classes.contains(&label.best().class)) {
                if voxel.occupancy() == Occupancy::Occupied {
                    continue;
                }
                (voxel.color, voxel.label) = (None, None);
            }
            builder.add(cube.corner, cube.level, voxel);
        }
        *self = builder.finish(self.grid);
    }

    /// All occupied cells as changes, or none if there are too many to list.
    pub(crate) fn as_changes(&self) -> Changes {
        let cells = self.check_listable().map(|_| self.occupied_cells()).into_iter().flatten();
        Changes { blocks: cells.filter_map(|cell| self.grid.key(&cell.centre)).map(block_of).collect() }
    }

    /// The memory that the map has asked for, without the allocator's overhead.
    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.root.heap_bytes()
    }

    pub(crate) fn root(&self) -> Subtree<'_> {
        Subtree::root(&self.root)
    }
}

/// Maps are equal if all their cells are.
impl PartialEq for Octree {
    fn eq(&self, other: &Self) -> bool {
        let [own, others] =
            [self, other].map(|map| map.root().known_leaves().map(|(cube, voxel)| (cube.corner, cube.level, voxel)));
        self.grid == other.grid && own.eq(others)
    }
}
