//! Semantic scene completion: from one LiDAR scan to a class for every voxel of a grid.
#![forbid(unsafe_code)]

mod completer;
mod grid;
mod grouping;
mod head;
pub mod sparse;

pub use completer::{Completer, Completion};
pub use grid::Grid;

/// x, y and z in metres in the LiDAR's frame (x forward, y left, z up), then remission from 0 to 1.
pub type LidarPoint = [f32; 4];

/// The name of every completion model's dense input.
pub const OCCUPANCY: &str = "occupancy";
