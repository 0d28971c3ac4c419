//! The command line.

use clap::{Parser, Subcommand};
pub use noctule_robot::command::format_size;

use crate::commands::{
    bench, completions, configs, convert, data, demo, describe, eval, explore, export, gnss, map, navigate, optimize,
    plan, predict, query, report, score, slam, spheres, sweep, train,
};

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
    /// Train, export, map and navigate in simulation; needs no data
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
    /// Train, or navigate, with every variant and seed of a sweep
    Sweep(sweep::Arguments),
    #[command(name = noctule_experiments::launch::JOB_COMMAND, hide = true)]
    SweepJob(sweep::job::Arguments),
    /// Compare a sweep's variants, in a table and on a page
    Report(report::Arguments),
    /// Score a run or an exported model on a dataset
    Eval(eval::Arguments),
    /// Write a run's network as ONNX, once the runtime agrees with it
    Export(export::Arguments),
    /// Label images, or complete LiDAR scans, with an exported model
    Predict(predict::Arguments),
    /// Time an exported model on this CPU
    Bench(bench::Arguments),
    /// Build a semantic octree or TSDF from a sequence
    Map(map::Arguments),
    /// Track an RGB-D, stereo or visual-inertial sequence without its poses, and write the trajectory
    Slam(slam::Arguments),
    /// Compare a trajectory with the truth
    Score(score::Arguments),
    /// Optimise a pose graph
    Optimize(optimize::Arguments),
    /// Find a GNSS receiver's position from its RINEX files
    Gnss(gnss::Arguments),
    /// Write a map in another format
    Convert(convert::Arguments),
    /// Find things and places in a map's scene graph
    Query(query::Arguments),
    /// Plan a drive or a flight on a saved map
    Plan(plan::Arguments),
    /// Try a robot that drives and flies in simulated worlds
    Navigate(navigate::Arguments),
    /// Build a sphere map from a sequence's depths, scans or colour images
    Spheres(spheres::Arguments),
    /// Explore simulated worlds with one camera, or find an area of an earlier visit again
    Explore(explore::Arguments),
    /// Print a script that completes commands and flags in a shell
    Completions(completions::Arguments),
}

/// Reads `WIDTHxHEIGHT`, or `XxYxZ`.
pub fn parse_size<const AXES: usize>(text: &str) -> Result<[usize; AXES], String> {
    let side = |text: &str| text.trim().parse().ok().filter(|side| (1..=noctule_runtime::MAX_SIDE).contains(side));
    let sides: Option<Vec<usize>> = text.split(['x', 'X', '×']).map(side).collect();
    let example = if AXES == 2 { "WIDTHxHEIGHT, such as 480x360" } else { "XxYxZ, such as 256x256x32" };
    sides
        .and_then(|sides| sides.try_into().ok())
        .ok_or_else(|| format!("write {example}, with sides of 1 to {}", noctule_runtime::MAX_SIDE))
}

/// Reads finite numbers with commas between them.
pub fn parse_numbers<const COUNT: usize>(text: &str) -> Result<[f64; COUNT], String> {
    let number = |text: &str| text.trim().parse().ok().filter(|number: &f64| number.is_finite());
    let numbers: Option<Vec<f64>> = text.split(',').map(number).collect();
    numbers
        .and_then(|numbers| numbers.try_into().ok())
        .ok_or_else(|| format!("write {COUNT} numbers with commas between them"))
}
