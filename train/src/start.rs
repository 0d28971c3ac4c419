//! Everything before the first step: checks, the run folder and the state to go on from.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use noctule_data::{Purpose, generator};
use noctule_logging::Logger;
use noctule_models::{Network, Weights};

use crate::checkpoint::{Checkpoint, State};
use crate::inputs::Inputs;
use crate::recipe::Settings;
use crate::run_folder::{BEST, LAST, RunFolder};
use crate::trainer::Trainer;
use crate::{Monitor, Recipe, Summary, pretrained};

/// What to do about the run folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Start {
    /// It must be absent or empty.
    Fresh,
    /// Go on from its last checkpoint, else from its best one, else from the beginning.
    Resume,
}

/// Trains a recipe into a run folder, which gets its own log besides `logger`.
pub fn train(
    recipe: &Recipe,
    out: &Path,
    start: Start,
    logger: &mut dyn Logger,
    monitor: &dyn Monitor,
) -> Result<Summary> {
    let mut settings = recipe.0.clone();
    let earlier = if start == Start::Resume { RunFolder::reopen(out)? } else { None };
    match &earlier {
        Some((_, earlier)) => {
            let changes = settings.changes_since(earlier)?.join(", ");
            ensure!(
                changes.is_empty(),
                "cannot resume {0}: {changes}; give {0}/config.toml as the config and no --set, or start a new run",
                out.display()
            );
            settings.data.root = settings.data.root.or(earlier.data.root.clone());
        }
        None => RunFolder::check_vacant(out)?,
    }

    let inputs = Inputs::open(&settings.data, monitor)?;
    let (folder, checkpoint) = match earlier {
        Some((folder, _)) => {
            ensure!(
                folder.record().data_fingerprint == inputs.all.fingerprint()?,
                "cannot resume {}: the files in {} are not those that the run started with; set data.root to the original data, or start a new run",
                out.display(),
                inputs.all.root().display()
            );
            let saved = [LAST, BEST].map(|name| folder.file(name)).into_iter().find(|path| path.exists());
            let checkpoint =
                saved.as_deref().map_or_else(|| untrained(&settings, &inputs, monitor), Checkpoint::load)?;
            ensure!(
                checkpoint.state.model == settings.model,
                "{} belongs to another run: its network differs from the config's",
                saved.unwrap_or_default().display()
            );
            (folder, checkpoint)
        }
        None => {
            let checkpoint = untrained(&settings, &inputs, monitor)?;
            settings.data.root = Some(inputs.all.root().canonicalize().context("cannot resolve `data.root`")?);
            (RunFolder::create(out, &settings, inputs.all.description(), inputs.all.fingerprint()?)?, checkpoint)
        }
    };

    let (samples, step) = (inputs.training.samples().len(), checkpoint.state.step);
    monitor.note(&format!(
        "training {} on {}; {samples} samples of {}",
        settings.model.name(),
        settings.device,
        inputs.all.description()
    ));
    if start == Start::Resume {
        monitor.note(&if step > 0 {
            format!("resuming after step {step}")
        } else {
            format!("note: {} has no checkpoint; starting at step 0", out.display())
        });
    }
    let mut loggers = folder.loggers(step)?;
    loggers.push(Box::new(logger));
    Trainer::new(&settings, &inputs, &folder, checkpoint, loggers, monitor)?.run()
}

/// The state before step 0, once the data has passed its check.
fn untrained(settings: &Settings, inputs: &Inputs, monitor: &dyn Monitor) -> Result<Checkpoint> {
    let (model, classes, steps) = (settings.model.clone(), inputs.all.classes().clone(), settings.train.steps);
    let grid = inputs.all.grid().copied();
    let network = Network::new(
        &model,
        classes.count(),
        grid.as_ref(),
        generator(settings.seed, Purpose::Weights, 0),
        &settings.device.open(),
    );
    let mut weights = network.with_context(|| inputs.all.root().display().to_string())?.weights();
    settings.loss.check_lengths(classes.count())?;
    if let Some(path) = &settings.backbone_weights {
        monitor.note(&pretrained::load_backbone(path, &mut weights).context("`backbone_weights`")?);
    }
    if let Some(run) = &settings.init_from {
        monitor.note(&pretrained::load_run(run, &classes, &mut weights).context("`init_from`")?);
    }
    let (image_size, eval) = (inputs.check(&model, monitor)?.unwrap_or_default(), settings.eval.clone());
    let state = State {
        model,
        classes,
        grid,
        eval,
        image_size,
        step: 0,
        steps,
        loss: None,
        validated_step: 0,
        best_miou: None,
    };
    Ok(Checkpoint { state, weights, optimizer: Weights::new() })
}
