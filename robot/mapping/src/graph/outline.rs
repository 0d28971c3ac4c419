//! The polygon around a room's cells.

use noctule_geometry::{Point3, Vector3};

use crate::raster::Raster;

/// In cells: enough to straighten the steps of a slanting wall.
const TOLERANCE: f32 = 2.0;

/// Anticlockwise, at height `z`. The room must be in one piece; holes in it are passed over.
pub fn outline(room_of: &Raster<Option<u32>>, cells: &[usize], z: f32) -> Vec<Point3<f32>> {
    let Some(&start) = cells.iter().min() else { return Vec::new() };
    let is_inside = |cell: usize| room_of[cell] == room_of[start];
    let half_m = room_of.cell_m as f32 / 2.0;
    // Walks inside the room with the wall on its right. Headings are those of `neighbours`.
    let (mut cell, mut heading, mut corners) = (start, 0, Vec::new());
    loop {
        let [x, y] = [[1.0, -1.0], [1.0, 1.0], [-1.0, 1.0], [-1.0, -1.0]][heading];
        corners.push(room_of.centre(cell, z) + Vector3::new(x, y, 0.0) * half_m);
        let (ahead, right) = (room_of.neighbours(cell)[heading], (heading + 3) % 4);
        (cell, heading) = match is_inside(ahead).then(|| room_of.neighbours(ahead)[right]) {
            None => (cell, (heading + 1) % 4),
            Some(round_the_corner) if is_inside(round_the_corner) => (round_the_corner, right),
            Some(_) => (ahead, heading),
        };
        if (cell, heading) == (start, 0) {
            break;
        }
    }
    // The first point stays, so it had better be a real corner.
    let remoteness = |place: &usize| (corners[*place] - corners[0]).norm();
    let furthest = (0..corners.len()).max_by(|a, b| remoteness(a).total_cmp(&remoteness(b))).unwrap_or(0);
    corners.rotate_left(furthest);
    corners.push(corners[0]);
    simplified(&corners, TOLERANCE * room_of.cell_m as f32)
}

/// Douglas and Peucker, 1973. The last point is left out.
fn simplified(points: &[Point3<f32>], tolerance_m: f32) -> Vec<Point3<f32>> {
    let (mut kept, mut pending) = (Vec::new(), vec![points]);
    while let Some(stretch @ [first, .., last]) = pending.pop() {
        let along = (last - first).try_normalize(0.0).unwrap_or_default();
        let stray_m = |point: &Point3<f32>| (point - first - along * (point - first).dot(&along)).norm();
        let furthest = stretch.iter().map(stray_m).enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
        match furthest.filter(|(_, stray_m)| *stray_m > tolerance_m) {
            Some((place, _)) => pending.extend([&stretch[place..], &stretch[..=place]]),
            None => kept.push(*first),
        }
    }
    kept
}
