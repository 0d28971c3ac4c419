//! Recordings of one or two cameras, with an IMU and a GNSS receiver where there are any.

mod bagged;
mod euroc;
mod gnss;
mod kitti;
mod table;
mod writer;
mod yaml;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
pub use gnss::{GnssLog, USUAL_DEVIATIONS_M};
use image::{DynamicImage, GrayImage, RgbImage};
use noctule_geometry::{ImuSample, Pose, Rig, RigCamera, Track, Up};
pub use writer::{RigWriter, TrueState};

use super::poses::poses_from;
use super::stored::Stored;
use super::survey::{BagOptions, Survey};
use crate::bag::is_bag;

/// A sequence in EuRoC's layout, the stereo images of one in KITTI's, or a bag's cameras.
#[derive(Debug)]
pub struct RigSequence {
    pub(super) name: PathBuf,
    rig: Rig,
    pub(super) frames: Vec<Exposure>,
    imu: Vec<ImuSample>,
    gnss: GnssLog,
    posed_camera_to_body: Pose,
    truth: Option<Truth>,
    /// Its other files, besides the images.
    pub(super) sources: Vec<PathBuf>,
    pub(super) up: Up,
    notes: Vec<String>,
}

#[derive(Debug)]
enum Truth {
    /// With the motion from the posed camera to the frame that its poses are for.
    File(PathBuf, Pose),
    /// The posed camera's at each frame, or why there are none.
    Known(Result<Vec<Option<Pose>>, String>),
}

#[derive(Debug)]
pub(super) struct Exposure {
    pub time_s: f64,
    /// The line of a list of poses without times.
    number: usize,
    pub source: Source,
}

#[derive(Debug)]
pub(super) enum Source {
    Images(Stored, Option<Stored>),
    Tracks(Vec<Track>),
}

/// What to read of a [`RigSequence`]. By default, all of it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RigOptions {
    /// Whether to leave out the second camera.
    pub without_stereo: bool,
    /// The IMU.
    pub without_imu: bool,
    /// The receiver.
    pub without_gnss: bool,
    /// For KITTI: its colour cameras rather than its grey ones, if it has both.
    pub prefers_color: bool,
    /// By how much the IMU's times are known to be later than the cameras'. They are not changed.
    pub imu_ahead_s: f64,
    /// For a bag: which of its topics and frames.
    pub bag: BagOptions,
}

/// What the cameras saw at one moment.
#[derive(Clone, Debug)]
pub enum RigFrame {
    /// The first camera's image, and the second's.
    Images(GrayImage, Option<GrayImage>),
    /// The features that another tracker has found in them.
    Tracks(Vec<Track>),
}

impl RigSequence {
    /// Whether a folder is in one of the layouts, and does not describe itself otherwise in a `sequence.toml`.
    pub fn is_in(folder: &Path) -> bool {
        let is_described = crate::files::Store::Disk.find(folder, &[super::description::FILE_NAME]).is_some();
        !is_described && (euroc::root_in(folder).is_some() || kitti::pair_in(folder, false).is_some())
    }

    /// Whether this is a bag with no depth images, and with two cameras or a camera and an IMU. It reads the bag through.
    #[doc(hidden)]
    pub fn is_in_bag(path: &Path, options: &BagOptions) -> bool {
        is_bag(path) && Survey::of(path, options).is_ok_and(|survey| survey.is_rig())
    }

    /// Reads all but the images and the true poses.
    pub fn open(folder: &Path, options: &RigOptions) -> Result<Self> {
        if is_bag(folder) {
            return Self::of_bag(&Survey::of(folder, &options.bag)?, options);
        }
        options.bag.check_unused(folder)?;
        match euroc::root_in(folder) {
            Some(root) => euroc::open(folder, &root, options),
            None => kitti::open(folder, options),
        }
    }

    /// The calibration.
    pub fn rig(&self) -> &Rig {
        &self.rig
    }

    /// Where the camera is that trajectories are for: `cam0`, or KITTI's camera 0.
    pub fn posed_camera_to_body(&self) -> Pose {
        self.posed_camera_to_body
    }

    /// Each frame's, in order. There is at least one.
    pub fn times_s(&self) -> Vec<f64> {
        self.frames.iter().map(|frame| frame.time_s).collect()
    }

    /// In order of time.
    pub fn imu(&self) -> &[ImuSample] {
        &self.imu
    }

    /// Empty without a receiver.
    pub fn gnss(&self) -> &GnssLog {
        &self.gnss
    }

    /// What was passed over while opening.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Whether this is one of its files, or a folder of them.
    #[doc(hidden)]
    pub fn reads(&self, path: &Path) -> bool {
        let images = self.frames.iter().flat_map(|frame| match &frame.source {
            Source::Images(left, right) => [left.file(), right.as_ref().and_then(Stored::file)],
            Source::Tracks(_) => [None; 2],
        });
        let truth = if let Some(Truth::File(file, _)) = &self.truth { Some(file) } else { None };
        crate::files::is_among(path, images.flatten().chain(&self.sources).chain(truth))
    }

    /// Reads a frame, counted from 0.
    pub fn frame(&self, index: usize) -> Result<RigFrame> {
        let frame = self.frames.get(index).with_context(|| format!("{} has no frame {index}", self.name.display()))?;
        let gray = |path: &Stored, camera| {
            anyhow::Ok(DynamicImage::from(read_sized(path, &self.rig.cameras[camera])?).into_luma8())
        };
        Ok(match &frame.source {
            Source::Tracks(tracks) => RigFrame::Tracks(tracks.clone()),
            Source::Images(left, right) => {
                let (left, right) =
                    rayon::join(|| gray(left, 0), || right.as_ref().map(|right| gray(right, 1)).transpose());
                RigFrame::Images(left?, right?)
            }
        })
    }

    /// For each frame, the pose from the posed camera to the world: from a file of such poses, or the true one.
    pub(crate) fn poses(&self, file: Option<&Path>) -> Result<Vec<Option<Pose>>> {
        let (path, mount) = match (file, &self.truth) {
            (Some(file), _) => (file, Pose::identity()),
            (None, Some(Truth::File(file, mount))) => (file.as_path(), *mount),
            (None, Some(Truth::Known(poses))) => return poses.clone().map_err(anyhow::Error::msg),
            (None, None) => bail!(
                "{} has no true poses; add them as its layout has them, or give --poses FILE or --poses slam",
                self.name.display()
            ),
        };
        let poses = poses_from(path, self.frames.iter().map(|frame| (frame.number, frame.time_s)), &self.name)?;
        Ok(poses.into_iter().map(|pose| Some(pose? * mount)).collect())
    }
}

pub(super) fn read_sized(path: &Stored, camera: &RigCamera) -> Result<RgbImage> {
    let (image, [width, height]) = (path.image()?, camera.size);
    ensure!(
        image.dimensions() == (width as u32, height as u32),
        "{} is {}x{}, and its camera's calibration is for {width}x{height}; give one for these images",
        path.display(),
        image.width(),
        image.height()
    );
    Ok(image)
}

/// Fails unless a sensor's times, which are in order, overlap those of the frames.
fn check_overlap(path: &Path, [first_s, last_s]: [f64; 2], frames: &[Exposure], cure: &str) -> Result<()> {
    let (from_s, to_s) = (frames[0].time_s, frames[frames.len() - 1].time_s);
    ensure!(
        first_s <= to_s && last_s >= from_s,
        "{}: the clocks are not synchronised, since its times run from {first_s:.3} s to {last_s:.3} s, and the frames' from {from_s:.3} s to {to_s:.3} s; {cure}",
        path.display()
    );
    Ok(())
}
