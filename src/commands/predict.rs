//! `noctule predict`

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use image::GrayImage;
use noctule_data::{frame_of, list_images, overlay, read_image, write_npy, write_png};
use noctule_logging::{Event, Logger, Moment};
use noctule_train::Monitor;
use serde_json::json;

use super::load_model;
use crate::console::{Console, Outcome};
use crate::rerun_target::RerunTarget;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// An exported model
    model: PathBuf,
    /// PNG or JPEG images of any size, or folders of them
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The folder for STEM.png (class indices) and STEM_overlay.png
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Also write STEM_logits.npy: 32-bit floats as [class, row, column]
    #[arg(long)]
    logits: bool,
    #[command(flatten)]
    rerun: RerunTarget,
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    let images = find_images(&arguments.inputs)?;
    refuse_clashes(&images, &arguments.output)?;
    let mut model = load_model(&arguments.model, console.runtime())?;
    let mut loggers = arguments.rerun.open()?;
    loggers.log(Moment::Frame(0), &Event::Classes(model.classes().clone()))?;

    // One bad image among thousands should not cost the rest.
    let mut unreadable = Vec::new();
    console.begin("predicting", 0, images.len() as u64);
    for (frame, path) in (0..).zip(&images) {
        match read_image(path) {
            Err(error) => unreadable.push(format!("{error:#}")),
            Ok(image) => {
                let result = model.run(frame_of(&image)?);
                let (labels, [width, height]) = (result.labels(), result.size());
                let [labels_path, overlay_path, logits_path] = outputs_of(path, &arguments.output);
                if arguments.logits {
                    write_npy(&logits_path, &[result.classes().count(), height, width], &result.logits())?;
                }
                write_png(
                    &labels_path,
                    &GrayImage::from_raw(image.width(), image.height(), labels.clone()).context("too few labels")?,
                )?;
                write_png(&overlay_path, &overlay(&image, &labels, model.classes()))?;
                loggers.log(
                    Moment::Frame(frame),
                    &Event::Segmentation { name: "camera", image, truth: None, prediction: labels },
                )?;
            }
        }
        console.advance();
    }
    loggers.flush()?;

    let written = images.len() - unreadable.len();
    let outcome = Outcome::new(
        format!("{}: labels and overlays of {written} image(s)", arguments.output.display()),
        json!({"images": written}),
    );
    Ok(if unreadable.is_empty() { outcome } else { outcome.failed(unreadable.join("\n")) })
}

fn find_images(inputs: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut images = Vec::new();
    for input in inputs {
        ensure!(input.exists(), "{} does not exist; give images or folders of them", input.display());
        let found = if input.is_dir() { list_images(input)? } else { vec![input.clone()] };
        ensure!(
            !found.is_empty(),
            "{} has no PNG or JPEG files; give the folder that holds them directly",
            input.display()
        );
        images.extend(found);
    }
    Ok(images)
}

fn outputs_of(image: &Path, folder: &Path) -> [PathBuf; 3] {
    [".png", "_overlay.png", "_logits.npy"].map(|ending| {
        let mut name = image.file_stem().unwrap_or_default().to_owned();
        name.push(ending);
        folder.join(name)
    })
}

/// No result may replace an input or another result.
fn refuse_clashes(images: &[PathBuf], folder: &Path) -> Result<()> {
    let originals: HashSet<PathBuf> = images.iter().filter_map(|image| image.canonicalize().ok()).collect();
    let mut makers = HashMap::new();
    for image in images {
        let outputs = outputs_of(image, folder);
        // Without its overlay beside it, a STEM.png is no earlier result: perhaps a true mask.
        let is_foreign = outputs[0].exists() && !outputs[1].exists();
        for output in outputs {
            let is_input = output.canonicalize().is_ok_and(|output| originals.contains(&output));
            ensure!(
                !is_input && !is_foreign,
                "the result would overwrite {}, which is not an earlier result; choose another folder with -o",
                output.display()
            );
            if let Some(other) = makers.insert(output.clone(), image) {
                bail!(
                    "{} and {} would both write {}; rename one, or predict them into different folders",
                    other.display(),
                    image.display(),
                    output.display()
                );
            }
        }
    }
    Ok(())
}
