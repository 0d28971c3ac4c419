//! Euclidean distances to a TSDF's surface, kept up to date block by block.
//!
//! A squared distance is a sum over the axes, so it is minimised along x, then y, then z. Each stage
//! is kept, and a block of it is redone only if the stage before has changed within reach on that
//! axis. The result is exact on the grid, whatever the order of the updates.

use anyhow::{Result, ensure};
use noctule_geometry::{Point3, Vector3};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::grid::{BLOCK_CELLS, BLOCK_SIDE, Grid, Key, block_of, key_of, shifted, slot_of};
use crate::tsdf::surroundings::Surroundings;
use crate::{Changes, LocalMap, Tsdf};

/// Two squares of this still fit in 16 bits.
const MOST_VOXELS: f64 = 127.0;
/// The voxels of a block that share a coordinate.
const PLANE: usize = BLOCK_SIDE * BLOCK_SIDE;

/// Squared distances in voxels. A block with nothing in reach is not stored.
type Squares = [i16; BLOCK_CELLS];
type Stage = FxHashMap<Key, Box<Squares>>;

/// The Euclidean signed distance field of a growing [`Tsdf`] or a [`LocalMap`], for planners.
///
/// Distances run between the centres of voxels, so they are good to about half a voxel.
#[derive(Clone, Debug)]
pub struct Esdf {
    grid: Grid,
    reach_voxels: i32,
    /// The surface's voxels, and then the distances after each axis.
    stages: [Stage; 4],
    sides: FxHashMap<Key, Box<[Side; BLOCK_CELLS]>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Side {
    Unseen,
    Front,
    Behind,
}

/// How far a point is from the nearest known surface.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Clearance {
    /// Negative just behind a surface, and never more than the field's reach.
    pub distance_m: f32,
    /// The distance's derivative, which points away from the surface; zero beyond the reach.
    pub gradient: Vector3<f32>,
    /// Whether a ray has passed the point. If not, it may be near, or inside, something unknown.
    pub is_seen: bool,
}

impl Esdf {
    /// The field of a TSDF as it is now, out to `reach_m`, which is rounded up to 1 to 127 voxels.
    pub fn new(tsdf: &Tsdf, reach_m: f64) -> Result<Self> {
        let mut esdf = Self::empty(tsdf.grid, reach_m)?;
        esdf.update(tsdf, &tsdf.as_changes());
        Ok(esdf)
    }

    /// The same for a local map's measured and predicted obstacles. It has no inside, and counts nothing as seen.
    #[doc(hidden)]
    pub fn for_local_map(map: &LocalMap, reach_m: f64) -> Result<Self> {
        let mut esdf = Self::empty(map.grid(), reach_m)?;
        let blocks = map.obstacles().filter_map(|(centre, _)| map.grid().key(&centre)).map(block_of).collect();
        esdf.follow(map, &Changes { blocks });
        Ok(esdf)
    }

    /// Follows a local map's changes since the last call.
    #[doc(hidden)]
    pub fn follow(&mut self, map: &LocalMap, changes: &Changes) {
        let far = self.far();
        self.spread(changes.blocks.clone(), |corner| {
            std::array::from_fn(|slot| if map.is_obstacle(key_of(corner, slot)) { 0 } else { far })
        });
    }

    fn empty(grid: Grid, reach_m: f64) -> Result<Self> {
        let (reach_voxels, voxel_m) = ((reach_m / grid.voxel_m - 1e-6).ceil(), grid.voxel_m);
        ensure!(
            (1.0..=MOST_VOXELS).contains(&reach_voxels),
            "an ESDF reaches 1 to {MOST_VOXELS} voxels, here up to {} m, and not {reach_m} m",
            MOST_VOXELS * voxel_m
        );
        Ok(Self { grid, reach_voxels: reach_voxels as i32, stages: Default::default(), sides: FxHashMap::default() })
    }

    /// Follows the TSDF's changes since the last update.
    pub fn update(&mut self, tsdf: &Tsdf, changes: &Changes) {
        for (corner, block) in changes.blocks.iter().filter_map(|corner| tsdf.blocks.get_key_value(corner)) {
            let side = |slot: usize| match block.distances_m[slot] {
                _ if block.weights[slot] == 0.0 => Side::Unseen,
                ..0.0 => Side::Behind,
                _ => Side::Front,
            };
            self.sides.insert(*corner, Box::new(std::array::from_fn(side)));
        }
        let far = self.far();
        let neighbours = (0..3).flat_map(|axis| widened(&changes.blocks, axis, 1));
        let stale = neighbours.filter(|corner| tsdf.blocks.contains_key(corner)).collect();
        self.spread(stale, |corner| {
            let surroundings = Surroundings::of(tsdf, corner);
            let has_surface = surroundings.has_surface();
            std::array::from_fn(|slot| if has_surface && surroundings.is_on_surface(slot) { 0 } else { far })
        });
    }

