//! `noctule data`

mod check;
mod pack;
mod simulate;
mod voxelize;

use anyhow::Result;

use crate::console::{Console, Outcome};

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Read every sample; report counts, sizes, class shares and all problems
    Check(check::Arguments),
    /// Put a dataset into one compressed HDF5 file, which stands in for its folder
    Pack(pack::Arguments),
    /// Make completion inputs and targets from labelled scans and poses
    Voxelize(voxelize::Arguments),
    /// Record a simulated sequence, or training data for scene completion
    Simulate(simulate::Arguments),
}

pub fn run(command: &Command, console: &Console) -> Result<Outcome> {
    match command {
        Command::Check(arguments) => check::run(arguments, console),
        Command::Pack(arguments) => pack::run(arguments, console),
        Command::Voxelize(arguments) => voxelize::run(arguments, console),
        Command::Simulate(arguments) => simulate::run(arguments, console),
    }
}
