//! A course's vehicle and sensor without any loop, for a robot in another process.

use noctule_data::{Purpose, generator};
use noctule_geometry::{Point3, Pose, Ranges, UnitQuaternion, Vector3};
use noctule_robot::{Mode, Motion, Setpoint};

use super::config::body_to_world;
use super::vehicle::Vehicle;
use super::{Course, STEP_S, TrialConfig};

/// A base that takes velocities takes off at this rate of climb, and has landed this near to the floor.
const TAKING_OFF_M_PER_S: f32 = 0.02;
const LANDED_M: f32 = 0.02;

/// Each step is 0.01 s.
pub struct Plant<'a> {
    config: &'a TrialConfig,
    course: &'a Course,
    vehicle: Vehicle<'a>,
    steps: u64,
    least_clearance_m: f32,
}

impl<'a> Plant<'a> {
    /// At the course's start.
    pub fn new(config: &'a TrialConfig, course: &'a Course) -> Self {
        let vehicle = Vehicle::new(&config.navigation.vehicle, course.start);
        Self { config, course, vehicle, steps: 0, least_clearance_m: f32::INFINITY }
    }

    /// That of the course.
    pub fn goal(&self) -> Point3<f32> {
        self.course.goal
    }

    /// The true state.
    pub fn state(&self) -> (Motion, Mode) {
        (self.vehicle.motion, self.vehicle.mode)
    }

    /// From the robot's surface to the nearest obstacle so far; negative after a collision or a hard landing.
    pub fn least_clearance_m(&self) -> f32 {
        self.least_clearance_m
    }

    /// A reading, and the sensor's pose on the body.
    pub fn sense(&self) -> (Ranges, Pose) {
        let (scene, own) = (self.course.world().at(self.steps as f64 * STEP_S), &self.vehicle.motion);
        let reading = self.config.sense(&scene, own, &mut generator(0, Purpose::Sensor, self.steps));
        (reading.ranges, body_to_world(own).inv_mul(&reading.sensor_to_world))
    }

    /// One step after a setpoint.
    pub fn follow(&mut self, setpoint: &Setpoint) {
        let own = self.vehicle.motion;
        let has_crashed = self.vehicle.advance(setpoint, &own, STEP_S as f32);
        self.steps += 1;
        let room_m =
            self.course.world().at(self.steps as f64 * STEP_S).obstacle_distance_m(&self.vehicle.motion.position);
        let clearance_m = if has_crashed { -1.0 } else { room_m - self.config.navigation.vehicle.radius_m };
        self.least_clearance_m = self.least_clearance_m.min(clearance_m);
    }

    /// One step at a velocity in the body's frame.
    pub fn drive(&mut self, velocity: Vector3<f32>, yaw_rate_rad_per_s: f32) {
        let own = self.vehicle.motion;
        let mut wanted =
            Motion::new(own.position, UnitQuaternion::new(Vector3::z() * own.yaw_rad) * velocity, own.yaw_rad);
        wanted.yaw_rate_rad_per_s = yaw_rate_rad_per_s;
        let is_airborne =
            velocity.z > TAKING_OFF_M_PER_S || own.position.z > self.config.navigation.vehicle.radius_m + LANDED_M;
        self.follow(&Setpoint::new(if is_airborne { Mode::Air } else { Mode::Ground }, wanted));
    }
}
