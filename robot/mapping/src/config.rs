//! The settings of a map. Their defaults are in the built-in config `map`.

use anyhow::Result;
use noctule_configs::Config;
use noctule_runtime::ClassTable;
use serde::{Deserialize, Serialize};

use crate::Layer;

/// How a map is built, and how its graph and its view from above are derived.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MapConfig {
    pub(crate) kind: Kind,
    pub(crate) voxel_m: Option<f64>,
    pub(crate) max_range_m: Option<f64>,
    pub(crate) clear_without_return: bool,
    pub(crate) drop: Vec<String>,
    pub(crate) tsdf: TsdfConfig,
    pub(crate) graph: GraphConfig,
    pub(crate) tracks: TrackConfig,
    pub(crate) top_down: TopDownConfig,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Octree,
    Tsdf,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TsdfConfig {
    pub truncation_voxels: f64,
    pub max_weight: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GraphConfig {
    pub layers: Vec<Layer>,
    pub min_storey_height_m: f64,
    pub min_room_area_m2: f64,
    pub max_doorway_m: f64,
    pub entity_gap_m: f64,
    pub min_entity_area_m2: f64,
    pub min_entity_probability: f64,
    pub next_to_m: f64,
    pub roles: Roles,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Roles {
    floor: Vec<String>,
    wall: Vec<String>,
    ceiling: Vec<String>,
    stairs: Vec<String>,
    moving: Vec<String>,
    ground: Vec<String>,
    background: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Floor,
    Wall,
    Ceiling,
    Stairs,
    Moving,
    Ground,
    Background,
    Entity,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TrackConfig {
    pub max_speed_m_per_s: f64,
    pub max_gap_s: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TopDownConfig {
    pub storey: usize,
    pub obstacles_m: [f64; 2],
    pub floor_m: Option<f64>,
}

impl MapConfig {
    /// The defaults, under the keys of a TOML file if one is given, and under `key=value` overrides.
    pub fn load(source: Option<&str>, overrides: &[String]) -> Result<Self> {
        Self::from_config(&defaults()?.overlaid(source, overrides)?)
    }

    /// Like [`load`](Self::load), but starting from these settings.
    pub fn changed(&self, source: Option<&str>, overrides: &[String]) -> Result<Self> {
        Self::from_config(&Config::from_text("the map's settings", &self.to_toml()?)?.overlaid(source, overrides)?)
    }

    /// Fills in the voxel size and the maximum range where they are not set.
    #[must_use]
    #[doc(hidden)]
    pub fn or_sizes(self, voxel_m: f64, max_range_m: f64) -> Self {
        Self { voxel_m: self.voxel_m.or(Some(voxel_m)), max_range_m: self.max_range_m.or(Some(max_range_m)), ..self }
    }

    /// Adds classes to `drop`.
    #[must_use]
    #[doc(hidden)]
    pub fn also_dropping(mut self, classes: &[String]) -> Self {
        let new = Vec::from_iter(classes.iter().filter(|class| !self.drop.contains(class)).cloned());
        self.drop.extend(new);
        self
    }

    pub(crate) fn to_toml(&self) -> Result<String> {
        Ok(toml::to_string(self)?)
    }

    /// Keys that were added after the text was written take their defaults.
    pub(crate) fn from_stored(text: &str) -> Result<Self> {
        Self::from_config(&defaults()?.overlaid_with_text("the map's settings", text)?)
    }

    #[doc(hidden)]
    pub fn from_config(config: &Config) -> Result<Self> {
        let settings: Self = config.parse()?;
        let Self { tsdf, graph, tracks, top_down, .. } = &settings;
        config.check_ranges(&[
            ("voxel_m", settings.voxel_m.unwrap_or(1.0), 0.001, 1000.0),
            ("max_range_m", settings.max_range_m.unwrap_or(1.0), 0.001, 5e6),
            ("tsdf.truncation_voxels", tsdf.truncation_voxels, 1.5, 64.0),
            ("tsdf.max_weight", tsdf.max_weight, 1.0, 1e7),
            ("graph.min_storey_height_m", graph.min_storey_height_m, 0.5, 100.0),
            ("graph.min_room_area_m2", graph.min_room_area_m2, 0.0, 1e4),
            ("graph.max_doorway_m", graph.max_doorway_m, 0.0, 5.0),
            ("graph.entity_gap_m", graph.entity_gap_m, 0.0, 10.0),
            ("graph.min_entity_area_m2", graph.min_entity_area_m2, 0.0, 1e4),
            ("graph.min_entity_probability", graph.min_entity_probability, 0.0, 1.0),
            ("graph.next_to_m", graph.next_to_m, 0.0, 100.0),
            ("tracks.max_speed_m_per_s", tracks.max_speed_m_per_s, 0.0, 1000.0),
            ("tracks.max_gap_s", tracks.max_gap_s, 0.0, 1e6),
            ("top_down.storey", top_down.storey as f64, 1.0, 1000.0),
            ("top_down.obstacles_m", top_down.obstacles_m[0], -1000.0, 1000.0),
            ("top_down.obstacles_m", top_down.obstacles_m[1], top_down.obstacles_m[0], 1000.0),
            ("top_down.floor_m", top_down.floor_m.unwrap_or(0.0), -1e7, 1e7),
        ])?;
        Ok(settings)
    }
}

fn defaults() -> Result<Config> {
    Config::from_text("map", noctule_configs::builtin("map")?.text)
}

impl Roles {
    pub fn names(&self) -> impl Iterator<Item = &String> {
        [&self.floor, &self.wall, &self.ceiling, &self.stairs, &self.moving, &self.ground, &self.background]
            .into_iter()
            .flatten()
    }

    /// By label. A class in two lists takes the later role, so that adding it to `moving` or `background` is enough.
    pub fn of(&self, classes: Option<&ClassTable>) -> [Role; 256] {
        let lists = [
            (&self.floor, Role::Floor),
            (&self.wall, Role::Wall),
            (&self.ceiling, Role::Ceiling),
            (&self.stairs, Role::Stairs),
            (&self.ground, Role::Ground),
            (&self.background, Role::Background),
            (&self.moving, Role::Moving),
        ];
        let mut roles = [Role::Background; 256];
        for (role, class) in roles.iter_mut().zip(classes.iter().flat_map(|classes| classes.iter())) {
            let listed = lists.iter().rev().find(|(names, _)| names.iter().any(|name| is_same_name(name, &class.name)));
            *role = listed.map_or(Role::Entity, |(_, role)| *role);
        }
        roles
    }
}

pub fn is_same_name(a: &str, b: &str) -> bool {
    a.trim().to_lowercase() == b.trim().to_lowercase()
}
