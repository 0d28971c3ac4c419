//! Poses, cameras, point clouds, the Earth and its satellites. Lengths are in metres.
#![forbid(unsafe_code)]

mod angle;
mod bounds;
mod camera;
mod earth;
mod fit;
pub mod gnss;
mod keypoint;
mod lens;
mod pose;
mod pose_graph;
mod ranges;
mod rig;
mod sphere;
mod time;
mod up;

#[doc(hidden)]
pub use angle::angle_between;
pub use bounds::Bounds;
pub use camera::Pinhole;
pub use earth::Geodetic;
#[doc(hidden)]
pub use fit::fit_motion;
pub use keypoint::Keypoint;
pub use lens::{ColorCamera, Distortion};
pub use nalgebra::{Matrix3, Matrix6, Point3, Quaternion, Translation3, UnitQuaternion, Vector3};
pub use pose::{Pose, level_camera_to_body, pose_from_rows, pose_to_rows};
pub use pose_graph::{Edge, PoseGraph, Vertex};
pub use ranges::{DepthImage, Ranges};
#[doc(hidden)]
pub use rig::GRAVITY_M_PER_S2;
pub use rig::{ImuNoise, ImuSample, Rig, RigCamera, Track};
pub use sphere::{Sphere, SphereIndex};
#[doc(hidden)]
pub use time::nearest_in_time;
pub use up::Up;

/// Points in one frame, in metres.
pub type PointCloud = Vec<Point3<f32>>;
