//! Takes a sequence's readings through the estimator in order of time, for `slam` and for `map --poses slam`.

use std::ops::Range;
use std::time::Instant;

use anyhow::{Result, bail};
use noctule_data::{RigFrame, RigSequence};
use noctule_geometry::Pose;
use noctule_localization::{Estimate, Estimator, EstimatorConfig, Trouble};
use noctule_train::Monitor;

use super::view::EstimateView;
use crate::commands::slam::Spells;

/// Readings from longer before the first frame are of no use.
const LEAD_S: f64 = 2.0;
/// After this long without a sample, the frames give the states.
const IMU_SILENCE_S: f64 = 0.045;

pub struct Replay<'a> {
    sequence: &'a RigSequence,
    pub estimator: Estimator,
    imu_ahead_s: f64,
    is_on_earth: bool,
    /// Each frame's part, time, and pose from the body to that part's world.
    poses: Vec<(usize, f64, Pose)>,
    /// At the IMU's rate, or else the frames', if they were asked for.
    pub states: Option<Vec<Estimate>>,
    /// For each frame, without reading it.
    pub times_ms: Vec<f64>,
    /// What ended the work early, after some frames had a pose.
    pub failure: Option<anyhow::Error>,
    pub was_stopped: bool,
}

impl<'a> Replay<'a> {
    pub fn new(sequence: &'a RigSequence, config: EstimatorConfig, keeps_states: bool) -> Result<Self> {
        let (imu_ahead_s, mut estimator) = (config.imu_ahead_s(), Estimator::new(config, sequence.rig().clone())?);
        estimator.set_ephemerides(sequence.gnss().ephemerides.clone());
        sequence.gnss().origin.into_iter().for_each(|origin| estimator.set_origin(origin));
        let (poses, times_ms, failure, was_stopped) = Default::default();
        Ok(Self {
            sequence,
            estimator,
            imu_ahead_s,
            is_on_earth: false,
            poses,
            states: keeps_states.then(Vec::new),
            times_ms,
            failure,
            was_stopped,
        })
    }

    /// Goes on until the frames end, one is bad, or the monitor says to stop. Fails unless some frame gets a pose.
    pub fn run(
        &mut self,
        frames: Range<usize>,
        mut view: Option<&mut EstimateView>,
        monitor: &dyn Monitor,
    ) -> Result<()> {
        let (times_s, last, mut spells) =
            (self.sequence.times_s(), frames.end - 1, Spells::new(Some(Trouble::Starting)));
        let mut fed_s = times_s[frames.start] - LEAD_S;
        monitor.begin("tracking", 0, frames.len() as u64);
        for index in frames {
            let time_s = times_s[index];
            self.feed([std::mem::replace(&mut fed_s, time_s), time_s]);
            let mut step = || {
                let frame = self.sequence.frame(index)?;
                let estimate = self.add(time_s, &frame)?;
                spells.note(estimate.err(), (index, time_s), monitor);
                view.as_mut()
                    .map_or(Ok(()), |view| view.show((index, index == last), &frame, estimate.ok(), &self.estimator))
            };
            self.failure = step().err();
            monitor.advance();
            self.was_stopped = monitor.should_stop() && index < last;
            let is_hopeless = self.poses.is_empty() && spells.state.is_some_and(Trouble::is_lasting);
            if self.was_stopped || self.failure.is_some() || is_hopeless {
                break;
            }
        }
        self.failure = self.failure.take().or(view.and_then(|view| view.finish().err()));
        if self.poses.is_empty() {
            self.failure.take().map_or(Ok(()), Err)?;
            bail!("no frame could be tracked: {}", spells.state.unwrap_or(Trouble::Starting));
        }
        let gnss = self.sequence.gnss();
        if self.estimator.earth().is_none() && gnss.epochs.len() + gnss.fixes.len() > 0 {
            let few = "there was too little motion, or there were too few satellites, to find north; without an IMU, the camera must also start about level";
            let reason = if self.estimator.doubts_gnss() { Trouble::GnssDisagrees.to_string() } else { few.to_owned() };
            monitor.note(&format!("note: GNSS was not used: {reason}"));
        }
        Ok(())
    }

