//! KITTI's `calib.txt`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use noctule_geometry::{Pinhole, Pose, Translation3, pose_from_rows};

use super::description::pinhole;
use super::poses::{NOT_RIGID, within_reach};
use super::text::{content_lines, finite_numbers, is_separator, read_calibration};
use crate::files::Store::Disk;

pub struct CalibrationFile {
    path: PathBuf,
    text: String,
}

impl CalibrationFile {
    pub fn in_folder(folder: &Path) -> Result<Self> {
        let path = Disk.find(folder, &["calib.txt"]).unwrap_or(folder.join("calib.txt"));
        Ok(Self { text: read_calibration(&path)?, path })
    }

    /// Poses are given for camera 0.
    pub fn lidar_to_camera_0(&self) -> Result<Pose> {
        let (rows, place) = self.entry("Tr")?;
        pose_from_rows(&rows).context(NOT_RIGID).and_then(within_reach).context(place)
    }

    /// Its intrinsics, and the motion from camera 0 to it.
    pub fn camera(&self, number: u8) -> Result<(Pinhole, Translation3<f64>)> {
        let ([fx, skew, cx, x, _, fy, cy, y, _, _, scale, z], place) = self.entry(&format!("P{number}"))?;
        ensure!(
            fx > 0.0 && fy > 0.0 && skew == 0.0 && scale == 1.0,
            "{place}: `P{number}` is not the projection of a rectified camera, [fx 0 cx . 0 fy cy . 0 0 1 .]"
        );
        let camera = pinhole([fx, fy, cx, cy]).with_context(|| place.clone())?;
        // The last column is the intrinsic matrix times the offset from camera 0.
        let offset = Translation3::new((x - cx * z) / fx, (y - cy * z) / fy, z);
        Ok((camera, within_reach(offset.into()).context(place)?.translation))
    }

    /// A matrix, and where it stands.
    fn entry(&self, key: &str) -> Result<([f64; 12], String)> {
        let path = self.path.display();
        let mut matches = content_lines(&self.text).filter_map(|(line, content)| {
            let (name, numbers) = content.split_once(|character| character == ':' || is_separator(character))?;
            name.trim_matches('"').eq_ignore_ascii_case(key).then_some((format!("{path}, line {line}"), numbers))
        });
        let missing =
            || format!("{path} has no `{key}:` line; use the calib.txt of KITTI's odometry calibration download");
        let (place, numbers) = matches.next().with_context(missing)?;
        ensure!(
            matches.all(|(_, other)| other == numbers),
            "{place}: `{key}` is given again further down, with other numbers; keep one"
        );
        Ok((matrix(numbers.trim_start().trim_start_matches(':')).with_context(|| place.clone())?, place))
    }
}

fn matrix(text: &str) -> Result<[f64; 12]> {
    let numbers = finite_numbers(text)?;
    let count = numbers.len();
    numbers.try_into().ok().with_context(|| {
        format!("there are {count} numbers instead of the 12 of a 3x4 matrix; the decimal mark must be a point")
    })
}
