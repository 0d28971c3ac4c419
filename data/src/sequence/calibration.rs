//! KITTI's `calib.txt`.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use noctule_configs::read_text;
use noctule_geometry::{Pinhole, Pose, Translation3, pose_from_rows};

use super::CameraMount;
use super::poses::NOT_RIGID;
use super::text::{content_lines, finite_numbers, is_separator};

pub(super) struct Calibration {
    /// Poses are given for camera 0.
    pub lidar_to_camera_0: Pose,
    /// Camera 2, the left colour camera, or why there is none.
    pub color_camera: Result<CameraMount>,
}

pub(super) fn read_calibration(path: &Path) -> Result<Calibration> {
    let text = read_text(path)?;
    let entry = |key: &str| {
        let mut matches = content_lines(&text).filter_map(|(line, content)| {
            let (name, numbers) = content.split_once(|character| character == ':' || is_separator(character))?;
            name.eq_ignore_ascii_case(key).then_some((format!("{}, line {line}", path.display()), numbers))
        });
        let missing = || {
            format!(
                "{} has no `{key}:` line; use the calib.txt of KITTI's odometry calibration download",
                path.display()
            )
        };
        let (place, numbers) = matches.next().with_context(missing)?;
        ensure!(
            matches.all(|(_, other)| other == numbers),
            "{place}: `{key}` is given again further down, with other numbers; keep one"
        );
        Ok((matrix(numbers.trim_start().trim_start_matches(':')).with_context(|| place.clone())?, place))
    };
    let (rows, place) = entry("Tr")?;
    let lidar_to_camera_0 = pose_from_rows(&rows).with_context(|| format!("{place}: {NOT_RIGID}"))?;
    let color_camera = entry("P2").and_then(|(rows, place)| {
        let [fx, skew, cx, x, _, fy, cy, y, _, _, scale, z] = rows;
        ensure!(
            fx > 0.0 && fy > 0.0 && skew == 0.0 && scale == 1.0,
            "{place}: `P2` is not the projection of a rectified camera, [fx 0 cx . 0 fy cy . 0 0 1 .]"
        );
        // The last column is the intrinsic matrix times the offset from camera 0.
        let offset = Translation3::new((x - cx * z) / fx, (y - cy * z) / fy, z);
        Ok(CameraMount {
            camera: Pinhole { focal_length: [fx, fy], principal_point: [cx, cy] },
            lidar_to_camera: offset * lidar_to_camera_0,
        })
    });
    Ok(Calibration { lidar_to_camera_0, color_camera })
}

fn matrix(text: &str) -> Result<[f64; 12]> {
    let numbers = finite_numbers(text)?;
    let count = numbers.len();
    numbers.try_into().ok().with_context(|| {
        format!("there are {count} numbers instead of the 12 of a 3x4 matrix; the decimal mark must be a point")
    })
}
