//! A spinning LiDAR, with x forward, y left and z up.

use std::f64::consts::TAU;

use noctule_geometry::{Point3, Pose, Vector3};
use rand::RngExt;
use rand::rngs::ChaCha8Rng;

use crate::config::LidarConfig;
use crate::world::Snapshot;

/// A point with its class.
type Return = (Point3<f32>, u8);

/// One sweep in the LiDAR's frame. Also the directions of the rays that hit nothing.
pub(crate) fn scan(
    scene: &Snapshot,
    lidar: &LidarConfig,
    lidar_to_world: &Pose,
    random: &mut ChaCha8Rng,
) -> (Vec<Return>, Vec<Vector3<f32>>) {
    let mut empty_directions = Vec::new();
    let origin = Point3::from(lidar_to_world.translation.vector.cast());
    let [lowest, highest] = lidar.vertical_fov_deg.map(f64::to_radians);
    let point = |ray: usize| {
        let elevation = lowest + (highest - lowest) * (ray / lidar.columns) as f64 / (lidar.beams - 1) as f64;
        let azimuth = TAU * (ray % lidar.columns) as f64 / lidar.columns as f64;
        let direction = Vector3::new(azimuth.cos() * elevation.cos(), azimuth.sin() * elevation.cos(), elevation.sin());
        let Some(hit) = scene.cast(origin, (lidar_to_world * direction).cast(), lidar.range_m) else {
            empty_directions.push(direction.cast());
            return None;
        };
        let range_m = hit.distance_m + random.random_range(-lidar.range_noise_m..=lidar.range_noise_m);
        Some((Point3::from(direction.cast() * range_m), hit.solid.class))
    };
    ((0..lidar.beams * lidar.columns).filter_map(point).collect(), empty_directions)
}
