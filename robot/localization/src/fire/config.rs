//! The settings of the inverse-range estimator.

use anyhow::Result;
use noctule_configs::Config;
use serde::Deserialize;

/// The keys of the built-in config `fire`, which explains them.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FireConfig {
    pub(super) tracks: usize,
    pub(super) track_noise_px: f64,
    pub(super) window: usize,
    pub(super) keyframes: Keyframes,
    pub(super) odometry: OdometryConfig,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Keyframes {
    pub least_step_m: f64,
    pub greatest_step_m: f64,
    pub parallax_deg: f64,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct OdometryConfig {
    pub noise: f64,
    pub noise_deg: f64,
    pub max_delay_s: f64,
    pub jump_m: f64,
    pub jump_deg: f64,
}

impl FireConfig {
    /// The defaults, under a TOML file if one is given, and under `key=value` overrides.
    pub fn load(source: Option<&str>, overrides: &[String]) -> Result<Self> {
        let config = Config::load("fire", &[])?.overlaid(source, overrides)?;
        let fire: Self = config.parse()?;
        let (keyframes, odometry) = (fire.keyframes, fire.odometry);
        config.check_ranges(&[
            ("tracks", fire.tracks as f64, 30.0, 3000.0),
            ("track_noise_px", fire.track_noise_px, 0.01, 2.0),
            ("window", fire.window as f64, 2.0, 50.0),
            ("keyframes.least_step_m", keyframes.least_step_m, 1e-3, 100.0),
            ("keyframes.greatest_step_m", keyframes.greatest_step_m, keyframes.least_step_m, 100.0),
            ("keyframes.parallax_deg", keyframes.parallax_deg, 0.1, 20.0),
            ("odometry.noise", odometry.noise, 1e-3, 1.0),
            ("odometry.noise_deg", odometry.noise_deg, 1e-3, 30.0),
            ("odometry.max_delay_s", odometry.max_delay_s, 0.0, 1.0),
            ("odometry.jump_m", odometry.jump_m, 0.01, 1e3),
            ("odometry.jump_deg", odometry.jump_deg, 1.0, 180.0),
        ])?;
        Ok(fire)
    }
}
