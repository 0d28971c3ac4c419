//! `bench`, of both commands

mod profile;

use std::fmt::Write;
use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use image::{Rgb, RgbImage};
use noctule_data::{frame_of, read_image, read_scan_or_grid, synthetic_scan};
use noctule_logging::{Monitor, cpu_name, peak_memory_mb};
use noctule_runtime::{InstructionSet, LidarPoint, Model};
use profile::Profile;
use serde_json::json;

use super::console::{Console, Outcome};
use super::runtime_flags::RuntimeFlags;
use super::{UNKNOWN_TASK, format_size, load_model, quantile};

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
    /// Untimed frames before them
    #[arg(long, default_value_t = 3, value_name = "N", value_parser = clap::value_parser!(u32).range(..=1_000_000))]
    warm_up: u32,
    /// Give frames at a sensor's pace, and count each one's time from its arrival
    #[arg(long, value_name = "HZ", value_parser = parse_rate)]
    rate: Option<f64>,
    /// List each layer's time and GFLOP/s
    #[arg(long, conflicts_with = "onnx_runtime")]
    profile: bool,
    /// avx512, avx2, neon or portable [default: the fastest that this CPU has]
    #[arg(long, value_name = "NAME", value_parser = parse_instruction_set, conflicts_with = "onnx_runtime")]
    instruction_set: Option<InstructionSet>,
    #[command(flatten)]
    runtime: RuntimeFlags,
}

fn parse_rate(text: &str) -> Result<f64, &'static str> {
    text.trim()
        .parse()
        .ok()
        .filter(|rate| (0.01..=1e4).contains(rate))
        .ok_or("write frames per second, from 0.01 to 10000")
}

fn parse_instruction_set(name: &str) -> Result<InstructionSet, String> {
    let sets = InstructionSet::available();
    let found = sets.iter().find(|set| set.to_string().eq_ignore_ascii_case(name));
    found
        .copied()
        .ok_or_else(|| format!("this CPU has: {}", Vec::from_iter(sets.iter().map(ToString::to_string)).join(", ")))
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    let options = arguments
        .instruction_set
        .into_iter()
        .fold(arguments.runtime.options(console), |options, set| options.instruction_set(set));
    let started = Instant::now();
    let mut model = load_model(&arguments.model, options)?;
    let load_ms = started.elapsed().as_secs_f64() * 1e3;
    let (size, threads, instruction_set) = match &model {
        Model::Segmenter(model) => (model.input_size().to_vec(), model.threads(), model.instruction_set()),
        Model::Completer(model) => (model.grid().size.to_vec(), model.threads(), model.instruction_set()),
        _ => bail!(UNKNOWN_TASK),
    };
    let input = Input::new(&model, arguments.input.as_deref())?;
    let Timing { mut times_ms, dropped, profile } = time(arguments, &mut model, &input, console)?;

    let [median_ms, p99_ms, max_ms] = [0.5, 0.99, 1.0].map(|share| quantile(&mut times_ms, share));
    let (peak_mb, cpu, instruction_set, runs) =
        (peak_memory_mb(), cpu_name(), instruction_set.to_string(), arguments.runs);
    let Arguments { warm_up, runtime: RuntimeFlags { bf16, onnx_runtime }, .. } = *arguments;
    let mut fields = json!({
        "median_ms": median_ms, "p99_ms": p99_ms, "max_ms": max_ms, "load_ms": load_ms, "peak_mb": peak_mb,
        "runs": runs, "size": size, "cpu": cpu, "instruction_set": instruction_set, "threads": threads,
        "bf16": bf16, "onnx_runtime": onnx_runtime,
    });
    let mut text = String::new();
    if arguments.profile {
        let rows = profile.rows();
        (text, fields["layers"]) = (profile::table(&rows)?, serde_json::to_value(rows)?);
    }
    let engine = match fields["onnx_runtime"].as_str() {
        Some(provider) => format!("ONNX Runtime on {provider}"),
        None => instruction_set + if bf16 { " with bf16" } else { "" },
    };
    write!(
        text,
        "{} at {} on {cpu}, {engine}, {threads} thread(s)\n\
         raw input to labels, {runs} frames after {warm_up} to warm up\n\
         median {median_ms:.1} ms, 99th percentile {p99_ms:.1} ms, worst {max_ms:.1} ms\n\
         loading {load_ms:.0} ms, peak memory of the process {}",
        model.metadata().architecture,
        format_size(&size),
        peak_mb.map_or("unknown".to_owned(), |peak| format!("{peak:.0} MB")),
    )?;
    if let Some(rate) = arguments.rate {
        write!(text, "\nat {rate} Hz, from each frame's arrival; {dropped} more frames were dropped for a newer one")?;
        (fields["rate_hz"], fields["dropped"]) = (rate.into(), dropped.into());
    }
    Ok(Outcome::new(text, fields))
}

