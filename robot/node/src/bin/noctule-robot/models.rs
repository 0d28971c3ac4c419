//! Loads a model and tries it, so that a bad one never replaces a good one.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use image::{Rgb, RgbImage};
use noctule_data::{frame_of, synthetic_scan};
use noctule_robot::command::{UNKNOWN_TASK, load_model};
use noctule_robot::{Pacing, Perception};
use noctule_runtime::{Completer, Model, Options};

use crate::background::in_background;

/// The path of an export, or the name of a shipped model. The trial also warms it up.
pub fn load_tried(name: &str, options: Options) -> Result<Model> {
    in_background(|| load_and_try(name, options))
}

pub fn start_perception(model: Completer, pacing: Pacing) -> Result<Perception> {
    in_background(|| Perception::start(model, pacing))
}

fn load_and_try(name: &str, options: Options) -> Result<Model> {
    let mut model = if name.contains(['.', '/']) {
        let path = Path::new(name);
        // Reading a pipe or a device might never end.
        ensure!(!path.exists() || path.is_file() || path.is_dir(), "{name} is not a file; give an exported model");
        load_model(path, options)?
    } else {
        Model::Completer(noctule_robot::load_model(name, options)?.context("`none` is no model to change to")?)
    };
    let logits = match &mut model {
        Model::Segmenter(model) => {
            let image = RgbImage::from_fn(64, 48, |x, y| Rgb([4 * x, 5 * y, x + y].map(|value| value as u8)));
            model.run(frame_of(&image)?)?.logits()
        }
        Model::Completer(model) => model.run(&synthetic_scan(model.grid()))?.logits(),
        _ => bail!(UNKNOWN_TASK),
    };
    ensure!(logits.iter().all(|logit| logit.is_finite()), "{name} gives results that are not finite; export it again");
    Ok(model)
}
