//! The result of one frame.
#![forbid(unsafe_code)]

use rayon::prelude::*;

use crate::engine::Engine;
use crate::kernels::{Bilinear, RowCache, exp, keep_best};
use crate::{ClassTable, Guess, IGNORE, Top3};

const BAND_ROWS: usize = 48;

/// A segmented frame, at the frame's own size.
///
/// It holds the network's coarse logits. Each method enlarges them as it goes, so asking for labels
/// or for a few pixels never builds the full-size logits.
pub struct Segmentation<'a> {
    engine: &'a Engine,
    classes: &'a ClassTable,
    resize: Bilinear,
}

impl<'a> Segmentation<'a> {
    pub(crate) fn new(engine: &'a Engine, classes: &'a ClassTable, resize: Bilinear) -> Self {
        Self { engine, classes, resize }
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
        self.per_pixel(0, |logits, labels| {
            let (best, classes) = logits.split_at_mut(labels.len());
            keep_best(self.engine.isa, classes.chunks(labels.len()), best, labels);
        })
    }

    /// The three most probable classes of every pixel, row by row.
    pub fn top3(&self) -> Vec<Top3> {
        self.per_pixel(Top3::from_guesses([]), |logits, pixels| {
            let width = pixels.len();
            for (x, pixel) in pixels.iter_mut().enumerate() {
                *pixel = top3_of(logits[width + x..].iter().step_by(width).copied());
            }
        })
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
        let scratch =
            crate::kernels::Scratch::new(self.engine.pool.current_num_threads(), self.resize.scratch_length());
        self.engine.pool.install(|| self.resize.run(self.engine.isa, self.engine.output(), &mut logits, &scratch));
        logits
    }

    fn planes(&self) -> impl Iterator<Item = &'a [f32]> {
        let coarse = self.engine.output();
        coarse.chunks(coarse.len() / self.classes.count())
    }

    /// Hands `decide` a spare row followed by one row of logits for each class, and that row of the result.
    fn per_pixel<T: Clone + Send>(&self, initial: T, decide: impl Fn(&mut [f32], &mut [T]) + Sync) -> Vec<T> {
        let [width, height] = self.size();
        let mut pixels = vec![initial; width * height];
        self.engine.pool.install(|| {
            pixels.par_chunks_mut(BAND_ROWS * width).enumerate().for_each(|(band, pixels)| {
                let mut logits = vec![0.0; (1 + self.classes.count()) * width];
                let mut storage = vec![0.0; self.classes.count() * self.resize.scratch_length()];
                let planes = self.planes().zip(storage.chunks_mut(self.resize.scratch_length()));
                let mut caches: Vec<_> =
                    planes.map(|(plane, storage)| RowCache::new(&self.resize, plane, storage)).collect();
                for (y, row) in (band * BAND_ROWS..).zip(pixels.chunks_mut(width)) {
                    self.engine.isa.vectorize(
                        #[inline(always)]
                        || {
                            for (cache, logits) in caches.iter_mut().zip(logits[width..].chunks_mut(width)) {
                                cache.write_row(y, logits);
                            }
                        },
                    );
                    decide(&mut logits, row);
                }
            });
        });
        pixels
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
