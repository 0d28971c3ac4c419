//! Trajectories in TUM's text format, and their errors as Sturm et al. (2012) define them.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use noctule_configs::{has_extension, write_atomic};
use noctule_geometry::{Point3, Pose, fit_motion, nearest_in_time};
use serde::Serialize;

use crate::sequence::poses::{Poses, read_poses};
use crate::{RigOptions, RigSequence, Sequence, SequenceOptions};

/// The drift is taken between poses this far apart, give or take a tenth.
const DRIFT_SPAN_S: f64 = 1.0;

/// Writes times in seconds and poses from the camera to the world.
pub fn write_trajectory(path: &Path, poses: impl IntoIterator<Item = (f64, Pose)>) -> Result<()> {
    let line = |(time_s, Pose { translation: t, rotation: q })| {
        format!(
            "{time_s:.6} {}\n",
            [t.x, t.y, t.z, q.i, q.j, q.k, q.w].map(|value: f64| format!("{value:.9}")).join(" ")
        )
    };
    let text =
        String::from_iter(["# time tx ty tz qx qy qz qw\n".to_owned()].into_iter().chain(poses.into_iter().map(line)));
    write_atomic(path, text.as_bytes())
}

/// What may be done to a trajectory to bring it onto the truth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Alignment {
    /// Nothing.
    None,
    /// A turn and a shift.
    Rigid,
    /// These and a change of scale.
    Scaled,
}

/// Root mean squares, unless a name says otherwise.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TrajectoryScore {
    /// The poses that have a true one.
    pub pairs: usize,
    /// Those that have none, or are not finite.
    pub unpaired: usize,
    /// The absolute trajectory error: the distance from the true position.
    pub ate_m: f64,
    /// The greatest such distance.
    pub ate_max_m: f64,
    /// The distance at the last pose, once the first has been laid onto its true one.
    pub end_error_m: f64,
    /// The length of the true path through the pairs.
    pub length_m: f64,
    /// The relative pose error from each pair to the next: its shift.
    pub rpe_m: f64,
    /// Its turn.
    pub rpe_deg: f64,
    /// The same over one second, from every pair on; `None` without times, or for a shorter trajectory.
    pub drift_m_per_s: Option<f64>,
    /// Its turn.
    pub drift_deg_per_s: Option<f64>,
    /// What the trajectory was multiplied by.
    pub scale: f64,
}

/// A time if there is one, and the estimated and the true pose.
type Pair = (Option<f64>, [Pose; 2]);
type Timed = (f64, Option<Pose>);

/// The truth may also be a sequence with poses. Each pose of the shorter list is paired with the nearest in time of
/// the other, up to `most_apart_s`; lists without times are paired line by line.
pub fn score_trajectory(
    trajectory: &Path,
    truth: &Path,
    alignment: Alignment,
    most_apart_s: f64,
) -> Result<TrajectoryScore> {
    let estimate = read_poses(trajectory)?;
    let true_poses = match (&estimate, poses_of_sequence(truth)?) {
        (_, None) => read_poses(truth)?,
        (Poses::Timed(_), Some(poses)) => Poses::Timed(poses),
        (Poses::Listed(_), Some(poses)) => Poses::Listed(poses.into_iter().map(|(_, pose)| pose).collect()),
    };
    let names = || format!("{} and {}", trajectory.display(), truth.display());
    let (pairs, count) = pair(estimate, true_poses, most_apart_s).with_context(names)?;
    score(pairs, count, alignment).with_context(names)
}

/// `None` if the path is not that of a sequence.
fn poses_of_sequence(path: &Path) -> Result<Option<Vec<Timed>>> {
    if RigSequence::is_in(path) {
        let sequence =
            RigSequence::open(path, &RigOptions { without_imu: true, without_gnss: true, ..RigOptions::default() })?;
        return Ok(Some(sequence.times_s().into_iter().zip(sequence.poses(None)?).collect()));
    }
    let sequence =
        (path.is_dir() || has_extension(path, "toml")).then(|| Sequence::open(path, &SequenceOptions::default()));
    Ok(sequence
        .transpose()?
        .map(|sequence| sequence.stated_poses().map(|(time_s, pose)| (time_s, Some(pose))).collect()))
}

