//! Goals from words, and free places near blocked ones.

use anyhow::{Context, Result};
use noctule_geometry::{Point3, Vector3};
use noctule_mapping::{Layer, SceneGraph};

/// The nearest answer to a question such as `chair in room 2`, with its name.
///
/// The point is at the height of the floor under the answer, where the graph has one. It is usually
/// inside the thing; a navigator moves it to the nearest free place.
pub fn goal_for(graph: &SceneGraph, question: &str, from: &Point3<f32>) -> Result<(Point3<f32>, String)> {
    let answers = graph.query(question)?;
    let nearest = answers.iter().min_by(|a, b| (a.position - from).norm().total_cmp(&(b.position - from).norm()));
    let node = nearest.with_context(|| format!("nothing in the map matches `{question}`"))?;
    let room = [node].into_iter().chain(graph.places_of(node)).find(|place| place.layer == Layer::Rooms);
    let floor_m = room.and_then(|room| room.outline.first()).map_or(node.bounds.min.z, |corner| corner[2]);
    Ok((Point3::new(node.position.x, node.position.y, floor_m), node.name()))
}

/// The points of a lattice around a centre, nearest first; in its plane alone unless `is_spatial`.
pub fn lattice(centre: Point3<f32>, (step_m, reach_m): (f32, f32), is_spatial: bool) -> Vec<Point3<f32>> {
    const MOST_STEPS: f32 = 20.0;
    let step_m = step_m.max(reach_m / MOST_STEPS);
    let steps = (reach_m / step_m) as i32;
    let (level, upright) = (-steps..=steps, if is_spatial { -steps..=steps } else { 0..=0 });
    let all = upright
        .flat_map(|z| level.clone().map(move |y| (y, z)))
        .flat_map(|(y, z)| level.clone().map(move |x| [x, y, z]));
    let mut near = Vec::from_iter(
        all.map(|offset| (offset.iter().map(|part| part * part).sum::<i32>(), offset))
            .filter(|(square, _)| *square <= steps * steps),
    );
    near.sort_unstable();
    near.into_iter().map(|(_, offset)| centre + Vector3::from(offset).cast() * step_m).collect()
}
