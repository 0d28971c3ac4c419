//! A stereo camera's sequence as one of depth images.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use noctule_geometry::{Pose, Ranges};

use super::rig::{RigOptions, RigSequence, Source, read_sized};
use super::{CameraMount, FrameFiles, SensorFrame, Sequence, SequenceOptions};
use crate::stereo::StereoPair;

#[derive(Debug)]
pub struct Stereo {
    pub pair: StereoPair,
    /// From the rectified left camera to the camera that poses are for.
    to_posed: Pose,
}

impl Sequence {
    pub(super) fn of_stereo(
        path: &Path,
        options: &SequenceOptions,
        open: impl FnOnce(&RigOptions) -> Result<RigSequence>,
    ) -> Result<Self> {
        let name = path.display();
        ensure!(
            !options.labels
                && options.masks.is_none()
                && options.depth_units_per_m.is_none()
                && options.intrinsics.is_none(),
            "{name} is a stereo camera's, which takes no labels, masks, depth scale or intrinsics; label it with --model"
        );
        let only_cameras =
            RigOptions { without_imu: true, without_gnss: true, prefers_color: true, ..RigOptions::default() };
        let source = open(&only_cameras)?;
        let cameras = source.rig().cameras[..].try_into().ok();
        let pair = StereoPair::new(
            cameras
                .with_context(|| format!("{name} has one camera, and depth takes two; add the right one as cam1/"))?,
        )
        .with_context(|| name.to_string())?;
        let (count, to_posed) =
            (source.frames.len(), source.posed_camera_to_body().inv_mul(&pair.rectified().camera_to_body));
        let poses = if options.without_poses {
            vec![Some(Pose::identity()); count]
        } else {
            source.poses(options.poses.as_deref())?
        };
        let frames = Vec::from_iter(source.frames.iter().zip(poses).filter_map(|(frame, pose)| {
            let Source::Images(left, Some(right)) = &frame.source else { return None };
            let (ranges, image) = (right.clone(), Some(left.clone()));
            Some(FrameFiles { ranges, image, labels: None, mask: None, time_s: frame.time_s, sensor_to_world: pose? })
        }));
        ensure!(!frames.is_empty(), "{name} has no frame with two images and a pose, and depth takes those");
        Ok(Self {
            name: path.to_owned(),
            without_pose: count - frames.len(),
            frames,
            camera: Ok(CameraMount { camera: pair.rectified().pinhole, lidar_to_camera: Pose::identity() }),
            depth_units_per_m: None,
            color_camera: Some(Default::default()),
            labelling: None,
            masks: None,
            sources: source.sources.clone(),
            lidar_to_camera_0: None,
            up: source.up,
            poses_to_world: None,
            notes: source.notes().to_vec(),
            stereo: Some(Stereo { pair, to_posed }),
        })
    }
}

impl Stereo {
    /// The files' ranges are the right image.
    pub(super) fn frame(&self, files: &FrameFiles) -> Result<SensorFrame> {
        let [left, right] = self.pair.cameras();
        let (left, right) = rayon::join(
            || read_sized(files.image.as_ref().unwrap_or(&files.ranges), left),
            || read_sized(&files.ranges, right),
        );
        let (image, depth) = self.pair.depth(&left?, &right?);
        Ok(SensorFrame {
            time_s: files.time_s,
            sensor_to_world: files.sensor_to_world * self.to_posed,
            ranges: Ranges::Depth(depth),
            image: Some(image),
            pixels: Vec::new(),
            labels: Vec::new(),
            mask: Vec::new(),
        })
    }
}
