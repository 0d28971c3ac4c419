//! From our world to PX4's local frame, which is north, east and down, with yaw from north towards east.

use std::f32::consts::FRAC_PI_2;

use noctule_geometry::{Point3, UnitQuaternion, Vector3, angle_between};
use noctule_robot::Motion;

/// The two estimates drift apart slowly, and each is noisy.
const SMOOTHING_S: f32 = 1.0;
/// A larger disagreement is an estimator's reset, and is taken at once.
const JUMP_M: f32 = 0.5;
const JUMP_RAD: f32 = 0.3;

/// Between east, north and up, and north, east and down; it is its own inverse.
pub fn swapped(motion: &Motion) -> Motion {
    let swap = |vector: Vector3<f32>| Vector3::new(vector.y, vector.x, -vector.z);
    let mut other = Motion::new(
        swap(motion.position.coords).into(),
        swap(motion.velocity),
        angle_between(motion.yaw_rad, FRAC_PI_2),
    );
    (other.acceleration, other.yaw_rate_rad_per_s) = (swap(motion.acceleration), -motion.yaw_rate_rad_per_s);
    other
}

/// From our world to PX4's as east, north and up: a turn about z, and then a shift.
#[derive(Clone, Copy, Default)]
pub struct Alignment {
    turn_rad: f32,
    shift: Vector3<f32>,
}

impl Alignment {
    /// The one in which these two are the same state.
    pub fn between(ours: &Motion, theirs: &Motion) -> Self {
        Self::through(angle_between(ours.yaw_rad, theirs.yaw_rad), &ours.position, theirs.position)
    }

    /// Moves towards that one. It turns about the vehicle, since the world's origin may be far away.
    pub fn updated(&self, ours: &Motion, theirs: &Motion, step_s: f32) -> Self {
        let expected = self.apply(ours);
        let (miss, miss_rad) = (theirs.position - expected.position, angle_between(expected.yaw_rad, theirs.yaw_rad));
        let share = if miss.norm() > JUMP_M || miss_rad.abs() > JUMP_RAD {
            1.0
        } else {
            (step_s / SMOOTHING_S).clamp(0.0, 1.0)
        };
        Self::through(self.turn_rad + share * miss_rad, &ours.position, expected.position + share * miss)
    }

    pub fn apply(&self, motion: &Motion) -> Motion {
        let turn = UnitQuaternion::new(Vector3::z() * self.turn_rad);
        let mut moved =
            Motion::new(turn * motion.position + self.shift, turn * motion.velocity, motion.yaw_rad + self.turn_rad);
        (moved.acceleration, moved.yaw_rate_rad_per_s) = (turn * motion.acceleration, motion.yaw_rate_rad_per_s);
        moved
    }

    fn through(turn_rad: f32, ours: &Point3<f32>, theirs: Point3<f32>) -> Self {
        Self { turn_rad, shift: theirs - UnitQuaternion::new(Vector3::z() * turn_rad) * ours }
    }
}
