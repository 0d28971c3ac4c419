//! A world config.

use anyhow::{Result, ensure};
use noctule_configs::Config;
use serde::Deserialize;

/// The layout of a street and the sensors in it.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StreetConfig {
    pub(crate) length_m: f32,
    pub(crate) road_width_m: f32,
    pub(crate) pavement_width_m: f32,
    pub(crate) tree_spacing_m: f32,
    pub(crate) pole_spacing_m: f32,
    pub(crate) car_spacing_m: f32,
    pub(crate) camera: CameraConfig,
    pub(crate) lidar: LidarConfig,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CameraConfig {
    pub size: [usize; 2],
    pub horizontal_fov_deg: f64,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LidarConfig {
    pub beams: usize,
    pub columns: usize,
    pub vertical_fov_deg: [f64; 2],
    pub range_m: f32,
    /// Ranges are off by up to this much either way.
    pub range_noise_m: f32,
}

impl StreetConfig {
    /// Loads a TOML file or a built-in name, with `key=value` overrides.
    pub fn load(source: &str, overrides: &[String]) -> Result<Self> {
        let config = Config::load(source, overrides)?;
        let street: Self = config.parse()?;
        let Self { camera, lidar, .. } = &street;
        let ranges = [
            ("length_m", f64::from(street.length_m), 40.0, 2000.0),
            ("road_width_m", street.road_width_m.into(), 6.5, 50.0),
            ("pavement_width_m", street.pavement_width_m.into(), 1.0, 20.0),
            ("tree_spacing_m", street.tree_spacing_m.into(), 2.0, 1e4),
            ("pole_spacing_m", street.pole_spacing_m.into(), 2.0, 1e4),
            ("car_spacing_m", street.car_spacing_m.into(), 10.0, 1e4),
            ("camera.size", camera.size[0] as f64, 1.0, 4096.0),
            ("camera.size", camera.size[1] as f64, 1.0, 4096.0),
            ("camera.horizontal_fov_deg", camera.horizontal_fov_deg, 1.0, 170.0),
            ("lidar.beams", lidar.beams as f64, 2.0, 512.0),
            ("lidar.columns", lidar.columns as f64, 1.0, 8192.0),
            ("lidar.vertical_fov_deg", lidar.vertical_fov_deg[0], -90.0, 90.0),
            ("lidar.vertical_fov_deg", lidar.vertical_fov_deg[1], -90.0, 90.0),
            ("lidar.range_m", lidar.range_m.into(), 1.0, 1000.0),
            ("lidar.range_noise_m", lidar.range_noise_m.into(), 0.0, 1.0),
        ];
        let broken = ranges.iter().filter(|(_, value, low, high)| !(low..=high).contains(&value));
        let problems: Vec<String> =
            broken.map(|(key, _, low, high)| config.problem(key, &format!("must be {low} to {high}"))).collect();
        ensure!(problems.is_empty(), "{}", problems.join("\n"));
        Ok(street)
    }
}
