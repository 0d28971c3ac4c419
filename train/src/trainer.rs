//! The training loop.

use std::time::Instant;

use anyhow::{Context, Error, Result, anyhow, ensure};
use noctule_data::{BatchSource, Loader, Purpose, Scores, generator};
use noctule_logging::{Event, Logger, Moment};
use serde::Serialize;

use crate::checkpoint::{Checkpoint, State};
use crate::inputs::Inputs;
use crate::learner::Learner;
use crate::recipe::Settings;
use crate::run_folder::{BEST, LAST, RunFolder};
use crate::task::{self, Examples};
use crate::{Monitor, Predictor, Ranks};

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
    /// The share of the time of this call's steps that went on waiting for data.
    pub wait_share: Option<f64>,
    /// The best validation mIoU so far, in per cent.
    pub best_miou: Option<f64>,
}

pub struct Trainer<'a> {
    settings: &'a Settings,
    inputs: &'a Inputs,
    ranks: &'a Ranks,
    /// Only the first rank has it.
    folder: Option<&'a RunFolder>,
    monitor: &'a dyn Monitor,
    loggers: Vec<Box<dyn Logger + 'a>>,
    learner: Learner<'a>,
    state: State,
}

impl<'a> Trainer<'a> {
    pub fn new(
        settings: &'a Settings,
        inputs: &'a Inputs,
        (ranks, folder): (&'a Ranks, Option<&'a RunFolder>),
        learner: Learner<'a>,
        Checkpoint { state, .. }: Checkpoint,
        loggers: Vec<Box<dyn Logger + 'a>>,
        monitor: &'a dyn Monitor,
    ) -> Self {
        Self { settings, inputs, ranks, folder, monitor, loggers, learner, state }
    }

    pub fn run(mut self) -> Result<Summary> {
        let (train, mut batches) = (&self.settings.train, self.start_loader()?);
        self.log(&Event::Classes(self.state.classes.clone()))?;
        // A whole sample goes through before the first step, so that validation cannot fail later.
        self.log_preview()?;
        self.monitor.begin("training", self.state.step, train.steps);
        self.validate_if_due()?;

        // Weights prove good only when the next step's loss is finite, so a checkpoint waits for that.
        let (mut unproven, mut step_times_ms, mut waited_ms) = (None, Vec::new(), 0.0);
        while self.state.step < train.steps && !self.ranks.any(self.monitor.should_stop()) {
            let [step_ms, wait_ms] = self.step(&mut batches)?;
            step_times_ms.push(step_ms);
            waited_ms += wait_ms;
            self.save(unproven.take(), LAST)?;
            self.validate_if_due()?;
            if self.state.step.is_multiple_of(train.checkpoint_every) {
                unproven = self.snapshot()?;
            }
        }
        self.save(self.snapshot()?, LAST)?;
        self.loggers.flush()?;

        step_times_ms.sort_by(f64::total_cmp);
        let State { step, loss, best_miou, validated_step, .. } = self.state;
        let step_ms = step_times_ms.get(step_times_ms.len() / 2).copied();
        let wait_share = step_ms.map(|_| waited_ms / step_times_ms.iter().sum::<f64>());
        Ok(Summary { step, finished: validated_step == train.steps, loss, best_miou, step_ms, wait_share })
    }

    /// Batches are numbered through the run, and the ranks take them in turns.
    fn start_loader(&self) -> Result<Loader<(u64, Examples)>> {
        let Settings { seed, augment, train, data, .. } = self.settings;
        let source = BatchSource::new(self.inputs.training.clone(), augment.clone(), *seed, train.batch)?;
        let (examples, [rank, ranks, per_step]) = (
            Examples::source(source, &self.state),
            [self.ranks.index, self.ranks.count, train.accumulate / self.ranks.count].map(|number| number as u64),
        );
        let own_batch = move |turn: u64| Ok((turn * ranks + rank, examples(turn * ranks + rank)?));
        Loader::start(own_batch, self.state.step * per_step..train.steps * per_step, data.workers)
    }

    /// Returns the time that it took in ms, and the part of it that went on waiting for data.
    fn step(&mut self, batches: &mut Loader<(u64, Examples)>) -> Result<[f64; 2]> {
        let (Settings { seed, train, optimizer, schedule, loss: rule, .. }, step) = (self.settings, self.state.step);
        let (started, mut wait_ms, device) = (Instant::now(), 0.0, self.learner.device.clone().autodiff());
        let gradient = self.learner.gradient(|network| {
            let asked = Instant::now();
            let (number, examples) = batches.next().context("the loader has ended early")??;
            wait_ms += asked.elapsed().as_secs_f64() * 1e3;
            examples.loss(network, rule, generator(*seed, Purpose::Step, number), &device)
        })?;
        let loss = gradient.loss;
        ensure!(loss.is_finite(), self.diverged(&format!("the loss of step {} is not finite ({loss})", step + 1)));

        let epoch = step * (train.accumulate * train.batch) as u64 / self.inputs.training.samples().len() as u64;
        let rate = schedule.rate(optimizer.lr, step, train.steps, epoch);
        let norm = self.learner.update(step, rate, gradient)?;
        (self.state.step, self.state.loss) = (step + 1, Some(loss));

        let step_ms = started.elapsed().as_secs_f64() * 1e3;
        let always = [
            ("loss", loss),
            ("lr", rate),
            ("step_ms", step_ms),
            ("wait_ms", wait_ms),
            ("compute_ms", step_ms - wait_ms),
        ];
        let optional = [("gradient_norm", norm), ("memory_mb", noctule_logging::memory_mb())]
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?)));
        self.log(&Event::Scalars(
            always.into_iter().chain(optional).map(|(name, value)| (name.to_owned(), value)).collect(),
        ))?;
        self.monitor.status(&format!("loss {loss:.3}"));
        self.monitor.advance();
        Ok([step_ms, wait_ms])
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
        let scores = task::validate(&self.predictor(), &self.state, dataset, self.ranks, self.monitor);
        if scores.is_err() && self.ranks.count == 1 && self.monitor.should_stop() {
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
            self.save(self.snapshot()?, BEST)?;
        }
        Ok(())
    }

    fn predictor(&self) -> Predictor {
        self.state.predictor(self.learner.result(), self.learner.device.clone())
    }

    fn log_preview(&mut self) -> Result<()> {
        if !self.ranks.is_first() {
            return Ok(());
        }
        self.log(&task::preview(
            &self.predictor(),
            &self.state,
            self.inputs.validation.as_ref().unwrap_or(&self.inputs.training),
        )?)
    }

    fn log(&mut self, event: &Event) -> Result<()> {
        self.loggers.log(Moment::Step(self.state.step), event)
    }

    /// `None` on a rank that does not write.
    fn snapshot(&self) -> Result<Option<Checkpoint>> {
        self.folder.map(|_| self.learner.snapshot(&self.state)).transpose()
    }

    fn save(&self, checkpoint: Option<Checkpoint>, name: &str) -> Result<()> {
        let Some((checkpoint, folder)) = checkpoint.zip(self.folder) else { return Ok(()) };
        ensure!(
            checkpoint.is_finite(),
            self.diverged(&format!("the weights after step {} are not finite", checkpoint.state.step))
        );
        checkpoint.save(&folder.file(name))
    }

    fn diverged(&self, symptom: &str) -> Error {
        let kept = match self.folder.map(|folder| folder.file(LAST)) {
            Some(last) if last.exists() => format!("the last good checkpoint is {}", last.display()),
            Some(_) => "no checkpoint had been saved yet".to_owned(),
            None => "the first rank names the last good checkpoint".to_owned(),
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
