//! The settings of the RGB-D SLAM.

use anyhow::Result;
use noctule_configs::Config;
use noctule_runtime::ClassTable;
use serde::Deserialize;

/// The keys of the built-in config `slam`, which explains them.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SlamConfig {
    pub(crate) seed: u64,
    pub(crate) repeatable: bool,
    pub(crate) features: usize,
    pub(crate) depth_noise_m: f64,
    pub(crate) dense_alignment: bool,
    pub(crate) max_speed_m_per_s: f64,
    pub(crate) semantics: Semantics,
    pub(crate) loops: Loops,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Semantics {
    pub moving: Vec<String>,
    pub mask: bool,
    pub mad: bool,
    pub keyframes: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Loops {
    pub close: bool,
    pub graph_entropy: bool,
    pub max_drift: f64,
    pub max_drift_deg_per_m: f64,
}

impl SlamConfig {
    /// The defaults, under a TOML file if one is given, and under `key=value` overrides.
    pub fn load(source: Option<&str>, overrides: &[String]) -> Result<Self> {
        Self::from_config(&Config::load("slam", &[])?.overlaid(source, overrides)?)
    }

    #[doc(hidden)]
    pub fn from_config(config: &Config) -> Result<Self> {
        let slam: Self = config.parse()?;
        config.check_ranges(&[
            ("features", slam.features as f64, 100.0, 20_000.0),
            ("depth_noise_m", slam.depth_noise_m, 1e-4, 1.0),
            ("max_speed_m_per_s", slam.max_speed_m_per_s, 0.0, 1e3),
            ("loops.max_drift", slam.loops.max_drift, 0.0, 1.0),
            ("loops.max_drift_deg_per_m", slam.loops.max_drift_deg_per_m, 0.0, 180.0),
        ])?;
        Ok(slam)
    }

    /// Whether things that move are to be rejected, and classes are named as such.
    #[doc(hidden)]
    pub fn expects_moving(&self) -> bool {
        self.semantics.mask && !self.semantics.moving.is_empty()
    }

    /// The labels whose names are listed under `semantics.moving`.
    #[doc(hidden)]
    pub fn moving_labels(&self, classes: &ClassTable) -> Vec<u8> {
        let moves = |label: &u8| {
            self.semantics.moving.iter().any(|name| name.trim().eq_ignore_ascii_case(classes.name(*label)))
        };
        (0..u8::MAX).take(classes.count()).filter(moves).collect()
    }
}
