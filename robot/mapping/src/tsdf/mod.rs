//! The semantic truncated signed distance field (Zhang et al., Biomimetics 8:436, 2023).

pub(crate) mod block;
mod projective;
mod raycast;
pub(crate) mod surroundings;

use anyhow::{Result, ensure};
use block::{Averaging, Block};
use noctule_geometry::{Point3, Ranges};
use noctule_runtime::Top3;
use rustc_hash::FxHashMap;
use surroundings::Surroundings;

use crate::grid::{BLOCK_CELLS, Grid, Key, block_of, key_of, slot_of};
use crate::observation::Rays;
use crate::octree::builder::Builder;
use crate::octree::voxel::Voxel;
use crate::{Changes, Color, Insertion, Observation, Octree, RayRules};

const MOST_BLOCKS_PER_READING: usize = 1 << 19;

/// For each voxel, the distance to the surface along the rays that have passed it: positive in
/// front, negative behind. Voxels near a surface also hold a colour and class probabilities.
///
/// It reaches 32,768 voxels from the world's origin on each axis.
#[derive(Clone, Debug, PartialEq)]
pub struct Tsdf {
    pub(crate) grid: Grid,
    pub(crate) averaging: Averaging,
    pub(crate) blocks: FxHashMap<Key, Box<Block>>,
}

/// A voxel that has been seen.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct TsdfVoxel {
    /// No more than the truncation distance either way.
    pub distance_m: f32,
    /// Above 0.
    pub weight: f32,
    /// The mean of the surface's colours.
    pub color: Option<Color>,
    /// The surface's most probable classes.
    pub label: Option<Top3>,
}

impl Tsdf {
    /// An empty field. Distances are cut off at 1.5 to 64 voxels, and weights at 1 or more; a lower
    /// cap lets the field follow changes sooner.
    pub fn new(voxel_m: f64, truncation_voxels: f32, max_weight: f32) -> Result<Self> {
        ensure!(
            (1.5..=64.0).contains(&truncation_voxels),
            "the truncation must be 1.5 to 64 voxels, not {truncation_voxels}"
        );
        ensure!((1.0..=1e7).contains(&max_weight), "the highest weight must be 1 to 10 million, not {max_weight}");
        let averaging =
            Averaging { voxel_m: voxel_m as f32, truncation_m: truncation_voxels * voxel_m as f32, max_weight };
        Ok(Self { grid: Grid::new(voxel_m)?, averaging, blocks: FxHashMap::default() })
    }

    /// The side of a voxel.
    pub fn voxel_m(&self) -> f64 {
        self.grid.voxel_m
    }

    /// Adds a reading: points by bundled raycasting, a depth image by projecting voxels into it.
    ///
    /// A scan that is refused for the memory that it would take may be partly in the field.
    pub fn insert(&mut self, observation: &Observation, rules: &RayRules) -> Result<Insertion> {
        let rays = Rays::new(observation, rules, self.grid)?;
        match observation.ranges {
            Ranges::Points(_) => self.cast_bundles(&rays),
            Ranges::Depth(image) => self.project_into(image, &rays),
        }
    }

    /// The voxel that holds a point of the world frame, if it has been seen.
    pub fn voxel(&self, point: &Point3<f32>) -> Option<TsdfVoxel> {
        self.voxel_at(self.grid.key(point)?)
    }

    pub(crate) fn voxel_at(&self, key: Key) -> Option<TsdfVoxel> {
        let (block, slot) = (self.blocks.get(&block_of(key))?, slot_of(key));
        let (distance_m, weight) = (block.distances_m[slot], block.weights[slot]);
        (weight > 0.0).then(|| TsdfVoxel {
            distance_m,
            weight,
            color: block.color(slot),
            label: block.labels.label(slot),
        })
    }

    /// The whole field as changes, for a mesh or an ESDF that starts late.
    #[doc(hidden)]
    pub fn as_changes(&self) -> Changes {
        Changes { blocks: self.blocks.keys().copied().collect() }
    }

    /// Forgets the voxels whose most probable class is one of these.
    #[doc(hidden)]
    pub fn remove_classes(&mut self, classes: &[u8]) -> Changes {
        let mut changes = Changes::default();
        for (key, block) in &mut self.blocks {
            let Block { distances_m, weights, colors, labels } = &mut **block;
            labels.retain(|slot, label| {
                let is_removed = classes.contains(&Top3::from(label).best().class);
                if is_removed {
                    (distances_m[slot], weights[slot]) = (0.0, 0.0);
                    colors.iter_mut().for_each(|colors| colors[slot] = [0.0; 4]);
                    changes.blocks.insert(*key);
                }
                !is_removed
            });
        }
        changes
    }

    /// An octree in which the voxels that the surface runs through are occupied, those in front of
    /// it free, and those behind it unknown.
    pub fn to_octree(&self) -> Octree {
        let mut builder = Builder::new();
        for (&corner, block) in &self.blocks {
            let surroundings = Surroundings::of(self, corner);
            for slot in (0..BLOCK_CELLS).filter(|&slot| block.weights[slot] > 0.0) {
                if surroundings.is_on_surface(slot) {
                    let voxel =
                        Voxel { color: block.color(slot), label: block.labels.label(slot), ..Voxel::certain(true) };
                    builder.add(key_of(corner, slot), 0, voxel);
                } else if block.distances_m[slot] >= 0.0 {
                    builder.add(key_of(corner, slot), 0, Voxel::certain(false));
                }
            }
        }
        builder.finish(self.grid)
    }

    /// The memory that the field has asked for, without the allocator's overhead.
    pub fn memory_bytes(&self) -> usize {
        let table = self.blocks.capacity() * size_of::<(Key, Box<Block>)>();
        table + self.blocks.values().map(|block| block.memory_bytes()).sum::<usize>()
    }
}
