//! A trial from above, and its heights from the side.

use image::{Rgb, RgbImage};
use noctule_geometry::{Bounds, Point3, Vector3};
use noctule_robot::Mode;

use super::{Course, Ending, Trial};

const WIDTH: f32 = 1100.0;
const MOST_HEIGHT: f32 = 800.0;
const GAP: u32 = 10;
/// Both views leave out what is higher, such as ceilings and the crowns of trees.
const CUT_M: f32 = 2.3;
const SIDE_VIEW_M: f32 = 3.0;
const BACKGROUND: Rgb<u8> = Rgb([245, 245, 240]);
const DRIVING: [u8; 3] = [0, 150, 70];
const FLYING: [u8; 3] = [30, 90, 255];
const GOAL: [u8; 3] = [250, 190, 0];
const FAILURE: [u8; 3] = [255, 0, 0];

impl Course {
    /// Obstacles are darker the higher they are. The path is green on the ground and blue in the air,
    /// and as wide as the robot. Below is the path's height, over what was under it.
    pub fn picture(&self, trial: &Trial, radius_m: f32) -> RgbImage {
        let area = Bounds::around(trial.path.iter().map(|(motion, _)| motion.position))
            .map_or(self.area, |path| path.union(self.area))
            .grown(0.5);
        let (scene, per_m) = (self.world().at(trial.time_s), (WIDTH / area.size().x).min(MOST_HEIGHT / area.size().y));
        let [width, top_rows, side_rows] =
            [area.size().x, area.size().y, SIDE_VIEW_M].map(|side_m| (side_m * per_m) as u32);
        let top_at = |x: f32, y: f32, from_m: f32| {
            scene
                .cast(Point3::new(x, y, from_m), -Vector3::z(), from_m - 0.01)
                .map(|hit| (from_m - hit.distance_m, self.world().classes().color(hit.solid.class)))
        };
        let mut picture = RgbImage::from_fn(width, top_rows + GAP + side_rows, |column, row| {
            let top = (row < top_rows)
                .then(|| top_at(area.min.x + column as f32 / per_m, area.max.y - row as f32 / per_m, CUT_M))
                .flatten();
            top.map_or(BACKGROUND, |(height_m, color)| {
                Rgb(color.map(|channel| (f32::from(channel) * (1.15 - 0.25 * height_m)) as u8))
            })
        });

        let from_above = |point: &Point3<f32>| [(point.x - area.min.x) * per_m, (area.max.y - point.y) * per_m];
        let (bottom, mut travelled_m, mut before) = ((top_rows + GAP + side_rows) as f32, 0.0, self.start.position);
        let along = width as f32 / (trial.length_m as f32).max(1.0);
        dot(&mut picture, from_above(&self.goal), 2.0 * radius_m * per_m, GOAL);
        for (motion, mode) in &trial.path {
            let (position, color) = (motion.position, if *mode == Mode::Air { FLYING } else { DRIVING });
            travelled_m += (position - std::mem::replace(&mut before, position)).norm();
            if let Some((height_m, color)) = top_at(position.x, position.y, position.z) {
                (0..(height_m * per_m) as u32)
                    .for_each(|up| dot(&mut picture, [travelled_m * along, bottom - up as f32], 1.5, color));
            }
            dot(&mut picture, from_above(&position), radius_m * per_m, color);
            dot(&mut picture, [travelled_m * along, bottom - position.z * per_m], 2.0, color);
        }
        if trial.ending != Ending::Arrived {
            dot(&mut picture, from_above(&before), radius_m * per_m, FAILURE);
        }
        picture
    }
}

pub fn dot(picture: &mut RgbImage, [x, y]: [f32; 2], radius: f32, color: [u8; 3]) {
    for row in (y - radius) as u32..((y + radius + 1.0) as u32).min(picture.height()) {
        for column in (x - radius) as u32..((x + radius + 1.0) as u32).min(picture.width()) {
            if (column as f32 - x).hypot(row as f32 - y) <= radius {
                picture.put_pixel(column, row, Rgb(color));
            }
        }
    }
}
