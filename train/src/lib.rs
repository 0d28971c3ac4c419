//! The training loop, schedules, checkpoints and evaluation.

mod checkpoint;
mod device;
mod inputs;
mod monitor;
mod optimizer;
mod predict;
mod recipe;
mod run_folder;
mod schedule;
mod start;
mod trained;
mod trainer;

pub use monitor::Monitor;
pub use recipe::Recipe;
pub use start::{Start, train};
pub use trained::Trained;
pub use trainer::Summary;

/// Keys that are out of range, each with its rule.
type Problems = Vec<(&'static str, &'static str)>;

fn broken_rules<const N: usize>(rules: [(bool, &'static str, &'static str); N]) -> Problems {
    rules.into_iter().filter(|rule| !rule.0).map(|(_, key, rule)| (key, rule)).collect()
}
