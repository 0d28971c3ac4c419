//! Drives the navigation loop from outside, so that it sees readings and its own state, and never the world.

mod config;
pub(crate) mod picture;
mod plant;
mod tracking;
mod vehicle;

use anyhow::Result;
pub use config::{Course, TrialConfig};
use noctule_data::{Purpose, generator};
use noctule_geometry::{Bounds, Point3, Pose, Vector3};
use noctule_mapping::Observation;
use noctule_robot::{Halt, Mode, Motion, Navigator, Perception, Replan, Status};
pub use plant::Plant;
use tracking::Tracking;
use vehicle::Vehicle;

use crate::world::Snapshot;

/// The controller's period.
const STEP_S: f64 = 0.01;
const GOAL_TOLERANCE_M: f32 = 0.3;
/// A robot that has halted for this long has given up.
const PATIENCE_S: f64 = 10.0;

/// How a trial has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// At rest within 0.3 m of the goal.
    Arrived,
    /// It touched an obstacle, or hit the ground too hard.
    Collided,
    /// It stopped where it took the goal to be, but that is not the goal.
    Elsewhere,
    /// It stopped safely, for this reason.
    GaveUp(Halt),
    /// It was still on its way at the time limit.
    TimedOut,
    /// It had no estimate of its own pose.
    Lost,
}

/// What a trial has measured.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trial {
    /// How it has ended.
    pub ending: Ending,
    /// On the simulated clock.
    pub time_s: f64,
    /// The part of it in the air.
    pub flight_s: f64,
    /// The true distance travelled.
    pub length_m: f64,
    /// The time in each mode, times that mode's power.
    pub energy_j: f64,
    /// From the robot's surface to the nearest obstacle, at the closest.
    pub least_clearance_m: f32,
    /// From the setpoint, at the furthest.
    pub tracking_error_m: f32,
    /// From the true position to the one that the robot believed in, at the furthest.
    pub pose_error_m: f32,
    /// The robot's true state and mode, every 0.01 s.
    pub path: Vec<(Motion, Mode)>,
    /// Every attempt to plan.
    pub replans: Vec<Replan>,
    /// What the loop had to say, and when.
    pub notes: Vec<(f64, String)>,
}

/// A trial that is under way. Each step is 0.01 s.
pub struct Run<'a> {
    config: &'a TrialConfig,
    course: &'a Course,
    seed: u64,
    vehicle: Vehicle<'a>,
    tracking: Option<Tracking<'a>>,
    /// The loop under test.
    pub navigator: Navigator,
    /// Set it to withhold readings, as if the sensor had failed.
    pub is_sensor_dead: bool,
    /// Added to the time that the loop is told.
    pub clock_offset_s: f64,
    readings: u64,
    halted_s: f64,
    trial: Trial,
}

