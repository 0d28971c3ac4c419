//! The training loop.

use std::time::Instant;

use anyhow::{Error, Result, anyhow, ensure};
use burn::module::Module;
use burn::tensor::Device;
use noctule_data::{BatchSource, Loader, Purpose, Scores, generator};
use noctule_logging::{Event, Logger, Moment};
use noctule_models::Network;
use serde::Serialize;

use crate::checkpoint::{Checkpoint, State};
use crate::inputs::Inputs;
use crate::optimizer::Optimizer;
use crate::recipe::Settings;
use crate::run_folder::{BEST, LAST, RunFolder};
use crate::task::{self, Examples};
use crate::{Monitor, Predictor};

/// How a call of [`train`](crate::train) ended.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// Steps done, earlier calls included.
    pub step: u64,
    /// False if the monitor stopped the run early.
    pub finished: bool,
    /// The latest step's loss.
    pub loss: Option<f64>,
    /// The median time of this call's steps, waiting for data included.
    pub step_ms: Option<f64>,
    /// The best validation mIoU so far, in per cent.
    pub best_miou: Option<f64>,
}

pub struct Trainer<'a> {
    settings: &'a Settings,
    inputs: &'a Inputs,
    folder: &'a RunFolder,
    monitor: &'a dyn Monitor,
    loggers: Vec<Box<dyn Logger + 'a>>,
    /// Outside autodiff.
    device: Device,
    network: Network,
    optimizer: Optimizer,
    state: State,
}

impl<'a> Trainer<'a> {
    pub fn new(
        settings: &'a Settings,
        inputs: &'a Inputs,
        folder: &'a RunFolder,
        checkpoint: Checkpoint,
        loggers: Vec<Box<dyn Logger + 'a>>,
        monitor: &'a dyn Monitor,
    ) -> Result<Self> {
        let device = settings.device.open();
        let network = checkpoint.network(&device.clone().autodiff())?;
        let optimizer = Optimizer::new(settings.optimizer.clone(), checkpoint.optimizer, &device);
        Ok(Self { settings, inputs, folder, monitor, loggers, device, network, optimizer, state: checkpoint.state })
    }

    pub fn run(mut self) -> Result<Summary> {
        let Settings { seed, augment, train, data, .. } = self.settings;
        let source = BatchSource::new(self.inputs.training.clone(), augment.clone(), *seed, train.batch)?;
        let mut batches =
            Loader::start(Examples::source(source, &self.state), self.state.step..train.steps, data.workers)?;
        self.log(&Event::Classes(self.state.classes.clone()))?;
        // A whole sample goes through before the first step, so that validation cannot fail later.
        self.log_preview()?;
        self.monitor.begin("training", self.state.step, train.steps);
        self.validate_if_due()?;

        // Weights prove good only when the next step's loss is finite, so a checkpoint waits for that.
        let mut unproven = None;
        let mut step_times_ms = Vec::new();
        while !self.monitor.should_stop() {
            let started = Instant::now();
            let Some(batch) = batches.next() else { break };
            let (loss, rate) = self.step(batch?)?;
            let step_ms = started.elapsed().as_secs_f64() * 1e3;
            step_times_ms.push(step_ms);
            self.log(&Event::Scalars(
                [("loss", loss), ("lr", rate), ("step_ms", step_ms)]
                    .map(|(name, value)| (name.to_owned(), value))
                    .into(),
            ))?;
            self.monitor.status(&format!("loss {loss:.3}"));
            self.monitor.advance();

            if let Some(checkpoint) = unproven.take() {
                self.save(&checkpoint, LAST)?;
            }
            self.validate_if_due()?;
            if self.state.step.is_multiple_of(train.checkpoint_every) {
                unproven = Some(self.snapshot());
            }
        }
        self.save(&self.snapshot(), LAST)?;
        self.loggers.flush()?;

        step_times_ms.sort_by(f64::total_cmp);
        let State { step, loss, best_miou, validated_step, .. } = self.state;
        Ok(Summary {
            step,
            finished: validated_step == train.steps,
            loss,
            best_miou,
            step_ms: step_times_ms.get(step_times_ms.len() / 2).copied(),
        })
    }

