//! The demo's last part: a robot that navigates with a network that has just been trained.

use std::path::Path;

use anyhow::{Result, bail};
use noctule_logging::Logger;
use noctule_sim::{Ending, TrialConfig, WorldConfig};
use noctule_train::{Monitor, Recipe, Start, Trained, train};

use crate::commands::navigate::{Models, run_trial};
use crate::console::Console;

const VIEWS: [&str; 4] = ["trials=['agrnav-room']", "train_worlds=24", "val_worlds=1", "test_worlds=0"];
const TRIALS: u64 = 2;

/// Returns the share of the trials in which the robot arrived. The first is drawn and logged.
pub fn train_and_navigate(out: &Path, logger: &mut dyn Logger, console: &Console) -> Result<f64> {
    let (data, run, model) = (out.join("scenes"), out.join("completion-run"), out.join("completion.onnx"));
    let WorldConfig::Scenes(scenes) = WorldConfig::load("completion", &VIEWS.map(String::from))? else {
        bail!("`completion` has no scenes")
    };
    console.begin("viewing", 0, scenes.count());
    scenes.write(&data, 0, || console.advance_or_stop())?;
    let recipe = Recipe::load("sconet-demo", &[format!("data.root={}", data.display())])?;
    // Its curves and classes would run into those of the first network.
    train(&recipe, &run, Start::Fresh, &mut Vec::<Box<dyn Logger>>::new(), console)?;
    let trained = Trained::load(&run)?;
    noctule_export::export(&trained, trained.image_size(), &model, console.runtime())?;

    let (config, picture, mut logger) =
        (TrialConfig::load("agrnav-room", &[])?, out.join("navigation.png"), Some(logger));
    let model_name = model.to_string_lossy();
    let models = Models::load(&model_name)?;
    console.begin("navigating", 0, TRIALS);
    let mut arrivals = 0;
    for seed in 0..TRIALS {
        let trial = run_trial(&config, &models, seed, logger.take(), (seed == 0).then_some(&picture))?;
        arrivals += u8::from(trial.ending == Ending::Arrived);
        console.advance_or_stop()?;
    }
    Ok(f64::from(arrivals) / TRIALS as f64)
}
