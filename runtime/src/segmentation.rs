//! The result of one frame.
#![forbid(unsafe_code)]

use crate::engine::Engine;
use crate::kernels::{Activation, Bilinear, RowCache, exp, keep_best};
use crate::{ClassTable, Guess, IGNORE, Top3};

const BAND_ROWS: usize = 48;

/// A segmented frame, at the frame's own size.
///
/// It holds the network's coarse logits. Each method enlarges them as it goes, so asking for labels
/// or for a few pixels never builds the full-size logits.
pub struct Segmentation<'a> {
    engine: &'a Engine,
    classes: &'a ClassTable,
    resize: &'a Bilinear,
}

impl<'a> Segmentation<'a> {
    pub(crate) fn new(engine: &'a Engine, classes: &'a ClassTable, resize: &'a Bilinear) -> Self {
        Self { engine, classes, resize }
    }

    /// What each thread needs for the methods below.
    pub(crate) fn scratch_length(classes: usize, resize: &Bilinear) -> usize {
        classes * resize.scratch_length() + (1 + classes) * resize.size()[0]
    }

    /// Width and height in pixels.
    pub fn size(&self) -> [usize; 2] {
        self.resize.size()
    }

    /// The classes that labels refer to.
    pub fn classes(&self) -> &'a ClassTable {
        self.classes
    }

    /// The most probable class of every pixel, row by row.
    pub fn labels(&self) -> Vec<u8> {
        let mut labels = Vec::new();
        self.labels_into(&mut labels);
        labels
    }

    /// Like [`labels`](Self::labels), in the memory of an earlier frame's.
    pub fn labels_into(&self, labels: &mut Vec<u8>) {
        self.per_pixel(
            labels,
            0,
            #[inline(always)]
            |logits, labels| {
                let (best, classes) = logits.split_at_mut(labels.len());
                keep_best(classes.chunks(labels.len()), best, labels);
            },
        );
    }

    /// The three most probable classes of every pixel, row by row.
    pub fn top3(&self) -> Vec<Top3> {
        let mut pixels = Vec::new();
        self.per_pixel(&mut pixels, Top3::from_guesses([]), |logits, pixels| {
            let width = pixels.len();
            for (x, pixel) in pixels.iter_mut().enumerate() {
                *pixel = top3_of(logits[width + x..].iter().step_by(width).copied());
            }
        });
        pixels
    }

    /// The three most probable classes at column `x` and row `y`.
    ///
    /// # Panics
    /// If the pixel lies outside the frame.
    pub fn top3_at(&self, x: usize, y: usize) -> Top3 {
        let mut logits = [0.0; IGNORE as usize];
        for (logit, plane) in logits.iter_mut().zip(self.planes()) {
            *logit = self.resize.sample(plane, x, y);
        }
        top3_of(logits[..self.classes.count()].iter().copied())
    }

    /// Every logit, as `[class][row][column]`.
    pub fn logits(&self) -> Vec<f32> {
        let [width, height] = self.size();
        let mut logits = vec![0.0; self.classes.count() * height * width];
        self.resize.run(self.engine.cpu(), self.engine.output(), (None, Activation::None), &mut logits);
        logits
    }

    fn planes(&self) -> impl Iterator<Item = &'a [f32]> {
        let coarse = self.engine.output();
        coarse.chunks(coarse.len() / self.classes.count())
    }

    /// Hands `decide` a spare row followed by one row of logits for each class, and that row of the result.
    fn per_pixel<T: Clone + Send>(
        &self,
        pixels: &mut Vec<T>,
        initial: T,
        decide: impl Fn(&mut [f32], &mut [T]) + Sync,
    ) {
        let ([width, height], coarse) = (self.size(), self.engine.output());
        pixels.resize(width * height, initial);
        self.engine.cpu().chunks(
            pixels,
            BAND_ROWS * width,
            #[inline(always)]
            |band, pixels, scratch| {
                let (logits, storage) = scratch.split_at_mut((1 + self.classes.count()) * width);
                let mut cache = RowCache::new(self.resize, coarse, storage);
                for (y, row) in (band * BAND_ROWS..).zip(pixels.chunks_mut(width)) {
                    cache.write_rows(y, &mut logits[width..]);
                    decide(logits, row);
                }
            },
        );
    }
}

fn top3_of(logits: impl Iterator<Item = f32> + Clone) -> Top3 {
    // Ranking by logit agrees with `labels` even where two probabilities round to the same float.
    let mut top =
        Top3::from_guesses((0..=u8::MAX).zip(logits.clone()).map(|(class, logit)| Guess { class, probability: logit }));
    let peak = top.best().probability;
    let total: f32 = logits.map(|logit| exp(logit - peak)).sum();
    for guess in top.0.iter_mut().filter(|guess| guess.class != IGNORE) {
        guess.probability = exp(guess.probability - peak) / total;
    }
    top
}
