//! Submits the jobs as one Slurm job array.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use noctule_configs::write_atomic;
use noctule_train::Monitor;
use serde::{Deserialize, Serialize};

use super::{JOB_COMMAND, failure};
use crate::job::{read_json, write_json};
use crate::{JobFiles, Sweep, SweepFolder};

/// Slurm's usual limit of an array's length.
const ARRAY_LENGTH: usize = 1000;
const SUBMISSIONS: &str = "slurm/submissions.json";

/// The `[slurm]` table of a sweep.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SlurmSettings {
    /// For `sbatch`, each as it would be typed.
    options: Vec<String>,
    /// 0 for as many as Slurm allows.
    most_running: u32,
    /// How long before its time limit a job saves and queues itself again.
    save_before_limit_s: u16,
}

impl Default for SlurmSettings {
    fn default() -> Self {
        Self { options: Vec::new(), most_running: 0, save_before_limit_s: 120 }
    }
}

#[derive(Serialize, Deserialize)]
struct Submission {
    id: String,
    /// By array index, within the sweep's folder.
    jobs: Vec<PathBuf>,
}

fn submissions(folder: &SweepFolder) -> Result<Vec<Submission>> {
    let path = folder.path.join(SUBMISSIONS);
    if path.exists() { read_json(&path) } else { Ok(Vec::new()) }
}

