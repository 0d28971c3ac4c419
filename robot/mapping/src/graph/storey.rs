//! One storey's floor plan, in the level frame.

use std::ops::Range;

use anyhow::Result;
use noctule_geometry::{Bounds, Point3, Up};

use super::rooms::{self, Ground, Plan};
use crate::config::{GraphConfig, Role};
use crate::level::{level_bounds, unlevel_bounds};
use crate::raster::Raster;
use crate::{Occupancy, Octree};

/// A storey starts this far below its floor, since no floor is quite level.
pub const FLOOR_SLACK_M: f32 = 0.15;
/// Walls count at these heights, which are below the tops of doors, so that doorways stay open.
const WALL_HEIGHTS_M: Range<f32> = 0.2..1.8;
/// Fewer wall cells above one another are wrong labels.
const LEAST_WALL_M: f32 = 0.15;
const FINEST_CELL_M: f64 = 0.05;

/// An occupied, labelled cell.
#[derive(Clone, Copy)]
pub struct Surfel {
    pub centre: Point3<f32>,
    pub class: u8,
    pub role: Role,
    /// That the class is right.
    pub probability: f32,
}

pub struct Storey {
    pub floor_m: f32,
    pub bounds: Bounds,
    pub ground: Raster<Ground>,
    pub plan: Plan,
}

impl Storey {
    /// The surfels are those of this storey; `None` if there are none.
    pub fn of(
        surfels: &[Surfel],
        floor_m: f32,
        (octree, up): (&Octree, Up),
        config: &GraphConfig,
    ) -> Result<Option<Self>> {
        let voxel_m = octree.voxel_m();
        let Some(bounds) = Bounds::around(surfels.iter().map(|surfel| surfel.centre)) else { return Ok(None) };
        let (bounds, voxels_per_cell) = (bounds.grown(voxel_m as f32 / 2.0), (FINEST_CELL_M / voxel_m - 1e-6).ceil());
        let mut ground = Raster::covering(&bounds, voxels_per_cell * voxel_m, Ground::Outside)?;

        let mut slab = bounds;
        (slab.min.z, slab.max.z) = (floor_m + WALL_HEIGHTS_M.start, floor_m + WALL_HEIGHTS_M.end);
        for leaf in octree.leaves_in(&unlevel_bounds(up, &slab)).filter(|leaf| leaf.occupancy == Occupancy::Free) {
            ground.cells_under(&level_bounds(up, &leaf.bounds())).for_each(|cell| ground[cell] = Ground::Open);
        }
        let mut wall_m = ground.map(|_| 0.0);
        for surfel in surfels {
            let Some(cell) = ground.cell_at(&surfel.centre) else { continue };
            match surfel.role {
                Role::Wall if WALL_HEIGHTS_M.contains(&(surfel.centre.z - floor_m)) => {
                    wall_m[cell] += (voxel_m / voxels_per_cell) as f32
                }
                Role::Floor | Role::Ceiling | Role::Stairs => ground[cell] = Ground::Indoors,
                Role::Entity if ground[cell] == Ground::Outside => ground[cell] = Ground::Open,
                _ => {}
            }
        }
        let walls = ground.values.iter_mut().zip(wall_m.values).filter(|(_, wall_m)| *wall_m > LEAST_WALL_M);
        walls.for_each(|(ground, _)| *ground = Ground::Wall);
        fill_holes(&mut ground);
        Ok(Some(Self { floor_m, bounds, plan: rooms::divide(&ground, config), ground }))
    }

    /// The room that a point is in, or else the nearest within reach.
    pub fn room_near(&self, point: &Point3<f32>, reach_m: f32) -> Option<usize> {
        let rooms = &self.plan.room_of;
        let cells = rooms.cells_under(&Bounds { min: *point, max: *point }.grown(reach_m + rooms.cell_m as f32));
        let found = cells.filter_map(|cell| Some(((rooms.centre(cell, point.z) - point).norm(), rooms[cell]?)));
        found.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, room)| room as usize)
    }
}

/// An unseen patch in the middle of a room is no wall, and must not narrow it.
fn fill_holes(ground: &mut Raster<Ground>) {
    let mut is_visited = ground.map(|ground| *ground != Ground::Outside);
    for start in 0..ground.values.len() {
        if std::mem::replace(&mut is_visited[start], true) {
            continue;
        }
        let (mut patch, mut visited, mut is_enclosed) = (vec![start], 0, true);
        while let Some(&cell) = patch.get(visited) {
            visited += 1;
            if ground.cell_at(&ground.centre(cell, 0.0)).is_none() {
                is_enclosed = false;
                continue;
            }
            for next in ground.neighbours(cell) {
                is_enclosed &= ground[next] != Ground::Wall && ground.cell_at(&ground.centre(next, 0.0)).is_some();
                patch.extend((!std::mem::replace(&mut is_visited[next], true)).then_some(next));
            }
        }
        patch.into_iter().filter(|_| is_enclosed).for_each(|cell| ground[cell] = Ground::Open);
    }
}
