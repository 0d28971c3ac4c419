//! The `noctule` command: arguments in, library calls, results out.
#![forbid(unsafe_code)]

mod arguments;
mod commands;
mod map_settings;
mod mapper;
mod sequence_flags;
mod sphere_view;
mod trials;

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use noctule_robot::command::{console, map_view, rerun_target, runtime_flags};

use crate::arguments::Cli;
use crate::console::{Console, Outcome};

fn main() -> ExitCode {
    let cli = Cli::parse();
    let console = Console::new(cli.threads.map_or(0, usize::from));
    let outcome = run(&cli, &console).unwrap_or_else(Outcome::from);
    console.conclude(outcome, cli.json)
}

fn run(cli: &Cli, console: &Console) -> Result<Outcome> {
    rayon::ThreadPoolBuilder::new().num_threads(console.threads()).build_global()?;
    commands::run(&cli.command, console)
}
