//! A level robot that takes velocity commands.

use noctule_geometry::{Point3, Pose, UnitQuaternion, Vector3};

use super::Action;
use super::config::{RobotConfig, RobotKind};
use crate::world::Snapshot;

#[derive(Clone)]
pub struct Body {
    config: RobotConfig,
    pub position: Point3<f32>,
    pub yaw_rad: f32,
    /// In the body's frame.
    velocity_m_per_s: Vector3<f32>,
    yaw_rate_rad_per_s: f32,
}

impl Body {
    /// At rest, with its sensor at the height that it starts at.
    pub fn new(config: RobotConfig, [x, y]: [f32; 2], yaw_rad: f32) -> Self {
        let position = Point3::new(x, y, if config.kind == RobotKind::Flying { 1.6 } else { 1.0 });
        Self { config, position, yaw_rad, velocity_m_per_s: Vector3::zeros(), yaw_rate_rad_per_s: 0.0 }
    }

    pub fn to_world(&self) -> Pose {
        Pose::new(self.position.coords.cast(), Vector3::z() * f64::from(self.yaw_rad))
    }

    pub fn advance(&mut self, action: &Action, step_s: f32) {
        let RobotConfig { kind, max_speed_m_per_s, max_yaw_rate_rad_per_s: most_rad_per_s, lag_s, .. } = self.config;
        let finite = |value: f32| if value.is_finite() { value } else { 0.0 };
        let (wanted, response) = (action.velocity_m_per_s.map(finite), 1.0 - (-step_s / lag_s).exp());
        let wanted = if kind == RobotKind::Flying { wanted } else { Vector3::x() * wanted.x };
        let wanted_rad_per_s = finite(action.yaw_rate_rad_per_s).clamp(-most_rad_per_s, most_rad_per_s);
        self.velocity_m_per_s += (wanted.cap_magnitude(max_speed_m_per_s) - self.velocity_m_per_s) * response;
        self.yaw_rate_rad_per_s += (wanted_rad_per_s - self.yaw_rate_rad_per_s) * response;
        self.yaw_rad += self.yaw_rate_rad_per_s * step_s;
        self.position += UnitQuaternion::new(Vector3::z() * self.yaw_rad) * self.velocity_m_per_s * step_s;
    }

    /// The gap that it would have at a position; negative in a collision.
    ///
    /// A flying robot is a ball, and a wheeled one a column from the ground to its sensor.
    pub fn gap_m(&self, scene: &Snapshot, position: &Point3<f32>) -> f32 {
        let below = |share: f32| scene.obstacle_distance_m(&Point3::new(position.x, position.y, position.z * share));
        let distance_m = match self.config.kind {
            RobotKind::Flying => below(1.0).min(position.z),
            RobotKind::Wheeled => [0.2, 0.6, 1.0].map(below).into_iter().fold(f32::INFINITY, f32::min),
        };
        distance_m - self.config.radius_m
    }
}
