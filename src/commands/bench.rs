//! `noctule bench`

use std::hint::black_box;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, bail};
use image::{Rgb, RgbImage};
use noctule_data::{frame_of, read_image, read_scan_or_grid, synthetic_scan};
use noctule_runtime::{InstructionSet, Model};
use noctule_train::Monitor;
use serde_json::json;

use super::{UNKNOWN_TASK, load_model, quantile};
use crate::arguments::format_size;
use crate::console::{Console, Outcome};
use crate::system;

const WARM_UP_RUNS: u32 = 3;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// An exported model
    model: PathBuf,
    /// The image or scan to run on [default: a synthetic one]
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// Timed frames
    #[arg(long, default_value_t = 50, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    runs: u32,
    /// avx512, avx2 or portable [default: the fastest that this CPU has]
    #[arg(long, value_name = "NAME", value_parser = parse_instruction_set)]
    instruction_set: Option<InstructionSet>,
}

fn parse_instruction_set(name: &str) -> Result<InstructionSet, String> {
    let sets = InstructionSet::available();
    let found = sets.iter().find(|set| set.to_string().eq_ignore_ascii_case(name));
    found
        .copied()
        .ok_or_else(|| format!("this CPU has: {}", Vec::from_iter(sets.iter().map(ToString::to_string)).join(", ")))
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    let options =
        arguments.instruction_set.into_iter().fold(console.runtime(), |options, set| options.instruction_set(set));
    let started = Instant::now();
    let mut model = load_model(&arguments.model, options)?;
    let load_ms = started.elapsed().as_secs_f64() * 1e3;
    let (size, threads, instruction_set, mut times_ms) = match &mut model {
        Model::Segmenter(model) => {
            let [width, height] = model.input_size().map(|side| side as u32);
            let pattern =
                || Ok(RgbImage::from_fn(width, height, |x, y| Rgb([x * 7, y * 3, x + y].map(|value| value as u8))));
            let image = arguments.input.as_deref().map_or_else(pattern, read_image)?;
            let times_ms = time(arguments.runs, console, || Ok(model.run(frame_of(&image)?).labels()))?;
            (model.input_size().to_vec(), model.threads(), model.instruction_set(), times_ms)
        }
        Model::Completer(model) => {
            let grid = *model.grid();
            let read = |path| read_scan_or_grid(path, &grid, model.uses_points());
            let (points, occupancy) =
                arguments.input.as_deref().map_or_else(|| Ok((synthetic_scan(&grid), Vec::new())), read)?;
            let is_grid_only = points.is_empty();
            let times_ms = time(arguments.runs, console, || {
                Ok(if is_grid_only { model.run_with_occupancy(&[], &occupancy) } else { model.run(&points) }?.labels())
            })?;
            (grid.size.to_vec(), model.threads(), model.instruction_set(), times_ms)
        }
        _ => bail!(UNKNOWN_TASK),
    };

    let [median_ms, p99_ms, max_ms] = [0.5, 0.99, 1.0].map(|share| quantile(&mut times_ms, share));
    let (peak_mb, cpu, instruction_set, runs) =
        (system::peak_mb(), system::cpu_name(), instruction_set.to_string(), arguments.runs);
    let text = format!(
        "{} at {} on {cpu}, {instruction_set}, {threads} thread(s)\n\
         raw input to labels, {runs} frames after {WARM_UP_RUNS} to warm up\n\
         median {median_ms:.1} ms, 99th percentile {p99_ms:.1} ms, worst {max_ms:.1} ms\n\
         loading {load_ms:.0} ms, peak memory of the process {}",
        model.metadata().architecture,
        format_size(&size),
        peak_mb.map_or("unknown".to_owned(), |peak| format!("{peak:.0} MB")),
    );
    let fields = json!({
        "median_ms": median_ms, "p99_ms": p99_ms, "max_ms": max_ms, "load_ms": load_ms, "peak_mb": peak_mb,
        "runs": runs, "size": size, "cpu": cpu, "instruction_set": instruction_set, "threads": threads,
    });
    Ok(Outcome::new(text, fields))
}

fn time(runs: u32, console: &Console, mut frame: impl FnMut() -> Result<Vec<u8>>) -> Result<Vec<f64>> {
    let mut times_ms = Vec::new();
    console.begin("timing", 0, (WARM_UP_RUNS + runs).into());
    for run in 0..WARM_UP_RUNS + runs {
        let started = Instant::now();
        black_box(frame()?);
        times_ms.extend((run >= WARM_UP_RUNS).then_some(started.elapsed().as_secs_f64() * 1e3));
        console.advance();
    }
    Ok(times_ms)
}
