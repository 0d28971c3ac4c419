//! Recordings of a moving sensor.

mod bagged;
mod calibration;
mod depth;
mod depth_scale;
mod description;
mod kitti;
mod kitti_writer;
mod labels;
mod open;
pub(crate) mod poses;
mod rgbd_writer;
mod rig;
mod stereo;
mod stored;
mod streams;
mod survey;
pub(crate) mod text;
mod timeline;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
pub(crate) use depth::decode_depth_png;
pub(crate) use description::{DISTORTION_RULE, distortion, pinhole};
use image::RgbImage;
pub use kitti_writer::KittiWriter;
use labels::{Labelling, Masks};
use noctule_configs::has_extension;
use noctule_geometry::{ColorCamera, DepthImage, Distortion, Pinhole, Point3, Pose, Ranges, RigCamera, Up};
use noctule_runtime::{ClassTable, IGNORE};
pub use rgbd_writer::RgbdWriter;
pub(crate) use rig::USUAL_DEVIATIONS_M;
pub use rig::{GnssLog, RigFrame, RigOptions, RigSequence, RigWriter, TrueState};
use stored::Stored;
pub use streams::MOST_APART_S;
pub use survey::BagOptions;

/// Scans or depth images with their poses, read one at a time.
#[derive(Debug)]
pub struct Sequence {
    name: PathBuf,
    frames: Vec<FrameFiles>,
    without_pose: usize,
    camera: Result<CameraMount>,
    depth_units_per_m: Option<f64>,
    /// `None` if the intrinsics are a guess.
    color_camera: Option<ColorCamera>,
    labelling: Option<Labelling>,
    masks: Option<Masks>,
    /// What it is read from, besides its frames' files.
    sources: Vec<PathBuf>,
    /// Only for KITTI.
    lidar_to_camera_0: Option<Pose>,
    up: Up,
    poses_to_world: Option<Pose>,
    notes: Vec<String>,
    stereo: Option<stereo::Stereo>,
}

#[derive(Debug)]
struct FrameFiles {
    ranges: Stored,
    image: Option<Stored>,
    labels: Option<PathBuf>,
    mask: Option<PathBuf>,
    time_s: f64,
    sensor_to_world: Pose,
}

/// What to read of a sequence, and what to take from elsewhere.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SequenceOptions {
    /// Whether to read the sequence's own labels.
    pub labels: bool,
    /// Poses in place of the sequence's: for a depth camera and for KITTI the camera's, else the LiDAR's.
    pub poses: Option<PathBuf>,
    /// Whether to read no poses at all, and give every frame the identity.
    pub without_poses: bool,
    /// For a depth camera: a folder of masks of what moves, or of labels with a `classes.txt`.
    pub masks: Option<PathBuf>,
    /// In place of the layout's; 1000 for millimetres.
    pub depth_units_per_m: Option<f64>,
    /// fx, fy, cx and cy in pixels, in place of the layout's.
    pub intrinsics: Option<[f64; 4]>,
    /// For KITTI: an earlier part's [`Sequence::poses_to_world`], to be in that part's world frame.
    pub poses_to_world: Option<Pose>,
    /// For KITTI: depth from its stereo cameras, although it has scans.
    pub stereo: bool,
    /// For a bag: which of its topics and frames.
    pub bag: BagOptions,
}

/// One moment of a sequence.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SensorFrame {
    /// On the sequence's clock. If it was opened without poses, NaN for a stamp that is out of order.
    pub time_s: f64,
    /// Where the LiDAR (x forward, y left, z up) or the depth camera was.
    pub sensor_to_world: Pose,
    /// What it measured.
    pub ranges: Ranges,
    /// The colour image, if there is one.
    pub image: Option<RgbImage>,
    /// For a scan with an image: the index of the pixel that shows each point, if one does.
    pub pixels: Vec<Option<usize>>,
    /// A class for each point or depth pixel; empty if labels were not asked for, or the frame has none.
    pub labels: Vec<u8>,
    /// A value for each pixel from the folder of masks, if it has one for this frame. Plain masks have 0 and 1.
    pub mask: Vec<u8>,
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
    fn pixels(&self, points: &[Point3<f32>], (width, height): (u32, u32), lens: Distortion) -> Vec<Option<usize>> {
        let mut camera = RigCamera::new(self.camera, [width as usize, height as usize], Pose::identity());
        camera.distortion = lens;
        points.iter().map(|point| crate::ros::pixel_index(&camera, &(self.lidar_to_camera * point.cast()))).collect()
    }
}

