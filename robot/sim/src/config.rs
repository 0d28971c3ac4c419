//! World configs.

use anyhow::{Result, bail};
use noctule_configs::Config;
use serde::Deserialize;

use crate::camera::DepthCamera;
use crate::{ArenaConfig, FlightConfig, RoomsConfig, ScenesConfig, SiteConfig};

/// Any kind of world, as a config's `world` key says.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum WorldConfig {
    Street(StreetConfig),
    Building(BuildingConfig),
    Arena(ArenaConfig),
    /// Views of other worlds, for training scene completion.
    Scenes(ScenesConfig),
    /// Patterned rooms, for SLAM.
    Rooms(RoomsConfig),
    Flight(FlightConfig),
    /// For exploration, and for finding an area again.
    Site(Box<SiteConfig>),
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Kind {
    Street,
    Building,
    Arena,
    Scenes,
    Rooms,
    Flight,
    Site,
}

/// The layout of a street and the sensors in it.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StreetConfig {
    #[serde(rename = "world")]
    _kind: Kind,
    pub(crate) length_m: f32,
    pub(crate) road_width_m: f32,
    pub(crate) pavement_width_m: f32,
    pub(crate) tree_spacing_m: f32,
    pub(crate) pole_spacing_m: f32,
    pub(crate) car_spacing_m: f32,
    pub(crate) camera: CameraConfig,
    pub(crate) lidar: LidarConfig,
}

/// The ranges that a building's sizes are drawn from, and the camera that tours it.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BuildingConfig {
    #[serde(rename = "world")]
    _kind: Kind,
    pub(crate) storeys: usize,
    pub(crate) people_per_storey: usize,
    pub(crate) length_m: [f32; 2],
    pub(crate) room_width_m: [f32; 2],
    pub(crate) room_depth_m: [f32; 2],
    pub(crate) corridor_width_m: [f32; 2],
    pub(crate) camera: DepthCamera,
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

/// A key, its value, and the lowest and highest that it may be.
pub(crate) type Limit = (&'static str, f64, f64, f64);

impl WorldConfig {
    /// Loads a TOML file or a built-in name, with `key=value` overrides.
    pub fn load(source: &str, overrides: &[String]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Head {
            world: Option<Kind>,
        }
        let config = Config::load(source, overrides)?;
        let (world, limits) = match config.parse::<Head>()?.world {
            Some(Kind::Street) => {
                config.parse().map(|street: StreetConfig| (Self::Street(street.clone()), street.limits()))?
            }
            Some(Kind::Building) => {
                config.parse().map(|building: BuildingConfig| (Self::Building(building.clone()), building.limits()))?
            }
            Some(Kind::Arena) => {
                config.parse().map(|arena: ArenaConfig| (Self::Arena(arena.clone()), arena.limits()))?
            }
            Some(Kind::Scenes) => {
                config.parse().map(|scenes: ScenesConfig| (Self::Scenes(scenes.clone()), scenes.limits()))?
            }
            Some(Kind::Rooms) => {
                config.parse().map(|rooms: RoomsConfig| (Self::Rooms(rooms.clone()), rooms.limits()))?
            }
            Some(Kind::Flight) => {
                config.parse().map(|flight: FlightConfig| (Self::Flight(flight.clone()), flight.limits()))?
            }
            Some(Kind::Site) => {
                config.parse().map(|site: SiteConfig| (Self::Site(site.clone().into()), site.limits()))?
            }
            None => bail!("{source} is not a world; start from one, as with inherits = \"building\""),
        };
        config.check_ranges(&limits)?;
        Ok(world)
    }
}

impl StreetConfig {
    /// Like [`WorldConfig::load`], for a config that must be a street's.
    pub fn load(source: &str, overrides: &[String]) -> Result<Self> {
        let WorldConfig::Street(street) = WorldConfig::load(source, overrides)? else {
            bail!("{source} is not a street")
        };
        Ok(street)
    }

    /// The frames that a drive takes at about 1.8 m each.
    pub fn drive_frames(&self) -> u64 {
        (self.length_m / 2.25).round() as u64
    }

    fn limits(&self) -> Vec<Limit> {
        let Self { camera, lidar, .. } = self;
        let own = [
            ("length_m", f64::from(self.length_m), 40.0, 2000.0),
            ("road_width_m", self.road_width_m.into(), 6.5, 50.0),
            ("pavement_width_m", self.pavement_width_m.into(), 1.0, 20.0),
            ("tree_spacing_m", self.tree_spacing_m.into(), 2.0, 1e4),
            ("pole_spacing_m", self.pole_spacing_m.into(), 2.0, 1e4),
            ("car_spacing_m", self.car_spacing_m.into(), 10.0, 1e4),
        ];
        [&own[..], &lidar.limits(), &camera_limits(camera.size, camera.horizontal_fov_deg)].concat()
    }
}

impl BuildingConfig {
    /// Like [`WorldConfig::load`], for a config that must be a building's.
    pub fn load(source: &str, overrides: &[String]) -> Result<Self> {
        let WorldConfig::Building(building) = WorldConfig::load(source, overrides)? else {
            bail!("{source} is not a building")
        };
        Ok(building)
    }

    fn limits(&self) -> Vec<Limit> {
        let range = |key, [low, high]: [f32; 2], lowest: f64, highest: f64| {
            [(key, low.into(), lowest, highest), (key, high.into(), f64::from(low).max(lowest), highest)]
        };
        let own = [
            ("storeys", self.storeys as f64, 1.0, 20.0),
            ("people_per_storey", self.people_per_storey as f64, 0.0, 50.0),
        ];
        let ranges = [
            range("length_m", self.length_m, 8.0, 200.0),
            range("room_width_m", self.room_width_m, 2.5, 20.0),
            range("room_depth_m", self.room_depth_m, 3.0, 20.0),
            range("corridor_width_m", self.corridor_width_m, 1.5, 10.0),
        ];
        [&own[..], ranges.as_flattened(), &self.camera.limits()].concat()
    }
}

pub(crate) fn camera_limits(size: [usize; 2], horizontal_fov_deg: f64) -> [Limit; 3] {
    [
        ("camera.size", size[0] as f64, 1.0, 4096.0),
        ("camera.size", size[1] as f64, 1.0, 4096.0),
        ("camera.horizontal_fov_deg", horizontal_fov_deg, 1.0, 170.0),
    ]
}

impl LidarConfig {
    pub fn limits(&self) -> Vec<Limit> {
        vec![
            ("lidar.beams", self.beams as f64, 2.0, 512.0),
            ("lidar.columns", self.columns as f64, 1.0, 8192.0),
            ("lidar.vertical_fov_deg", self.vertical_fov_deg[0], -90.0, 90.0),
            ("lidar.vertical_fov_deg", self.vertical_fov_deg[1], -90.0, 90.0),
            ("lidar.range_m", self.range_m.into(), 1.0, 1000.0),
            ("lidar.range_noise_m", self.range_noise_m.into(), 0.0, 1.0),
        ]
    }
}

impl DepthCamera {
    pub fn limits(&self) -> Vec<Limit> {
        let own = [
            ("camera.range_m", self.range_m.into(), 0.5, 60.0),
            ("camera.noise_m", self.noise_m.into(), 0.0, 0.1),
            ("camera.dropout", self.dropout, 0.0, 1.0),
        ];
        [own, camera_limits(self.size, self.horizontal_fov_deg)].concat()
    }
}