/// A quick look at a model's time on a synthetic input: at least three frames, and up to 50 within a second.
pub fn median_ms(path: &Path, console: &Console) -> Result<f64> {
    let mut model = load_model(path, console.runtime())?;
    let (input, mut labels, mut times_ms) = (Input::new(&model, None)?, Vec::new(), Vec::new());
    input.label(&mut model, &mut labels)?;
    while times_ms.len() < 3 || (times_ms.len() < 50 && times_ms.iter().sum::<f64>() < 1e3) {
        let started = Instant::now();
        input.label(&mut model, black_box(&mut labels))?;
        times_ms.push(started.elapsed().as_secs_f64() * 1e3);
    }
    Ok(quantile(&mut times_ms, 0.5))
}

enum Input {
    Image(RgbImage),
    Scan(Vec<LidarPoint>),
    Occupancy(Vec<bool>),
}

impl Input {
    fn new(model: &Model, path: Option<&Path>) -> Result<Self> {
        Ok(match (model, path) {
            (Model::Segmenter(_), Some(path)) => Self::Image(read_image(path)?),
            (Model::Segmenter(model), None) => {
                let [width, height] = model.input_size().map(|side| side as u32);
                Self::Image(RgbImage::from_fn(
                    width,
                    height,
                    |x, y| Rgb([x * 7, y * 3, x + y].map(|value| value as u8)),
                ))
            }
            (Model::Completer(model), Some(path)) => {
                let (points, occupancy) = read_scan_or_grid(path, model.grid(), model.uses_points())?;
                if points.is_empty() { Self::Occupancy(occupancy) } else { Self::Scan(points) }
            }
            (Model::Completer(model), None) => Self::Scan(synthetic_scan(model.grid())),
            _ => bail!(UNKNOWN_TASK),
        })
    }

    fn label(&self, model: &mut Model, labels: &mut Vec<u8>) -> Result<()> {
        match (model, self) {
            (Model::Segmenter(model), Self::Image(image)) => model.run(frame_of(image)?)?.labels_into(labels),
            (Model::Completer(model), Self::Scan(points)) => model.run(points)?.labels_into(labels),
            (Model::Completer(model), Self::Occupancy(occupancy)) => {
                model.run_with_occupancy(&[], occupancy)?.labels_into(labels)
            }
            _ => bail!(UNKNOWN_TASK),
        }
        Ok(())
    }
}

#[derive(Default)]
struct Timing {
    times_ms: Vec<f64>,
    dropped: u64,
    profile: Profile,
}

fn time(arguments: &Arguments, model: &mut Model, input: &Input, console: &Console) -> Result<Timing> {
    let (mut timing, mut labels) = (Timing::default(), Vec::new());
    console.begin("timing", 0, (arguments.warm_up + arguments.runs).into());
    (0..arguments.warm_up).try_for_each(|_| input.label(model, &mut labels).map(|()| console.advance()))?;
    let (first_arrival, ms) = (Instant::now(), |since: Instant| since.elapsed().as_secs_f64() * 1e3);
    for taken in 0..u64::from(arguments.runs) {
        let arrival = arguments.rate.map_or_else(Instant::now, |rate| {
            // A robot takes the newest frame, or waits for the next.
            let number = ((first_arrival.elapsed().as_secs_f64() * rate) as u64).max(taken + timing.dropped);
            timing.dropped = number - taken;
            first_arrival + Duration::from_secs_f64(number as f64 / rate)
        });
        std::thread::sleep(arrival.saturating_duration_since(Instant::now()));
        let started = Instant::now();
        input.label(model, black_box(&mut labels))?;
        timing.times_ms.push(ms(arrival));
        if let (true, frame_ms) = (arguments.profile, ms(started)) {
            timing.profile.add(model.profile(), frame_ms);
        }
        console.advance();
    }
    Ok(timing)
}
