//! The settings of a sphere map.

use anyhow::Result;
use noctule_configs::Config;
use serde::Deserialize;

pub const LARGEST_RADIUS_M: f32 = 10.0;

/// The `[spheres]` table of the built-in config `spheres`, which explains it.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SphereConfig {
    pub(crate) range_m: f32,
    pub(crate) radius_m: [f32; 2],
    pub(crate) samples: usize,
    pub(crate) detail_m: f32,
    pub(crate) frontier_gap_m: f32,
    pub(crate) submap_m: f32,
    pub(crate) submap_m_per_rad: f32,
    pub(crate) jump_m: f32,
    pub(crate) close_loops: bool,
}

impl SphereConfig {
    /// The defaults, under a TOML file if one is given, and under `key=value` overrides.
    pub fn load(source: Option<&str>, overrides: &[String]) -> Result<Self> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct File {
            spheres: SphereConfig,
        }
        let config = Config::load("spheres", &[])?.overlaid(source, overrides)?;
        let spheres = config.parse::<File>()?.spheres;
        spheres.check(&config).map(|()| spheres)
    }

    /// No sphere is larger.
    #[doc(hidden)]
    pub fn greatest_radius_m(&self) -> f32 {
        self.radius_m[1]
    }

    /// A longer step between two readings begins a submap with no link.
    #[doc(hidden)]
    pub fn jump_m(&self) -> f32 {
        self.jump_m
    }

    /// Checks the ranges of the values, which came from the `[spheres]` table of this config.
    #[doc(hidden)]
    pub fn check(&self, config: &Config) -> Result<()> {
        let [least_m, most_m] = self.radius_m.map(f64::from);
        config.check_ranges(&[
            ("spheres.range_m", self.range_m.into(), 1.0, 100.0),
            ("spheres.radius_m", least_m, 0.03, 3.0),
            ("spheres.radius_m", most_m, least_m.max(0.03), LARGEST_RADIUS_M.into()),
            ("spheres.samples", self.samples as f64, 1.0, 10_000.0),
            ("spheres.detail_m", self.detail_m.into(), 0.03, 3.0),
            ("spheres.frontier_gap_m", self.frontier_gap_m.into(), 0.1, 5.0),
            ("spheres.submap_m", self.submap_m.into(), 2.0, 1e6),
            ("spheres.submap_m_per_rad", self.submap_m_per_rad.into(), 0.0, 100.0),
            ("spheres.jump_m", self.jump_m.into(), 0.1, 1e6),
        ])
    }
}
