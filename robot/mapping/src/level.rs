//! A map seen in the level frame, which has z up.

use std::collections::BTreeMap;

use anyhow::Result;
use noctule_geometry::{Bounds, Point3, Up};

use crate::config::Role;
use crate::{Map, Occupancy, Octree};

/// A floor is level to within this much either way.
const FLOOR_TOLERANCE_M: f32 = 0.1;
const LOWEST_TABLE_M: f32 = 0.6;
const LEAST_FLOOR_M2: f32 = 2.0;
/// Wrong labels add up in a large building, but not to this share of its largest floor.
const LEAST_FLOOR_SHARE: f32 = 0.05;

pub fn level_bounds(up: Up, bounds: &Bounds) -> Bounds {
    turned(bounds, |corner| up.level(corner))
}

pub fn unlevel_bounds(up: Up, bounds: &Bounds) -> Bounds {
    turned(bounds, |corner| up.unlevel(corner))
}

fn turned(bounds: &Bounds, turn: impl Fn(Point3<f32>) -> Point3<f32>) -> Bounds {
    let (a, b) = (turn(bounds.min), turn(bounds.max));
    Bounds { min: a.inf(&b), max: a.sup(&b) }
}

/// The heights of the storeys' floors, lowest first: the peaks among the heights of floor cells.
pub fn floor_heights(map: &Map, octree: &Octree) -> Result<Vec<f32>> {
    octree.check_listable()?;
    let roles = map.roles();
    let floors = octree.occupied_cells().filter(|cell| roles[usize::from(cell.class())] == Role::Floor);
    let peaks = peaks(floors.map(|cell| map.up.level(cell.centre).z), octree.voxel_m() as f32);
    let least_m2 = LEAST_FLOOR_M2.max(LEAST_FLOOR_SHARE * peaks.first().map_or(0.0, |(_, area_m2)| *area_m2));
    let mut heights_m: Vec<f32> = Vec::new();
    for (height_m, _) in peaks.into_iter().filter(|(_, area_m2)| *area_m2 >= least_m2) {
        if heights_m.iter().all(|other_m| f64::from((height_m - other_m).abs()) >= map.config.graph.min_storey_height_m)
        {
            heights_m.push(height_m);
        }
    }
    heights_m.sort_by(f32::total_cmp);
    Ok(heights_m)
}

/// For a map without a labelled floor: the height at which most lies open to the space above.
pub fn ground_height(up: Up, octree: &Octree) -> Option<f32> {
    let voxel_m = octree.voxel_m() as f32;
    let step_up = up.unlevel(Point3::new(0.0, 0.0, voxel_m)).coords;
    let tops = octree.occupied_cells().filter(|cell| octree.occupancy(&(cell.centre + step_up)) != Occupancy::Occupied);
    let peaks = peaks(tops.map(|cell| up.level(cell.centre).z), voxel_m);
    // A ceiling may be as large as the floor, while a slope's lower part is not a floor of its own.
    let &(largest_m, largest_m2) = peaks.first()?;
    let below =
        peaks.iter().find(|(height_m, area_m2)| *height_m < largest_m - LOWEST_TABLE_M && *area_m2 >= 0.5 * largest_m2);
    Some(below.map_or(largest_m, |(height_m, _)| *height_m))
}

/// For each layer of cells, the mean height and the area of those near it; the largest first.
fn peaks(heights_m: impl Iterator<Item = f32>, voxel_m: f32) -> Vec<(f32, f32)> {
    let mut layers = BTreeMap::<i32, f32>::new();
    heights_m.for_each(|height_m| *layers.entry((height_m / voxel_m).floor() as i32).or_default() += 1.0);
    let reach = (FLOOR_TOLERANCE_M / voxel_m + 0.01) as i32;
    let around = |&layer: &i32| {
        let near = layers.range(layer - reach..=layer + reach);
        let cells: f32 = near.clone().map(|(_, cells)| cells).sum();
        (
            near.map(|(&layer, count)| (layer as f32 + 0.5) * voxel_m * count).sum::<f32>() / cells,
            cells * voxel_m * voxel_m,
        )
    };
    let mut peaks = Vec::from_iter(layers.keys().map(around));
    peaks.sort_by(|a, b| b.1.total_cmp(&a.1));
    peaks
}
