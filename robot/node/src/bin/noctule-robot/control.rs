//! The planner, from the robot's first pose on: its goals, its emergency stop and its setpoints.

use anyhow::{Result, ensure};
use noctule_geometry::{DepthImage, Point3, Pose, Ranges, Vector3};
use noctule_logging::Event;
use noctule_mapping::Observation;
use noctule_robot::{Halt, Mode, Motion, NavigationConfig, Navigator, Perception, Setpoint, Status};

use crate::config::Frames;
use crate::health::Health;
use crate::pose::State;
use crate::sensors::Reading;

/// A goal waits this long for a pose. Any later, nobody expects the robot to set off.
const GOAL_PATIENCE_S: f64 = 2.0;
/// A depth image with a smaller share of returns is from a camera that is covered or blinded.
const LEAST_RETURNS: f64 = 0.01;

/// What the vehicle is to do now. Positions are those of the robot's centre in the world frame.
#[derive(Clone, Copy)]
pub struct Command {
    pub time_s: f64,
    /// `None` without a fresh pose; the vehicle must then stop by its own means.
    pub state: Option<Motion>,
    pub setpoint: Setpoint,
    pub intent: Intent,
    /// The count of the goals so far.
    pub goals: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intent {
    Follow,
    /// It has braked and must not move, whatever its pose does.
    Stand,
    /// It has no work to do, and others may drive it.
    Release,
}

pub struct Control<'a> {
    config: &'a NavigationConfig,
    frames: &'a Frames,
    /// With the floor's height.
    navigator: Option<(Navigator, f32)>,
    /// These two wait for a pose.
    perception: Option<Perception>,
    goal: Option<(f64, Point3<f32>)>,
    goals: u64,
    is_stopped: bool,
    is_airborne: bool,
    has_arrived: bool,
}

impl<'a> Control<'a> {
    pub fn new(config: &'a NavigationConfig, frames: &'a Frames) -> Self {
        let (navigator, perception, goal, goals, is_stopped, is_airborne, has_arrived) = Default::default();
        Self { config, frames, navigator, perception, goal, goals, is_stopped, is_airborne, has_arrived }
    }

    pub fn set_perception(&mut self, perception: Perception) {
        self.perception = Some(perception);
    }

    /// In the world frame.
    pub fn set_goal(&mut self, now_s: f64, goal: Point3<f32>) -> Result<()> {
        ensure!(!self.is_stopped, "the goal is refused, since the emergency stop is on; send false on its topic first");
        self.goal = Some((now_s, goal));
        Ok(())
    }

    /// After it is turned off, the robot waits for a new goal.
    pub fn set_stopped(&mut self, is_stopped: bool) {
        if is_stopped {
            self.goal = None;
            self.navigator.iter_mut().for_each(|(navigator, _)| navigator.emergency_stop());
        } else if self.is_stopped {
            self.clear_goal();
        }
        self.is_stopped = is_stopped;
    }

    pub fn clear_goal(&mut self) {
        (self.goal, self.has_arrived) = (None, false);
        self.navigator.iter_mut().for_each(|(navigator, _)| navigator.clear_goal());
    }

    pub fn navigator(&self) -> Option<&Navigator> {
        self.navigator.as_ref().map(|(navigator, _)| navigator)
    }

    pub fn status(&self) -> Status {
        match self.navigator().map_or(Status::Idle, Navigator::status) {
            _ if self.is_stopped => Status::Halted(Halt::Requested),
            Status::Idle if self.has_arrived => Status::Arrived,
            status => status,
        }
    }

    pub fn floor_m(&self) -> Option<f32> {
        self.navigator.as_ref().map(|(_, floor_m)| *floor_m)
    }

    pub fn sense(&mut self, reading: &Reading, sensor_to_world: Pose, body_to_world: &Pose) -> Result<()> {
        let centre = sensor_to_world.inverse().cast() * self.centre(body_to_world);
        let ranges = reading.for_planning(self.config.cell_rad(), (centre, self.config.vehicle.radius_m));
        let returns = match &ranges {
            Ranges::Depth(image) => image.depths_m().iter().filter(|depth_m| DepthImage::is_return(**depth_m)).count(),
            Ranges::Points(points) => points.len(),
        };
        ensure!(
            returns as f64 > LEAST_RETURNS * ranges.count() as f64,
            "it sees next to nothing, so it counts as silent"
        );
        self.started(body_to_world)?.sense(&Observation::new(&ranges, sensor_to_world).at(reading.time_s))
    }

