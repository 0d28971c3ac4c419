//! `noctule sweep-job`: one run of a sweep, as the launchers start it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use image::{RgbImage, imageops};
use noctule_data::{Dataset, Scores, check, evaluate, evaluate_scenes, overlay, view_from_above, write_png};
use noctule_experiments::launch::ATTEMPT_MARK;
use noctule_experiments::{Job, JobFiles, JobResult, SAMPLE_VIEWS, SAMPLES, SweepFolder};
use noctule_runtime::Model;
use noctule_train::{DeviceName, Monitor, Recipe, Start, Trained, train};
use serde_json::{Value, json};

use crate::commands::eval::Subject;
use crate::commands::{export, navigate};
use crate::console::{Console, Outcome};

const PICTURE_WIDTH: u32 = 320;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    folder: PathBuf,
    /// In place of the recipe's
    #[arg(long)]
    device: Option<DeviceName>,
    /// Save and stop when standard input closes
    #[arg(long)]
    stop_with_stdin: bool,
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    console.note(ATTEMPT_MARK);
    console.catch_interrupts()?;
    if arguments.stop_with_stdin {
        console.stop_with_stdin();
    }
    let files = JobFiles(arguments.folder.clone());
    // A job may have been queued by another release, and the sweep's version covers its files.
    SweepFolder::open(&files.0.join("../../.."))?;
    let result = match (files.result()?, files.job()?) {
        (Some(earlier), _) => earlier,
        (None, Job::Training { recipe, split, .. }) => {
            let recipe = arguments.device.into_iter().fold(Recipe::from_toml(&recipe)?, Recipe::on);
            train_and_score(&recipe, &split, &files, console)?
        }
        (None, Job::Navigation { base, overrides, settings, first_world, trials }) => {
            ensure!(
                noctule_configs::Config::load(&base, &overrides)?.to_toml() == settings,
                "{base} has changed since the sweep was started; put it back, or start another"
            );
            let fields =
                navigate::try_worlds(&navigate::Arguments::plain(base, overrides, first_world, trials), console)?
                    .fields;
            ensure!(!console.should_stop(), "interrupted");
            JobResult { scores: numbers_of(&fields), parameters: None }
        }
    };
    files.finish(&result)?;
    Ok(Outcome::new(format!("{}: finished", files.0.display()), json!(result)))
}

fn train_and_score(recipe: &Recipe, split: &str, files: &JobFiles, console: &Console) -> Result<JobResult> {
    let scored = recipe.dataset()?.subset(&[split])?;
    console.begin("checking the split to score", 0, scored.samples().len() as u64);
    check(&scored, || console.advance_or_stop())?.require_no_problems()?;
    let summary = train(recipe, &files.run(), Start::Resume, &mut Vec::new(), console)?;
    ensure!(summary.finished, "saved after step {}", summary.step);
    let trained = Trained::load(&files.run())?;
    let report = noctule_export::export(&trained, export::usual_size(&trained), &files.model(), console.runtime())?;
    let mut subject = Subject::Export(Box::new(Model::load_with(files.model(), console.runtime())?));
    let scores = score(&mut subject, &scored, files, console)?;
    let mut scores = numbers_of(&json!(
        scores.with_context(|| format!("every label of `{split}` is ignored; choose another `split`"))?
    ));
    // Nearly every voxel is empty, so for scenes this says nothing.
    if trained.grid().is_some() {
        scores.remove("pixel_accuracy");
    }
    Ok(JobResult { scores, parameters: Some(report.cost.parameters) })
}

/// Also draws a few samples from all over the dataset.
fn score(subject: &mut Subject, dataset: &Dataset, files: &JobFiles, console: &Console) -> Result<Option<Scores>> {
    let (protocol, classes, count, mut indices) =
        (subject.usual_protocol()?, dataset.classes(), dataset.samples().len(), 0..);
    console.begin("scoring", 0, count as u64);
    let mut finish_sample = |views: &dyn Fn() -> [RgbImage; 3]| {
        let (index, spacing) = (indices.next().unwrap_or(0), count.div_ceil(SAMPLES));
        if index % spacing == 0 {
            for (name, view) in SAMPLE_VIEWS.into_iter().zip(views()) {
                let width = view.width().min(PICTURE_WIDTH);
                write_png(
                    &files.sample(index / spacing, name),
                    &imageops::thumbnail(&view, width, (view.height() * width).div_ceil(view.width())),
                )?;
            }
        }
        console.advance_or_stop()
    };
    match dataset.grid() {
        None => evaluate(dataset, |_, sample| {
            let (labels, image) = (subject.image_labels(&sample.image, &protocol)?, &sample.image);
            finish_sample(&|| {
                [image.clone(), overlay(image, &sample.labels, classes), overlay(image, &labels, classes)]
            })
            .map(|()| labels)
        }),
        Some(grid) => evaluate_scenes(dataset, subject.needs(), |_, scene| {
            let labels = subject.scene_labels(&scene.points, &scene.occupancy)?;
            // Nothing trains the voxels that the truth ignores, so they are drawn as empty.
            let known = |labels: &[u8]| {
                Vec::from_iter(
                    labels
                        .iter()
                        .zip(&scene.target)
                        .map(|(&label, &truth)| if truth == noctule_runtime::IGNORE { 0 } else { label }),
                )
            };
            let seen = || {
                Vec::from_iter(
                    scene.target.iter().zip(&scene.occupancy).map(|(&truth, &is_seen)| truth * u8::from(is_seen)),
                )
            };
            finish_sample(&|| {
                [&seen(), &scene.target, &labels].map(|labels| view_from_above(grid, &known(labels), classes))
            })
            .map(|()| labels)
        }),
    }
}

fn numbers_of(fields: &Value) -> BTreeMap<String, f64> {
    fields.as_object().into_iter().flatten().filter_map(|(name, value)| Some((name.clone(), value.as_f64()?))).collect()
}
