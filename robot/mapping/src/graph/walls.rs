//! Straight walls in a floor plan, found one after another by a Hough transform.

use std::collections::BTreeMap;
use std::f32::consts::PI;

use noctule_geometry::{Point3, Vector3};
use rustc_hash::FxHashMap;

use super::rooms::Ground;
use super::storey::Storey;

const ANGLES: usize = 360;
/// From one face of a wall to beyond the other.
const THICKNESS_M: f32 = 0.25;
const LEAST_LENGTH_M: f32 = 0.7;

pub struct Wall {
    /// At the floor's height.
    pub ends: [Point3<f32>; 2],
    pub rooms: Vec<usize>,
}

/// A wall runs on across an opening of up to `max_doorway_m`.
pub fn find(storey: &Storey, max_doorway_m: f32) -> Vec<Wall> {
    let (ground, cell_m) = (&storey.ground, storey.ground.cell_m as f32);
    let cells = (0..ground.values.len()).filter(|&cell| ground[cell] == Ground::Wall);
    let mut points = Vec::from_iter(cells.map(|cell| ground.centre(cell, storey.floor_m)));
    let normals = Vec::from_iter(
        (0..ANGLES).map(|step| (PI * step as f32 / ANGLES as f32).sin_cos()).map(|(y, x)| Vector3::new(x, y, 0.0)),
    );
    let line_of =
        |point: &Point3<f32>, angle: usize| (angle, (normals[angle].dot(&point.coords) / cell_m).floor() as i32);
    let mut votes = FxHashMap::<(usize, i32), i32>::default();
    let vote = |votes: &mut FxHashMap<_, i32>, points: &[Point3<f32>], change: i32| {
        points
            .iter()
            .for_each(|point| (0..ANGLES).for_each(|angle| *votes.entry(line_of(point, angle)).or_default() += change));
    };
    vote(&mut votes, &points, 1);

    let (least_votes, reach_m, mut walls) =
        ((LEAST_LENGTH_M / cell_m).max(3.0) as i32, THICKNESS_M.max(1.5 * cell_m), Vec::new());
    loop {
        votes.retain(|_, count| *count >= least_votes);
        let Some((_, (angle, offset))) = votes.iter().map(|(line, count)| (*count, *line)).max() else { return walls };
        let (normal, offset_m) = (normals[angle], (offset as f32 + 0.5) * cell_m);
        let along = Vector3::z().cross(&normal);
        let mut taken =
            Vec::from_iter(points.extract_if(.., |point| (normal.dot(&point.coords) - offset_m).abs() <= reach_m));
        vote(&mut votes, &taken, -1);
        taken.sort_by(|a, b| along.dot(&a.coords).total_cmp(&along.dot(&b.coords)));
        let pieces = Vec::from_iter(taken.chunk_by(|a, b| along.dot(&(b - a)) <= 3.0 * cell_m));
        // The end of a crossing wall lies on the line too, but is no longer than it is thick.
        let long = Vec::from_iter(
            pieces.into_iter().filter(|piece| along.dot(&(piece[piece.len() - 1] - piece[0])) > reach_m),
        );
        for run in long.chunk_by(|a, b| along.dot(&(b[0] - a[a.len() - 1])) <= max_doorway_m) {
            let run = run.concat();
            let middle_m = run.iter().map(|point| normal.dot(&point.coords)).sum::<f32>() / run.len() as f32;
            let ends = [run[0], run[run.len() - 1]].map(|end| end + normal * (middle_m - normal.dot(&end.coords)));
            if (ends[1] - ends[0]).norm() >= LEAST_LENGTH_M {
                walls.push(Wall { ends, rooms: rooms_along(storey, ends, normal * (reach_m + cell_m)) });
            }
        }
    }
}

/// Those that share more than a corner with the wall.
fn rooms_along(storey: &Storey, [from, to]: [Point3<f32>; 2], aside: Vector3<f32>) -> Vec<usize> {
    let (room_of, mut shared_m) = (&storey.plan.room_of, BTreeMap::<usize, f32>::new());
    let steps = ((to - from).norm() / room_of.cell_m as f32).ceil();
    let probes = (0..steps as usize)
        .map(|step| from.lerp(&to, step as f32 / steps))
        .flat_map(|point| [point + aside, point - aside]);
    for room in probes.filter_map(|probe| room_of[room_of.cell_at(&probe)?]) {
        *shared_m.entry(room as usize).or_default() += room_of.cell_m as f32;
    }
    shared_m.into_iter().filter(|(_, shared_m)| *shared_m >= LEAST_LENGTH_M / 2.0).map(|(room, _)| room).collect()
}