impl<'a> Run<'a> {
    /// Puts the robot at the course's start, or in another state. `seed` is for the sensor's noise.
    pub fn new(
        config: &'a TrialConfig,
        (course, seed): (&'a Course, u64),
        start: Option<Motion>,
        perception: Option<Perception>,
    ) -> Result<Self> {
        let mut navigator = if config.trial.perfect_map {
            knowing_all(config, course)?
        } else {
            Navigator::new(&config.navigation, 0.0)?
        };
        let vehicle = Vehicle::new(&config.navigation.vehicle, start.unwrap_or(course.start));
        perception.into_iter().for_each(|perception| navigator.set_perception(perception));
        navigator.set_goal(&vehicle.motion.position, course.goal)?;
        let (time_s, flight_s, length_m, energy_j, tracking_error_m, path, replans, notes) = Default::default();
        let trial = Trial {
            ending: Ending::TimedOut,
            time_s,
            flight_s,
            length_m,
            energy_j,
            least_clearance_m: f32::INFINITY,
            tracking_error_m,
            pose_error_m: 0.0,
            path,
            replans,
            notes,
        };
        Ok(Self {
            config,
            course,
            seed,
            tracking: Tracking::start(&config.trial.tracking, (&course.world().at(0.0), seed), &vehicle.motion)?,
            vehicle,
            navigator,
            is_sensor_dead: false,
            clock_offset_s: 0.0,
            readings: 0,
            halted_s: 0.0,
            trial,
        })
    }

    /// What has been measured so far.
    pub fn trial(&self) -> &Trial {
        &self.trial
    }

    /// Runs to the end, showing `watch` the run after each reading's step and after the last.
    pub fn finish(mut self, mut watch: impl FnMut(&Self) -> Result<()>) -> Result<Trial> {
        loop {
            let (readings, is_over) = (self.readings, self.step()?);
            if is_over || readings != self.readings {
                watch(&self)?;
            }
            if is_over {
                return Ok(self.trial);
            }
        }
    }

    /// Returns whether the trial is over.
    pub fn step(&mut self) -> Result<bool> {
        let (time_s, state, limits) = (self.trial.time_s, self.vehicle.motion, &self.config.navigation.vehicle);
        let scene = self.course.world().at(time_s);
        let Some((error, believed)) = self.believe(time_s, &scene)? else {
            self.trial.ending = Ending::Lost;
            return Ok(true);
        };
        if time_s + 1e-6 >= self.readings as f64 / self.config.trial.rate_hz {
            if !self.is_sensor_dead && !self.config.trial.perfect_map {
                let reading =
                    self.config.sense(&scene, &state, &mut generator(self.seed, Purpose::Sensor, self.readings));
                let observation = Observation::new(&reading.ranges, error * reading.sensor_to_world)
                    .with_empty_rays(&reading.empty_directions);
                self.navigator.sense(&observation.at(time_s + self.clock_offset_s))?;
            }
            self.readings += 1;
        }
        let setpoint = self.navigator.step(time_s + self.clock_offset_s, &believed);
        let has_crashed = self.vehicle.advance(&setpoint, &believed, STEP_S as f32);
        self.tracking.iter_mut().for_each(|tracking| tracking.feel(time_s, [&state, &self.vehicle.motion]));

        let (trial, Vehicle { motion, mode, .. }) = (&mut self.trial, &self.vehicle);
        trial.path.push((*motion, *mode));
        trial.time_s = trial.path.len() as f64 * STEP_S;
        trial.flight_s += if *mode == Mode::Air { STEP_S } else { 0.0 };
        trial.energy_j = limits.energy_j(trial.time_s - trial.flight_s, trial.flight_s);
        trial.length_m += f64::from((motion.position - state.position).norm());
        trial.least_clearance_m =
            trial.least_clearance_m.min(scene.obstacle_distance_m(&motion.position) - limits.radius_m);
        trial.tracking_error_m = trial.tracking_error_m.max((setpoint.motion.position - believed.position).norm());
        trial.pose_error_m = trial.pose_error_m.max((believed.position - state.position).norm());
        trial.replans.extend(self.navigator.take_replans());
        trial.notes.extend(self.navigator.take_notes().into_iter().map(|note| (time_s, note)));
        self.halted_s = if matches!(self.navigator.status(), Status::Halted(_)) { self.halted_s + STEP_S } else { 0.0 };
        trial.ending = match self.navigator.status() {
            _ if has_crashed || trial.least_clearance_m < 0.0 => Ending::Collided,
            Status::Arrived if (motion.position - self.course.goal).norm() <= GOAL_TOLERANCE_M => Ending::Arrived,
            Status::Arrived => Ending::Elsewhere,
            Status::Halted(halt) if self.halted_s >= PATIENCE_S => Ending::GaveUp(halt),
            _ => return Ok(trial.time_s >= self.config.trial.time_limit_s),
        };
        Ok(true)
    }

    /// The motion from the true world to the one that the robot believes in, and its state there.
    fn believe(&mut self, time_s: f64, scene: &Snapshot) -> Result<Option<(Pose, Motion)>> {
        let state = self.vehicle.motion;
        let Some(tracking) = &mut self.tracking else { return Ok(Some((Pose::identity(), state))) };
        tracking.look(time_s, scene, &state)?;
        Ok(tracking
            .localizer
            .locate(time_s)
            .map(|(pose, believed)| (pose * config::body_to_world(&state).inverse(), believed)))
    }
}

/// The one way in which the truth reaches a robot, for comparison.
fn knowing_all(config: &TrialConfig, course: &Course) -> Result<Navigator> {
    Navigator::with_map(&config.navigation, 0.0, (course.area.grown(0.5), false), |map| {
        let (bounds, voxel_m) = (map.bounds(), map.voxel_m() as f32);
        map.assume(&bounds, false);
        let (corner, size) = (
            Pose::from(bounds.min.coords.cast::<f64>()),
            (bounds.size() / voxel_m).map(|voxels| voxels.round() as usize),
        );
        course.world().for_each_voxel(&corner, (size.into(), voxel_m), |voxel, _| {
            let min: Point3<f32> = bounds.min + Vector3::from(voxel).cast() * voxel_m;
            map.assume(&Bounds { min, max: min + Vector3::repeat(voxel_m) }, true);
        });
    })
}