    pub fn pose_count(&self) -> usize {
        self.poses.len()
    }

    /// Those that have poses.
    pub fn parts(&self) -> impl Iterator<Item = usize> + use<> {
        std::collections::BTreeSet::from_iter(self.poses.iter().map(|(part, ..)| *part)).into_iter()
    }

    /// The one that GNSS holds, or else the longest.
    pub fn main_part(&self) -> usize {
        let longest = self.parts().min_by_key(|&part| std::cmp::Reverse(self.trajectory(part).count()));
        self.estimator.earth().map(|(part, ..)| part).or(longest).unwrap_or_default()
    }

    /// Into the frame of east, north and up, for the part that GNSS holds.
    pub fn world_to_output(&self, part: usize) -> Pose {
        self.estimator.earth().filter(|(own, ..)| *own == part).map_or(Pose::identity(), |(.., to_local)| to_local)
    }

    /// Times, and poses from the camera to the world.
    pub fn trajectory(&self, part: usize) -> impl Iterator<Item = (f64, Pose)> {
        let (to_output, mount) = (self.world_to_output(part), self.sequence.posed_camera_to_body());
        self.poses
            .iter()
            .filter(move |(own, ..)| *own == part)
            .map(move |(_, time_s, pose)| (*time_s, to_output * pose * mount))
    }

    /// The readings after one time, up to another.
    fn feed(&mut self, span_s: [f64; 2]) {
        let gnss = self.sequence.gnss();
        for (time_s, epoch) in within(&gnss.epochs, |(time_s, _)| *time_s, span_s) {
            self.estimator.add_epoch(*time_s, epoch.clone());
        }
        within(&gnss.fixes, |(time_s, _)| *time_s, span_s)
            .iter()
            .for_each(|(time_s, fix)| self.estimator.add_fix(*time_s, *fix));
        for sample in within(self.sequence.imu(), |sample| sample.time_s - self.imu_ahead_s, span_s) {
            self.estimator.add_imu(*sample);
            self.states
                .iter_mut()
                .for_each(|states| states.extend(self.estimator.estimate(sample.time_s - self.imu_ahead_s)));
        }
    }

    fn add(&mut self, time_s: f64, frame: &RigFrame) -> Result<Result<Estimate, Trouble>> {
        let started = Instant::now();
        let result = match frame {
            RigFrame::Images(left, right) => self.estimator.add_images(time_s, left, right.as_deref())?,
            RigFrame::Tracks(tracks) => self.estimator.add_tracks(time_s, tracks),
        };
        self.times_ms.push(started.elapsed().as_secs_f64() * 1e3);
        if let Ok(estimate @ Estimate { part, body_to_world, .. }) = result {
            if self.estimator.earth().is_some() && !std::mem::replace(&mut self.is_on_earth, true) {
                // The earlier states are put onto the Earth too, where they are no surer than this one.
                let earlier = self.states.iter_mut().flatten().filter(|state| state.part == part);
                earlier.for_each(|state| state.covariance += estimate.covariance);
            }
            let poses = self.estimator.take_early_poses().into_iter().chain([(time_s, body_to_world)]);
            self.poses.extend(poses.map(|(time_s, pose)| (part, time_s, pose)));
            self.states
                .iter_mut()
                .filter(|states| {
                    states.last().is_some_and(|last| time_s - last.time_s > IMU_SILENCE_S)
                        || self.estimator.rig().imu.is_none()
                })
                .for_each(|states| states.push(estimate));
        }
        Ok(result)
    }
}

fn within<T>(readings: &[T], time_of: impl Fn(&T) -> f64, span_s: [f64; 2]) -> &[T] {
    let [start, end] = span_s.map(|time_s| readings.partition_point(|reading| time_of(reading) <= time_s));
    &readings[start..end.max(start)]
}
