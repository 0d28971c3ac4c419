//! The course of a hand-held camera: laps of a rounded rectangle, or swaying on one spot.

use std::f64::consts::{FRAC_PI_2, TAU};

use noctule_geometry::{Pose, UnitQuaternion, Vector3};

use super::RoomsConfig;
use crate::dice::Dice;

/// Along x, for a camera that does no laps. It looks along x.
pub const STANDPOINT_M: f32 = -1.0;
const EYE_HEIGHT_M: f64 = 1.3;
const DOWNWARD_RAD: f64 = 0.15;
const CORNER_M: f64 = 1.0;
/// Along x, y and z in metres, and then in roll, pitch and yaw in radians.
const SWAY: [f64; 6] = [0.15, 0.25, 0.12, 0.06, 0.1, 0.3];

/// From the body to the world, at a time. The sway has periods of its own, so no two laps are the same.
pub fn course(config: &RoomsConfig, seed: u64) -> impl Fn(f64) -> Pose + Sync {
    let mut dice = Dice::new(!seed);
    let waves = SWAY.map(|size| (size, f64::from(dice.between(3.0, 8.0)), f64::from(dice.between(0.0, 7.0))));
    move |time_s: f64| {
        let [x, y, z, roll, pitch, yaw] =
            waves.map(|(size, period_s, phase)| size * (TAU * time_s / period_s + phase).sin());
        let ground = if config.laps > 0.0 {
            on_course(config, config.laps * time_s / config.duration_s)
        } else {
            Pose::translation(STANDPOINT_M.into(), 0.0, 0.0)
        };
        let head = Pose::from_parts(
            [x, y, z + EYE_HEIGHT_M].into(),
            UnitQuaternion::from_euler_angles(roll, pitch + DOWNWARD_RAD, yaw),
        );
        ground * head
    }
}

/// Anticlockwise through the middles of the rooms, or round the middle of one.
fn on_course(config: &RoomsConfig, laps: f64) -> Pose {
    let side_m = f64::from(config.side_m);
    let (mut pose, straights_m) = match config.ring_length {
        0 => (Pose::translation(0.0, -CORNER_M, 0.0), [0.0; 2]),
        length => (
            Pose::translation(CORNER_M, 0.0, 0.0),
            [(length - 1) as f64 * side_m, side_m].map(|side_m| side_m - 2.0 * CORNER_M),
        ),
    };
    let mut left_m = laps.rem_euclid(1.0) * (2.0 * (straights_m[0] + straights_m[1]) + TAU * CORNER_M);
    for straight_m in straights_m.repeat(2) {
        let (ahead_m, turn_rad) =
            (left_m.clamp(0.0, straight_m), ((left_m - straight_m) / CORNER_M).clamp(0.0, FRAC_PI_2));
        pose *= Pose::new(Vector3::new(ahead_m, CORNER_M, 0.0), Vector3::z() * turn_rad)
            * Pose::translation(0.0, -CORNER_M, 0.0);
        left_m -= straight_m + FRAC_PI_2 * CORNER_M;
    }
    pose
}
