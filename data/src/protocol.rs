//! How an image is put through a network for scoring: resized, in windows, mirrored, at several scales.

use anyhow::Result;
use image::{Rgb, RgbImage, imageops};
use noctule_configs::{Problems, broken_rules};
use noctule_runtime::{MAX_SIDE, Window};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::frame_of;

/// The `[eval]` table of a recipe. The default takes each image once, whole and as it is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Protocol {
    /// The image is scaled as far as both of these allow, in pixels; 0 sets no bound.
    pub short_side: usize,
    /// See `short_side`.
    pub long_side: usize,
    /// Both sides are then rounded up to a multiple of this.
    pub multiple_of: usize,
    /// The width and height of a window that slides by two thirds of itself; zeros for the whole image.
    pub window: [usize; 2],
    /// Probabilities are averaged over these further factors.
    pub scales: Vec<f64>,
    /// Whether they are averaged with those of the mirrored image.
    pub mirror: bool,
}

impl Default for Protocol {
    fn default() -> Self {
        Self { short_side: 0, long_side: 0, multiple_of: 1, window: [0, 0], scales: vec![1.0], mirror: false }
    }
}

impl Protocol {
    /// The keys that are out of range, each with its rule.
    pub fn problems(&self) -> Problems {
        broken_rules([
            (self.short_side <= MAX_SIDE, "eval.short_side", "must be 0 to 16384"),
            (self.long_side <= MAX_SIDE, "eval.long_side", "must be 0 to 16384"),
            ((1..=256).contains(&self.multiple_of), "eval.multiple_of", "must be 1 to 256"),
            (
                self.window == [0, 0] || self.window.iter().all(|side| (2..=MAX_SIDE).contains(side)),
                "eval.window",
                "each side must be 2 to 16384, or both 0",
            ),
            (
                !self.scales.is_empty() && self.scales.iter().all(|scale| (0.1..=4.0).contains(scale)),
                "eval.scales",
                "give at least one scale, each from 0.1 to 4",
            ),
        ])
    }

    /// An image's labels at its own size. `logits` gives `[class][row][column]` at the size of the
    /// image that it is handed.
    pub fn labels(&self, image: &RgbImage, mut logits: impl FnMut(&RgbImage) -> Result<Vec<f32>>) -> Result<Vec<u8>> {
        let size = size_of(image);
        let bounds = [(self.short_side, size[0].min(size[1])), (self.long_side, size[0].max(size[1]))];
        let fit = bounds
            .iter()
            .filter(|(bound, _)| *bound > 0)
            .map(|&(bound, side)| bound as f64 / side as f64)
            .reduce(f64::min)
            .unwrap_or(1.0);
        let is_single_pass = self.scales.len() == 1 && !self.mirror;

        let mut total: Option<Planes> = None;
        for scale in &self.scales {
            let scaled = resize_image(
                image,
                size.map(|side| {
                    ((side as f64 * fit * scale).round() as usize)
                        .max(1)
                        .next_multiple_of(self.multiple_of)
                        .min(MAX_SIDE)
                }),
            )?;
            for is_mirrored in [false, true].into_iter().take(1 + usize::from(self.mirror)) {
                let seen = if is_mirrored { &imageops::flip_horizontal(&scaled) } else { &scaled };
                let mut scores = match self.window {
                    [0, 0] if is_single_pass => Planes { size: size_of(seen), values: logits(seen)? }.resized(size),
                    [0, 0] => Planes { size: size_of(seen), values: logits(seen)? }.resized(size).softmax(),
                    window => slide(seen, window, &mut logits)?.resized(size),
                };
                if is_mirrored {
                    scores.values.chunks_mut(size[0]).for_each(<[f32]>::reverse);
                }
                scores
                    .values
                    .iter_mut()
                    .zip(total.iter().flat_map(|total| &total.values))
                    .for_each(|(score, earlier)| *score += earlier);
                total = Some(scores);
            }
        }
        Ok(total.map_or(Vec::new(), |total| best_classes(&total.values, size[0] * size[1])))
    }
}

