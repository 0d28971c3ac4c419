//! Writes recordings in KITTI's layout.

use std::path::{Path, PathBuf};

use anyhow::Result;
use image::RgbImage;
use noctule_configs::write_atomic;
use noctule_geometry::{Point3, Pose, pose_to_rows};
use noctule_runtime::ClassTable;

use super::CameraMount;
use crate::{write_class_list, write_png};

/// Builds a folder that [`Sequence`](super::Sequence) reads.
#[derive(Debug)]
pub struct KittiWriter {
    folder: PathBuf,
    mount: CameraMount,
    camera_poses: Vec<Pose>,
}

impl KittiWriter {
    /// Starts an empty sequence.
    pub fn new(folder: &Path, mount: CameraMount) -> Self {
        Self { folder: folder.to_owned(), mount, camera_poses: Vec::new() }
    }

    /// Writes the next frame. The points are in the LiDAR's frame, each with its class.
    pub fn add(&mut self, points: &[(Point3<f32>, u8)], image: &RgbImage, lidar_to_world: &Pose) -> Result<()> {
        let number = self.camera_poses.len();
        let bytes: Vec<u8> =
            points.iter().flat_map(|(point, _)| [point.x, point.y, point.z, 0.0]).flat_map(f32::to_le_bytes).collect();
        write_atomic(&self.folder.join(format!("velodyne/{number:06}.bin")), &bytes)?;
        let ids = Vec::from_iter(points.iter().flat_map(|(_, class)| u32::from(*class).to_le_bytes()));
        write_atomic(&self.folder.join(format!("labels/{number:06}.label")), &ids)?;
        write_png(&self.folder.join(format!("image_2/{number:06}.png")), image)?;
        self.camera_poses.push(lidar_to_world * self.mount.lidar_to_camera.inverse());
        Ok(())
    }

    /// Writes the calibration, the poses and the classes.
    pub fn finish(self, classes: &ClassTable) -> Result<()> {
        write_class_list(&self.folder.join("classes.txt"), classes)?;
        let line = |numbers: [f64; 12]| numbers.map(|number| format!("{number:e}")).join(" ") + "\n";
        let ([fx, fy], [cx, cy]) = (self.mount.camera.focal_length, self.mount.camera.principal_point);
        let projection = line([fx, 0.0, cx, 0.0, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0]);
        let calibration = format!("P2: {projection}Tr: {}", line(pose_to_rows(&self.mount.lidar_to_camera)));
        write_atomic(&self.folder.join("calib.txt"), calibration.as_bytes())?;
        let poses: String =
            self.camera_poses.iter().map(|pose| line(pose_to_rows(&(self.camera_poses[0].inverse() * pose)))).collect();
        write_atomic(&self.folder.join("poses.txt"), poses.as_bytes())
    }
}
