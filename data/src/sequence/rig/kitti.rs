//! The stereo cameras of KITTI odometry (Geiger et al.). The body is camera 0.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use noctule_geometry::{Pose, Rig, RigCamera, Up};

use super::{Exposure, RigOptions, RigSequence, Source};
use crate::files::{IMAGE_EXTENSIONS, Store::Disk};
use crate::read_image;
use crate::sequence::calibration::CalibrationFile;
use crate::sequence::description::Description;
use crate::sequence::kitti::poses_path;
use crate::sequence::streams::{self, Key};
use crate::sequence::timeline;

/// The numbers and the folders of a left and a right camera that both have images.
pub fn pair_in(folder: &Path, prefers_color: bool) -> Option<[(u8, PathBuf); 2]> {
    let camera = |number: u8| {
        let images = Disk.find(folder, &[&format!("image_{number}")])?;
        Some((number, images))
            .filter(|(_, images)| Disk.with_extension(images, &IMAGE_EXTENSIONS).is_ok_and(|files| !files.is_empty()))
    };
    if prefers_color { [2, 0] } else { [0, 2] }.into_iter().find_map(|left| Some([camera(left)?, camera(left + 1)?]))
}

pub fn open(folder: &Path, options: &RigOptions) -> Result<RigSequence> {
    let pair = pair_in(folder, options.prefers_color).with_context(|| {
        format!(
            "{} has neither a cam0/ (EuRoC), nor a pair of image_0/ and image_1/ or image_2/ and image_3/ (KITTI)",
            folder.display()
        )
    })?;
    let (mut notes, mut rig) = (Vec::new(), Rig::default());
    let mut left = streams::list(&pair[0].1, &IMAGE_EXTENSIONS, &mut notes)?;
    let (calibration, (width, height)) = (CalibrationFile::in_folder(folder)?, read_image(&left[0].path)?.dimensions());
    for (number, _) in &pair[..if options.without_stereo { 1 } else { 2 }] {
        let (pinhole, from_camera_0) = calibration.camera(*number)?;
        rig.cameras.push(RigCamera::new(pinhole, [width as usize, height as usize], from_camera_0.inverse().into()));
    }
    let description = Description {
        times: Disk.find(folder, &["times.txt"]),
        rate_hz: 10.0,
        lidar_to_camera_0: Some(Pose::identity()),
        ..Description::bare(folder, PathBuf::new(), Err(anyhow!("there is no LiDAR")))
    };
    let times_s = timeline::times_s(&mut left, &description, false, &mut notes)?;
    let others = streams::paired(&left, Some(&pair[1].1), &IMAGE_EXTENSIONS, &mut notes)?;
    let frames =
        left.into_iter().zip(times_s).zip(others).enumerate().map(|(place, ((entry, time_s), other))| Exposure {
            time_s,
            number: if let Key::Number(number) = entry.key { number as usize } else { place },
            source: Source::Images(entry.path.into(), other.filter(|_| !options.without_stereo).map(Into::into)),
        });
    Ok(RigSequence {
        name: folder.to_owned(),
        rig,
        frames: frames.collect(),
        imu: Vec::new(),
        gnss: Default::default(),
        posed_camera_to_body: Pose::identity(),
        truth: poses_path(folder).map(|path| super::Truth::File(path, Pose::identity())),
        sources: ["calib.txt", "times.txt"].iter().filter_map(|name| Disk.find(folder, &[name])).collect(),
        up: Up::MinusY,
        notes,
    })
}