/// The best class at each of `places`, from `[class][place]`; of equal ones, the first.
pub fn best_classes(scores: &[f32], places: usize) -> Vec<u8> {
    let (mut labels, mut best) = (vec![0; places], vec![f32::NEG_INFINITY; places]);
    for (class, plane) in (0..=u8::MAX).zip(scores.chunks(places)) {
        for ((label, best), &score) in labels.iter_mut().zip(&mut best).zip(plane) {
            (*label, *best) = if score > *best { (class, score) } else { (*label, *best) };
        }
    }
    labels
}

fn size_of(image: &RgbImage) -> [usize; 2] {
    [image.width() as usize, image.height() as usize]
}

fn resize_image(image: &RgbImage, size @ [width, height]: [usize; 2]) -> Result<RgbImage> {
    let mut planes = vec![0.0; 3 * width * height];
    frame_of(image)?.resample(size, Window { origin: [0, 0], size }, &mut planes);
    Ok(RgbImage::from_fn(width as u32, height as u32, |x, y| {
        Rgb([0, 1, 2].map(|channel| planes[(channel * height + y as usize) * width + x as usize].round() as u8))
    }))
}

/// The mean probabilities over the windows that cover each pixel. A small image is padded with grey.
fn slide(
    image: &RgbImage,
    window: [usize; 2],
    logits: &mut impl FnMut(&RgbImage) -> Result<Vec<f32>>,
) -> Result<Planes> {
    let size @ [width, height] = size_of(image);
    let [lefts, tops] = [0, 1].map(|axis| {
        let last = size[axis].saturating_sub(window[axis]);
        Vec::from_iter((0..last).step_by((2 * window[axis]).div_ceil(3)).chain([last]))
    });
    let covers = |starts: &[usize], axis: usize| {
        Vec::from_iter(
            (0..size[axis])
                .map(|at| starts.iter().filter(|&&start| (start..start + window[axis]).contains(&at)).count() as f32),
        )
    };
    let (across, down) = (covers(&lefts, 0), covers(&tops, 1));

    let mut mean = Planes { size, values: Vec::new() };
    for (left, top) in tops.iter().flat_map(|&top| lefts.iter().map(move |&left| (left, top))) {
        let mut crop = RgbImage::from_pixel(window[0] as u32, window[1] as u32, Rgb([128; 3]));
        imageops::replace(&mut crop, image, -(left as i64), -(top as i64));
        let probabilities = Planes { size: window, values: logits(&crop)? }.softmax().values;
        mean.values.resize(probabilities.len() / (window[0] * window[1]) * width * height, 0.0);
        for (plane, own) in mean.values.chunks_mut(width * height).zip(probabilities.chunks(window[0] * window[1])) {
            for ((row, own), rows_cover) in
                plane.chunks_mut(width).skip(top).zip(own.chunks(window[0])).zip(&down[top..])
            {
                row[left..]
                    .iter_mut()
                    .zip(own)
                    .zip(&across[left..])
                    .for_each(|((mean, own), cover)| *mean += own / (cover * rows_cover));
            }
        }
    }
    Ok(mean)
}

/// One plane of this width and height for each class.
struct Planes {
    size: [usize; 2],
    values: Vec<f32>,
}

impl Planes {
    fn softmax(mut self) -> Self {
        let pixels = self.size[0] * self.size[1];
        let fold = |values: &[f32], start: f32, combine: fn(f32, f32) -> f32| {
            let mut totals = vec![start; pixels];
            values.chunks(pixels).for_each(|plane| {
                totals.iter_mut().zip(plane).for_each(|(total, &value)| *total = combine(*total, value))
            });
            totals
        };
        let peaks = fold(&self.values, f32::MIN, f32::max);
        self.values
            .par_chunks_mut(pixels)
            .for_each(|plane| plane.iter_mut().zip(&peaks).for_each(|(value, peak)| *value = (*value - peak).exp()));
        let totals = fold(&self.values, 0.0, |a, b| a + b);
        self.values
            .par_chunks_mut(pixels)
            .for_each(|plane| plane.iter_mut().zip(&totals).for_each(|(value, total)| *value /= total));
        self
    }

