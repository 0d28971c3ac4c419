//! Training batches. A batch depends only on the seed and its step, so resuming skips nothing by
//! loading it, and the number of workers changes nothing.

use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, sync_channel};

use anyhow::{Context, Result, ensure};
use rand::seq::SliceRandom;

use crate::{Augmentation, Dataset, Needs, Purpose, Scene, generator};

/// Augmented crops.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Batch {
    /// Samples, height and width.
    pub shape: [usize; 3],
    /// `[sample][channel][row][column]`, RGB in 0..255.
    pub images: Vec<f32>,
    /// `[sample][row][column]`.
    pub labels: Vec<u8>,
}

/// Makes the batch of any step. Every epoch visits each sample once, in a fresh order.
#[derive(Debug)]
pub struct BatchSource {
    dataset: Dataset,
    augmentation: Augmentation,
    seed: u64,
    batch_size: usize,
}

impl BatchSource {
    /// Draws from all of the dataset's samples.
    pub fn new(dataset: Dataset, augmentation: Augmentation, seed: u64, batch_size: usize) -> Result<Self> {
        ensure!(!dataset.samples().is_empty(), "{} has no samples to train on", dataset.root().display());
        let problems = augmentation.problems();
        ensure!(problems.is_empty(), "the augmentation is out of range: {problems:?}");
        Ok(Self { dataset, augmentation, seed, batch_size })
    }

    /// The images of a step, counted from 0.
    pub fn images(&self, step: u64) -> Result<Batch> {
        let [width, height] = self.augmentation.crop;
        let pixels = width * height;
        let mut batch = Batch {
            shape: [self.batch_size, height, width],
            images: vec![0.0; self.batch_size * 3 * pixels],
            labels: vec![0; self.batch_size * pixels],
        };
        let crops = batch.images.chunks_mut(3 * pixels).zip(batch.labels.chunks_mut(pixels));
        for (position, (planes, labels)) in (step * self.batch_size as u64..).zip(crops) {
            let sample = self.dataset.read(&self.dataset.samples()[self.sample_at(position)])?;
            self.augmentation.apply(
                &sample,
                &mut generator(self.seed, Purpose::Augmentation, position),
                planes,
                labels,
            )?;
        }
        Ok(batch)
    }

    /// The scenes of a step.
    pub fn scenes(&self, step: u64, needs: Needs) -> Result<Vec<Scene>> {
        let scene = |position: u64| {
            let mut scene = self.dataset.read_scene(&self.dataset.samples()[self.sample_at(position)], needs)?;
            let mut random = generator(self.seed, Purpose::Augmentation, position);
            self.dataset
                .grid()
                .into_iter()
                .for_each(|grid| self.augmentation.apply_to_scene(&mut scene, grid, &mut random));
            Ok(scene)
        };
        (step * self.batch_size as u64..).take(self.batch_size).map(scene).collect()
    }

    fn sample_at(&self, position: u64) -> usize {
        let count = self.dataset.samples().len();
        let mut order: Vec<usize> = (0..count).collect();
        order.shuffle(&mut generator(self.seed, Purpose::Order, position / count as u64));
        order[(position % count as u64) as usize]
    }
}

/// Yields the batches of a range of steps in order, made ahead of time on worker threads.
#[derive(Debug)]
pub struct Loader<B> {
    /// Worker `i` makes every `workers.len()`th batch, starting with the `i`th.
    workers: Vec<Receiver<Result<B>>>,
    turn: usize,
    remaining: Range<u64>,
}

impl<B: Send + 'static> Loader<B> {
    /// Starts the workers. They end when the loader is dropped.
    pub fn start(
        batch_of: impl Fn(u64) -> Result<B> + Send + Sync + 'static,
        steps: Range<u64>,
        workers: usize,
    ) -> Result<Self> {
        let (batch_of, count) = (Arc::new(batch_of), workers.max(1));
        let start_worker = |index: usize| {
            let (sender, receiver) = sync_channel(1);
            let (batch_of, mut own_steps) = (Arc::clone(&batch_of), steps.clone().skip(index).step_by(count));
            let work = move || own_steps.try_for_each(|step| sender.send(batch_of(step)).ok());
            std::thread::Builder::new()
                .name(format!("loader-{index}"))
                .spawn(work)
                .context("cannot start a loader thread")?;
            Ok(receiver)
        };
        Ok(Self { workers: (0..count).map(start_worker).collect::<Result<_>>()?, turn: 0, remaining: steps })
    }
}

impl<B> Iterator for Loader<B> {
    type Item = Result<B>;

    fn next(&mut self) -> Option<Self::Item> {
        self.remaining.next()?;
        let batch = self.workers[self.turn].recv().context("a loader thread died");
        self.turn = (self.turn + 1) % self.workers.len();
        Some(batch.flatten())
    }
}
