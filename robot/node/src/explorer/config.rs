//! The keys of the built-in config `explorer`, which explains them.

use anyhow::Result;
use noctule_configs::{Config, Part};
use noctule_localization::FireConfig;
use noctule_mapping::SphereConfig;
use noctule_planning::Safety;
use serde::Deserialize;
use serde::de::IgnoredAny;

/// An exploring robot, its map, its planner and its matching.
#[derive(Clone, Debug)]
pub struct ExplorerConfig {
    pub(super) fire: FireConfig,
    pub(super) spheres: SphereConfig,
    pub(super) robot: Robot,
    pub(super) planner: Planner,
    pub(super) matching: Matching,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    spheres: SphereConfig,
    robot: Robot,
    planner: Planner,
    matching: Matching,
    #[serde(default, rename = "trial")]
    _trial: IgnoredAny,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Robot {
    fire: String,
    pub wheeled: bool,
    pub radius_m: f32,
    pub speed_m_per_s: f32,
    pub turn_rad_per_m: f32,
    pub sensor_height_m: f32,
    pub climb_m: f32,
    pub start_clearance_m: f32,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Planner {
    pub clearance_m: [f32; 3],
    pub safety_weight: f32,
    pub tree_nodes: usize,
    pub tree_radius_m: f32,
    pub keypoints: usize,
    pub frontiers: usize,
    pub view_range_m: f32,
    pub direction: [f32; 3],
    pub blind_m: f32,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Matching {
    pub method: Method,
    pub every_m: f32,
    pub overlap: f32,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    Geometry,
    Appearance,
}

impl ExplorerConfig {
    /// Loads a TOML file or a built-in name, with `key=value` overrides. A `[trial]` table is passed over.
    pub fn load(source: &str, overrides: &[String]) -> Result<Self> {
        let (fire, own) = Part::split("fire", overrides);
        let config = Config::load(source, &own)?;
        let File { spheres, robot, planner, matching, .. } = config.parse()?;
        let [drop_m, least_m, safe_m] = planner.clearance_m.map(f64::from);
        spheres.check(&config)?;
        config.check_ranges(&[
            ("robot.radius_m", robot.radius_m.into(), 0.02, 3.0),
            ("robot.speed_m_per_s", robot.speed_m_per_s.into(), 0.05, 5.0),
            ("robot.turn_rad_per_m", robot.turn_rad_per_m.into(), 0.05, 10.0),
            ("robot.sensor_height_m", robot.sensor_height_m.into(), 0.3, 5.0),
            ("robot.climb_m", robot.climb_m.into(), 0.0, 100.0),
            ("robot.start_clearance_m", robot.start_clearance_m.into(), least_m + 0.5, 10.0),
            ("planner.clearance_m", drop_m, robot.radius_m.into(), 10.0),
            ("planner.clearance_m", least_m, drop_m, 10.0),
            ("planner.clearance_m", safe_m, least_m, 10.0),
            ("spheres.radius_m", spheres.greatest_radius_m().into(), robot.start_clearance_m.into(), 10.0),
            ("spheres.jump_m", spheres.jump_m().into(), (3.0 * f64::from(robot.speed_m_per_s)).floor().max(1.0), 1e6),
            ("planner.safety_weight", planner.safety_weight.into(), 0.0, 100.0),
            ("planner.tree_nodes", planner.tree_nodes as f64, 50.0, 10_000.0),
            ("planner.tree_radius_m", planner.tree_radius_m.into(), 2.0, 50.0),
            ("planner.keypoints", planner.keypoints as f64, 0.0, 1000.0),
            ("planner.frontiers", planner.frontiers as f64, 1.0, 1000.0),
            ("planner.view_range_m", planner.view_range_m.into(), 2.0, 50.0),
            ("planner.direction", planner.direction.iter().map(|part| f64::from(part.abs())).sum(), 0.0, 100.0),
            ("planner.blind_m", planner.blind_m.into(), 0.0, 1e4),
            ("matching.overlap", matching.overlap.into(), 0.0, 0.8),
            ("matching.every_m", matching.every_m.into(), 0.2, 100.0),
        ])?;
        let fire = fire.load(source, &robot.fire, |source, overrides| FireConfig::load(Some(source), overrides))?;
        Ok(Self { fire, spheres, robot, planner, matching })
    }

    /// Whether it is the baseline, which finds itself by pictures and not by the map's shape.
    #[doc(hidden)]
    pub fn matches_by_appearance(&self) -> bool {
        self.matching.method == Method::Appearance
    }

    /// Whether the robot moves only along its heading.
    #[doc(hidden)]
    pub fn is_wheeled(&self) -> bool {
        self.robot.wheeled
    }
}

impl Planner {
    pub fn safety(&self, least_m: f32) -> Safety {
        Safety::new(least_m, self.clearance_m[2], self.safety_weight)
    }
}
