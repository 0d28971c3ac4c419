//! Recordings of a moving sensor.

mod kitti;
mod kitti_text;
mod kitti_writer;

use image::RgbImage;
pub use kitti::KittiSequence;
pub use kitti_writer::KittiWriter;
use noctule_geometry::{Pinhole, Point3, PointCloud, Pose};

/// One sweep of a LiDAR.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Scan {
    /// In the LiDAR's frame: x forward, y left, z up.
    pub points: PointCloud,
    /// Where the LiDAR was.
    pub lidar_to_world: Pose,
}

/// A camera fixed to a LiDAR.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CameraMount {
    /// The camera's intrinsics.
    pub camera: Pinhole,
    /// From the LiDAR's frame to the camera's.
    pub lidar_to_camera: Pose,
}

impl CameraMount {
    /// The column and row at which a point of the LiDAR's frame appears in an image, if it does.
    pub fn pixel(&self, point: &Point3<f32>, image: &RgbImage) -> Option<[usize; 2]> {
        self.camera.pixel(&(self.lidar_to_camera * point.cast()), [image.width() as usize, image.height() as usize])
    }
}
