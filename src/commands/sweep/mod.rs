//! `noctule sweep`

pub mod job;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use noctule_experiments::launch::{run_locally, submit_to_slurm, wait_for_slurm};
use noctule_experiments::{Sweep, SweepFolder};
use noctule_train::Monitor;
use serde_json::json;

use crate::console::{Console, Outcome};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A sweep's name (see `noctule configs`) or TOML file
    config: String,
    /// Override a key of the sweep, such as seeds=[0,1]; or of every run, such as data.root=FOLDER
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
    /// The sweep's folder. Given again, only what is unfinished is run
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// What starts the runs
    #[arg(long, default_value = "local", ignore_case = true)]
    launcher: Launcher,
    /// With Slurm, return only when the jobs have left the queue
    #[arg(long)]
    wait: bool,
    /// Check every variant and list the runs, but write and start nothing
    #[arg(long, conflicts_with = "wait")]
    dry_run: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
enum Launcher {
    /// Processes on this machine, one for each of the sweep's `devices`
    Local,
    /// A job array
    Slurm,
}

pub fn run(arguments @ Arguments { out, .. }: &Arguments, console: &Console) -> Result<Outcome> {
    console.catch_interrupts()?;
    let sweep = Sweep::load(&arguments.config, &arguments.overrides, &SweepFolder::name_of(out), console)?;
    ensure!(
        arguments.launcher == Launcher::Local || !sweep.lists_devices(),
        "`devices` is for the local launcher; for Slurm set it to [], and set `device` for the runs"
    );
    if arguments.dry_run {
        let folder = SweepFolder::plan(out, &sweep)?;
        let (runs, left) = (folder.jobs().count(), folder.unfinished());
        let text = String::from_iter(left.iter().map(|job| format!("{}\n", job.0.display())));
        return Ok(Outcome::new(
            format!("{text}{} of {runs} runs are unfinished", left.len()),
            json!({"runs": runs, "finished": runs - left.len()}),
        ));
    }
    let (folder, program) =
        (SweepFolder::prepare(out, &sweep)?, std::env::current_exe().context("cannot find this program's file")?);
    let (mut fields, mut lines, left_before) = (json!({}), Vec::new(), folder.unfinished().len());
    let failures = match arguments.launcher {
        Launcher::Local => run_locally(&sweep, &folder, &program, rayon::current_num_threads(), console)?,
        Launcher::Slurm => {
            let arrays = submit_to_slurm(&sweep, &folder, &program)?;
            lines.extend(arrays.iter().map(|(id, length)| format!("submitted {length} runs as Slurm job {id}")));
            fields["submitted"] = arrays.iter().map(|(_, length)| length).sum::<usize>().into();
            fields["job_ids"] = arrays.into_iter().map(|(id, _)| id).collect();
            if arguments.wait { wait_for_slurm(&folder, console)? } else { Vec::new() }
        }
    };

    let (runs, left) = (folder.jobs().count(), folder.unfinished().len());
    for (key, count) in
        [("runs", runs), ("finished", runs - left), ("finished_before", runs - left_before), ("failed", failures.len())]
    {
        fields[key] = count.into();
    }
    lines.push(format!(
        "{0}: {1} of {runs} runs are finished; `noctule report {0}` compares them",
        out.display(),
        runs - left
    ));
    let outcome = Outcome::new(lines.join("\n"), fields);
    Ok(if console.should_stop() && left > 0 {
        outcome.interrupted(
            if arguments.launcher == Launcher::Local {
                "the runs are saved; give the same command to go on"
            } else {
                "the jobs stay in the queue"
            }
            .to_owned(),
        )
    } else if failures.is_empty() {
        outcome
    } else {
        outcome.failed(format!("{}\nThe same command tries these again.", failures.join("\n")))
    })
}
