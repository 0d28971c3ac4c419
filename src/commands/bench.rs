//! `noctule bench`

use std::hint::black_box;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use noctule_runtime::{Frame, InstructionSet};
use noctule_train::Monitor;
use serde_json::json;

use super::{load_model, quantile};
use crate::console::{Console, Outcome};

const WARM_UP_RUNS: u32 = 3;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// An exported model
    model: PathBuf,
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
    let size @ [width, height] = model.input_size();
    let pixels: Vec<u8> = (0..3 * width * height).map(|index| (index * 7 % 251) as u8).collect();
    let frame = Frame::rgb(width, height, &pixels)?;

    let mut times_ms = Vec::new();
    console.begin("timing", 0, (WARM_UP_RUNS + arguments.runs).into());
    for run in 0..WARM_UP_RUNS + arguments.runs {
        let started = Instant::now();
        black_box(model.run(frame).labels());
        times_ms.extend((run >= WARM_UP_RUNS).then_some(started.elapsed().as_secs_f64() * 1e3));
        console.advance();
    }

    let [median_ms, p99_ms, max_ms] = [0.5, 0.99, 1.0].map(|share| quantile(&mut times_ms, share));
    let peak_mb = system_value("/proc/self/status", "VmHWM")
        .and_then(|value| value.strip_suffix(" kB")?.parse::<f64>().ok())
        .map(|kib| kib * 1024.0 / 1e6);
    let cpu = system_value("/proc/cpuinfo", "model name").unwrap_or(std::env::consts::ARCH.to_owned());
    let (threads, instruction_set, runs) = (model.threads(), model.instruction_set().to_string(), arguments.runs);
    let text = format!(
        "{} at {width}x{height} on {cpu}, {instruction_set}, {threads} thread(s)\n\
         RGB bytes to labels, {runs} frames after {WARM_UP_RUNS} to warm up\n\
         median {median_ms:.1} ms, 99th percentile {p99_ms:.1} ms, worst {max_ms:.1} ms\n\
         loading {load_ms:.0} ms, peak memory of the process {}",
        model.metadata().architecture,
        peak_mb.map_or("unknown".to_owned(), |peak| format!("{peak:.0} MB")),
    );
    let fields = json!({
        "median_ms": median_ms, "p99_ms": p99_ms, "max_ms": max_ms, "load_ms": load_ms, "peak_mb": peak_mb,
        "runs": runs, "size": size, "cpu": cpu, "instruction_set": instruction_set, "threads": threads,
    });
    Ok(Outcome::new(text, fields))
}

/// A `key: value` line of one of Linux's status files.
fn system_value(file: &str, key: &str) -> Option<String> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines()
        .filter_map(|line| line.split_once(':'))
        .find(|(name, _)| name.trim() == key)
        .map(|(_, value)| value.trim().to_owned())
}