impl Sequence {
    /// The number of frames that have a pose; at least one.
    pub fn frame_count(&self) -> usize {
        self.frames.len()
    }

    /// The number of those that were left out, having no pose or one that is not finite.
    pub fn frames_without_pose(&self) -> usize {
        self.without_pose
    }

    /// What was passed over while opening.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Whether the frames are depth images, rather than scans.
    pub fn has_depth_images(&self) -> bool {
        self.depth_units_per_m.is_some() || self.stereo.is_some()
    }

    /// The distance between the cameras in metres, if the depths are from a stereo pair.
    pub fn baseline_m(&self) -> Option<f64> {
        self.stereo.as_ref().map(|stereo| stereo.pair.baseline_m)
    }

    /// The axis of the world frame that points up.
    pub fn up(&self) -> Up {
        self.up
    }

    /// The classes of the labels, if they were asked for.
    pub fn classes(&self) -> Option<&ClassTable> {
        self.labelling.as_ref().map(|labelling| &labelling.classes)
    }

    /// The classes of the masks, if they have a class list.
    pub fn mask_classes(&self) -> Option<&ClassTable> {
        self.masks.as_ref()?.classes()
    }

    /// Whether there are masks without one.
    #[doc(hidden)]
    pub fn has_plain_masks(&self) -> bool {
        matches!(self.masks, Some(Masks::Plain))
    }

    /// Fails unless this is a calibrated RGB-D camera's sequence.
    pub fn color_camera(&self) -> Result<ColorCamera> {
        let name = self.name.display();
        ensure!(
            self.has_depth_images() && self.frames.iter().any(|frame| frame.image.is_some()),
            "{name} lacks depth images or colour images, and SLAM needs both; name them as `depth` and `color` in a sequence.toml"
        );
        self.color_camera.with_context(|| {
            format!("{name} has no calibration, and its name does not say which TUM camera it is; give --intrinsics FX,FY,CX,CY, or a sequence.toml with a [camera] table")
        })
    }

    /// Each frame's time in seconds, and its pose from the sensor to the world.
    pub fn poses(&self) -> impl Iterator<Item = (f64, Pose)> {
        self.frames.iter().map(|frame| (frame.time_s, frame.sensor_to_world))
    }

    /// Its poses as its files have them, which for KITTI are camera 0's.
    pub(crate) fn stated_poses(&self) -> impl Iterator<Item = (f64, Pose)> {
        let [before, after] =
            [self.poses_to_world, self.lidar_to_camera_0].map(|pose| pose.unwrap_or_default().inverse());
        self.poses().map(move |(time_s, pose)| (time_s, before * pose * after))
    }

    /// Whether this is one of its files, or a folder of them.
    #[doc(hidden)]
    pub fn reads(&self, path: &Path) -> bool {
        let files = self.frames.iter().flat_map(|frame| {
            [
                frame.ranges.file(),
                frame.image.as_ref().and_then(Stored::file),
                frame.labels.as_ref(),
                frame.mask.as_ref(),
            ]
        });
        crate::files::is_among(path, files.flatten().chain(self.sources.iter().filter(|source| source.is_file())))
    }

    /// Keeps only the frames at these times, which must be some of its own and in order, and gives them these
    /// poses. They are taken to be in the frame of a level camera.
    #[doc(hidden)]
    pub fn with_poses(mut self, poses: &[(f64, Pose)]) -> Result<Self> {
        let (mut poses, count) = (poses.iter().peekable(), self.frames.len());
        self.frames.retain_mut(|frame| {
            poses
                .next_if(|(time_s, _)| *time_s == frame.time_s)
                .map(|(_, pose)| frame.sensor_to_world = *pose)
                .is_some()
        });
        ensure!(
            poses.next().is_none() && !self.frames.is_empty(),
            "the poses are not for frames of {}",
            self.name.display()
        );
        Ok(Self { without_pose: self.without_pose + count - self.frames.len(), up: Up::MinusY, ..self })
    }

    /// For KITTI, whose world frame is the first scan's: from the frame of its poses to that one.
    pub fn poses_to_world(&self) -> Option<Pose> {
        self.poses_to_world
    }

