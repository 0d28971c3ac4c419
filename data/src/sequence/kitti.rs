//! The layout of KITTI odometry (Geiger et al.) and SemanticKITTI (Behley et al.).

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::calibration::read_calibration;
use super::description::Description;
use crate::files::{self, IMAGE_EXTENSIONS, Store::Disk};

pub fn describe(folder: &Path) -> Result<Description> {
    let calibration = read_calibration(&Disk.find(folder, &["calib.txt"]).unwrap_or(folder.join("calib.txt")))?;
    let has_images = !Disk.files_in(folder, "image_2", &IMAGE_EXTENSIONS)?.is_empty();
    Ok(Description {
        color: Disk.find(folder, &["image_2"]).filter(|_| has_images),
        labels: Disk.find(folder, &["labels"]),
        classes: Disk.find(folder, &["classes.txt"]),
        poses: poses_path(folder),
        times: Disk.find(folder, &["times.txt"]),
        rate_hz: 10.0,
        lidar_to_camera_0: Some(calibration.lidar_to_camera_0),
        ..Description::bare(folder, Disk.find(folder, &["velodyne"]).unwrap_or_default(), calibration.color_camera)
    })
}

/// SemanticKITTI keeps poses in the sequence's folder, and KITTI odometry beside `sequences/`.
fn poses_path(folder: &Path) -> Option<PathBuf> {
    Disk.find(folder, &["poses.txt"]).or_else(|| {
        let folder = folder.canonicalize().ok()?;
        Disk.find(&folder.parent()?.parent()?.join("poses"), &[&format!("{}.txt", files::name(&folder))])
    })
}
