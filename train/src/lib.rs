//! The training loop, schedules, checkpoints and evaluation.
//!
//! This crate serves Noctule's other crates, and is not a stable interface.
#![doc(hidden)]

mod checkpoint;
mod device;
mod inputs;
mod learner;
mod lock;
mod optimizer;
mod predict;
mod pretrained;
mod ranks;
mod recipe;
mod run_folder;
mod schedule;
mod start;
mod task;
mod trained;
mod trainer;

pub use device::{DEVICE_FAILURE, DeviceName};
pub use lock::lock_folder;
pub use noctule_logging::{Monitor, peak_memory_mb};
pub use predict::Predictor;
pub use ranks::Ranks;
pub use recipe::Recipe;
pub use start::{Start, check, train, train_together};
pub use trained::Trained;
pub use trainer::Summary;
