//! The `noctule-robot` command: the loop on ROS 2 topics or on a bag.

mod background;
mod base;
mod cartographer;
mod config;
mod control;
mod health;
mod input;
mod live;
mod loopback;
mod map_files;
mod models;
mod operate;
mod pose;
mod publishers;
mod px4;
mod queue;
mod replay;
mod robot;
mod ros;
mod sensors;
mod twist;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use noctule_robot::command::bench;
use noctule_robot::command::console::{Console, Outcome};
use noctule_robot::command::rerun_target::RerunTarget;
use noctule_robot::command::runtime_flags::RuntimeFlags;
use serde_json::json;

/// Labels, localises, maps and plans on a robot
#[derive(Debug, Parser)]
#[command(name = "noctule-robot", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Threads to compute on [default: one per core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Print the result as one JSON object
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run the loop on ROS 2 topics, until Ctrl-C or SIGTERM
    Run(Setup),
    /// Run the same loop on a bag, as fast as it goes, and send nothing anywhere
    Replay(replay::Arguments),
    /// Time an exported model
    Bench(bench::Arguments),
    /// Print a config with the defaults filled in; its tables that inherit stay as they are
    Config {
        /// A TOML file or a built-in name
        #[arg(default_value = "robot")]
        config: String,
    },
    /// Print a shell's completion script
    Completions {
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

#[derive(Debug, clap::Args)]
struct Setup {
    /// A TOML file, or the built-in `robot` or `robot-mapper`
    config: String,
    /// Override a setting, such as topics.twist=/cmd_vel
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
    #[command(flatten)]
    runtime: RuntimeFlags,
    #[command(flatten)]
    rerun: RerunTarget,
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let console = Console::new(cli.threads.map_or(0, usize::from));
    let outcome = run(&cli.command, &console).unwrap_or_else(Outcome::from);
    console.conclude(outcome, cli.json)
}

fn run(command: &Command, console: &Console) -> Result<Outcome> {
    rayon::ThreadPoolBuilder::new().num_threads(console.threads()).build_global()?;
    match command {
        Command::Run(setup) => live::run(setup, console),
        Command::Replay(arguments) => replay::run(arguments, console),
        Command::Bench(arguments) => bench::run(arguments, console),
        Command::Config { config } => {
            let text = config::text_of(config)?;
            Ok(Outcome::new(&text, json!({"toml": text})))
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Cli::command(), "noctule-robot", &mut script);
            let script = String::from_utf8(script)?;
            Ok(Outcome::new(&script, json!({"script": script})))
        }
    }
}
