//! A navigation config's `[trial]` table, and the course and the sensor that it describes.

use anyhow::{Context, Result, bail};
use noctule_configs::{Config, Part};
use noctule_geometry::{Bounds, Point3, Pose, Ranges, UnitQuaternion, Vector3, level_camera_to_body};
use noctule_robot::{Motion, NavigationConfig};
use rand::rngs::ChaCha8Rng;
use serde::Deserialize;

use super::tracking::TrackingConfig;
use crate::camera::{self, DepthCamera};
use crate::config::LidarConfig;
use crate::world::Snapshot;
use crate::{Building, World, WorldConfig, lidar};

/// A robot with its sensor, and the worlds that it is tried in.
#[derive(Clone, Debug)]
pub struct TrialConfig {
    /// The part that the robot knows.
    pub navigation: NavigationConfig,
    pub(super) trial: Table,
    world: WorldConfig,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Table {
    world: String,
    pub time_limit_s: f64,
    pub rate_hz: f64,
    sensor: Sensor,
    pub perfect_map: bool,
    camera: DepthCamera,
    lidar: LidarConfig,
    pub tracking: TrackingConfig,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Sensor {
    Camera,
    Lidar,
}

/// A world with a start and a goal.
pub struct Course {
    ground: Ground,
    pub(crate) start: Motion,
    pub(crate) goal: Point3<f32>,
    /// All that matters of the world is in here.
    pub(crate) area: Bounds,
}

enum Ground {
    Arena(Box<World>),
    Building(Box<Building>),
}

pub(crate) struct Reading {
    pub ranges: Ranges,
    pub sensor_to_world: Pose,
    pub empty_directions: Vec<Vector3<f32>>,
}

impl TrialConfig {
    /// Loads a TOML file or a built-in name. Overrides that start with `world.` go to the world's config.
    pub fn load(source: &str, overrides: &[String]) -> Result<Self> {
        #[derive(Deserialize)]
        struct File {
            trial: Option<Table>,
        }
        let (world, own) = Part::split("world", overrides);
        let config = Config::load(source, &own)?;
        let trial = config.parse::<File>()?.trial.with_context(|| {
            format!("{source} is not a navigation config; start from one, as with inherits = \"henav-room\"")
        })?;
        let limits =
            [("trial.time_limit_s", trial.time_limit_s, 0.1, 3600.0), ("trial.rate_hz", trial.rate_hz, 0.1, 100.0)];
        config.check_ranges(&limits)?;
        let sensors = [trial.camera.limits(), trial.lidar.limits()].concat();
        for (table, limits) in [("trial", sensors), ("trial.tracking", trial.tracking.limits())] {
            let keys = Vec::from_iter(limits.iter().map(|(key, ..)| format!("{table}.{key}")));
            config.check_ranges(&Vec::from_iter(
                keys.iter()
                    .zip(limits)
                    .map(|(key, (_, value, lowest, highest))| (key.as_str(), value, lowest, highest)),
            ))?;
        }

        let world = world.load(source, &trial.world, WorldConfig::load)?;
        if !matches!(world, WorldConfig::Arena(_) | WorldConfig::Building(_)) {
            bail!(
                config
                    .problem("trial.world", "has no start and goal; choose a room, a corridor, a forest or a building")
            );
        }
        Ok(Self { navigation: NavigationConfig::from_config(&config)?, trial, world })
    }

    /// Whether the robot is given the true obstacles, and so has no use for a model.
    pub fn has_perfect_map(&self) -> bool {
        self.trial.perfect_map
    }

    /// The same seed always gives the same course.
    pub fn course(&self, seed: u64) -> Course {
        let (ground, [start, goal], area) = match &self.world {
            WorldConfig::Building(config) => {
                let building = Building::new(config, seed);
                let (ends, area) = building.errand();
                (Ground::Building(building.into()), ends, area)
            }
            WorldConfig::Arena(config) => {
                let [x, y, z] = config.size_m;
                let area = Bounds { min: Point3::new(-x / 2.0, -y / 2.0, 0.0), max: Point3::new(x / 2.0, y / 2.0, z) };
                (
                    Ground::Arena(World::arena(config, seed).into()),
                    [config.start_m, config.goal_m].map(|[x, y]| Point3::new(x, y, 0.0)),
                    area,
                )
            }
            _ => unreachable!("other worlds are refused when the config is loaded"),
        };
        let lift = Vector3::z() * self.navigation.vehicle.radius_m;
        Course { ground, start: Motion::new(start + lift, Vector3::zeros(), 0.0), goal: goal + lift, area }
    }

    /// The sensor sits level at the robot's centre, and faces where it does.
    pub(crate) fn sense(&self, scene: &Snapshot, robot: &Motion, random: &mut ChaCha8Rng) -> Reading {
        let body_to_world = body_to_world(robot);
        match self.trial.sensor {
            Sensor::Camera => {
                let (sensor, sensor_to_world) = (&self.trial.camera, body_to_world * level_camera_to_body());
                let ranges = Ranges::Depth(sensor.measure(camera::depths_m(scene, sensor, &sensor_to_world), random));
                Reading { ranges, sensor_to_world, empty_directions: Vec::new() }
            }
            Sensor::Lidar => {
                let (returns, empty_directions) = lidar::scan(scene, &self.trial.lidar, &body_to_world, random);
                Reading {
                    ranges: Ranges::Points(returns.into_iter().map(|(point, _)| point).collect()),
                    sensor_to_world: body_to_world,
                    empty_directions,
                }
            }
        }
    }
}

pub(super) fn body_to_world(robot: &Motion) -> Pose {
    Pose::from_parts(
        robot.position.cast::<f64>().into(),
        UnitQuaternion::from_euler_angles(0.0, 0.0, robot.yaw_rad.into()),
    )
}

impl Course {
    /// The true geometry.
    pub fn world(&self) -> &World {
        match &self.ground {
            Ground::Arena(world) => world,
            Ground::Building(building) => building.world(),
        }
    }

    /// The centres of the voxels that its obstacles fill, up to 2.5 m high.
    pub fn obstacle_voxels(&self, voxel_m: f32) -> Vec<Point3<f32>> {
        let (mut area, mut centres) = (self.area.grown(voxel_m), Vec::new());
        (area.min.z, area.max.z) = (0.01, 2.5);
        let size = (area.size() / voxel_m).map(|voxels| voxels.ceil() as usize);
        self.world().for_each_voxel(&area.min.coords.cast::<f64>().into(), (size.into(), voxel_m), |voxel, _| {
            centres.push(voxel)
        });
        centres.sort_unstable();
        centres.dedup();
        centres
            .into_iter()
            .map(|voxel| area.min + Vector3::from(voxel).cast::<f32>().add_scalar(0.5) * voxel_m)
            .collect()
    }

    /// Whether a point is indoors, where that matters.
    pub(crate) fn admits(&self, point: &Point3<f32>) -> bool {
        if let Ground::Building(building) = &self.ground { building.encloses(point) } else { true }
    }
}