    /// Finds the surface anew in some blocks, and carries what differs through the stages.
    fn spread(&mut self, stale: FxHashSet<Key>, surface_in: impl Fn(Key) -> Squares + Sync) {
        let far = self.far();
        let mut changed = redo(&mut self.stages[0], stale, far, surface_in);
        let reach_blocks = (self.reach_voxels as usize).div_ceil(BLOCK_SIDE) as i32;
        for axis in 0..3 {
            let (before, after) = self.stages.split_at_mut(axis + 1);
            let stale = widened(&changed, axis, reach_blocks).collect();
            changed =
                redo(&mut after[0], stale, far, |corner| minimise(&before[axis], corner, axis, reach_blocks, far));
        }
    }

    /// At a point of the world frame, interpolated between the eight voxels around it.
    pub fn clearance(&self, point: &Point3<f32>) -> Clearance {
        let voxel_m = self.grid.voxel_m as f32;
        let Some(lowest) = self.grid.key(&(point - Vector3::repeat(voxel_m / 2.0))) else {
            return Clearance {
                distance_m: self.reach_voxels as f32 * voxel_m,
                gradient: Vector3::zeros(),
                is_seen: false,
            };
        };
        let shares = (point - self.grid.centre(lowest)) / voxel_m;
        let (mut voxels, mut gradient) = (0.0, Vector3::zeros());
        for corner in 0..8 {
            let offset = [0, 1, 2].map(|axis| corner >> axis & 1);
            let value = self.signed_voxels(shifted(lowest, offset));
            let [x, y, z] = [0, 1, 2].map(|axis| if offset[axis] == 1 { shares[axis] } else { 1.0 - shares[axis] });
            voxels += value * x * y * z;
            gradient += Vector3::new(y * z, x * z, x * y)
                .component_mul(&Vector3::from(offset.map(|bit| (2 * bit - 1) as f32)))
                * value;
        }
        let is_seen = self.grid.key(point).is_some_and(|key| self.side(key) != Side::Unseen);
        Clearance { distance_m: voxels * voxel_m, gradient, is_seen }
    }

    fn signed_voxels(&self, key: Key) -> f32 {
        let square = self.stages[3].get(&block_of(key)).map_or(self.far(), |squares| squares[slot_of(key)]);
        f32::from(square).sqrt() * if self.side(key) == Side::Behind { -1.0 } else { 1.0 }
    }

    fn side(&self, key: Key) -> Side {
        self.sides.get(&block_of(key)).map_or(Side::Unseen, |sides| sides[slot_of(key)])
    }

    fn far(&self) -> i16 {
        self.reach_voxels.pow(2) as i16
    }
}

fn along(corner: Key, axis: usize, blocks: i32) -> Key {
    shifted(corner, [0, 1, 2].map(|other| if other == axis { blocks * BLOCK_SIDE as i32 } else { 0 }))
}

fn widened(corners: &FxHashSet<Key>, axis: usize, reach_blocks: i32) -> impl Iterator<Item = Key> {
    corners
        .iter()
        .flat_map(move |&corner| (-reach_blocks..=reach_blocks).map(move |blocks| along(corner, axis, blocks)))
}

/// Returns the blocks that have come out differently.
fn redo(stage: &mut Stage, stale: FxHashSet<Key>, far: i16, compute: impl Fn(Key) -> Squares + Sync) -> FxHashSet<Key> {
    let empty = [far; BLOCK_CELLS];
    let differing = |corner| {
        let squares = compute(corner);
        (squares != *stage.get(&corner).map_or(&empty, |held| held)).then(|| (corner, Box::new(squares)))
    };
    let results: Vec<_> = stale.into_par_iter().filter_map(differing).collect();
    let changed = results.iter().map(|(corner, _)| *corner).collect();
    for (corner, squares) in results {
        if *squares == empty {
            stage.remove(&corner)
        } else {
            stage.insert(corner, squares)
        };
    }
    changed
}

fn minimise(before: &Stage, corner: Key, axis: usize, reach_blocks: i32, far: i16) -> Squares {
    // With the axis running slowest, a whole plane is handled at once.
    let turned = |slot: usize| (slot << (3 * (2 - axis)) | slot >> (3 * (axis + 1))) % BLOCK_CELLS;
    let (mut nearest, mut source) = ([far; BLOCK_CELLS], [0; BLOCK_CELLS]);
    for blocks in -reach_blocks..=reach_blocks {
        let Some(squares) = before.get(&along(corner, axis, blocks)) else { continue };
        squares.iter().enumerate().for_each(|(slot, &square)| source[turned(slot)] = square);
        for (own, plane) in (0..).zip(nearest.as_chunks_mut::<PLANE>().0) {
            for (other, squares) in (blocks * BLOCK_SIDE as i32..).zip(source.as_chunks::<PLANE>().0) {
                let step = (other - own).pow(2).min(far.into()) as i16;
                plane.iter_mut().zip(squares).for_each(|(held, square)| *held = (*held).min(square + step));
            }
        }
    }
    std::array::from_fn(|slot| nearest[turned(slot)])
}
