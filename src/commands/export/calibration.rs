//! The data behind `export --int8`: what calibrates the model, and what shows the cost.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use noctule_data::{
    Dataset, Needs, Scores, evaluate, evaluate_scenes, list_images, list_scans, read_image, read_scan_or_grid,
};
use noctule_runtime::Model;
use noctule_train::{Monitor, Trained};

use crate::commands::eval::Subject;
use crate::console::Console;

/// More inputs than this no longer move the ranges.
const MOST_INPUTS: usize = 100;

pub enum Calibration {
    Dataset {
        inputs: Box<Dataset>,
        scored: Option<(String, Box<Dataset>)>,
    },
    /// Images or scans without labels.
    Files(Vec<PathBuf>),
}

fn evenly_spaced<T>(items: &[T]) -> impl ExactSizeIterator<Item = &T> {
    let count = items.len().min(MOST_INPUTS);
    (0..count).map(move |index| &items[index * items.len() / count])
}

impl Calibration {
    /// `split` is the one to score on, if not the dataset's usual one.
    pub fn open(path: &Path, split: Option<&str>, trained: &Trained, console: &Console) -> Result<Self> {
        let list = if trained.grid().is_some() { list_scans } else { list_images };
        if let files = if path.is_dir() { list(path)? } else { Vec::new() }
            && !files.is_empty()
        {
            ensure!(
                split.is_none(),
                "{} holds inputs and is no dataset, so it has no splits; leave out --split",
                path.display()
            );
            console.note("these inputs have no labels, so the change in score is unknown; `noctule eval` measures it");
            return Ok(Self::Files(files));
        }
        let dataset = Dataset::open_for(path, trained.classes(), trained.grid()).context("--calibrate")?;
        let name = split.unwrap_or(dataset.scoring_split());
        let scored = if split.is_some() || dataset.has_split(name) {
            let scored = dataset.subset(&[name]).context("choose another split with --split")?;
            scored.require_targets(|_| true)?;
            Some((name.to_owned(), Box::new(scored)))
        } else {
            console.note(&format!(
                "the dataset has no `{name}` split, so the change in score is unknown; choose one with --split"
            ));
            None
        };
        let splits = if dataset.has_split("train") { vec!["train"] } else { Vec::from_iter(dataset.splits()) };
        if splits.contains(&name) {
            console.note(&format!("`{name}` both calibrates and scores the model, which may flatter it"));
        }
        Ok(Self::Dataset { inputs: Box::new(dataset.subset(&splits)?), scored })
    }

    /// Runs the model on inputs from all over the data, in the way that `eval` does.
    pub fn run(&self, model: Model, console: &Console) -> Result<()> {
        let mut subject = Subject::Export(Box::new(model));
        let (protocol, needs, grid) = (subject.usual_protocol()?, subject.needs(), subject.classes_and_grid().1);
        match self {
            Self::Dataset { inputs, .. } => each(inputs.samples(), console, |files| match grid {
                None => subject.image_labels(&inputs.read(files)?.image, &protocol),
                Some(_) => inputs
                    .read_scene(files, needs)
                    .and_then(|scene| subject.scene_labels(&scene.points, &scene.occupancy)),
            }),
            Self::Files(paths) => each(paths, console, |path| match &grid {
                None => subject.image_labels(&read_image(path)?, &protocol),
                Some(grid) => read_scan_or_grid(path, grid, needs == Needs::Points)
                    .and_then(|(points, occupancy)| subject.scene_labels(&points, &occupancy)),
            }),
        }
    }

    pub fn scored_split(&self) -> Option<&str> {
        if let Self::Dataset { scored: Some((name, _)), .. } = self { Some(name) } else { None }
    }

    /// `None` without labels.
    pub fn score(&self, task: &str, model: Model, console: &Console) -> Result<Option<Scores>> {
        let Self::Dataset { scored: Some((_, dataset)), .. } = self else { return Ok(None) };
        let mut subject = Subject::Export(Box::new(model));
        let protocol = subject.usual_protocol()?;
        console.begin(task, 0, dataset.samples().len() as u64);
        let counted = |labels| console.advance_or_stop().and(labels);
        match dataset.grid() {
            None => evaluate(dataset, |_, sample| counted(subject.image_labels(&sample.image, &protocol))),
            Some(_) => evaluate_scenes(dataset, subject.needs(), |_, scene| {
                counted(subject.scene_labels(&scene.points, &scene.occupancy))
            }),
        }
    }
}

fn each<T>(inputs: &[T], console: &Console, mut run: impl FnMut(&T) -> Result<Vec<u8>>) -> Result<()> {
    let mut chosen = evenly_spaced(inputs);
    console.note(&format!("calibrating on {} of {} inputs", chosen.len(), inputs.len()));
    console.begin("calibrating", 0, chosen.len() as u64);
    chosen.try_for_each(|input| run(input).and_then(|_| console.advance_or_stop()))
}
