//! Bundled raycasting: one ray for all the points that end in a voxel, with the sum of their weights.

use anyhow::Result;
use noctule_runtime::Top3;

use super::block::Block;
use super::{MOST_BLOCKS_PER_READING, Tsdf};
use crate::bundles::{Bundle, Bundles};
use crate::fusion::Remainder;
use crate::grid::{Key, block_of, slot_of};
use crate::observation::{Ending, Rays, check_block_count};
use crate::walk::walk;
use crate::{Changes, Insertion};

/// Near its end a ray counts this many times as much as in open space. Otherwise the rays that graze
/// the ground, or just miss a pole, would erase it.
const SURFACE_EMPHASIS: f32 = 10.0;

impl Tsdf {
    pub(super) fn cast_bundles(&mut self, rays: &Rays) -> Result<Insertion> {
        let (bundles, mut changes, mut voxels) = (Bundles::of(rays), Changes::default(), Vec::new());
        let mut skipped = bundles.skipped;
        for bundle in &bundles.list {
            if !self.list_voxels(rays, bundle, &mut voxels) {
                skipped += bundle.rays as usize;
            }
            check_block_count(changes.blocks.len(), MOST_BLOCKS_PER_READING)?;
            let label = bundle.belief(rays.observation).map(|label| (label, rays.observation.remainder));
            for run in voxels.chunk_by(|a, b| block_of(a.0) == block_of(b.0)) {
                let corner = block_of(run[0].0);
                changes.blocks.insert(corner);
                let (averaging, block) = (self.averaging, self.blocks.entry(corner).or_default());
                run.iter()
                    .for_each(|&(key, distance_m)| add(block, averaging, (slot_of(key), distance_m), bundle, label));
            }
        }
        Ok(Insertion { skipped, changes })
    }

    /// The voxels on a bundle's ray, each with its distance to the end along the ray. Returns
    /// whether the ray stays within the map's extent.
    fn list_voxels(&self, rays: &Rays, bundle: &Bundle, voxels: &mut Vec<(Key, f32)>) -> bool {
        voxels.clear();
        let (origin, truncation_m) = (rays.origin.0, self.averaging.truncation_m);
        let offset = bundle.mean_end() - origin;
        let (direction, range_m) = (offset.normalize(), offset.norm());
        let length_m = range_m + if bundle.ending == Ending::Surface { truncation_m } else { -truncation_m };
        let end = origin + direction * length_m.max(0.0);
        let Some(last) = self.grid.inner_key(&end) else { return false };
        for run in walk(self.grid, rays.origin, (end, last)) {
            let keys = (0..run.cells).map(|step| run.cell(step));
            voxels.extend(keys.map(|key| (key, range_m - (self.grid.centre(key) - origin).dot(&direction))));
        }
        true
    }
}

#[inline]
fn add(
    block: &mut Block,
    averaging: super::Averaging,
    (slot, distance_m): (usize, f32),
    bundle: &Bundle,
    label: Option<(Top3, Remainder)>,
) {
    let voxel = (&mut block.distances_m[slot], &mut block.weights[slot]);
    if bundle.ending != Ending::Surface {
        // The points of a clearing ray say no more together than one does.
        return averaging.add(voxel, averaging.truncation_m, 1.0);
    }
    if distance_m >= averaging.truncation_m {
        return averaging.add(voxel, distance_m, bundle.rays as f32);
    }
    let weight = bundle.rays as f32 * SURFACE_EMPHASIS * averaging.trust(distance_m);
    if weight > 0.0 {
        averaging.add(voxel, distance_m, weight);
        bundle.color().into_iter().for_each(|color| averaging.add_color(&mut block.colors_mut()[slot], color, weight));
        match label {
            Some((label, rule)) if distance_m.abs() < averaging.voxel_m => block.labels.observe(slot, label, rule),
            // A voxel further from the end may hold another thing, and takes this label only for want of its own.
            Some((label, _)) => block.labels.update(slot, label.into(), |held| held),
            None => {}
        }
    }
}
