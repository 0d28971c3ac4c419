//! `noctule completions`

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;
use serde_json::json;

use crate::arguments::Cli;
use crate::console::Outcome;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The shell that will read the script
    #[arg(ignore_case = true)]
    shell: Shell,
}

pub fn run(arguments: &Arguments) -> Result<Outcome> {
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut Cli::command(), "noctule", &mut script);
    let script = String::from_utf8(script)?;
    Ok(Outcome::new(&script, json!({"script": script})))
}