    /// Fails unless there are colour images that points can be looked up in.
    #[doc(hidden)]
    pub fn check_has_images(&self) -> Result<()> {
        ensure!(
            self.frames.iter().any(|frame| frame.image.is_some()),
            "{} has no colour images; add them (for KITTI as image_2/), or map without a model",
            self.name.display()
        );
        self.camera().map(drop)
    }

    /// Reads a frame, counted from 0.
    pub fn frame(&self, index: usize) -> Result<SensorFrame> {
        let files = self.frames.get(index).with_context(|| format!("{} has no frame {index}", self.name.display()))?;
        if let Some(stereo) = &self.stereo {
            return stereo.frame(files);
        }
        let image_path = files.image.as_ref().filter(|_| self.camera.is_ok());
        let (ranges, image) = rayon::join(|| self.ranges(files), || image_path.map(Stored::image).transpose());
        let (ranges, image) = (ranges?, image?);
        let pixels = match image.as_ref().zip(image_path) {
            Some((image, path)) => self.pixels(&ranges, image.dimensions(), path.display())?,
            None => Vec::new(),
        };
        let labels = match self.labelling.as_ref().zip(files.labels.as_deref()) {
            Some((labelling, path)) if has_extension(path, "label") => labelling.points(path, ranges.count())?,
            Some((labelling, path)) => {
                let mask = labelling.mask(path)?;
                let pixels = self.pixels(&ranges, mask.dimensions(), path.display())?;
                let at = |pixel: Option<usize>| pixel.map_or(IGNORE, |pixel| mask.as_raw()[pixel]);
                if self.has_depth_images() { mask.into_raw() } else { pixels.into_iter().map(at).collect() }
            }
            None => Vec::new(),
        };
        let mut mask = Vec::new();
        if let Some((masks, path)) = self.masks.as_ref().zip(files.mask.as_deref()) {
            let read = masks.read(path)?;
            self.pixels(&ranges, read.dimensions(), path.display())?;
            mask = read.into_raw();
        }
        Ok(SensorFrame {
            time_s: files.time_s,
            sensor_to_world: files.sensor_to_world,
            ranges,
            image,
            pixels,
            labels,
            mask,
        })
    }

    /// Each frame's range file, and its pose from the sensor to the world.
    pub(crate) fn scan_files(&self) -> impl Iterator<Item = (&Path, Pose)> {
        self.frames.iter().filter_map(|frame| Some((frame.ranges.file()?.as_path(), frame.sensor_to_world)))
    }

    fn camera(&self) -> Result<CameraMount> {
        self.camera.as_ref().copied().map_err(|error| anyhow!("{error:#}"))
    }

    fn ranges(&self, FrameFiles { ranges: path, .. }: &FrameFiles) -> Result<Ranges> {
        let Some(units_per_m) = self.depth_units_per_m else {
            return path.points().map(Ranges::Points);
        };
        let ((size @ [width, height], mut depths), camera) = (path.depths()?, self.camera()?.camera);
        let [cx, cy] = camera.principal_point;
        ensure!(
            camera.suits(size),
            "{}: the camera's centre ({cx}, {cy}) does not suit an image of {width}x{height}; give the intrinsics at this size",
            path.display()
        );
        depths.iter_mut().for_each(|depth| *depth /= units_per_m as f32);
        Ok(Ranges::Depth(
            DepthImage::new(camera, size, depths).with_context(|| format!("{} is empty", path.display()))?,
        ))
    }

    /// Where a scan's points are in a picture; nothing for a depth image, whose pixels are the picture's.
    fn pixels(
        &self,
        ranges: &Ranges,
        size @ (width, height): (u32, u32),
        picture: impl std::fmt::Display,
    ) -> Result<Vec<Option<usize>>> {
        match ranges {
            Ranges::Points(points) => {
                Ok(self.camera()?.pixels(points, size, self.color_camera.unwrap_or_default().distortion))
            }
            Ranges::Depth(depth) => {
                let [depth_width, depth_height] = depth.size();
                ensure!(
                    depth.size() == [width as usize, height as usize],
                    "{picture} is {width}x{height}, and its depth image {depth_width}x{depth_height}; align depth and colour to one camera"
                );
                Ok(Vec::new())
            }
        }
    }
}
