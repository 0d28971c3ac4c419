//! Everything before the first step: checks, the run folder and the state to go on from.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use noctule_data::{Purpose, generator};
use noctule_logging::{Logger, WandbLog};
use noctule_models::{Network, Weights};

use crate::checkpoint::{Checkpoint, State};
use crate::inputs::Inputs;
use crate::learner::{Learner, check_shares};
use crate::recipe::Settings;
use crate::run_folder::{BEST, LAST, RunFolder};
use crate::trainer::Trainer;
use crate::{DeviceName, Monitor, Ranks, Recipe, Summary, pretrained};

/// What to do about the run folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Start {
    /// It must be absent or empty.
    Fresh,
    /// Go on from its last checkpoint, else from its best one, else from the beginning.
    Resume,
}

/// Fails if a recipe could not start: for its device, its data's layout or its first weights.
/// Unlike a run, it does not read every sample.
pub fn check(recipe: &Recipe) -> Result<()> {
    recipe.0.device.check_built_in()?;
    check_shares(&recipe.0, &Ranks::alone())?;
    first_weights(&recipe.0, &Inputs::open(&recipe.0.data, &())?, &()).map(drop)
}

/// Trains a recipe into a run folder, which gets its own logs besides `logger`.
pub fn train(
    recipe: &Recipe,
    out: &Path,
    start: Start,
    logger: &mut dyn Logger,
    monitor: &dyn Monitor,
) -> Result<Summary> {
    train_together(&Ranks::alone(), recipe, out, start, logger, monitor)
}

/// Like [`train`], called by every rank with the same recipe. Only the first touches `out` and logs.
pub fn train_together(
    ranks: &Ranks,
    recipe: &Recipe,
    out: &Path,
    start: Start,
    logger: &mut dyn Logger,
    monitor: &dyn Monitor,
) -> Result<Summary> {
    check_shares(&recipe.0, ranks)?;
    let (device, device_name) = recipe.0.device.shifted(ranks.local_index).open()?;
    if ranks.count > 1 {
        monitor.note(&format!("rank {} of {} is on {device_name}", ranks.index, ranks.count));
    }
    if !ranks.is_first() {
        let (settings, inputs, checkpoint) = follow_first_rank(ranks, recipe)?;
        let learner = Learner::new(&settings, ranks, device, &checkpoint)?;
        return Trainer::new(&settings, &inputs, (ranks, None), learner, checkpoint, Vec::new(), &StopsOnly(monitor))
            .run();
    }

    let (settings, inputs, folder, checkpoint) = open_run(recipe, out, start, &device_name, monitor)?;
    if ranks.count > 1 {
        for mut message in [
            toml::to_string(&settings)?.into_bytes(),
            folder.record().data_fingerprint.clone().into_bytes(),
            checkpoint.encode()?,
        ] {
            ranks.share_first(&mut message);
        }
    }
    let (learner, mut wandb) = (
        Learner::new(&settings, ranks, device, &checkpoint)?,
        WandbLog::new(out, &settings.wandb, &serde_json::to_value(&settings)?),
    );
    let mut loggers = folder.loggers(checkpoint.state.step)?;
    loggers.extend([Box::new(&mut wandb) as Box<dyn Logger>, Box::new(logger)]);
    let summary = Trainer::new(&settings, &inputs, (ranks, Some(&folder)), learner, checkpoint, loggers, monitor).run();
    // W&B shows 255 as killed, and any other code but 0 as failed.
    let ended = wandb.finish(summary.as_ref().map_or(1, |summary| if summary.finished { 0 } else { 255 }));
    summary.and_then(|summary| ended.map(|()| summary))
}

/// Passes on nothing but the request to stop.
struct StopsOnly<'a>(&'a dyn Monitor);

impl Monitor for StopsOnly<'_> {
    fn should_stop(&self) -> bool {
        self.0.should_stop()
    }
}

/// Takes the state from the first rank, so that hosts need not share the run's folder.
fn follow_first_rank(ranks: &Ranks, recipe: &Recipe) -> Result<(Settings, Inputs, Checkpoint)> {
    let mut messages = [const { Vec::new() }; 3];
    messages.iter_mut().for_each(|message| ranks.share_first(message));
    let ([first_settings, fingerprint, checkpoint], mut settings) = (messages, recipe.0.clone());
    let first: Settings = toml::from_slice(&first_settings)?;
    let (changes, rank) = (settings.changes_since(&first)?.join(", "), ranks.index);
    ensure!(changes.is_empty(), "rank {rank} has another recipe than the first: {changes}; give every rank the same");
    settings.data.root = settings.data.root.or(first.data.root);
    let inputs = Inputs::open(&settings.data, &())?;
    let root = inputs.all.root().display();
    ensure!(
        inputs.all.fingerprint()?.as_bytes() == fingerprint,
        "the files in {root} on rank {rank} are not the first rank's; copy the dataset again"
    );
    Ok((settings, inputs, Checkpoint::decode(&checkpoint)?))
}

fn open_run(
    recipe: &Recipe,
    out: &Path,
    start: Start,
    device: &str,
    monitor: &dyn Monitor,
) -> Result<(Settings, Inputs, RunFolder, Checkpoint)> {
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
            (
                RunFolder::create(out, &settings, [device, inputs.all.description()], inputs.all.fingerprint()?)?,
                checkpoint,
            )
        }
    };

    let (samples, step) = (inputs.training.samples().len(), checkpoint.state.step);
    monitor.note(&format!(
        "training {} on {device}; {samples} samples of {}",
        settings.model.name(),
        inputs.all.description()
    ));
    if start == Start::Resume {
        monitor.note(&if step > 0 {
            format!("resuming after step {step}")
        } else {
            format!("note: {} has no checkpoint; starting at step 0", out.display())
        });
    }
    Ok((settings, inputs, folder, checkpoint))
}

/// Drawn on the CPU, so that every device starts alike.
fn first_weights(settings: &Settings, inputs: &Inputs, monitor: &dyn Monitor) -> Result<Weights> {
    let (classes, random) = (inputs.all.classes(), generator(settings.seed, Purpose::Weights, 0));
    let network = Network::new(&settings.model, classes.count(), inputs.all.grid(), random, &DeviceName::Cpu.open()?.0);
    let mut weights = network.with_context(|| inputs.all.root().display().to_string())?.weights();
    settings.loss.check_lengths(classes.count())?;
    if let Some(path) = &settings.backbone_weights {
        monitor.note(&pretrained::load_backbone(path, &mut weights).context("`backbone_weights`")?);
    }
    if let Some(run) = &settings.init_from {
        monitor.note(&pretrained::load_run(run, classes, &mut weights).context("`init_from`")?);
    }
    Ok(weights)
}

/// The state before step 0, once the data has passed its check.
fn untrained(settings: &Settings, inputs: &Inputs, monitor: &dyn Monitor) -> Result<Checkpoint> {
    let (model, classes, steps) = (settings.model.clone(), inputs.all.classes().clone(), settings.train.steps);
    let (grid, weights) = (inputs.all.grid().copied(), first_weights(settings, inputs, monitor)?);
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