    /// Bilinear, between pixel centres.
    fn resized(self, size: [usize; 2]) -> Self {
        if size == self.size {
            return self;
        }
        let [columns, rows] = [0, 1].map(|axis| {
            let last = self.size[axis] - 1;
            let position = |index: usize| {
                ((index as f64 + 0.5) * self.size[axis] as f64 / size[axis] as f64 - 0.5).clamp(0.0, last as f64)
            };
            Vec::from_iter(
                (0..size[axis]).map(position).map(|at| (at as usize, last.min(at as usize + 1), at.fract() as f32)),
            )
        });
        let planes = self.values.par_chunks(self.size[0] * self.size[1]);
        let mut values = vec![0.0; planes.len() * size[0] * size[1]];
        values.par_chunks_mut(size[0] * size[1]).zip(planes).for_each(|(resized, plane)| {
            for (row, &(upper, lower, down)) in resized.chunks_mut(size[0]).zip(&rows) {
                for (value, &(left, right, across)) in row.iter_mut().zip(&columns) {
                    let along = |y: usize| {
                        plane[y * self.size[0] + left] * (1.0 - across) + plane[y * self.size[0] + right] * across
                    };
                    *value = along(upper) * (1.0 - down) + along(lower) * down;
                }
            }
        });
        Self { size, values }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Red, green and blue bands with a slant, so that a missed mirroring or offset shows.
    fn bands() -> (RgbImage, Vec<u8>) {
        let class = |x: u32, y: u32| ((x + y / 3) / 30 % 3) as u8;
        (
            RgbImage::from_fn(100, 60, |x, y| Rgb([0, 1, 2].map(|channel| 255 * u8::from(channel == class(x, y))))),
            (0..6000).map(|at| class(at % 100, at / 100)).collect(),
        )
    }

    #[test]
    fn a_network_that_reads_colours_is_right_under_every_protocol() {
        let (image, truth) = bands();
        let base = Protocol::default;
        for (protocol, sizes, most_wrong) in [
            (base(), vec![(100, 60)], 0),
            (Protocol { mirror: true, ..base() }, vec![(100, 60); 2], 0),
            (Protocol { window: [45, 80], mirror: true, ..base() }, vec![(45, 80); 6], 0),
            (Protocol { short_side: 120, long_side: 150, multiple_of: 32, ..base() }, vec![(160, 96)], 60),
            (Protocol { scales: vec![0.5, 2.0], ..base() }, vec![(50, 30), (200, 120)], 60),
        ] {
            let mut seen = Vec::new();
            let read_colours = |image: &RgbImage| {
                seen.push(image.dimensions());
                Ok((0..3)
                    .flat_map(|channel| image.pixels().map(move |pixel| f32::from(pixel[channel]) / 50.0))
                    .collect())
            };
            let wrong = protocol
                .labels(&image, read_colours)
                .unwrap()
                .iter()
                .zip(&truth)
                .filter(|(found, truth)| found != truth)
                .count();
            assert!(seen == sizes && wrong <= most_wrong, "{protocol:?}: {seen:?}, {wrong} wrong");
        }
    }

    #[test]
    fn overlapping_windows_are_averaged() {
        let mut calls = 0;
        let mut alternate = |_: &RgbImage| {
            calls += 1;
            Ok([[0.0; 6], [if calls == 1 { 3f32.ln() } else { 0.0 }; 6]].concat())
        };
        let mean = slide(&RgbImage::new(5, 1), [3, 2], &mut alternate).unwrap();
        assert!(
            mean.values[5..]
                .iter()
                .zip([0.75, 0.75, 0.625, 0.5, 0.5])
                .all(|(found, expected)| (found - expected).abs() < 1e-6)
        );
    }
}
