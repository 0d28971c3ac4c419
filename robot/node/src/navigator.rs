//! The loop: readings and states in, setpoints out.

use anyhow::{Result, ensure};
use noctule_geometry::{Bounds, Point3, Vector3};
use noctule_mapping::{LocalMap, Observation};
use noctule_planning::{Motion, Settings, Trajectory};

use crate::guidance::{Guidance, Replan};
use crate::outlook::Outlook;
use crate::perception::{Perception, completion_input};
use crate::schedule::Schedule;
use crate::status::Notes;
use crate::surroundings::Surroundings;
use crate::{Halt, Mode, NavigationConfig, Status};

/// Above what the planner takes for standing, so that a turn on the spot always counts as creeping.
const CREEPING_M_PER_S: f32 = 2.0 * noctule_planning::RESTING_M_PER_S;
/// A running trajectory is checked at least this often, and after every reading.
const CHECK_INTERVAL_S: f64 = 0.1;
/// After a replan has failed at rest, the next waits this long.
const RETRY_S: f64 = 0.3;
const MOST_KEPT_REPLANS: usize = 1000;

/// What the controller should follow now.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Setpoint {
    /// A change is the signal to take off, or to land.
    pub mode: Mode,
    /// Its acceleration and yaw rate lead by the vehicle's lag, so that they arrive on time.
    pub motion: Motion,
}

impl Setpoint {
    /// One that no navigator has made, for testing a controller.
    pub fn new(mode: Mode, motion: Motion) -> Self {
        Self { mode, motion }
    }
}

/// Takes a robot to its goals. No call waits for the model, except in lock step.
#[derive(Debug)]
pub struct Navigator {
    config: NavigationConfig,
    settings: Settings,
    surroundings: Surroundings,
    perception: Option<(Perception, Vec<bool>)>,
    guidance: Option<Guidance>,
    schedule: Schedule,
    status: Status,
    last_step_s: Option<f64>,
    /// Between the last two good steps.
    interval_s: f64,
    last_reading_s: Option<f64>,
    next_check_s: f64,
    planned_from: Option<Point3<f32>>,
    replans: Vec<Replan>,
    notes: Notes,
}

impl Navigator {
    /// For a robot that maps as it goes, on a floor at this height.
    pub fn new(config: &NavigationConfig, floor_m: f32) -> Result<Self> {
        let area = Bounds { min: Point3::origin(), max: Point3::origin() }.grown(config.map.width_m / 2.0);
        let mut navigator = Self::within(config, floor_m, area)?;
        let (settings, most_m_per_s) = (&mut navigator.settings, config.sighted_speed_m_per_s());
        for speed in [&mut settings.speed_m_per_s, &mut settings.easy_speed_m_per_s, &mut settings.unseen_speed_m_per_s]
        {
            *speed = speed.min(most_m_per_s);
        }
        Ok(navigator)
    }

    /// For a robot that has a map of an area, which it does not leave, and needs no readings.
    ///
    /// `fill` marks what is free and what is occupied. With `shuns_unseen`, the rest is out of bounds.
    #[doc(hidden)]
    pub fn with_map(
        config: &NavigationConfig,
        floor_m: f32,
        (area, shuns_unseen): (Bounds, bool),
        fill: impl FnOnce(&mut LocalMap),
    ) -> Result<Self> {
        let mut navigator = Self::within(config, floor_m, area)?;
        (navigator.surroundings.is_given, navigator.surroundings.shuns_unseen) = (true, shuns_unseen);
        navigator.settings.seen_detour_cost = 1.0;
        fill(&mut navigator.surroundings.map);
        Ok(navigator)
    }

    fn within(config: &NavigationConfig, floor_m: f32, area: Bounds) -> Result<Self> {
        ensure!(floor_m.is_finite(), "the floor's height is not finite");
        let (perception, guidance, schedule, last_step_s, last_reading_s, planned_from, replans, notes) =
            Default::default();
        let (settings, surroundings) = (config.planning(floor_m), Surroundings::new(config, floor_m, area)?);
        Ok(Self {
            config: config.clone(),
            settings,
            surroundings,
            perception,
            guidance,
            schedule,
            status: Status::Idle,
            last_step_s,
            interval_s: 0.0,
            last_reading_s,
            next_check_s: f64::MIN,
            planned_from,
            replans,
            notes,
        })
    }

