//! Stored models, and inputs for them.

use std::path::PathBuf;

use noctule_runtime::{Grid, LidarPoint};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

pub fn image_models() -> [PathBuf; 2] {
    ["tests/fixtures/model-v1.onnx", "tests/fixtures/model-int8-v1.onnx"].map(in_crate)
}

pub fn completion_models() -> [PathBuf; 2] {
    ["../robot/node/models/sconet.onnx", "../robot/node/models/lbscnet.onnx"].map(in_crate)
}

fn in_crate(path: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn noise(length: usize) -> Vec<u8> {
    ChaCha8Rng::seed_from_u64(0).random_iter().take(length).collect()
}

/// Points all over the grid's two lowest layers.
pub fn scan(grid: &Grid, points: usize) -> Vec<LidarPoint> {
    let mut random = ChaCha8Rng::seed_from_u64(points as u64);
    let point = |_| {
        let voxel = grid.number([grid.size[0], grid.size[1], 2].map(|side| random.random_range(0..side)));
        let [x, y, z] = grid.centre_m(voxel).map(|value| value as f32);
        [x, y, z, 0.5]
    };
    (0..points).map(point).collect()
}
