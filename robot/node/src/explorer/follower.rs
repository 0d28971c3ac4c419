//! Turns a path into velocity commands.

use std::collections::VecDeque;

use noctule_geometry::{Point3, UnitQuaternion, Vector3, angle_between};
use noctule_planning::Viewpoint;

use super::config::Robot;

const LOOK_AHEAD_M: f32 = 0.5;
const ARRIVED_M: f32 = 0.12;
/// It slows down so as to take this long to the end, or to a change of gear.
const BRAKING_S: f32 = 0.6;
/// A share of the top speed.
const SLOWEST: f32 = 0.35;

/// What is left of a path. Its first viewpoint is behind the robot.
#[derive(Default)]
pub struct Follower(VecDeque<Viewpoint>);

impl Follower {
    pub fn new(path: Vec<Viewpoint>) -> Self {
        Self(path.into())
    }

    pub fn ahead(&self) -> impl Iterator<Item = &Viewpoint> {
        self.0.iter().skip(1)
    }

    pub fn left_m(&self, from: Point3<f32>) -> f32 {
        self.ahead().fold((0.0, from), |(sum_m, last), next| (sum_m + (next.position - last).norm(), next.position)).0
    }

    /// Places along it, from a step ahead of the robot on.
    pub fn places(&self, from: Point3<f32>) -> impl Iterator<Item = Point3<f32>> {
        let legs = self.0.iter().zip(self.ahead());
        let places = legs.flat_map(|(a, b)| [0.25, 0.5, 0.75, 1.0].map(|share| a.position.lerp(&b.position, share)));
        let first = self.ahead().next().map_or(from, |next| next.position);
        places.skip_while(move |place| (place - first).norm() > (from - first).norm() - LOOK_AHEAD_M && *place != first)
    }

    /// Returns the velocity in the body's frame, and the yaw rate.
    pub fn steer(&mut self, here: &Viewpoint, clearance_m: f32, robot: &Robot) -> (Vector3<f32>, f32) {
        let flat = |vector: Vector3<f32>| if robot.wheeled { vector.xy().push(0.0) } else { vector };
        while let Some((from, to)) = self.0.front().zip(self.0.get(1)) {
            if flat(to.position - here.position).dot(&flat(to.position - from.position).normalize()) > ARRIVED_M {
                break;
            }
            self.0.pop_front();
        }
        let Some((from, to)) = self.0.front().zip(self.0.get(1)) else { return (Vector3::zeros(), 0.0) };
        let along = flat(to.position - from.position).normalize();
        let gear = along.dot(&to.heading()).signum();
        // Up to the first sharp corner, where it slows down instead of cutting across.
        let (mut aim, mut last, mut run_m) =
            (None, (from.position + along * along.dot(&(here.position - from.position)), along), 0.0);
        let mut end = *to;
        for next in self.ahead() {
            let (leg, length_m) = (flat(next.position - last.0), flat(next.position - last.0).norm());
            if leg.dot(&last.1) < 0.0 {
                break;
            }
            if aim.is_none() && run_m + length_m >= LOOK_AHEAD_M {
                aim = Some((last.0 + leg * ((LOOK_AHEAD_M - run_m) / length_m), next.yaw_rad));
            }
            (last, run_m, end) = ((next.position, leg), run_m + length_m, *next);
        }
        let beyond = if robot.wheeled { end.heading() * gear * (LOOK_AHEAD_M - run_m) } else { Vector3::zeros() };
        let (aim, yaw_rad) = aim.unwrap_or((end.position + beyond, end.yaw_rad));
        let share =
            (run_m / BRAKING_S / robot.speed_m_per_s).min(clearance_m / (3.0 * robot.radius_m)).clamp(SLOWEST, 1.0);
        let (speed, towards) = (
            share * robot.speed_m_per_s,
            UnitQuaternion::new(Vector3::z() * -here.yaw_rad) * flat(aim - here.position),
        );
        let (velocity, turn_rad_per_m) = if robot.wheeled {
            (Vector3::x() * gear * speed, gear * 2.0 * towards.y / towards.norm_squared().max(1e-6))
        } else {
            let turn_rad = angle_between(here.yaw_rad, yaw_rad);
            (towards.try_normalize(1e-6).unwrap_or_default() * speed, turn_rad / (1.5 * LOOK_AHEAD_M))
        };
        (velocity, speed * turn_rad_per_m.clamp(-robot.turn_rad_per_m, robot.turn_rad_per_m))
    }
}
