//! Writes labelled RGB-D recordings with a `sequence.toml`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use image::{GrayImage, RgbImage};
use noctule_configs::write_atomic;
use noctule_geometry::{DepthImage, Pinhole, Pose};
use noctule_runtime::ClassTable;

use super::depth::write_depth_png;
use super::description::{FILE_NAME, FORMAT_VERSION};
use crate::{write_class_list, write_png, write_trajectory};

const UNITS_PER_M: f32 = 1000.0;

/// Builds a folder that [`Sequence`](super::Sequence) reads. Frames may be written in any order.
#[derive(Debug)]
pub struct RgbdWriter {
    folder: PathBuf,
}

impl RgbdWriter {
    /// Starts an empty sequence.
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.to_owned() }
    }

    /// Writes a frame's images. Depths are rounded to millimetres, and those beyond 65 m are lost.
    pub fn write_frame(&self, number: usize, depth: &DepthImage, image: &RgbImage, labels: &GrayImage) -> Result<()> {
        let path = |kind: &str| self.folder.join(format!("{kind}/{number:06}.png"));
        write_depth_png(
            &path("depth"),
            depth.size(),
            depth.depths_m().iter().map(|depth_m| (depth_m * UNITS_PER_M).round() as u16),
        )?;
        write_png(&path("color"), image)?;
        write_png(&path("labels"), labels)
    }

    /// Writes the rest, given a pose from the camera to the world for each frame.
    pub fn finish(self, camera: &Pinhole, poses: &[Pose], rate_hz: f64, classes: &ClassTable) -> Result<()> {
        write_trajectory(
            &self.folder.join("poses.txt"),
            (0..).zip(poses).map(|(number, pose)| (f64::from(number) / rate_hz, *pose)),
        )?;
        write_class_list(&self.folder.join("classes.txt"), classes)?;
        let ([fx, fy], [cx, cy]) = (camera.focal_length, camera.principal_point);
        let description = format!(
            "version = {FORMAT_VERSION}\ndepth = \"depth\"\ndepth_units_per_m = {UNITS_PER_M}\ncolor = \"color\"\nlabels = \"labels\"\n\
             poses = \"poses.txt\"\nrate_hz = {rate_hz:?}\n\n[camera]\nfx = {fx:?}\nfy = {fy:?}\ncx = {cx:?}\ncy = {cy:?}\n"
        );
        write_atomic(&self.folder.join(FILE_NAME), description.as_bytes())
    }
}
