//! Odometry that drifts and comes late. It starts at the identity, and knows the direction of gravity.

use std::collections::VecDeque;

use noctule_geometry::{Pose, Vector3};

use super::config::{OdometryConfig, RobotKind, SiteConfig};
use crate::dice::Dice;

pub struct Odometry {
    /// With the signs of this visit.
    config: OdometryConfig,
    flies: bool,
    dice: Dice,
    /// Times and poses, from the one that is being reported on.
    history: VecDeque<(f64, Pose)>,
}

impl Odometry {
    pub fn new(site: &SiteConfig, mut dice: Dice) -> Self {
        let mut config = site.odometry;
        for drift in [&mut config.scale_drift, &mut config.heading_drift_deg_per_10_m, &mut config.height_drift] {
            *drift *= dice.sign();
        }
        Self { config, flies: site.robot.kind == RobotKind::Flying, dice, history: [(0.0, Pose::identity())].into() }
    }

    /// `motion` is the true one, from the body's frame now to its frame at the last call.
    pub fn advance(&mut self, time_s: f64, motion: &Pose) {
        let (config, distance_m) = (self.config, motion.translation.vector.norm());
        let mut shift = motion.translation.vector * (1.0 + config.scale_drift)
            + Vector3::from_fn(|_, _| self.dice.normal()) * config.noise_m * distance_m.sqrt();
        shift.z = if self.flies { shift.z + config.height_drift * distance_m } else { 0.0 };
        let error_deg = config.heading_drift_deg_per_10_m * distance_m / 10.0
            + config.noise_deg * distance_m.sqrt() * self.dice.normal();
        let measured = Pose::new(shift, motion.rotation.scaled_axis() + Vector3::z() * error_deg.to_radians());
        let mut pose = self.history[self.history.len() - 1].1 * measured;
        pose.rotation.renormalize();
        self.history.push_back((time_s, pose));
        while self.history.get(1).is_some_and(|(next_s, _)| *next_s <= time_s - config.delay_s + 1e-6) {
            self.history.pop_front();
        }
    }

    pub fn reading(&self) -> Pose {
        self.history[0].1
    }
}
