//! What `navigate` and `explore` share: seeds, their flags, and a rate of success.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use anyhow::{Context, Result, anyhow, ensure};
use noctule_configs::{check_writable, has_extension};
use noctule_logging::Logger;
use noctule_train::Monitor;
use serde_json::{Value, json};

use crate::console::{Console, Outcome};
use crate::rerun_target::RerunTarget;

pub const NORMAL_95: f64 = 1.959_964;
pub const MOST_LISTED_FAILURES: usize = 10;

#[derive(Debug, Default, clap::Args)]
pub struct TrialFlags {
    /// How many worlds to try
    #[arg(long, default_value_t = 10, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=1_000_000))]
    pub trials: u64,
    /// The first world's seed; the others follow it
    #[arg(long, default_value_t = 0, value_name = "S", value_parser = clap::value_parser!(u64).range(..1 << 39))]
    pub seed: u64,
    /// Draw the first trial
    #[arg(short, long, value_name = "FILE.png")]
    output: Option<PathBuf>,
    /// Override a key of the config, or with world. in front one of its world
    #[arg(long = "set", value_name = "KEY=VALUE")]
    pub overrides: Vec<String>,
    #[command(flatten)]
    rerun: RerunTarget,
}

impl TrialFlags {
    /// With nothing drawn or recorded.
    pub fn plain(overrides: Vec<String>, seed: u64, trials: u64) -> Self {
        Self { trials, seed, overrides, ..Self::default() }
    }

    /// Runs a trial for each seed, side by side, and sums them up. The first is given the logger and the picture's path.
    ///
    /// A trial may end with an error once the console says to stop; it is then left out.
    pub fn run<T: Send>(
        &self,
        (name, console): (&str, &Console),
        trial: impl Fn(u64, Option<&mut dyn Logger>, Option<&Path>) -> Result<T> + Sync,
        summary: impl FnOnce(&[(u64, T)]) -> Outcome,
    ) -> Result<Outcome> {
        if let Some(path) = &self.output {
            ensure!(has_extension(path, "png"), "{}: end the picture's name in .png", path.display());
            check_writable(path)?;
        }
        console.begin(name, 0, self.trials);
        let seeds = Mutex::new(self.seed..self.seed + self.trials);
        let next_seed = || seeds.lock().ok()?.next().filter(|_| !console.should_stop());
        let one = |seed: u64| {
            let mut loggers = if seed == self.seed { self.rerun.open()? } else { Vec::new() };
            let picture = self.output.as_deref().filter(|_| seed == self.seed);
            let result = trial(seed, (!loggers.is_empty()).then_some(&mut loggers as &mut dyn Logger), picture)?;
            console.advance();
            anyhow::Ok((seed, result))
        };
        let work = || -> Result<Vec<(u64, T)>> {
            let results = || {
                std::iter::from_fn(next_seed)
                    .map(one)
                    .filter(|result| result.is_ok() || !console.should_stop())
                    .collect()
            };
            // Each trial keeps to one core, so that its times are its own.
            let results: Result<_> = rayon::ThreadPoolBuilder::new().num_threads(1).build()?.install(results);
            results.inspect_err(|_| _ = seeds.lock().map(|mut seeds| seeds.start = seeds.end))
        };
        let shares: Result<Vec<_>> = std::thread::scope(|scope| {
            let workers =
                Vec::from_iter((0..rayon::current_num_threads().min(self.trials as usize)).map(|_| scope.spawn(work)));
            workers.into_iter().map(|worker| worker.join().map_err(|_| anyhow!("a trial has panicked"))?).collect()
        });
        let mut trials = Vec::from_iter(shares?.into_iter().flatten());
        trials.sort_by_key(|(seed, _)| *seed);
        trials.first().context("stopped before any trial had ended")?;
        let outcome = summary(&trials);
        Ok(if (trials.len() as u64) < self.trials {
            outcome.interrupted(format!("these are the {} trials that had ended", trials.len()))
        } else {
            outcome
        })
    }
}

/// A summary's first line and first fields.
pub fn success(successes: usize, trials: usize) -> (Vec<String>, Value) {
    let [low, high] = wilson_interval(successes as f64, trials as f64);
    let line = format!("{:11}{successes} of {trials} ({:.1} to {:.1} %)", "success", 100.0 * low, 100.0 * high);
    let rate = successes as f64 / trials as f64;
    (vec![line], json!({"trials": trials, "success_rate": rate, "intervals": {"success_rate": [low, high]}}))
}

fn wilson_interval(successes: f64, count: f64) -> [f64; 2] {
    let square = NORMAL_95 * NORMAL_95;
    let reach = NORMAL_95 * (successes * (count - successes) / count + square / 4.0).sqrt();
    [-reach, reach].map(|reach| ((successes + square / 2.0 + reach) / (count + square)).clamp(0.0, 1.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_of_a_rate_agrees_with_tables() {
        let [low, high] = wilson_interval(98.0, 100.0);
        assert!((low - 0.92999).abs() < 1e-4 && (high - 0.99450).abs() < 1e-4);
    }
}
