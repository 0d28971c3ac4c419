//! `noctule navigate`

mod summary;
pub mod view;

use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Instant;

use anyhow::{Context, Result, anyhow};
use noctule_configs::check_writable;
use noctule_data::write_png;
use noctule_logging::Logger;
use noctule_node::{Pacing, Perception, load_model};
use noctule_runtime::Options;
use noctule_sim::{Run, Trial, TrialConfig};
use noctule_train::Monitor;

use crate::console::{Console, Outcome};
use crate::rerun_target::RerunTarget;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A TOML file, or a built-in name such as henav-room or agrnav-corridor
    config: String,
    /// How many worlds to try
    #[arg(long, default_value_t = 10, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=1_000_000))]
    trials: u64,
    /// The first world's seed; the others follow it
    #[arg(long, default_value_t = 0, value_name = "S", value_parser = clap::value_parser!(u64).range(..1 << 39))]
    seed: u64,
    /// In place of the config's: an exported completion model, sconet, lbscnet or none
    #[arg(long, value_name = "MODEL")]
    model: Option<String>,
    /// Draw the first trial
    #[arg(short, long, value_name = "FILE.png")]
    output: Option<PathBuf>,
    /// Override a key of the config, or with world. in front one of its world, such as world.boxes=40
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
    #[command(flatten)]
    rerun: RerunTarget,
}

impl Arguments {
    /// With nothing drawn or recorded.
    pub fn plain(config: String, overrides: Vec<String>, seed: u64, trials: u64) -> Self {
        Self { config, trials, seed, model: None, output: None, overrides, rerun: RerunTarget::default() }
    }
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    console.catch_interrupts()?;
    try_worlds(arguments, console)
}

pub fn try_worlds(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    let config = TrialConfig::load(&arguments.config, &arguments.overrides)?;
    let model = arguments.model.as_deref().unwrap_or(config.navigation.model());
    load_model(model, Options::default().threads(1))?;
    if let Some(path) = &arguments.output {
        anyhow::ensure!(
            noctule_configs::has_extension(path, "png"),
            "{}: end the picture's name in .png",
            path.display()
        );
        check_writable(path)?;
    }
    console.begin("navigating", 0, arguments.trials);

    let (started, seeds) = (Instant::now(), Mutex::new(arguments.seed..arguments.seed + arguments.trials));
    let next_seed = || seeds.lock().ok()?.next().filter(|_| !console.should_stop());
    let work = || -> Result<Vec<(u64, Trial)>> {
        let one = |seed: u64| {
            let mut loggers = if seed == arguments.seed { arguments.rerun.open()? } else { Vec::new() };
            let picture = arguments.output.as_deref().filter(|_| seed == arguments.seed);
            let mut trial = run_trial(
                &config,
                model,
                seed,
                (!loggers.is_empty()).then_some(&mut loggers as &mut dyn Logger),
                picture,
            )?;
            trial.path = Vec::new();
            console.advance();
            Ok((seed, trial))
        };
        // Each trial keeps to one core, so that its planning times are its own.
        rayon::ThreadPoolBuilder::new()
            .num_threads(1)
            .build()?
            .install(|| std::iter::from_fn(next_seed).map(one).collect())
    };
    let shares: Result<Vec<_>> = std::thread::scope(|scope| {
        let workers =
            Vec::from_iter((0..rayon::current_num_threads().min(arguments.trials as usize)).map(|_| scope.spawn(work)));
        workers.into_iter().map(|worker| worker.join().map_err(|_| anyhow!("a trial has panicked"))?).collect()
    });
    let mut trials = shares?.concat();
    trials.sort_by_key(|(seed, _)| *seed);
    trials.first().context("stopped before any trial had ended")?;
    let outcome = summary::of(&trials, started.elapsed().as_secs_f64());
    Ok(if (trials.len() as u64) < arguments.trials {
        outcome.interrupted(format!("these are the first {} trials", trials.len()))
    } else {
        outcome
    })
}

pub fn run_trial(
    config: &TrialConfig,
    model: &str,
    seed: u64,
    logger: Option<&mut dyn Logger>,
    picture: Option<&std::path::Path>,
) -> Result<Trial> {
    let model = if config.has_perfect_map() { None } else { load_model(model, Options::default().threads(1))? };
    let (course, perception) =
        (config.course(seed), model.map(|model| Perception::start(model, Pacing::LockStep)).transpose()?);
    let mut view = logger.map(|logger| view::TrialView::new(logger, &course)).transpose()?;
    let trial = Run::new(config, (&course, seed), None, perception)?
        .finish(|run| view.as_mut().map_or(Ok(()), |view| view.show(run)))?;
    view.map_or(Ok(()), view::TrialView::finish)?;
    picture.map_or(Ok(()), |path| write_png(path, &course.picture(&trial, config.navigation.vehicle.radius_m)))?;
    Ok(trial)
}
