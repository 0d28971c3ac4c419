//! Where the multirotor is at any time: it hovers, speeds up, and then weaves along a line.

use std::f64::consts::TAU;

use noctule_geometry::{GRAVITY_M_PER_S2, Pose, UnitQuaternion, Vector3};

use super::FlightConfig;
use crate::dice::Dice;

/// Of the speeding up, for each m/s.
const RAMP_S: f64 = 0.6;
/// Each wave's axis, its peak speed as a share of the cruising speed, and its period in seconds.
const WAVES: [(usize, f64, f64); 4] = [(0, 0.15, 17.0), (1, 0.5, 70.0), (1, 0.15, 13.0), (2, 0.05, 23.0)];
const STEP_S: f64 = 0.05;

pub struct Course {
    config: FlightConfig,
    heading: UnitQuaternion<f64>,
    /// For each wave: its period's factor, and its phase.
    draws: [[f64; 2]; 4],
}

impl Course {
    pub fn new(config: &FlightConfig, seed: u64) -> Self {
        let mut dice = Dice::new(seed);
        let heading = UnitQuaternion::new(Vector3::z() * f64::from(dice.between(0.0, 6.3)));
        Self {
            config: config.clone(),
            heading,
            draws: WAVES.map(|_| [dice.between(0.8, 1.2), dice.between(0.0, 6.3)].map(f64::from)),
        }
    }

    /// From the body to the world. It leans so that its thrust gives the acceleration, and faces along its path.
    pub fn pose(&self, time_s: f64) -> Pose {
        let [back, here, ahead] = [-STEP_S, 0.0, STEP_S].map(|step_s| self.place(self.cruised_s(time_s + step_s)));
        let thrust = (ahead - here * 2.0 + back) / STEP_S.powi(2) + Vector3::z() * GRAVITY_M_PER_S2;
        let forward = self.place(self.cruised_s(time_s) + STEP_S) - here + self.heading * Vector3::x() * 1e-3;
        Pose::from_parts(here.into(), UnitQuaternion::face_towards(&thrust, &thrust.cross(&forward)))
    }

    /// How long the way so far takes at full speed.
    fn cruised_s(&self, time_s: f64) -> f64 {
        let ramp_s = (RAMP_S * self.config.speed_m_per_s).max(2.0);
        let share = ((time_s - self.config.rest_s) / ramp_s).max(0.0);
        ramp_s * if share < 1.0 { share.powi(4) * (2.5 - 3.0 * share + share * share) } else { share - 0.5 }
    }

    fn place(&self, cruised_s: f64) -> Vector3<f64> {
        let mut way_s = Vector3::x() * cruised_s;
        for ((axis, share, period_s), [factor, phase]) in WAVES.into_iter().zip(self.draws) {
            let rate = TAU / (period_s * factor);
            way_s[axis] += self.config.weave * share / rate * ((rate * cruised_s + phase).sin() - phase.sin());
        }
        self.heading * way_s * self.config.speed_m_per_s + Vector3::z() * self.config.height_m
    }
}
