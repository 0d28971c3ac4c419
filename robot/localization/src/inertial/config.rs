//! The settings of the visual-inertial estimator.

use anyhow::Result;
use noctule_configs::Config;
use serde::Deserialize;

/// The keys of the built-in config `estimator`, which explains them.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EstimatorConfig {
    pub(super) features: usize,
    pub(super) keyframes: usize,
    pub(super) noise_px: f64,
    pub(super) imu_noise_factor: f64,
    pub(super) imu_ahead_s: f64,
    pub(super) sensors: Sensors,
    pub(super) gnss: Gnss,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Sensors {
    pub stereo: bool,
    pub imu: bool,
    pub gnss: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Gnss {
    pub mask_deg: f64,
    pub range_noise_m: f64,
    pub rate_noise_m_per_s: f64,
    pub lasting_error_m: f64,
    pub max_correction_m_per_s: f64,
}

impl EstimatorConfig {
    /// The defaults, under a TOML file if one is given, and under `key=value` overrides.
    pub fn load(source: Option<&str>, overrides: &[String]) -> Result<Self> {
        Self::from_config(&Config::load("estimator", &[])?.overlaid(source, overrides)?)
    }

    #[doc(hidden)]
    pub fn from_config(config: &Config) -> Result<Self> {
        let own: Self = config.parse()?;
        config.check_ranges(&[
            ("features", own.features as f64, 30.0, 2000.0),
            ("keyframes", own.keyframes as f64, 4.0, 30.0),
            ("noise_px", own.noise_px, 0.05, 20.0),
            ("imu_noise_factor", own.imu_noise_factor, 0.1, 1000.0),
            ("imu_ahead_s", own.imu_ahead_s, -1e10, 1e10),
            ("gnss.mask_deg", own.gnss.mask_deg, 0.0, 80.0),
            ("gnss.range_noise_m", own.gnss.range_noise_m, 0.05, 100.0),
            ("gnss.rate_noise_m_per_s", own.gnss.rate_noise_m_per_s, 0.005, 100.0),
            ("gnss.lasting_error_m", own.gnss.lasting_error_m, 0.0, 100.0),
            ("gnss.max_correction_m_per_s", own.gnss.max_correction_m_per_s, 0.01, 1e6),
        ])?;
        Ok(own)
    }

    /// Whether the second camera, the IMU and the receiver are to be used, where there are any.
    #[doc(hidden)]
    pub fn uses(&self) -> [bool; 3] {
        [self.sensors.stereo, self.sensors.imu, self.sensors.gnss]
    }

    /// What is taken off the IMU's times.
    #[doc(hidden)]
    pub fn imu_ahead_s(&self) -> f64 {
        self.imu_ahead_s
    }
}
