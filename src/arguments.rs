//! The command line.

use clap::{Parser, Subcommand};

use crate::commands::{bench, configs, data, demo, describe, eval, export, map, predict, train};

/// Takes robot-perception networks from training to the robot
#[derive(Debug, Parser)]
#[command(name = "noctule", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Threads to compute on [default: one per core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    /// Print the result as one JSON object
    #[arg(long, global = true)]
    pub json: bool,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Train, export and map in a simulated street; needs no data
    Demo(demo::Arguments),
    /// List the built-in configs, or print one
    Configs(configs::Arguments),
    /// Show the size and cost of a config's, run's or model's network
    Describe(describe::Arguments),
    /// Work on datasets
    #[command(subcommand)]
    Data(data::Command),
    /// Train a network into a run folder
    Train(train::Arguments),
    /// Score a run or an exported model on a dataset
    Eval(eval::Arguments),
    /// Write a run's network as ONNX, once the runtime agrees with it
    Export(export::Arguments),
    /// Label images with an exported model
    Predict(predict::Arguments),
    /// Time an exported model on this CPU
    Bench(bench::Arguments),
    /// Build a semantic octree from a KITTI sequence
    Map(map::Arguments),
}

/// Reads `WIDTHxHEIGHT`.
pub fn parse_size(text: &str) -> Result<[usize; 2], String> {
    let side = |text: &str| text.trim().parse().ok().filter(|side| (1..=noctule_runtime::MAX_SIDE).contains(side));
    let size = text.split_once(['x', 'X', '×']).and_then(|(width, height)| Some([side(width)?, side(height)?]));
    size.ok_or_else(|| format!("write WIDTHxHEIGHT, such as 480x360, with sides of 1 to {}", noctule_runtime::MAX_SIDE))
}
