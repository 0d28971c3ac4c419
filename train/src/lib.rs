//! The training loop, schedules, checkpoints and evaluation.

mod checkpoint;
mod device;
mod inputs;
mod monitor;
mod optimizer;
mod predict;
mod pretrained;
mod recipe;
mod run_folder;
mod schedule;
mod start;
mod task;
mod trained;
mod trainer;

pub use monitor::Monitor;
pub use predict::Predictor;
pub use recipe::Recipe;
pub use start::{Start, train};
pub use trained::Trained;
pub use trainer::Summary;