fn slurm(command: &mut Command) -> Result<String> {
    let name = command.get_program().to_string_lossy().into_owned();
    let output = command
        .output()
        .with_context(|| format!("cannot run `{name}`; run the sweep on a machine that has Slurm's commands"))?;
    ensure!(output.status.success(), "`{name}` failed: {}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// The jobs that are waiting or running.
fn queued(folder: &SweepFolder) -> Result<Vec<PathBuf>> {
    let submissions = submissions(folder)?;
    if submissions.is_empty() {
        return Ok(Vec::new());
    }
    // Asking for an id that Slurm has forgotten is an error, so all are listed.
    let queue =
        slurm(Command::new("squeue").args(["--noheader", "--array", "--format=%F %K", "--name", &job_name(folder)]))?;
    let job = |line: &str| {
        let (id, index) = line.trim().split_once(' ')?;
        submissions
            .iter()
            .find(|submission| submission.id == id)?
            .jobs
            .get(index.parse::<usize>().ok()?)
            .map(|job| folder.path.join(job))
    };
    Ok(queue.lines().filter_map(job).collect())
}

fn job_name(folder: &SweepFolder) -> String {
    format!(
        "noctule-{}",
        SweepFolder::name_of(&folder.path).replace(|letter: char| !letter.is_ascii_alphanumeric(), "-")
    )
}

/// A machine without Slurm's commands cannot tell, and the runs' own locks remain.
pub(super) fn check_none_queued(folder: &SweepFolder) -> Result<()> {
    let count = queued(folder).map_or(0, |jobs| jobs.len());
    ensure!(
        count == 0,
        "{count} of this sweep's jobs are in Slurm's queue; wait for them, or run `scancel --name {}`",
        job_name(folder)
    );
    Ok(())
}

/// Submits what is neither finished nor queued. Returns each array's id and length.
pub fn submit_to_slurm(sweep: &Sweep, folder: &SweepFolder, program: &Path) -> Result<Vec<(String, usize)>> {
    let (queued, mut submissions, mut arrays) = (queued(folder)?, submissions(folder)?, Vec::new());
    let jobs = Vec::from_iter(folder.unfinished().into_iter().filter(|job| !queued.contains(&job.0)));
    let SlurmSettings { options, most_running, save_before_limit_s } = &sweep.slurm;
    for jobs in jobs.chunks(ARRAY_LENGTH) {
        let script = std::path::absolute(folder.path.join(format!("slurm/array-{}.sh", submissions.len() + 1)))?;
        write_atomic(&script, script_of(program, &std::env::current_dir()?, jobs)?.as_bytes())?;
        let limit = if *most_running > 0 { format!("%{most_running}") } else { String::new() };
        let own = [
            format!("--array=0-{}{limit}", jobs.len() - 1),
            format!("--signal=B:USR1@{save_before_limit_s}"),
            format!("--job-name={}", job_name(folder)),
        ];
        // Slurm expands `%` in the whole path, and a backslash there stops it from doing so at all.
        let messages = script.with_extension("").to_string_lossy().replace('%', "%%") + "-%a.txt";
        let output = format!("--output={}", if messages.contains('\\') { "/dev/null" } else { &messages });
        let mut sbatch = Command::new("sbatch");
        sbatch
            .args(["--parsable", "--requeue", "--ntasks=1", "--open-mode=append", &output])
            .args(options.iter().flat_map(|option| split_option(option)));
        let printed = slurm(sbatch.args(own).arg(&script))?;
        let id = printed.trim().split(';').next().unwrap_or_default().to_owned();
        let inside = jobs.iter().map(|job| Ok(job.0.strip_prefix(&folder.path)?.to_owned())).collect::<Result<_>>()?;
        submissions.push(Submission { id: id.clone(), jobs: inside });
        write_json(&folder.path.join(SUBMISSIONS), &submissions)?;
        arrays.push((id, jobs.len()));
    }
    Ok(arrays)
}

/// `-p gpu` is two arguments, and `--comment=a b` one.
fn split_option(option: &str) -> Vec<&str> {
    option
        .trim()
        .split_once(' ')
        .filter(|(name, _)| !name.contains('='))
        .map_or(vec![option.trim()], |(name, value)| vec![name, value.trim()])
}

/// Returns a line for each job that left the queue unfinished; none if the monitor says to stop.
pub fn wait_for_slurm(folder: &SweepFolder, monitor: &dyn Monitor) -> Result<Vec<String>> {
    let (total, started) = (folder.jobs().count(), Instant::now());
    let mut left = folder.unfinished().len();
    monitor.begin("waiting for Slurm", (total - left) as u64, total as u64);
    let mut failed_looks = 0;
    loop {
        // A busy controller times out now and then.
        match queued(folder) {
            Ok(jobs) if jobs.is_empty() => break,
            Ok(_) => failed_looks = 0,
            Err(error) if failed_looks == 10 => return Err(error.context("the jobs stay in the queue")),
            Err(_) => failed_looks += 1,
        }
        // A long sweep asks seldom, to spare the cluster's controller.
        let next_look =
            Instant::now() + (started.elapsed() / 20).clamp(Duration::from_secs(1), Duration::from_secs(60));
        while Instant::now() < next_look {
            if monitor.should_stop() {
                return Ok(Vec::new());
            }
            std::thread::sleep(Duration::from_millis(100));
        }
        let now_left = folder.unfinished().len();
        (now_left..std::mem::replace(&mut left, now_left)).for_each(|_| monitor.advance());
    }
    Ok(folder.unfinished().iter().map(failure).collect())
}

fn quoted(path: &Path) -> Result<String> {
    let text = path.to_str().with_context(|| format!("{} is not UTF-8; choose another folder", path.display()))?;
    Ok(format!("'{}'", text.replace('\'', r"'\''")))
}

fn script_of(program: &Path, working_folder: &Path, jobs: &[JobFiles]) -> Result<String> {
    let folders = jobs.iter().map(|job| quoted(&job.0)).collect::<Result<Vec<_>>>()?.join("\n    ");
    let (program, working_folder) = (quoted(program)?, quoted(working_folder)?);
    Ok(format!(
        r#"#!/bin/bash
cd {working_folder} || exit
folders=(
    {folders}
)
folder=${{folders[$SLURM_ARRAY_TASK_ID]}}

progress() {{ cat "$folder/run/metrics.jsonl" 2>/dev/null | wc -l; }}
progress_before=$(progress)

# On pre-emption Slurm signals the program too, so this shell only has to outlast its saving.
trap : TERM
trap 'is_out_of_time=1; kill -TERM "$child"' USR1
{program} {JOB_COMMAND} -- "$folder" >>"$folder/log.txt" 2>&1 &
child=$!
# A signal ends `wait` early.
while wait "$child"; status=$?; kill -0 "$child" 2>/dev/null; do :; done

if [[ $is_out_of_time && ! -e $folder/result.json ]]; then
    if (($(progress) > progress_before)); then
        scontrol requeue "${{SLURM_ARRAY_JOB_ID}}_$SLURM_ARRAY_TASK_ID"
    else
        echo "error: the time ran out with nothing gained that could be saved; raise --time" >>"$folder/log.txt"
    fi
fi
exit "$status"
"#
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_folder_name_reaches_the_program_as_it_is() {
        let scratch = tempfile::tempdir().unwrap();
        let job = JobFiles("it's $(touch made) `a` \"b\"\n#SBATCH %j".into());
        std::fs::create_dir(scratch.path().join(&job.0)).unwrap();
        let script = script_of(Path::new("echo"), scratch.path(), &[JobFiles("other".into()), job.clone()]).unwrap();
        assert!(Command::new("bash").args(["-c", &script]).env("SLURM_ARRAY_TASK_ID", "1").status().unwrap().success());
        let printed = std::fs::read_to_string(scratch.path().join(job.log())).unwrap();
        assert_eq!(printed, format!("sweep-job -- {}\n", job.0.display()));
        assert_eq!(["-p gpu", " --comment=a b"].map(split_option), [vec!["-p", "gpu"], vec!["--comment=a b"]]);
    }
}
