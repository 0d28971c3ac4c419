//! `noctule navigate`

mod models;
mod summary;
pub mod view;

use std::path::Path;
use std::time::Instant;

use anyhow::Result;
pub use models::Models;
use noctule_data::write_png;
use noctule_logging::Logger;
use noctule_sim::{Run, Trial, TrialConfig};

use crate::console::{Console, Outcome};
use crate::trials::TrialFlags;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A TOML file, or a built-in name such as henav-room or agrnav-corridor
    config: String,
    #[command(flatten)]
    flags: TrialFlags,
    /// In place of the config's: an exported completion model, sconet, lbscnet or none
    #[arg(long, value_name = "MODEL")]
    model: Option<String>,
}

impl Arguments {
    /// With nothing drawn or recorded.
    pub fn plain(config: String, overrides: Vec<String>, seed: u64, trials: u64) -> Self {
        Self { config, flags: TrialFlags::plain(overrides, seed, trials), model: None }
    }
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    console.catch_interrupts()?;
    try_worlds(arguments, console)
}

pub fn try_worlds(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    let config = TrialConfig::load(&arguments.config, &arguments.flags.overrides)?;
    let models = Models::load(arguments.model.as_deref().unwrap_or(config.navigation.model()))?;
    let trial = |seed: u64, logger: Option<&mut dyn Logger>, picture: Option<&Path>| {
        let mut trial = run_trial(&config, &models, seed, logger, picture)?;
        trial.path = Vec::new();
        Ok(trial)
    };
    let started = Instant::now();
    arguments.flags.run(("navigating", console), trial, |trials| summary::of(trials, started.elapsed().as_secs_f64()))
}

pub fn run_trial(
    config: &TrialConfig,
    models: &Models,
    seed: u64,
    logger: Option<&mut dyn Logger>,
    picture: Option<&Path>,
) -> Result<Trial> {
    let course = config.course(seed);
    let mut view = logger.map(|logger| view::TrialView::new(logger, &course)).transpose()?;
    let mut drive = |perception| {
        Run::new(config, (&course, seed), None, perception)?
            .finish(|run| view.as_mut().map_or(Ok(()), |view| view.show(run)))
    };
    let trial = if config.has_perfect_map() { drive(None) } else { models.lend(drive) }?;
    view.map_or(Ok(()), view::TrialView::finish)?;
    picture.map_or(Ok(()), |path| write_png(path, &course.picture(&trial, config.navigation.vehicle.radius_m)))?;
    Ok(trial)
}
