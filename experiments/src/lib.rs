//! Sweeps, their launchers and their reports. This crate serves the `noctule` command, and is not a stable interface.
#![forbid(unsafe_code)]
#![doc(hidden)]
#![allow(missing_docs)]

mod folder;
mod job;
pub mod launch;
pub mod report;
pub mod statistics;
mod sweep;
mod variants;

pub use folder::SweepFolder;
pub use job::{Job, JobFiles, JobResult, SAMPLE_VIEWS, SAMPLES};
pub use sweep::Sweep;