    /// Predicts hidden obstacles from now on.
    pub fn set_perception(&mut self, perception: Perception) {
        let easy = &self.config.planner.easy_ground;
        let is_easy = Vec::from_iter(
            perception.classes.iter().map(|class| easy.iter().any(|name| name.eq_ignore_ascii_case(&class.name))),
        );
        if !easy.is_empty() && !is_easy.contains(&true) {
            self.notes.say(
                "the model has none of the classes in `planner.easy_ground`, so no ground counts as easy".to_owned(),
            );
        }
        self.perception = Some((perception, is_easy));
    }

    /// Sets the goal for a robot that is now at `from`, and ends an emergency stop.
    ///
    /// A goal lower than the robot's diameter above the floor is on the ground. Fails for one above
    /// the ceiling, under the floor, outside a given map or too far away; the earlier goal then stays.
    pub fn set_goal(&mut self, from: &Point3<f32>, mut goal: Point3<f32>) -> Result<()> {
        ensure!(
            from.iter().chain(goal.iter()).all(|metres| metres.is_finite()),
            "the goal and the robot's position must be finite"
        );
        let (held, radius_m) = (self.surroundings.fence, self.config.vehicle.radius_m);
        ensure!(
            goal.z <= held.max.z,
            "the goal is above the ceiling, at z = {:.2} m; lower it, or raise `map.ceiling_m`",
            held.max.z
        );
        ensure!(
            goal.z >= held.min.z - radius_m - 0.5,
            "the goal is under the floor, at z = {:.2} m, and the robot stays above that",
            held.min.z - radius_m
        );
        goal.z = if goal.z < held.min.z + radius_m { held.min.z } else { goal.z };
        if self.surroundings.is_given {
            ensure!(held.contains(&goal), "the goal {goal} is outside the map");
        } else {
            let (fence, margin) = (&mut self.surroundings.fence, Vector3::new(1.0, 1.0, 0.0) * self.config.map.fence_m);
            *fence = Bounds { min: from.inf(&goal) - margin, max: from.sup(&goal) + margin };
            (fence.min.z, fence.max.z) = (held.min.z, held.max.z);
        }
        self.guidance = Some(Guidance::new(goal, &self.surroundings).inspect_err(|_| self.surroundings.fence = held)?);
        (self.status, self.planned_from, self.next_check_s) = (Status::Moving, None, f64::MIN);
        Ok(())
    }

    /// Adds a reading, whose time is on the clock of [`step`](Self::step). A bad one changes nothing.
    pub fn sense(&mut self, observation: &Observation) -> Result<()> {
        let (time_s, floor_m) = (observation.time_s(), self.surroundings.floor_m);
        ensure!(time_s.is_finite(), "the reading's time is not finite");
        self.surroundings.sense(observation, &self.config.map)?;
        self.take_prediction(time_s, true);
        if let Some((perception, _)) = &mut self.perception {
            perception.offer(time_s, || completion_input(observation.ranges(), observation.sensor_to_world(), floor_m));
        }
        self.guidance.iter_mut().for_each(|guidance| guidance.remember(&self.surroundings, true));
        self.last_reading_s = Some(time_s);
        if self.status == Status::Moving || self.status == Status::Halted(Halt::SensorSilent) {
            self.next_check_s = f64::MIN;
        }
        Ok(())
    }

    /// The setpoint for a time, given where the robot really is. It checks the trajectory, and replans when due.
    pub fn step(&mut self, time_s: f64, state: &Motion) -> Setpoint {
        let is_valid =
            state.position.iter().chain(&state.velocity).chain([&state.yaw_rad]).all(|value| value.is_finite());
        let step_s = self.last_step_s.map_or(0.0, |last_s| time_s - last_s);
        let is_steady = (0.0..=self.config.safety.max_time_step_s).contains(&step_s);
        if !is_valid || !time_s.is_finite() {
            // Without a state or a clock, the last trajectory is all that there is to go by.
            let time_s = if is_steady && time_s.is_finite() {
                time_s
            } else {
                self.last_step_s.unwrap_or(0.0) + self.interval_s
            };
            self.last_step_s = Some(time_s);
            self.halt(time_s, if is_valid { Halt::TimeJumped } else { Halt::StateInvalid });
            return self.setpoint(time_s);
        }
        self.last_step_s = Some(time_s);
        self.interval_s = if is_steady && step_s > 0.0 { step_s } else { self.interval_s };
        self.take_prediction(time_s, false);
        match self.schedule.motion_at(time_s) {
            None => self.restart(time_s, state, None),
            Some(_) if !is_steady => self.restart(time_s, state, Some(Halt::TimeJumped)),
            Some(wanted) if (wanted.position - state.position).norm() > self.config.safety.max_tracking_error_m => {
                self.restart(time_s, state, Some(Halt::OffTrack))
            }
            Some(_) => self.schedule.forget_before(time_s),
        }
        if time_s >= self.next_check_s
            && !matches!(self.status, Status::Idle | Status::Arrived | Status::Halted(Halt::Requested))
        {
            self.check(time_s, state);
        }
        self.setpoint(time_s)
    }

