//! The keys of the built-in world `symmetric`, which explains them.

use anyhow::{Result, bail};
use noctule_geometry::{RigCamera, level_camera_to_body};
use serde::Deserialize;

use crate::WorldConfig;
use crate::camera::DepthCamera;
use crate::config::{Kind, LidarConfig, Limit};

/// A world to explore, its conditions, and the robot in it.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SiteConfig {
    #[serde(rename = "world")]
    _kind: Kind,
    pub(crate) layout: LayoutKind,
    pub(crate) size_m: [f32; 3],
    pub(crate) crates: usize,
    pub(crate) blank_walls: f64,
    pub(crate) sensor: Sensor,
    pub(crate) rate_hz: f64,
    pub(crate) conditions: Conditions,
    pub(crate) robot: RobotConfig,
    pub(crate) odometry: OdometryConfig,
    pub(crate) camera: DepthCamera,
    pub(crate) lidar: LidarConfig,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LayoutKind {
    Symmetric,
    Outdoor,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Sensor {
    Camera,
    Depth,
    Lidar,
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Conditions {
    pub light: f32,
    pub light_turn_deg: f32,
    pub light_swing: f32,
    pub flicker: f32,
    pub fog_m: f32,
    pub rain: f32,
    pub dust: f32,
    pub movers: usize,
    pub moved_objects: f64,
    pub blocked_passages: usize,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RobotConfig {
    pub kind: RobotKind,
    pub radius_m: f32,
    pub max_speed_m_per_s: f32,
    pub max_yaw_rate_rad_per_s: f32,
    pub lag_s: f32,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RobotKind {
    Flying,
    Wheeled,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OdometryConfig {
    pub scale_drift: f64,
    pub heading_drift_deg_per_10_m: f64,
    pub height_drift: f64,
    pub noise_m: f64,
    pub noise_deg: f64,
    pub delay_s: f64,
}

impl Conditions {
    pub fn of_tour() -> Self {
        Self { light: 1.0, ..Self::default() }
    }
}

impl SiteConfig {
    /// Like [`WorldConfig::load`], for a config that must be a site's.
    pub fn load(source: &str, overrides: &[String]) -> Result<Self> {
        let WorldConfig::Site(site) = WorldConfig::load(source, overrides)? else {
            bail!("{source} is not a world to explore; start from one, as with inherits = \"symmetric\"")
        };
        Ok(*site)
    }

    /// The robot's camera. It is level at the origin of the body, whose x is forward and z up.
    pub fn camera(&self) -> RigCamera {
        RigCamera::new(self.camera.pinhole(), self.camera.size, level_camera_to_body())
    }

    pub(crate) fn limits(&self) -> Vec<Limit> {
        let Self { conditions, robot, odometry, size_m, .. } = self;
        let ([least_x_m, least_y_m], most_crates) = match self.layout {
            LayoutKind::Symmetric => ([40.0, 20.0], 10.0),
            LayoutKind::Outdoor => ([40.0, 40.0], 2000.0),
        };
        let own = [
            ("size_m", size_m[0].into(), least_x_m, 300.0),
            ("size_m", size_m[1].into(), least_y_m, 300.0),
            ("size_m", size_m[2].into(), 3.0, 10.0),
            ("crates", self.crates as f64, 0.0, most_crates),
            ("blank_walls", self.blank_walls, 0.0, 1.0),
            ("rate_hz", self.rate_hz, 2.0, 50.0),
            ("conditions.light", conditions.light.into(), 0.0, 4.0),
            ("conditions.light_turn_deg", conditions.light_turn_deg.into(), -360.0, 360.0),
            ("conditions.light_swing", conditions.light_swing.into(), 0.0, 1.0),
            ("conditions.flicker", conditions.flicker.into(), 0.0, 1.0),
            ("conditions.fog_m", conditions.fog_m.into(), 0.0, 1e4),
            ("conditions.rain", conditions.rain.into(), 0.0, 100.0),
            ("conditions.dust", conditions.dust.into(), 0.0, 100.0),
            ("conditions.movers", conditions.movers as f64, 0.0, 100.0),
            ("conditions.moved_objects", conditions.moved_objects, 0.0, 1.0),
            ("conditions.blocked_passages", conditions.blocked_passages as f64, 0.0, 2.0),
            ("robot.radius_m", robot.radius_m.into(), 0.05, 0.5),
            ("robot.max_speed_m_per_s", robot.max_speed_m_per_s.into(), 0.1, 5.0),
            ("robot.max_yaw_rate_rad_per_s", robot.max_yaw_rate_rad_per_s.into(), 0.1, 5.0),
            ("robot.lag_s", robot.lag_s.into(), 0.001, 0.5),
            ("odometry.scale_drift", odometry.scale_drift, 0.0, 0.5),
            ("odometry.heading_drift_deg_per_10_m", odometry.heading_drift_deg_per_10_m, 0.0, 90.0),
            ("odometry.height_drift", odometry.height_drift, 0.0, 0.5),
            ("odometry.noise_m", odometry.noise_m, 0.0, 1.0),
            ("odometry.noise_deg", odometry.noise_deg, 0.0, 10.0),
            ("odometry.delay_s", odometry.delay_s, 0.0, 2.0),
        ];
        [&own[..], &self.camera.limits(), &self.lidar.limits()].concat()
    }
}
