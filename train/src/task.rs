//! The three places where training on images and on scenes differ.

use anyhow::{Context, Result, ensure};
use burn::tensor::{Device, Tensor, TensorData};
use noctule_data::{Batch, BatchSource, Dataset, Needs, Scene, Scores, Share};
use noctule_logging::Event;
use noctule_models::{LossConfig, ModelConfig, Network, SceneInput};
use noctule_runtime::Grid;
use rand::rngs::ChaCha8Rng;

use crate::checkpoint::State;
use crate::{Monitor, Predictor, Ranks};

pub enum Examples {
    Images(Batch),
    Scenes(Grid, Needs, Vec<Scene>),
}

/// What a network reads of a scene.
pub fn needs_of(model: &ModelConfig, is_training: bool) -> Needs {
    match (model.reads_points(), is_training && model.learns_from_point_labels()) {
        (false, _) => Needs::Grids,
        (true, false) => Needs::Points,
        (true, true) => Needs::PointLabels,
    }
}

impl Examples {
    /// A function from a batch's number to its examples, for the loader's threads.
    pub fn source(source: BatchSource, state: &State) -> impl Fn(u64) -> Result<Self> + use<> {
        let (grid, needs) = (state.grid, needs_of(&state.model, true));
        move |number| match grid {
            Some(grid) => Ok(Self::Scenes(grid, needs, source.scenes(number, needs)?)),
            None => Ok(Self::Images(source.images(number)?)),
        }
    }

    /// `device` has autodiff.
    pub fn loss(
        self,
        network: &Network,
        config: &LossConfig,
        random: ChaCha8Rng,
        device: &Device,
    ) -> Result<Tensor<1>> {
        match self {
            Self::Images(Batch { shape: [samples, height, width], images, labels, .. }) => network.loss(
                Tensor::from_data(TensorData::new(images, [samples, 3, height, width]), device),
                &labels,
                config,
                random,
            ),
            Self::Scenes(grid, needs, scenes) => {
                let occupancy = Vec::from_iter(scenes.iter().map(|scene| &scene.occupancy[..])).concat();
                let targets = Vec::from_iter(scenes.iter().map(|scene| &scene.target[..])).concat();
                let scans =
                    Vec::from_iter(scenes.iter().filter(|_| needs >= Needs::Points).map(|scene| &scene.points[..]));
                let point_labels = Vec::from_iter(scenes.iter().map(|scene| &scene.point_labels[..]));
                network.scene_loss(
                    &SceneInput::new(&grid, &occupancy, &scans, device),
                    &targets,
                    &point_labels,
                    config,
                    random,
                )
            }
        }
    }
}

/// Fails as soon as the monitor says to stop, unless other ranks wait for this one.
pub fn validate(
    predictor: &Predictor,
    state: &State,
    dataset: &Dataset,
    ranks: &Ranks,
    monitor: &dyn Monitor,
) -> Result<Scores> {
    let share = Share { index: ranks.index, count: ranks.count, sum: &|counts| ranks.sum(counts) };
    let go_on = || {
        ensure!(ranks.count > 1 || !monitor.should_stop(), "interrupted");
        Ok(())
    };
    let scores = match state.grid {
        Some(_) => share.evaluate_scenes(dataset, needs_of(&state.model, false), |_, scene| {
            go_on().and_then(|()| predictor.scene_labels(&scene.points, &scene.occupancy))
        }),
        None => {
            share.evaluate(dataset, |_, sample| go_on().and_then(|()| predictor.labels(&sample.image, &state.eval)))
        }
    };
    scores?.context("every label of the validation split is ignored; choose another `data.val_split`")
}

/// The dataset's first sample with the network's prediction.
pub fn preview(predictor: &Predictor, state: &State, dataset: &Dataset) -> Result<Event> {
    let files = dataset.samples().first().context("there are no samples")?;
    let Some(grid) = state.grid else {
        let sample = dataset.read(files)?;
        let prediction = predictor.labels(&sample.image, &state.eval)?;
        return Ok(Event::Segmentation {
            name: "sample",
            image: sample.image,
            truth: Some(sample.labels.into_raw()),
            prediction,
        });
    };
    let scene = dataset.read_scene(files, needs_of(&state.model, false))?;
    let prediction = predictor.scene_labels(&scene.points, &scene.occupancy)?;
    Ok(Event::Scene { grid, occupancy: scene.occupancy, truth: Some(scene.target), prediction })
}
