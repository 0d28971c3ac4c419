//! Poses, cameras and point clouds. Lengths are in metres.
#![forbid(unsafe_code)]

mod camera;
mod pose;

pub use camera::Pinhole;
pub use nalgebra::{Point3, Translation3, UnitQuaternion, Vector3};
pub use pose::{Pose, pose_from_rows, pose_to_rows};

/// Points in one frame, in metres.
pub type PointCloud = Vec<Point3<f32>>;
