//! `noctule train`

use std::path::PathBuf;

use anyhow::Result;
use noctule_train::{Ranks, Recipe, Start, peak_memory_mb, train_together};

use crate::console::{Console, Outcome};
use crate::rerun_target::RerunTarget;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A recipe's name (see `noctule configs`) or TOML file
    config: String,
    /// Override a key, such as data.root=FOLDER or train.steps=100
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
    /// The run folder to create
    #[arg(long, value_name = "RUN")]
    out: PathBuf,
    /// Continue the run from its last checkpoint
    #[arg(long)]
    resume: bool,
    #[command(flatten)]
    rerun: RerunTarget,
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    let recipe = Recipe::load(&arguments.config, &arguments.overrides)?;
    console.catch_interrupts()?;
    let start = if arguments.resume { Start::Resume } else { Start::Fresh };
    let ranks = Ranks::join()?;
    let (speaks, mut loggers) = (ranks.is_first(), if ranks.is_first() { arguments.rerun.open()? } else { Vec::new() });
    let summary = train_together(&ranks, &recipe, &arguments.out, start, &mut loggers, console)?;
    ranks.finish();
    if !speaks {
        return Ok(Outcome::silent());
    }

    let figures = [
        Some(format!("{}: {} steps", arguments.out.display(), summary.step)),
        summary.loss.map(|loss| format!("loss {loss:.3}")),
        summary.step_ms.map(|step_ms| format!("{step_ms:.0} ms a step")),
        summary.best_miou.map(|miou| format!("best validation mIoU {miou:.1}")),
    ];
    let mut fields = serde_json::to_value(&summary)?;
    fields["peak_mb"] = peak_memory_mb().into();
    let outcome = Outcome::new(Vec::from_iter(figures.into_iter().flatten()).join(", "), fields);
    Ok(if summary.finished {
        outcome
    } else {
        outcome.interrupted(format!("saved after step {}; add --resume to the same command to go on", summary.step))
    })
}
