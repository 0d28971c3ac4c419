//! Starts a sweep's unfinished jobs, each as a process of its own.

mod local;
mod slurm;

pub use local::run_locally;
pub use slurm::{SlurmSettings, submit_to_slurm, wait_for_slurm};

/// The hidden command that does one job, given its folder.
pub const JOB_COMMAND: &str = "sweep-job";
/// A job prints this first, which separates its attempts in its log.
pub const ATTEMPT_MARK: &str = "== job started ==";

use crate::JobFiles;

/// What to tell of a job that has ended without a result.
fn failure(job: &JobFiles) -> String {
    format!("{}: {} (see {})", job.0.display(), job.last_words(), job.log().display())
}