/// Also counts the estimate's poses.
fn pair(estimate: Poses, truth: Poses, most_apart_s: f64) -> Result<(Vec<Pair>, usize)> {
    match (estimate, truth) {
        (Poses::Listed(estimate), Poses::Listed(truth)) => {
            ensure!(
                estimate.len() == truth.len(),
                "there are {} and {} poses without times; give a line for each frame in both",
                estimate.len(),
                truth.len()
            );
            Ok((
                estimate.iter().zip(truth).filter_map(|(own, truth)| Some((None, [(*own)?, truth?]))).collect(),
                estimate.len(),
            ))
        }
        (Poses::Timed(estimate), Poses::Timed(truth)) => {
            let lists = [&estimate, &truth]
                .map(|poses| Vec::from_iter(poses.iter().filter_map(|&(time_s, pose)| Some((time_s, pose?)))));
            let shorter = usize::from(lists[1].len() < lists[0].len());
            let pairs = Vec::from_iter(lists[shorter].iter().filter_map(|&(time_s, pose)| {
                let other = nearest_in_time(&lists[1 - shorter], |pose| pose.0, time_s, most_apart_s)?.1;
                Some((Some(time_s), if shorter == 0 { [pose, other] } else { [other, pose] }))
            }));
            let [own, other] =
                [&estimate, &truth].map(|poses| format!("from {} s to {} s", poses[0].0, poses[poses.len() - 1].0));
            ensure!(
                !pairs.is_empty(),
                "no two poses are within {most_apart_s} s, since one runs {own} and the other {other}; put them on one clock"
            );
            Ok((pairs, estimate.len()))
        }
        _ => bail!("only one of them has times; give both as `time tx ty tz qx qy qz qw`, or both as matrices"),
    }
}

fn score(mut pairs: Vec<Pair>, count: usize, alignment: Alignment) -> Result<TrajectoryScore> {
    ensure!(pairs.len() >= 2, "{} poses can be paired; a score needs at least two", pairs.len());
    let positions =
        Vec::from_iter(pairs.iter().map(|(_, poses)| poses.map(|pose| Point3::from(pose.translation.vector))));
    let (motion, scale) = match alignment {
        Alignment::None => (Pose::identity(), 1.0),
        _ => fit_motion(&positions, alignment == Alignment::Scaled)
            .filter(|(_, scale)| *scale > 0.0)
            .context("the positions do not move enough to give a scale")?,
    };
    pairs.iter_mut().for_each(|(_, [estimate, _])| estimate.translation.vector *= scale);
    let distances_m = positions.iter().map(|[estimate, truth]| (motion * (estimate * scale) - truth).norm());
    let miss = |(_, [from, true_from]): &Pair, (_, [to, true_to]): &Pair| {
        true_from.inv_mul(true_to).inv_mul(&from.inv_mul(to))
    };
    let steps = Vec::from_iter(pairs.windows(2).map(|step| miss(&step[0], &step[1])));
    let seconds = Vec::from_iter(pairs.iter().filter_map(|from| {
        Some(miss(
            from,
            nearest_in_time(&pairs, |pair| pair.0.unwrap_or_default(), from.0? + DRIFT_SPAN_S, DRIFT_SPAN_S / 10.0)?,
        ))
    }));
    let shift_m = |misses: &[Pose]| root_mean_square(misses.iter().map(|miss| miss.translation.vector.norm()));
    let turn_deg = |misses: &[Pose]| root_mean_square(misses.iter().map(|miss| miss.rotation.angle().to_degrees()));
    Ok(TrajectoryScore {
        pairs: pairs.len(),
        unpaired: count.saturating_sub(pairs.len()),
        ate_m: root_mean_square(distances_m.clone()),
        ate_max_m: distances_m.fold(0.0, f64::max),
        end_error_m: miss(&pairs[0], &pairs[pairs.len() - 1]).translation.vector.norm(),
        length_m: positions.array_windows().map(|[from, to]| (to[1] - from[1]).norm()).sum(),
        rpe_m: shift_m(&steps),
        rpe_deg: turn_deg(&steps),
        drift_m_per_s: (!seconds.is_empty()).then(|| shift_m(&seconds)),
        drift_deg_per_s: (!seconds.is_empty()).then(|| turn_deg(&seconds)),
        scale,
    })
}

fn root_mean_square(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(|value| value * value).sum::<f64>() / count).sqrt()
}
