//! The loop's life from start to end.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use noctule_robot::command::console::{Console, Outcome};
use noctule_runtime::Model;

use crate::Setup;
use crate::background::in_background;
use crate::cartographer::{Cartographer, Jobs};
use crate::models::load_tried;
use crate::robot::{Robot, Surroundings};

/// For this long a second signal is not heeded, since wrappers signal both a process and its group.
const ENDING: Duration = Duration::from_secs(5);

/// Sets the loop up, lets `drive` feed it, and saves the map however that ends.
pub fn operate(
    surroundings: Surroundings,
    (setup, outputs, console): (&Setup, &[PathBuf], &Console),
    drive: impl FnOnce(&mut Robot) -> Result<()>,
) -> Result<Outcome> {
    let (Surroundings { config, health, publishers, .. }, options, jobs) =
        (surroundings, setup.runtime.options(console), Jobs::new());
    let load_segmenter = |path: &PathBuf| match load_tried(&Path::new(".").join(path).to_string_lossy(), options)? {
        Model::Segmenter(model) => Ok(model),
        _ => {
            bail!("{} is not an image model; a completion model goes in `navigation.perception.model`", path.display())
        }
    };
    let segmenter = config.segmenter.as_ref().map(load_segmenter).transpose()?;
    let mut cartographer = Cartographer::new(config, (segmenter, outputs), (health, publishers))?;
    let mut robot = Robot::new(surroundings, &jobs, (options, setup.rerun.is_set()))?;
    console.catch_interrupts_for(ENDING)?;
    let (driven, worked) = std::thread::scope(|scope| {
        let worker = scope.spawn(|| {
            // A pool of its own, or the planner's work would queue behind the map's.
            let pool = || rayon::ThreadPoolBuilder::new().num_threads(console.threads()).build();
            let worked = in_background(|| pool()?.install(|| cartographer.work(&jobs, &setup.rerun)));
            jobs.close();
            worked
        });
        let driven = catch_unwind(AssertUnwindSafe(|| drive(&mut robot)));
        jobs.close();
        (driven.unwrap_or_else(|_| Err(anyhow!("the loop has failed; this is a bug"))), worker.join().unwrap_or(Ok(())))
    });
    let saved = cartographer.save();
    let (mut fields, files) = (health.figures(), saved.as_deref().unwrap_or_default());
    let names = Vec::from_iter(files.iter().map(|path| path.display().to_string()));
    let (status, reason) = robot.activity();
    let mut text = format!(
        "{} frames, {} dropped, {} without a pose, {} mapped, {} labelled; {status}{}",
        fields["frames"],
        fields["dropped_frames"],
        fields["frames_without_pose"],
        fields["mapped_frames"],
        fields["labelled_frames"],
        reason.as_ref().map_or(String::new(), |reason| format!(", since {reason}"))
    );
    if let Some((median_ms, p99_ms)) = fields["latency_median_ms"].as_f64().zip(fields["latency_p99_ms"].as_f64()) {
        text += &format!("\nfrom sensor to setpoint: median {median_ms:.1} ms, 99th percentile {p99_ms:.1} ms");
    }
    text.extend(names.iter().map(|name| format!("\nsaved {name}")));
    (fields["maps"], fields["status"], fields["reason"]) = (names.into(), status.into(), reason.into());
    let failures = Vec::from_iter(
        [driven.err(), worked.err(), saved.err()].into_iter().flatten().map(|error| format!("{error:#}")),
    );
    let outcome = Outcome::new(text, fields);
    Ok(if failures.is_empty() { outcome } else { outcome.failed(failures.join("\n")) })
}
