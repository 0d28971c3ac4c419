//! Fills a list of devices on this machine.

use std::collections::VecDeque;
use std::fs::File;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result};
use noctule_train::{DEVICE_FAILURE, DeviceName, Monitor};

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
    let (mut waiting, mut failures, total) = (VecDeque::from(folder.unfinished()), Vec::new(), folder.jobs().count());
    let threads = (threads / devices.len().min(waiting.len()).max(1)).max(1);
    let (mut idle, mut running) = (VecDeque::from(devices), Vec::<Running>::new());
    monitor.begin("sweeping", (total - waiting.len()) as u64, total as u64);
    loop {
        while !monitor.should_stop()
            && !idle.is_empty()
            && let Some(job) = waiting.pop_front()
        {
            let device = idle.pop_front().flatten();
            running.push(Running { child: start(program, &job, device, threads)?, job, device });
        }
        if running.is_empty() {
            return Ok(failures);
        }
        std::thread::sleep(Duration::from_millis(20));
        for mut own in std::mem::take(&mut running) {
            if monitor.should_stop() {
                drop(own.child.stdin.take());
            }
            let (Some(status), Running { job, device, .. }) = (own.child.try_wait()?, &own) else {
                running.push(own);
                continue;
            };
            if job.is_finished() {
                monitor.note(&format!("{} is finished", job.0.display()));
            } else if device.is_some() && job.last_words().starts_with(DEVICE_FAILURE) {
                // It would fail every job in turn, so the other devices take them.
                failures.push(job.last_words());
                monitor.note(&job.last_words());
                waiting.push_front(own.job);
                continue;
            } else if !monitor.should_stop() {
                failures.push(status.code().map_or(format!("{}, {status}", failure(job)), |_| failure(job)));
                monitor.note(&format!("{} has failed; the others go on", job.0.display()));
            }
            idle.push_back(*device);
            monitor.advance();
        }
    }
}

struct Running {
    job: JobFiles,
    device: Option<DeviceName>,
    child: Child,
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