    /// Returns the loss and the learning rate.
    fn step(&mut self, examples: Examples) -> Result<(f64, f64)> {
        let (Settings { seed, train, optimizer, schedule, .. }, step) = (self.settings, self.state.step);
        let loss = examples.loss(
            &self.network,
            &self.settings.loss,
            generator(*seed, Purpose::Step, step),
            &self.device.clone().autodiff(),
        )?;
        let value: f64 = loss.clone().into_scalar();
        ensure!(value.is_finite(), self.diverged(&format!("the loss of step {} is not finite ({value})", step + 1)));

        let epoch = step * train.batch as u64 / self.inputs.training.samples().len() as u64;
        let rate = schedule.rate(optimizer.lr, step, train.steps, epoch);
        let update = |name: &str, values, gradient| self.optimizer.step(step, rate, name, values, gradient);
        self.network = self.network.clone().update(&mut loss.backward(), update);
        self.state.step += 1;
        self.state.loss = Some(value);
        Ok((value, rate))
    }

    /// An interrupted validation leaves `validated_step` behind, and the resumed run repeats it.
    fn validate_if_due(&mut self) -> Result<()> {
        let (train, step) = (&self.settings.train, self.state.step);
        let is_due = step == train.steps || step.is_multiple_of(train.validate_every);
        if !is_due || self.state.validated_step == step {
            return Ok(());
        }
        self.log_preview()?;
        let Some(dataset) = &self.inputs.validation else {
            self.state.validated_step = step;
            return Ok(());
        };
        self.monitor.status("validating");
        let scores = task::validate(&self.predictor(), &self.state, dataset, self.monitor);
        if scores.is_err() && self.monitor.should_stop() {
            return Ok(());
        }
        let scores = scores?;
        self.log(&curves(&scores))?;
        let (second, value) = scores
            .completion
            .map_or(("pixel accuracy", scores.pixel_accuracy), |scores| ("completion IoU", scores.completion_iou));
        self.monitor.note(&format!("step {step}: validation mIoU {:.1}, {second} {value:.1}", scores.miou));
        self.state.validated_step = step;
        if self.state.best_miou.is_none_or(|best| scores.miou > best) {
            self.state.best_miou = Some(scores.miou);
            self.save(&self.snapshot(), BEST)?;
        }
        Ok(())
    }

    fn predictor(&self) -> Predictor {
        self.state.predictor(self.network.valid(), self.device.clone())
    }

    fn log_preview(&mut self) -> Result<()> {
        self.log(&task::preview(
            &self.predictor(),
            &self.state,
            self.inputs.validation.as_ref().unwrap_or(&self.inputs.training),
        )?)
    }

    fn log(&mut self, event: &Event) -> Result<()> {
        self.loggers.log(Moment::Step(self.state.step), event)
    }

    fn snapshot(&self) -> Checkpoint {
        Checkpoint { state: self.state.clone(), weights: self.network.weights(), optimizer: self.optimizer.state() }
    }

    fn save(&self, checkpoint: &Checkpoint, name: &str) -> Result<()> {
        ensure!(
            checkpoint.is_finite(),
            self.diverged(&format!("the weights after step {} are not finite", checkpoint.state.step))
        );
        checkpoint.save(&self.folder.file(name))
    }

    fn diverged(&self, symptom: &str) -> Error {
        let last = self.folder.file(LAST);
        let kept = if last.exists() {
            format!("the last good checkpoint is {}", last.display())
        } else {
            "no checkpoint had been saved yet".to_owned()
        };
        anyhow!(
            "{symptom}, so training has stopped; {kept}. Start a new run with a lower `optimizer.lr` or a longer warm-up"
        )
    }
}

fn curves(scores: &Scores) -> Event {
    let totals = [
        ("miou", scores.miou),
        ("pixel_accuracy", scores.pixel_accuracy),
        ("mean_class_accuracy", scores.mean_class_accuracy),
    ];
    let completion = scores.completion.into_iter().flat_map(|scores| {
        [("completion_iou", scores.completion_iou), ("precision", scores.precision), ("recall", scores.recall)]
    });
    let classes = scores.classes.iter().filter_map(|class| Some((format!("iou/{}", class.name), class.iou?)));
    Event::Scalars(
        totals
            .into_iter()
            .chain(completion)
            .map(|(name, value)| (format!("val/{name}"), value))
            .chain(classes)
            .collect(),
    )
}
