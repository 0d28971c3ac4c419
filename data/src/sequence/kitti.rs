//! The layout of KITTI odometry (Geiger et al.) and SemanticKITTI (Behley et al.).

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::CameraMount;
use super::calibration::CalibrationFile;
use super::description::Description;
use crate::files::{self, IMAGE_EXTENSIONS, Store::Disk};

pub fn describe(folder: &Path) -> Result<Description> {
    let calibration = CalibrationFile::in_folder(folder)?;
    let lidar_to_camera_0 = calibration.lidar_to_camera_0()?;
    let color_camera = calibration
        .camera(2)
        .map(|(camera, offset)| CameraMount { camera, lidar_to_camera: offset * lidar_to_camera_0 });
    let has_images = !Disk.files_in(folder, "image_2", &IMAGE_EXTENSIONS)?.is_empty();
    Ok(Description {
        color: Disk.find(folder, &["image_2"]).filter(|_| has_images),
        labels: Disk.find(folder, &["labels"]),
        classes: Disk.find(folder, &["classes.txt"]),
        poses: poses_path(folder),
        times: Disk.find(folder, &["times.txt"]),
        rate_hz: 10.0,
        lidar_to_camera_0: Some(lidar_to_camera_0),
        ..Description::bare(folder, Disk.find(folder, &["velodyne"]).unwrap_or_default(), color_camera)
    })
}

/// SemanticKITTI keeps poses in the sequence's folder, and KITTI odometry beside `sequences/`.
pub fn poses_path(folder: &Path) -> Option<PathBuf> {
    Disk.find(folder, &["poses.txt"]).or_else(|| {
        let folder = folder.canonicalize().ok()?;
        Disk.find(&folder.parent()?.parent()?.join("poses"), &[&format!("{}.txt", files::name(&folder))])
    })
}
