//! One module for each command.

pub mod completions;
pub mod configs;
pub mod convert;
pub mod data;
pub mod demo;
pub mod describe;
mod estimate;
pub mod eval;
pub mod explore;
pub mod export;
pub mod gnss;
pub mod map;
pub mod navigate;
pub mod optimize;
pub mod plan;
pub mod predict;
pub mod query;
pub mod report;
pub mod score;
pub mod slam;
pub mod spheres;
pub mod sweep;
pub mod train;

use std::path::Path;

use anyhow::Result;
pub use noctule_robot::command::bench;
use noctule_robot::command::{UNKNOWN_TASK, is_run, load_model, quantile};
use noctule_train::{Monitor, Trained};

use crate::arguments::Command;
use crate::console::{Console, Outcome};

pub fn run(command: &Command, console: &Console) -> Result<Outcome> {
    match command {
        Command::Demo(arguments) => demo::run(arguments, console),
        Command::Configs(arguments) => configs::run(arguments),
        Command::Describe(arguments) => describe::run(arguments, console),
        Command::Data(command) => data::run(command, console),
        Command::Train(arguments) => train::run(arguments, console),
        Command::Sweep(arguments) => sweep::run(arguments, console),
        Command::SweepJob(arguments) => sweep::job::run(arguments, console),
        Command::Report(arguments) => report::run(arguments, console),
        Command::Eval(arguments) => eval::run(arguments, console),
        Command::Export(arguments) => export::run(arguments, console),
        Command::Predict(arguments) => predict::run(arguments, console),
        Command::Bench(arguments) => bench::run(arguments, console),
        Command::Map(arguments) => map::run(arguments, console),
        Command::Slam(arguments) => slam::run(arguments, console),
        Command::Score(arguments) => score::run(arguments),
        Command::Optimize(arguments) => optimize::run(arguments),
        Command::Gnss(arguments) => gnss::run(arguments, console),
        Command::Convert(arguments) => convert::run(arguments),
        Command::Query(arguments) => query::run(arguments),
        Command::Plan(arguments) => plan::run(arguments, console),
        Command::Navigate(arguments) => navigate::run(arguments, console),
        Command::Spheres(arguments) => spheres::run(arguments, console),
        Command::Explore(arguments) => explore::run(arguments, console),
        Command::Completions(arguments) => completions::run(arguments),
    }
}

fn is_vacant(folder: &Path) -> bool {
    !folder.exists() || folder.read_dir().is_ok_and(|mut entries| entries.next().is_none())
}

fn load_run(path: &Path, console: &Console) -> Result<Trained> {
    let trained = Trained::load(path)?;
    let (step, steps) = trained.progress();
    console.note(&format!("using {}, from step {step} of {steps}", trained.path().display()));
    Ok(trained)
}

/// For work on a sequence that has saved its `product` of `done` frames, whether or not it reached the end.
fn conclude(
    outcome: Outcome,
    product: &str,
    done: usize,
    failure: Option<anyhow::Error>,
    was_stopped: bool,
) -> Outcome {
    match failure {
        Some(error) => outcome.failed(format!("{error:#}; saved the {product} of the {done} frames before it")),
        None if was_stopped => outcome.interrupted(format!("saved the {product} of the first {done} frames")),
        None => outcome,
    }
}
