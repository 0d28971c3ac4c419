//! `noctule eval`

mod subject;

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use noctule_data::{Dataset, Protocol, Scores, Submission, evaluate, evaluate_scenes};
use noctule_logging::{Event, Logger, Moment};
use noctule_train::Monitor;
use serde_json::json;
pub use subject::Subject;

use crate::arguments::parse_size;
use crate::console::{Console, Outcome};
use crate::rerun_target::RerunTarget;
use crate::runtime_flags::RuntimeFlags;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A run folder, a checkpoint or a MODEL.onnx
    source: PathBuf,
    /// The dataset's folder or pack
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// The split to score [default: test for CamVid, else val]
    #[arg(long, value_name = "NAME")]
    split: Option<String>,
    /// Also write the predictions as the dataset's benchmark server takes them
    #[arg(long, value_name = "FILE.zip")]
    submission: Option<PathBuf>,
    /// Average with the mirrored image
    #[arg(long)]
    mirror: bool,
    /// Average over these scales, such as 0.75,1,1.25
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    scales: Vec<f64>,
    /// Slide a window of this size over the image
    #[arg(long, value_name = "WxH", value_parser = parse_size::<2>)]
    window: Option<[usize; 2]>,
    /// Take the image whole, even if the run's recipe slides a window
    #[arg(long, conflicts_with = "window")]
    whole: bool,
    /// First scale the image so that its short side is at most this; 0 for no bound
    #[arg(long, value_name = "PIXELS")]
    short_side: Option<usize>,
    /// The same for its long side
    #[arg(long, value_name = "PIXELS")]
    long_side: Option<usize>,
    #[command(flatten)]
    runtime: RuntimeFlags,
    #[command(flatten)]
    rerun: RerunTarget,
}

impl Arguments {
    fn adjust(&self, mut protocol: Protocol) -> Result<Protocol> {
        protocol.mirror |= self.mirror;
        protocol.window = self.window.unwrap_or(if self.whole { [0, 0] } else { protocol.window });
        protocol.short_side = self.short_side.unwrap_or(protocol.short_side);
        protocol.long_side = self.long_side.unwrap_or(protocol.long_side);
        if !self.scales.is_empty() {
            protocol.scales.clone_from(&self.scales);
        }
        let problems = Vec::from_iter(
            protocol
                .problems()
                .iter()
                .map(|(key, rule)| format!("{}: {rule}", key.replace("eval.", "--").replace('_', "-"))),
        );
        ensure!(problems.is_empty(), "{}", problems.join("\n"));
        Ok(protocol)
    }
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    let mut subject = Subject::load(&arguments.source, arguments.runtime, console)?;
    let ((classes, grid), protocol) = (subject.classes_and_grid(), arguments.adjust(subject.usual_protocol()?)?);
    ensure!(
        grid.is_none() || protocol == Protocol::default(),
        "mirroring, scales and windows apply to images only; leave them out"
    );
    let dataset = Dataset::open_for(&arguments.data, &classes, grid.as_ref())?;
    let split = arguments.split.as_deref().unwrap_or(dataset.scoring_split());
    let subset = dataset.subset(&[split]).context("choose another split with --split")?;
    subset.require_targets(|_| arguments.submission.is_none())?;
    console.catch_interrupts()?;
    let mut submission =
        arguments.submission.as_ref().map(|path| Submission::create(path, dataset.classes())).transpose()?;
    let mut loggers = arguments.rerun.open()?;
    loggers.log(Moment::Frame(0), &Event::Classes(classes))?;

    let samples = subset.samples().len();
    console.begin("scoring", 0, samples as u64);
    let mut frames = 0..;
    let mut finish_sample = |event: &dyn Fn() -> Event| {
        console.advance_or_stop()?;
        frames
            .next()
            .filter(|_| arguments.rerun.is_set())
            .map_or(Ok(()), |frame| loggers.log(Moment::Frame(frame), &event()))
    };
    let scores = match grid {
        None => evaluate(&subset, |files, sample| {
            let labels = subject.image_labels(&sample.image, &protocol)?;
            submission
                .iter_mut()
                .try_for_each(|submission| submission.add_image(files, sample.image.dimensions(), &labels))?;
            finish_sample(&|| Event::Segmentation {
                name: "sample",
                image: sample.image.clone(),
                truth: Some(sample.labels.to_vec()),
                prediction: labels.clone(),
            })?;
            Ok(labels)
        }),
        Some(grid) => evaluate_scenes(&subset, subject.needs(), |files, scene| {
            let labels = subject.scene_labels(&scene.points, &scene.occupancy)?;
            submission.iter_mut().try_for_each(|submission| submission.add_scene(files, &labels))?;
            finish_sample(&|| Event::Scene {
                grid,
                occupancy: scene.occupancy.clone(),
                truth: files.target.as_ref().map(|_| scene.target.clone()),
                prediction: labels.clone(),
            })?;
            Ok(labels)
        }),
    }?;
    loggers.flush()?;
    ensure!(
        scores.is_some() || submission.is_some(),
        "every label of the `{split}` split is ignored, so there is nothing to score; choose another --split, or add --submission"
    );
    submission.into_iter().try_for_each(Submission::finish)?;

    let mut text = format!("{}: {split}, {samples} samples\n", dataset.description());
    let mut fields = scores.as_ref().map_or(Ok(json!({"miou": null})), serde_json::to_value)?;
    (fields["dataset"], fields["split"], fields["samples"]) =
        (dataset.description().into(), split.into(), samples.into());
    if grid.is_none() {
        fields["protocol"] = serde_json::to_value(&protocol)?;
        text.extend((protocol != Protocol::default()).then(|| format!("scored with {}\n", fields["protocol"])));
    }
    text.extend(scores.as_ref().map(table).transpose()?);
    text.extend(arguments.submission.iter().map(|path| format!("\nwrote {}", path.display())));
    Ok(Outcome::new(text, fields))
}

fn table(scores: &Scores) -> Result<String> {
    let width = scores.classes.iter().map(|class| class.name.chars().count()).max().unwrap_or(0);
    let cell = |value: Option<f64>| value.map_or("absent".to_owned(), |value| format!("{value:.1}"));
    let mut text = format!("\n{:width$} {:>7} {:>9}\n", "", "IoU", "accuracy");
    for class in &scores.classes {
        writeln!(text, "{:width$} {:>7} {:>9}", class.name, cell(class.iou), cell(class.accuracy))?;
    }
    if let Some(found) = scores.completion {
        writeln!(
            text,
            "\ncompletion IoU {:.2} (the input itself: {:.2}), precision {:.2}, recall {:.2}",
            found.completion_iou, found.input_iou, found.precision, found.recall
        )?;
        write!(text, "mIoU {:.2}, without empty space and with absent classes as 0", scores.miou)?;
        return Ok(text);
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
