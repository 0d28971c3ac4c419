//! An exploration config's `[trial]` table.

use anyhow::{Context, Result};
use noctule_configs::{Config, Part};
use noctule_robot::ExplorerConfig;
use serde::Deserialize;

use crate::site::config::RobotKind;
use crate::{SiteConfig, Task};

/// An exploring robot, its task, and the worlds that it is tried in.
#[derive(Clone, Debug)]
pub struct ExplorationConfig {
    pub(super) explorer: ExplorerConfig,
    pub(super) site: SiteConfig,
    pub(super) trial: Table,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Table {
    world: String,
    pub task: Task,
    pub time_limit_s: f64,
    pub coverage: f64,
}

impl ExplorationConfig {
    /// Loads a TOML file or a built-in name. Overrides that start with `world.` go to the world's config.
    pub fn load(source: &str, overrides: &[String]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Head {
            matching: Option<serde::de::IgnoredAny>,
        }
        #[derive(Deserialize)]
        struct File {
            trial: Option<Table>,
        }
        let advice = || {
            format!("{source} is not an exploration config; start from one, as with inherits = \"explore-symmetric\"")
        };
        let (world, own) = Part::split("world", overrides);
        let config = Config::load(source, &own)?;
        config.parse().map(|head: Head| head.matching)?.with_context(advice)?;
        let trial = config.parse::<File>()?.trial.with_context(advice)?;
        config.check_ranges(&[
            ("trial.time_limit_s", trial.time_limit_s, 0.1, 36_000.0),
            ("trial.coverage", trial.coverage, 0.0, 1.0),
        ])?;
        let (explorer, mut site) =
            (ExplorerConfig::load(source, &own)?, world.load(source, &trial.world, SiteConfig::load)?);
        anyhow::ensure!(
            site.camera.size.iter().all(|side| *side >= 64),
            "`world.camera.size`: the explorer needs at least 64 pixels each way"
        );
        if explorer.is_wheeled() {
            site.robot.kind = RobotKind::Wheeled;
        }
        anyhow::ensure!(
            explorer.is_wheeled() || site.robot.kind == RobotKind::Flying,
            config.problem("robot.wheeled", "must be true, since the world's robot is wheeled")
        );
        Ok(Self { explorer, site, trial })
    }

    /// Whether a tour's sphere map is all that the robot needs of it.
    pub fn has_storable_tours(&self) -> bool {
        !self.explorer.matches_by_appearance()
    }

    /// What each trial asks for.
    pub fn task(&self) -> Task {
        self.trial.task
    }
}
