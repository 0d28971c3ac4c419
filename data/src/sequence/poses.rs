//! Files of poses: TUM's trajectories, KITTI's lines of matrices, and one matrix to a file.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use noctule_geometry::{Pose, Quaternion, Translation3, UnitQuaternion, pose_from_rows};

use super::streams::MOST_APART_S;
use super::text::{
    check_not_rounded, content_lines, is_separator, lines_under_titles, numbers, read_calibration, read_list, seconds,
};

pub const NOT_RIGID: &str = "the numbers are not a rotation and a translation; write the 3x4 matrix [R | t] row by row";
/// Poses further apart than this have a gap between them.
const LONGEST_INTERPOLATION_S: f64 = 0.2;
/// A time, a position and a quaternion that starts with w, and then the velocity and the biases.
const EUROC_COLUMNS: usize = 17;

/// `None` stands for a pose that is not finite, which is how trackers say that they were lost.
pub enum Poses {
    /// In order of time.
    Timed(Vec<(f64, Option<Pose>)>),
    Listed(Vec<Option<Pose>>),
}

pub fn read_poses(path: &Path) -> Result<Poses> {
    let text = read_list(path)?;
    let mut lines = lines_under_titles(&text).peekable();
    let first_line = lines.peek().with_context(|| format!("{} has no poses", path.display()))?.0;
    let is_scalar_first = text.lines().take(first_line - 1).any(names_scalar_first);

    let (mut timed, mut listed, mut width) = (Vec::new(), Vec::new(), None);
    for (line, content) in lines {
        let mut read = || {
            let values = numbers(content)?;
            let count = values.len();
            ensure!(
                [8, 12, 16, EUROC_COLUMNS].contains(&count) && *width.get_or_insert(count) == count,
                "there are {count} numbers; give every line `time tx ty tz qx qy qz qw`, or the 12 numbers of a 3x4 matrix, with points as decimal marks"
            );
            match values[..] {
                [stamp, x, y, z, a, b, c, d, ..] if count == 8 || count == EUROC_COLUMNS => {
                    ensure!(stamp.is_finite(), "the time is not finite");
                    let rotation = if is_scalar_first || count == EUROC_COLUMNS {
                        Quaternion::new(a, b, c, d)
                    } else {
                        Quaternion::new(d, a, b, c)
                    };
                    timed.push((seconds(stamp), from_quaternion(Translation3::new(x, y, z), rotation)?));
                }
                _ => listed.push(from_matrix(&values)?),
            }
            Ok(())
        };
        read().with_context(|| format!("{}, line {line}", path.display()))?;
    }
    timed.sort_by(|a, b| a.0.total_cmp(&b.0));
    check_not_rounded(path, timed.iter().map(|(time_s, _)| *time_s))?;
    Ok(if timed.is_empty() { Poses::Listed(listed) } else { Poses::Timed(timed) })
}

/// For each frame of a recording, by its number or its time, the pose that a file has; at least one.
pub fn poses_from(
    path: &Path,
    frames: impl Iterator<Item = (usize, f64)>,
    recording: &Path,
) -> Result<Vec<Option<Pose>>> {
    let listed = read_poses(path)?;
    let poses = Vec::from_iter(frames.map(|(number, time_s)| match &listed {
        Poses::Timed(poses) => pose_at(poses, time_s).flatten(),
        Poses::Listed(poses) => poses.get(number).copied().flatten(),
    }));
    ensure!(
        poses.iter().any(Option::is_some),
        "{} has no pose for any frame of {}; put them on one clock",
        path.display(),
        recording.display()
    );
    Ok(poses)
}

/// Whether column titles end in w, x, y and z, apart from their units.
fn names_scalar_first(titles: &str) -> bool {
    let names = titles.split(is_separator).filter_map(|field| field.trim_matches('"').split(['[', '(']).next());
    String::from_iter(names.filter_map(|name| name.chars().next_back())).to_lowercase().ends_with("wxyz")
}

/// All numbers of a small file, row by row.
pub fn read_matrix(path: &Path) -> Result<Vec<f64>> {
    let text = read_calibration(path)?;
    let row = |(line, content)| numbers(content).with_context(|| format!("{}, line {line}", path.display()));
    Ok(content_lines(&text).map(row).collect::<Result<Vec<_>>>()?.concat())
}

pub fn read_matrix_file(path: &Path) -> Result<Option<Pose>> {
    from_matrix(&read_matrix(path)?).with_context(|| path.display().to_string())
}

/// Further out, the product of two poses could overflow.
pub fn within_reach(pose: Pose) -> Result<Pose> {
    let is_near = pose.translation.vector.iter().all(|metres| metres.abs() < 1e12);
    ensure!(is_near, "a position is over 10^12 m away; give it in metres");
    Ok(pose)
}

fn from_quaternion(translation: Translation3<f64>, rotation: Quaternion<f64>) -> Result<Option<Pose>> {
    let length = rotation.norm();
    if !(length + translation.vector.sum()).is_finite() || length == 0.0 {
        return Ok(None);
    }
    ensure!(
        (length - 1.0).abs() < 0.02,
        "the quaternion has length {length:.3}, not 1; the columns must be time tx ty tz qx qy qz qw"
    );
    within_reach(Pose::from_parts(translation, UnitQuaternion::new_normalize(rotation))).map(Some)
}

fn from_matrix(values: &[f64]) -> Result<Option<Pose>> {
    let Some((rows, last @ ([] | [_, _, _, _]))) = values.split_first_chunk::<12>() else {
        bail!(
            "there are {} numbers instead of the 12 or 16 of a matrix; the decimal mark must be a point",
            values.len()
        )
    };
    if values.iter().any(|value| !value.is_finite()) || rows.iter().all(|value| *value == 0.0) {
        return Ok(None);
    }
    let ends_well = last.iter().zip([0.0, 0.0, 0.0, 1.0]).all(|(value, expected)| (value - expected).abs() < 1e-4);
    pose_from_rows(rows).filter(|_| ends_well).context(NOT_RIGID).and_then(within_reach).map(Some)
}

/// The pose at a time: `None` in a gap, and `Some(None)` where it is not finite.
pub fn pose_at(poses: &[(f64, Option<Pose>)], time_s: f64) -> Option<Option<Pose>> {
    let next = poses.partition_point(|(stamp, _)| *stamp < time_s);
    let around = &poses[next.saturating_sub(1)..poses.len().min(next + 1)];
    if let [(from_s, Some(from)), (to_s, Some(to))] = around
        && to_s - from_s <= LONGEST_INTERPOLATION_S + 1e-6
    {
        return Some(if *to_s == time_s {
            Some(*to)
        } else {
            from.try_lerp_slerp(to, (time_s - from_s) / (to_s - from_s), 0.0).or(Some(*from))
        });
    }
    let nearest = around.iter().min_by(|a, b| (a.0 - time_s).abs().total_cmp(&(b.0 - time_s).abs()))?;
    ((nearest.0 - time_s).abs() < MOST_APART_S).then_some(nearest.1)
}