    /// Brakes along the trajectory as hard as is allowed, and holds until the next goal is set.
    pub fn emergency_stop(&mut self) {
        self.halt(self.last_step_s.unwrap_or(0.0), Halt::Requested);
    }

    /// Forgets the goal and an emergency stop. A robot that is still moving brakes.
    pub fn clear_goal(&mut self) {
        self.emergency_stop();
        (self.status, self.guidance) = (Status::Idle, None);
        self.notes.0.retain(|note| !note.ends_with(&Halt::Requested.to_string()));
    }

    /// As of the last step.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The goal, or the free place that it has been moved to.
    pub fn goal(&self) -> Option<Point3<f32>> {
        self.guidance.as_ref().map(|guidance| guidance.goal)
    }

    /// The local map.
    pub fn map(&self) -> &LocalMap {
        &self.surroundings.map
    }

    /// The latest coarse route; empty if there is none.
    pub fn route(&self) -> &[Point3<f32>] {
        self.guidance.as_ref().and_then(|guidance| guidance.route.as_ref()).map_or(&[], |route| route.points())
    }

    /// The positions of the latest trajectory.
    pub fn trajectory(&self) -> impl Iterator<Item = &Point3<f32>> {
        self.schedule.latest(0.0).into_iter().flat_map(|(trajectory, _)| trajectory.positions_after(0.0))
    }