    /// `None` until there has been a pose.
    pub fn step(&mut self, time_s: f64, state: Option<&State>, health: &Health) -> Result<Option<Command>> {
        if self.goal.take_if(|(set_s, _)| (time_s - *set_s).abs() > GOAL_PATIENCE_S).is_some() {
            health.refuse("goal", "it is dropped, since the robot has no pose; send it again once it has");
        }
        let mut motion = None;
        if let Some((state, pose)) = state.map(|state| (state, state.pose_at(time_s))) {
            let (facing, centre, goal) = (pose * Vector3::x(), self.centre(&pose), self.goal.take());
            let own = motion.insert(Motion::new(centre, state.velocity.cast(), facing.y.atan2(facing.x) as f32));
            own.yaw_rate_rad_per_s = state.yaw_rate_rad_per_s as f32;
            let navigator = self.started(&pose)?;
            match goal.map(|(_, goal)| navigator.set_goal(&centre, goal)) {
                Some(Ok(())) => (self.goals, self.has_arrived) = (self.goals + 1, false),
                Some(Err(error)) => health.refuse("goal", error),
                None => {}
            }
        }
        let Some((navigator, _)) = &mut self.navigator else { return Ok(None) };
        let unknown = Motion::new(Vector3::repeat(f32::NAN).into(), Vector3::zeros(), 0.0);
        let setpoint = navigator.step(time_s, &motion.unwrap_or(unknown));
        navigator.take_notes().into_iter().for_each(|note| health.complain("planner", note));
        if let Some(own) = motion.filter(|_| navigator.status() == Status::Moving) {
            health.add_tracking_error((setpoint.motion.position - own.position).norm());
        }
        self.is_airborne = setpoint.mode == Mode::Air;
        // With its goal kept, it would take the vehicle back from whoever drives it next.
        if navigator.status() == Status::Arrived && !self.is_airborne {
            navigator.clear_goal();
            self.has_arrived = true;
        }
        let is_at_rest = setpoint.motion.velocity.norm() < 1e-3 && setpoint.motion.acceleration.norm() < 1e-3;
        let intent = match (navigator.status(), self.is_stopped) {
            (Status::Idle, false) => Intent::Release,
            (Status::Idle, true) => Intent::Stand,
            (Status::Halted(_), _) if is_at_rest => Intent::Stand,
            _ => Intent::Follow,
        };
        Ok(Some(Command { time_s, state: motion, setpoint, intent, goals: self.goals }))
    }

    /// One word, and why if that is `halted`.
    pub fn activity(&self) -> (&'static str, Option<String>) {
        match self.status() {
            Status::Moving => (if self.is_airborne { "flying" } else { "driving" }, None),
            Status::Arrived => ("arrived", None),
            Status::Halted(halt) => ("halted", Some(halt.to_string())),
            _ => ("idle", None),
        }
    }

    /// For Rerun.
    pub fn drawing(&self) -> Vec<Event> {
        let Some(navigator) = self.navigator() else { return Vec::new() };
        let predicted = navigator.map().obstacles().filter(|(_, is_predicted)| *is_predicted).map(|(centre, _)| centre);
        let parts = [
            ("predicted", [170, 110, 240], Some(navigator.map().voxel_m() as f32 / 4.0), predicted.collect()),
            ("goal", [250, 190, 0], Some(0.2), navigator.goal().into_iter().collect()),
            ("route", [250, 190, 0], None, navigator.route().to_vec()),
            ("trajectory", [0, 220, 220], None, navigator.trajectory().copied().collect()),
        ];
        parts.map(|(name, color, radius_m, positions)| Event::Navigation { name, color, radius_m, positions }).into()
    }

    /// The planner's robot is a ball that rests on the floor.
    fn centre(&self, body_to_world: &Pose) -> Point3<f32> {
        let rise_m = self.config.vehicle.radius_m - self.frames.body_height_m;
        Point3::from(body_to_world.translation.vector.cast()) + Vector3::z() * rise_m
    }

    fn started(&mut self, body_to_world: &Pose) -> Result<&mut Navigator> {
        let floor_m = self.frames.floor_m.unwrap_or(body_to_world.translation.z as f32 - self.frames.body_height_m);
        let (navigator, _) = match &mut self.navigator {
            Some(started) => started,
            none => none.insert((Navigator::new(self.config, floor_m)?, floor_m)),
        };
        self.perception.take().into_iter().for_each(|perception| navigator.set_perception(perception));
        Ok(navigator)
    }
}
