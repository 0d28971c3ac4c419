//! Fills a list of devices on this machine.

use std::fs::File;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result};
use noctule_train::{DeviceName, Monitor};

use super::{JOB_COMMAND, failure, slurm};
use crate::{JobFiles, Sweep, SweepFolder};

/// Returns a line for each job that failed. `threads` are shared among the jobs that run at once.
pub fn run_locally(
    sweep: &Sweep,
    folder: &SweepFolder,
    program: &Path,
    threads: usize,
    monitor: &dyn Monitor,
) -> Result<Vec<String>> {
    slurm::check_none_queued(folder)?;
    let devices = if sweep.devices.is_empty() { vec![None] } else { sweep.devices.iter().copied().map(Some).collect() };
    let (mut waiting, mut failures, total) = (folder.unfinished().into_iter(), Vec::new(), folder.jobs().count());
    let threads = (threads / devices.len().min(waiting.len()).max(1)).max(1);
    let mut slots: Vec<Option<(JobFiles, Child)>> = devices.iter().map(|_| None).collect();
    monitor.begin("sweeping", (total - waiting.len()) as u64, total as u64);
    loop {
        for (slot, &device) in slots.iter_mut().zip(&devices) {
            if let Some((job, child)) = slot {
                if monitor.should_stop() {
                    drop(child.stdin.take());
                }
                let Some(status) = child.try_wait()? else { continue };
                if job.is_finished() {
                    monitor.note(&format!("{} is finished", job.0.display()));
                } else if !monitor.should_stop() {
                    failures.push(status.code().map_or(format!("{}, {status}", failure(job)), |_| failure(job)));
                    monitor.note(&format!("{} has failed; the others go on", job.0.display()));
                }
                monitor.advance();
            }
            let next = waiting.next().filter(|_| !monitor.should_stop());
            *slot = next.map(|job| start(program, &job, device, threads).map(|child| (job, child))).transpose()?;
        }
        if slots.iter().all(Option::is_none) {
            return Ok(failures);
        }
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The job saves and stops when its standard input closes, as it does however this process ends.
fn start(program: &Path, job: &JobFiles, device: Option<DeviceName>, threads: usize) -> Result<Child> {
    let log = File::options()
        .append(true)
        .create(true)
        .open(job.log())
        .with_context(|| format!("cannot write {}", job.log().display()))?;
    let mut command = Command::new(program);
    command.args([JOB_COMMAND, "--stop-with-stdin", "--threads", &threads.to_string()]);
    command.args(device.map(|device| format!("--device={device}"))).arg("--").arg(&job.0);
    command
        .stdin(Stdio::piped())
        .stdout(log.try_clone()?)
        .stderr(log)
        .spawn()
        .with_context(|| format!("cannot start {}", program.display()))
}
