//! A stand-in for a real scan, for checks and timings that must need no data.

use noctule_runtime::{Grid, LidarPoint};
use rand::RngExt;

use crate::{Purpose, generator};

/// About as many points as a 64-beam LiDAR puts in SemanticKITTI's grid.
const POINTS: usize = 60_000;

/// Ground that thins out with distance, a wall and scattered bushes, always the same for a grid.
pub fn synthetic_scan(grid: &Grid) -> Vec<LidarPoint> {
    let mut random = generator(0, Purpose::Sensor, 0);
    let point = |index: usize| {
        let [along, across, up]: [f64; 3] = random.random();
        let ahead = 0.05 + 0.95 * along.powi(4);
        let bush = |salt: f64| (index as f64 % 25.0 * salt).fract();
        // In shares of the grid's sides.
        let place = match index % 7 {
            0..=3 => [ahead, 0.5 + (across - 0.5) * ahead, 0.04 + 0.01 * up],
            4 | 5 => [ahead, 0.7 + 0.002 * across, 0.05 + up * (0.3 + 0.5 * ahead)],
            _ => [0.9 * bush(0.618) + 0.02 * along, 0.9 * bush(0.414) + 0.02 * across, 0.05 + 0.25 * up],
        };
        let [x, y, z] =
            [0, 1, 2].map(|axis| (grid.origin_m[axis] + place[axis] * grid.size[axis] as f64 * grid.voxel_m) as f32);
        [x, y, z, random.random()]
    };
    (0..POINTS).map(point).collect()
}
