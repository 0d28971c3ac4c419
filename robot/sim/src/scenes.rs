//! Training data for scene completion: one view, and the true voxels around it.

use std::f32::consts::TAU;
use std::path::Path;

use anyhow::{Context, Result};
use noctule_data::{Purpose, SceneWriter, generator};
use noctule_geometry::{Point3, Translation3, Vector3};
use noctule_robot::{Motion, completion_input};
use noctule_runtime::Grid;
use rand::RngExt;
use rayon::prelude::*;
use serde::Deserialize;

use crate::TrialConfig;
use crate::config::Limit;
use crate::trial::Course;
use crate::world::class_table;

const CLASSES: [(&str, [u8; 3]); 5] = [
    ("empty", [0; 3]),
    ("floor", [190, 150, 105]),
    ("grass", [160, 220, 130]),
    ("wall", [140, 140, 155]),
    ("obstacle", [220, 90, 60]),
];
/// Trials are meant to use seeds far below these, so that no network has seen their worlds.
const FIRST_SEED: u64 = 1 << 40;

/// How many views to record, and of what.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ScenesConfig {
    #[serde(rename = "world")]
    _kind: crate::config::Kind,
    trials: Vec<String>,
    views_per_world: u64,
    train_worlds: u64,
    val_worlds: u64,
    test_worlds: u64,
    flying: f64,
    grid: Grid,
}

impl ScenesConfig {
    /// The number of samples.
    pub fn count(&self) -> u64 {
        self.views_per_world * (self.train_worlds + self.val_worlds + self.test_worlds)
    }

    pub(crate) fn limits(&self) -> Vec<Limit> {
        let counts = [
            ("views_per_world", self.views_per_world, 1.0),
            ("train_worlds", self.train_worlds, 1.0),
            ("val_worlds", self.val_worlds, 0.0),
            ("test_worlds", self.test_worlds, 0.0),
        ];
        let others = [("flying", self.flying, 0.0, 1.0), ("trials", self.trials.len() as f64, 1.0, 1000.0)];
        counts.map(|(key, count, least)| (key, count as f64, least, 1e5)).into_iter().chain(others).collect()
    }

    /// Writes a dataset with splits of different worlds. An error from `on_view` stops it.
    pub fn write(&self, folder: &Path, seed: u64, on_view: impl Fn() -> Result<()> + Sync) -> Result<()> {
        let trials = self
            .trials
            .iter()
            .map(|name| TrialConfig::load(name, &[]))
            .collect::<Result<Vec<_>>>()
            .context("`trials`")?;
        let writer = SceneWriter::create(folder, &self.grid, &class_table(&CLASSES))?;
        let splits = [("train", self.train_worlds), ("val", self.val_worlds), ("test", self.test_worlds)];
        let worlds = Vec::from_iter(
            splits.into_iter().flat_map(|(split, count)| (0..count).map(move |world| (split, world))).zip(0..),
        );
        worlds.into_par_iter().try_for_each(|((split, world), place)| {
            let (trial, seed) = (
                &trials[world as usize % trials.len()],
                FIRST_SEED.wrapping_mul(seed.wrapping_add(1)).wrapping_add(place) | FIRST_SEED,
            );
            let course = trial.course(seed);
            (0..self.views_per_world).try_for_each(|view| {
                let (points, target) =
                    self.view(trial, &course, seed, view).context("the world has no room for the robot")?;
                writer.write(split, world * self.views_per_world + view, &points, &target)?;
                on_view()
            })
        })
    }

    fn view(&self, trial: &TrialConfig, course: &Course, seed: u64, view: u64) -> Option<(Vec<[f32; 4]>, Vec<u8>)> {
        let (mut random, radius_m, world) =
            (generator(seed, Purpose::Sensor, view), trial.navigation.vehicle.radius_m, course.world());
        let height_m = radius_m
            + if random.random_bool(self.flying) {
                random.random_range(0.0..=trial.navigation.ceiling_m() - radius_m)
            } else {
                0.0
            };
        let mut anywhere = |axis: usize| random.random_range(course.area.min[axis]..course.area.max[axis]);
        let mut places = (0..1000).map(|_| Point3::new(anywhere(0), anywhere(1), height_m));
        let position = places.find(|place| course.admits(place) && world.clearance_m(place) >= 0.999 * radius_m)?;
        // A robot mostly faces its goal.
        let way = course.goal - course.start.position;
        let yaw_rad =
            way.y.atan2(way.x) + random.random_range(-0.5..0.5) * if random.random_bool(0.6) { 2.0 } else { TAU };
        let reading = trial.sense(&world.at(0.0), &Motion::new(position, Vector3::zeros(), yaw_rad), &mut random);
        let (mut points, to_world) = completion_input(&reading.ranges, &reading.sensor_to_world, 0.0);
        points.retain(|&[x, y, z, _]| self.grid.voxel_at([x, y, z].map(f64::from)).is_some());

        let class_of = Vec::from_iter(world.classes().iter().map(|class| match class.name.as_str() {
            "floor" => 1,
            "grass" => 2,
            "wall" | "ceiling" => 3,
            _ => 4,
        }));
        let (mut target, corner) =
            (vec![0; self.grid.voxel_count()], to_world * Translation3::from(self.grid.origin_m));
        world.for_each_voxel(&corner, (self.grid.size, self.grid.voxel_m as f32), |voxel, class| {
            target[self.grid.number(voxel)] = class_of[usize::from(class)]
        });
        Some((points, target))
    }
}