    /// What has happened since the last call that a user should hear of.
    pub fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.notes.0)
    }

    /// The replans since the last call; at most the latest thousand.
    #[doc(hidden)]
    pub fn take_replans(&mut self) -> Vec<Replan> {
        std::mem::take(&mut self.replans)
    }

    fn check(&mut self, time_s: f64, state: &Motion) {
        self.next_check_s = time_s + CHECK_INTERVAL_S;
        let has_reading = self
            .last_reading_s
            .is_some_and(|reading_s| (time_s - reading_s).abs() <= self.config.safety.sensor_timeout_s);
        if !has_reading && !self.surroundings.is_given {
            return self.halt(time_s, Halt::SensorSilent);
        }
        let (start_s, settings) = (self.takeover_s(time_s), &self.settings);
        let (Some(guidance), Some(running @ (trajectory, elapsed_s))) =
            (&mut self.guidance, self.schedule.latest(start_s))
        else {
            return;
        };
        let Outlook { start, is_over, ends_at_goal, is_threatened, will_touch, is_escaping, is_running_out } =
            Outlook::of(running, &guidance.goal, &self.surroundings.view(), settings);
        if ends_at_goal && is_over {
            self.status = if state.velocity.norm() <= CREEPING_M_PER_S { Status::Arrived } else { Status::Moving };
            return;
        }
        // In the air, every new sight of the ground may allow an earlier landing.
        let is_airborne = settings.is_airborne(&start.position);
        let replan_m = self.config.planner.replan_m * if is_airborne { 0.5 } else { 1.0 };
        let is_stale = self
            .planned_from
            .is_none_or(|from| (is_airborne || !ends_at_goal) && (from - start.position).norm() >= replan_m);
        let is_in_doubt = is_threatened || will_touch || self.status != Status::Moving;
        let is_due = is_in_doubt || is_over || is_stale || is_running_out;
        // Retiming a turn on the spot, or the first creep after it, would start it anew.
        if is_escaping || !is_due && start.velocity.norm() <= CREEPING_M_PER_S {
            return;
        }

        let mut next = trajectory.retimed(elapsed_s, &self.surroundings.view(), settings);
        if is_due {
            let (result, replan) =
                guidance.replan(&start, &mut self.surroundings, (&self.config, settings), &mut self.notes);
            self.replans.drain(..self.replans.len().saturating_sub(MOST_KEPT_REPLANS - 1));
            self.replans.push(replan);
            match result {
                Ok(other) if ends_at_goal && !is_in_doubt && other.cost(settings) >= next.cost(settings) => {
                    self.planned_from = Some(start.position)
                }
                Ok(other) => (next, self.status, self.planned_from) = (other, Status::Moving, Some(start.position)),
                Err(halt) if is_over || halt != Halt::NoTrajectory => {
                    self.next_check_s = time_s + RETRY_S;
                    return self.halt(time_s, halt);
                }
                // The old trajectory goes on while it is safe. If it is in doubt, slowing down opens more ways.
                Err(_) if is_threatened => next = trajectory.halted(elapsed_s, settings),
                Err(_) => {}
            }
        }
        self.schedule.push(start_s, next);
    }

    /// A new trajectory starts after the vehicle's lag, since what comes before is already commanded.
    fn takeover_s(&self, time_s: f64) -> f64 {
        time_s + f64::from(self.config.vehicle.lag_s)
    }

    fn halt(&mut self, time_s: f64, halt: Halt) {
        let start_s = self.takeover_s(time_s);
        if let Some((trajectory, elapsed_s)) =
            self.schedule.latest(start_s).filter(|_| self.status != Status::Halted(halt))
        {
            let braking = trajectory.halted(elapsed_s, &self.settings);
            self.schedule.forget_before(time_s);
            self.schedule.push(start_s, braking);
        }
        self.set_halted(halt);
    }

    fn set_halted(&mut self, halt: Halt) {
        if self.status != Status::Halted(halt)
            && self.status != Status::Halted(Halt::Requested)
            && (self.status != Status::Idle || halt == Halt::Requested)
        {
            self.notes.say(format!("stopping: {halt}"));
            self.status = Status::Halted(halt);
        }
    }

    /// Forgets the trajectory, which no longer says where the robot is, and brakes from its true state.
    fn restart(&mut self, time_s: f64, state: &Motion, halt: Option<Halt>) {
        let mut start = Motion::new(state.position, state.velocity, state.yaw_rad);
        if state.position.z < self.settings.ground_m + 0.25 * self.config.vehicle.radius_m {
            (start.position.z, start.velocity.z) = (self.settings.ground_m, 0.0);
        }
        let stopping = Trajectory::stopping(&start, &self.settings);
        if let Some(halt) = halt {
            self.next_check_s = time_s + f64::from(stopping.duration_s()).max(CHECK_INTERVAL_S);
            self.set_halted(halt);
        }
        (self.schedule, self.planned_from) = (Schedule::only(time_s, stopping), None);
    }

    fn take_prediction(&mut self, time_s: f64, is_at_reading: bool) {
        let (Some((perception, is_easy)), max_age_s) = (&mut self.perception, self.config.perception.max_age_s) else {
            return;
        };
        let is_late = |since_s: f64| (time_s - since_s).abs() > max_age_s;
        let complaint = match perception.collect(is_at_reading) {
            Some(Ok(prediction)) if !is_late(prediction.time_s) => {
                return self.surroundings.predict(&prediction, is_easy);
            }
            Some(Err(error)) => {
                self.perception = None;
                format!("the model has failed ({error:#})")
            }
            None if !is_at_reading || !perception.busy_since_s.is_some_and(is_late) => return,
            _ => format!("the model takes over {max_age_s} s"),
        };
        self.surroundings.forget_predictions();
        self.notes.say(format!("{complaint}; carrying on without prediction"));
    }

    fn setpoint(&self, time_s: f64) -> Setpoint {
        let [mut motion, lead] =
            [time_s, self.takeover_s(time_s)].map(|time_s| self.schedule.motion_at(time_s).unwrap_or_default());
        (motion.acceleration, motion.yaw_rate_rad_per_s) = (lead.acceleration, lead.yaw_rate_rad_per_s);
        let is_airborne = self.settings.is_airborne(&motion.position)
            || self.settings.is_airborne(&lead.position)
            || lead.velocity.z > 0.02;
        Setpoint { mode: if is_airborne { Mode::Air } else { Mode::Ground }, motion }
    }
}
