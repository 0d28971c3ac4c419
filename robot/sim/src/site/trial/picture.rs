//! A visit and its map from above.

use image::{Rgb, RgbImage};
use noctule_geometry::{Point3, SphereIndex, Vector3};

use super::Expedition;
use crate::trial::picture::dot;
use crate::{Task, Verdict};

const WIDTH: f32 = 1200.0;
const MOST_HEIGHT: f32 = 900.0;
/// Solids and obstacle points are drawn between these heights.
const SLICE_M: [f32; 2] = [0.5, 2.5];

impl Expedition<'_> {
    /// Solids are grey, and the target yellow. Reachable space is the greener the more of its height is mapped.
    /// Obstacle points are black, frontiers violet, and the path goes from blue to red.
    pub fn picture(&self) -> RgbImage {
        let (visit, map) = (&self.visit, self.true_map());
        let (area, scene) = (visit.layout.bounds.grown(1.0), visit.scene());
        let per_m = (WIDTH / area.size().x).min(MOST_HEIGHT / area.size().y);
        let from_above = |point: &Point3<f32>| [(point.x - area.min.x) * per_m, (area.max.y - point.y) * per_m];
        let spheres = SphereIndex::new(1.0, map.spheres());
        let mut picture =
            RgbImage::from_fn((area.size().x * per_m) as u32, (area.size().y * per_m) as u32, |column, row| {
                let top = Point3::new(area.min.x + column as f32 / per_m, area.max.y - row as f32 / per_m, SLICE_M[1]);
                if scene.cast(top, -Vector3::z(), SLICE_M[1] - SLICE_M[0]).is_some() {
                    return Rgb([150; 3]);
                }
                let mapped =
                    (0..5u8).filter(|step| spheres.holds(top - Vector3::z() * 0.5 * f32::from(*step))).count() as u8;
                let is_target = visit.layout.areas_at(top).any(|name| Some(name.as_str()) == visit.target());
                Rgb(if is_target {
                    [255 - 12 * mapped, 235, 120]
                } else {
                    [255 - 20 * mapped, 255 - 5 * mapped, 255 - 18 * mapped]
                })
            });
        let is_in_slice = |point: &Point3<f32>| (SLICE_M[0]..SLICE_M[1]).contains(&point.z);
        map.obstacles().filter(is_in_slice).for_each(|point| dot(&mut picture, from_above(&point), 1.0, [0; 3]));
        let frontiers = map.frontiers().map(|frontier| frontier.position).filter(is_in_slice);
        frontiers.for_each(|point| dot(&mut picture, from_above(&point), 2.5, [190, 60, 220]));
        for (number, leg) in self.path.windows(2).enumerate() {
            let late = (255 * number / self.path.len()) as u8;
            for step in 0..8u8 {
                dot(
                    &mut picture,
                    from_above(&leg[0].lerp(&leg[1], f32::from(step) / 8.0)),
                    1.5,
                    [late, 40, 255 - late],
                );
            }
        }
        let has_failed =
            self.verdict != Some(if self.config.task() == Task::Reach { Verdict::Arrived } else { Verdict::Explored });
        for (end, color) in
            [(self.path.first(), [0, 0, 255]), (self.path.last(), if has_failed { [255, 0, 0] } else { [0, 150, 0] })]
        {
            end.into_iter().for_each(|end| dot(&mut picture, from_above(end), 7.0, color));
        }
        picture
    }
}
