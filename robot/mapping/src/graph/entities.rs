//! Things as clusters of one class's cells, and how they stand to one another. All is in the level frame.

use noctule_geometry::{Bounds, Point3, Vector3};

use super::storey::Surfel;
use crate::clusters::clusters_of;
use crate::config::GraphConfig;

/// Clustering works on coarser cells where the gap is more than this many voxels.
const MOST_GAP_CELLS: f64 = 3.0;
const HIDDEN_JOINT_M: f32 = 0.35;
const FEWEST_CELLS: usize = 4;
/// Things touch if they come this close, or within two voxels.
const CONTACT_M: f32 = 0.1;

pub struct Entity {
    pub class: u8,
    pub bounds: Bounds,
    pub cells: Vec<Point3<f32>>,
}

/// In order of class, then x.
pub fn find(surfels: impl Iterator<Item = Surfel>, voxel_m: f64, config: &GraphConfig) -> Vec<Entity> {
    let mut surfels = Vec::from_iter(surfels);
    surfels.sort_by_key(|surfel| surfel.class);
    let cell_m = voxel_m * (config.entity_gap_m / voxel_m / MOST_GAP_CELLS - 1e-6).ceil().max(1.0);
    let cell_of = |surfel: &Surfel| surfel.centre.map(|metres| (f64::from(metres) / cell_m).floor() as i32).into();
    let entity_of = |group: Vec<Surfel>| {
        let cells = Vec::from_iter(group.iter().map(|surfel| surfel.centre));
        let bounds = Bounds::around(cells.iter().copied())?.grown(voxel_m as f32 / 2.0);
        (cells.len() >= FEWEST_CELLS && probability_at(0.75, group.iter()) >= config.min_entity_probability)
            .then_some(Entity { class: group[0].class, bounds, cells })
    };
    let of_class = |surfels: &[Surfel]| {
        let pieces = clusters_of(surfels, cell_of, config.entity_gap_m / cell_m).into_iter().filter_map(entity_of);
        joined(
            pieces.filter(|piece| piece.cells.len() as f64 * voxel_m * voxel_m >= config.min_entity_area_m2).collect(),
            contact_m(voxel_m),
        )
    };
    surfels.chunk_by(|a, b| a.class == b.class).flat_map(of_class).collect()
}

/// A table's top hides where its legs meet it, so a piece that is under or over a larger one belongs to it.
fn joined(mut pieces: Vec<Entity>, contact_m: f32) -> Vec<Entity> {
    pieces.sort_by_key(|piece| std::cmp::Reverse(piece.cells.len()));
    let mut wholes: Vec<Entity> = Vec::new();
    for piece in pieces {
        let middle = piece.bounds.centre().xy();
        let owns = |whole: &&mut Entity| {
            whole.bounds.gap_m(&piece.bounds) <= HIDDEN_JOINT_M
                && whole.cells.iter().any(|cell| (cell.xy() - middle).norm() <= contact_m)
        };
        match wholes.iter_mut().find(owns) {
            Some(whole) => {
                whole.bounds = whole.bounds.union(piece.bounds);
                whole.cells.extend(piece.cells);
            }
            None => wholes.push(piece),
        }
    }
    wholes.sort_by(|a, b| a.bounds.min.x.total_cmp(&b.bounds.min.x));
    wholes
}

/// The probability that this share of some surfels' labels do not exceed; 0 if there are none.
pub fn probability_at<'a>(share: f64, surfels: impl Iterator<Item = &'a Surfel>) -> f64 {
    let mut probabilities = Vec::from_iter(surfels.map(|surfel| surfel.probability));
    let place = (share * probabilities.len() as f64) as usize;
    if probabilities.is_empty() { 0.0 } else { (*probabilities.select_nth_unstable_by(place, f32::total_cmp).1).into() }
}

pub fn contact_m(voxel_m: f64) -> f32 {
    CONTACT_M.max(2.0 * voxel_m as f32) + 1e-3
}

impl Entity {
    /// Whether the other is just under the middle of its lowest part, and not only beside it.
    pub fn rests_on(&self, other: &Self, contact_m: f32) -> bool {
        let lowest = self.cells.iter().filter(|cell| cell.z <= self.bounds.min.z + contact_m).copied();
        let Some(foot) = Bounds::around(lowest) else { return false };
        // What a thing covers is never seen, so the support shows only around it.
        let mut under = foot.grown(contact_m);
        (under.min.z, under.max.z) = (self.bounds.min.z - contact_m, self.bounds.min.z + contact_m / 2.0);
        let mut above = other.bounds;
        above.max.z += contact_m;
        other.bounds.min.z < self.bounds.min.z - contact_m
            && above.contains(&(foot.centre() - Vector3::z() * foot.size().z / 2.0))
            && other.cells.iter().any(|cell| under.contains(cell))
    }

    pub fn is_within(&self, reach_m: f32, other: &Self) -> bool {
        const MOST_COMPARED: usize = 300;
        let facing = |own: &Self, other: &Self| {
            let zone = other.bounds.grown(reach_m);
            let cells = Vec::from_iter(own.cells.iter().copied().filter(|cell| zone.contains(cell)));
            Vec::from_iter(cells.iter().copied().step_by(cells.len().div_ceil(MOST_COMPARED).max(1)))
        };
        self.bounds.gap_m(&other.bounds) <= reach_m && {
            let (own, others) = (facing(self, other), facing(other, self));
            own.iter().any(|cell| others.iter().any(|other| (cell - other).norm() <= reach_m))
        }
    }
}
