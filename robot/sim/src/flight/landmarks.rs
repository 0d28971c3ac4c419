//! What a feature tracker would make of the flight's images.

use noctule_data::{Purpose, generator};
use noctule_geometry::{Point3, RigCamera, Track};
use rand::RngExt;

use super::FlightConfig;
use super::course::Course;
use crate::rig::normal;

/// The share of tracks that are lost in a second, besides those that leave the view.
const LOSS_PER_S: f64 = 0.3;
/// Things stand up to this share of the flight's height tall, and are seen up to this many heights away.
const RELIEF: f64 = 0.3;
const SIGHT: f64 = 8.0;
/// A mismatch is off by this much, as a standard deviation.
const MISMATCH_PX: f32 = 10.0;

/// Each frame's time on the clock, and its tracks.
pub fn follow(
    config: &FlightConfig,
    course: &Course,
    cameras: &[RigCamera],
    start_s: f64,
    seed: u64,
) -> Vec<(f64, Vec<Track>)> {
    let (mut random, mut landmarks, mut ids) =
        (generator(seed, Purpose::Tracking, 0), Vec::<(u64, Point3<f64>)>::new(), 0..);
    let frame = |number: usize| {
        let time_s = number as f64 / config.rate_hz;
        let poses = Vec::from_iter(cameras.iter().map(|camera| course.pose(time_s) * camera.camera_to_body));
        let pixel = |camera: usize, point: &Point3<f64>| {
            cameras.get(camera)?.pixel(&poses[camera].inverse_transform_point(point).coords)
        };
        landmarks.retain(|(_, point)| pixel(0, point).is_some() && !random.random_bool(LOSS_PER_S / config.rate_hz));
        for id in ids.by_ref().take(config.landmarks - landmarks.len()) {
            let (eye, place) = (poses[0].translation.vector, cameras[0].size.map(|side| random.random_range(0..side)));
            let (direction, above_m) = (
                poses[0] * cameras[0].pinhole.ray(place).normalize(),
                eye.z - random.random_range(0.0..RELIEF) * config.height_m,
            );
            let distance_m = (above_m / (-direction.z).max(1e-3)).clamp(1.0, SIGHT * config.height_m);
            landmarks.push((id, (eye + direction * distance_m).into()));
        }
        let mut noisy = |[x, y]: [f32; 2]| {
            let deviation_px = if random.random_bool(config.outliers) { MISMATCH_PX } else { config.noise_px };
            let miss = normal(&mut random).cast::<f32>() * deviation_px;
            [x + miss.x, y + miss.y]
        };
        let tracks = landmarks.iter().filter_map(|(id, point)| {
            Some(Track { id: *id, pixel: noisy(pixel(0, point)?), right_pixel: pixel(1, point).map(&mut noisy) })
        });
        (start_s + time_s, tracks.collect())
    };
    (0..config.frame_count()).map(frame).collect()
}
