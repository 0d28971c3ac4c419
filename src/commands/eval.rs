//! `noctule eval`

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use image::RgbImage;
use noctule_data::{Dataset, Scores, evaluate, frame_of};
use noctule_logging::{Event, Logger, Moment};
use noctule_runtime::ClassTable;
use noctule_train::Monitor;

use super::{is_run, load_model, load_run};
use crate::console::{Console, Outcome};
use crate::rerun_target::RerunTarget;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A run folder, a checkpoint or a MODEL.onnx
    source: PathBuf,
    /// The dataset's folder
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// The split to score [default: test for CamVid, else val]
    #[arg(long, value_name = "NAME")]
    split: Option<String>,
    #[command(flatten)]
    rerun: RerunTarget,
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    if is_run(&arguments.source) {
        let trained = load_run(&arguments.source, console)?;
        return score(arguments, trained.classes(), |image| trained.labels(image), console);
    }
    let mut model = load_model(&arguments.source, console.runtime())?;
    let classes = model.classes().clone();
    let [width, height] = model.input_size();
    console.note(&format!("the model runs at {width}x{height}"));
    score(arguments, &classes, |image| Ok(model.run(frame_of(image)?).labels()), console)
}

fn score(
    arguments: &Arguments,
    classes: &ClassTable,
    mut predict: impl FnMut(&RgbImage) -> Result<Vec<u8>>,
    console: &Console,
) -> Result<Outcome> {
    let dataset = Dataset::open_for(&arguments.data, classes)?;
    let split = arguments.split.as_deref().unwrap_or(dataset.scoring_split());
    let subset = dataset.subset(&[split]).context("choose another split with --split")?;
    let mut loggers = arguments.rerun.open()?;
    loggers.log(Moment::Frame(0), &Event::Classes(classes.clone()))?;

    console.begin("scoring", 0, subset.samples().len() as u64);
    let mut frame = 0;
    let scores = evaluate(&subset, |sample| {
        let labels = predict(&sample.image)?;
        if arguments.rerun.is_set() {
            let event = Event::Segmentation {
                name: "sample",
                image: sample.image.clone(),
                truth: Some(sample.labels.to_vec()),
                prediction: labels.clone(),
            };
            loggers.log(Moment::Frame(frame), &event)?;
        }
        frame += 1;
        console.advance();
        Ok(labels)
    })?;
    loggers.flush()?;

    let mut fields = serde_json::to_value(&scores)?;
    (fields["dataset"], fields["split"], fields["samples"]) =
        (dataset.description().into(), split.into(), frame.into());
    Ok(Outcome::new(format!("{}: {split}, {frame} images\n\n{}", dataset.description(), table(&scores)?), fields))
}

fn table(scores: &Scores) -> Result<String> {
    let width = scores.classes.iter().map(|class| class.name.chars().count()).max().unwrap_or(0);
    let cell = |value: Option<f64>| value.map_or("absent".to_owned(), |value| format!("{value:.1}"));
    let mut text = format!("{:width$} {:>7} {:>9}\n", "", "IoU", "accuracy");
    for class in &scores.classes {
        writeln!(text, "{:width$} {:>7} {:>9}", class.name, cell(class.iou), cell(class.accuracy))?;
    }
    write!(
        text,
        "\nmIoU {:.2}, pixel accuracy {:.2}, mean class accuracy {:.2}",
        scores.miou, scores.pixel_accuracy, scores.mean_class_accuracy
    )?;
    if scores.classes.iter().any(|class| class.accuracy.is_none()) {
        text.push_str("\nThe means leave out what is absent.");
    }
    Ok(text)
}
