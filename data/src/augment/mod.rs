//! Training augmentation: scale, pad, crop, rotate, blur, mirror and colour jitter, in that order.

mod warp;

use anyhow::Result;
use noctule_configs::{Problems, broken_rules};
use noctule_runtime::{Grid, IGNORE, MAX_SIDE, Window};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, seq::IndexedRandom};
use serde::{Deserialize, Serialize};

use crate::{Sample, Scene, frame_of};

const PADDING_GREY: f32 = 127.5;
const LUMA: [f32; 3] = [0.299, 0.587, 0.114];

/// The `[augment]` table of a recipe.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Augmentation {
    /// Width and height of a training crop, in pixels.
    pub crop: [usize; 2],
    /// Each sample is scaled by one of these.
    pub scales: Vec<f64>,
    /// Half of the time, the crop turns by ± up to this many degrees.
    pub rotate_deg: f64,
    /// Whether half of the crops get a 5×5 Gaussian blur.
    pub blur: bool,
    /// Whether half of the images are mirrored left to right, and scenes along x and y.
    pub flip: bool,
    /// Brightness, contrast and saturation are each, half of the time, scaled by 1 ± up to this.
    pub jitter: f64,
    /// Half of the time, the hue turns by ± up to this fraction of the circle.
    pub hue: f64,
    /// A scene moves by ± up to this many voxels along x, y and z.
    pub shift_voxels: [u8; 3],
}

impl Default for Augmentation {
    fn default() -> Self {
        Self {
            crop: [512, 512],
            scales: vec![0.5, 0.75, 1.0, 1.25, 1.5],
            rotate_deg: 0.0,
            blur: false,
            flip: true,
            jitter: 0.4,
            hue: 18.0 / 256.0,
            shift_voxels: [0; 3],
        }
    }
}

impl Augmentation {
    /// The keys that are out of range, each with its rule.
    pub fn problems(&self) -> Problems {
        let scales_fit = !self.scales.is_empty() && self.scales.iter().all(|scale| (0.01..=16.0).contains(scale));
        broken_rules([
            (
                self.crop.iter().all(|side| (1..=MAX_SIDE).contains(side)),
                "augment.crop",
                "each side must be 1 to 16384",
            ),
            (scales_fit, "augment.scales", "give at least one scale, each from 0.01 to 16"),
            ((0.0..=180.0).contains(&self.rotate_deg), "augment.rotate_deg", "must be 0 to 180"),
            ((0.0..=1.0).contains(&self.jitter), "augment.jitter", "must be 0 to 1"),
            ((0.0..=0.5).contains(&self.hue), "augment.hue", "must be 0 to 0.5"),
        ])
    }

    /// Whether a key is set that only the other kind of data uses.
    pub fn is_misplaced(&self, for_scenes: bool) -> bool {
        let shared = Self { flip: self.flip, shift_voxels: self.shift_voxels, ..Self::default() };
        if for_scenes { *self != shared } else { self.shift_voxels != [0; 3] }
    }

    /// Mirrors a scene along x, y, both or neither, with equal odds, and then shifts it.
    pub(crate) fn apply_to_scene(&self, scene: &mut Scene, grid: &Grid, random: &mut ChaCha8Rng) {
        for axis in (0..2).filter(|_| self.flip && random.random_bool(0.5)) {
            scene.mirror(grid, axis);
        }
        if self.shift_voxels != [0; 3] {
            scene.shift(
                grid,
                self.shift_voxels.map(|reach| random.random_range(-i16::from(reach)..=reach.into()).into()),
            );
        }
    }

    /// Fills one crop: `planes` with red, green and blue in 0..255, and `labels` row by row.
    pub(crate) fn apply(
        &self,
        sample: &Sample,
        random: &mut ChaCha8Rng,
        planes: &mut [f32],
        labels: &mut [u8],
    ) -> Result<()> {
        let frame = frame_of(&sample.image)?;
        let scale = self.scales.choose(random).copied().unwrap_or(1.0);
        let scaled = frame.size().map(|side| ((side as f64 * scale).round() as usize).max(1));
        let size = [0, 1].map(|axis| scaled[axis].min(self.crop[axis]));
        let origin = [0, 1].map(|axis| random.random_range(0..=scaled[axis] - size[axis]));

        let mut inside = vec![0.0; 3 * size[0] * size[1]];
        frame.resample(scaled, Window { origin, size }, &mut inside);
        planes.fill(PADDING_GREY);
        for (plane, inside) in planes.chunks_mut(labels.len()).zip(inside.chunks(size[0] * size[1])) {
            for (row, inside) in plane.chunks_mut(self.crop[0]).zip(inside.chunks(size[0])) {
                row[..size[0]].copy_from_slice(inside);
            }
        }

        let nearest = |axis: usize, index: usize| {
            ((2 * (origin[axis] + index) + 1) * frame.size()[axis] / (2 * scaled[axis])) as u32
        };
        let columns: Vec<u32> = (0..size[0]).map(|x| nearest(0, x)).collect();
        labels.fill(IGNORE);
        for (y, row) in labels.chunks_mut(self.crop[0]).take(size[1]).enumerate() {
            let source_row = nearest(1, y);
            row.iter_mut().zip(&columns).for_each(|(label, &column)| *label = sample.labels[(column, source_row)][0]);
        }

        if self.rotate_deg > 0.0 && random.random_bool(0.5) {
            warp::rotate(
                self.crop,
                random.random_range(-self.rotate_deg..=self.rotate_deg).to_radians() as f32,
                PADDING_GREY,
                planes,
                labels,
            );
        }
        if self.blur && random.random_bool(0.5) {
            planes.chunks_mut(labels.len()).for_each(|plane| warp::blur(self.crop, plane));
        }
        if self.flip && random.random_bool(0.5) {
            planes.chunks_mut(self.crop[0]).for_each(<[f32]>::reverse);
            labels.chunks_mut(self.crop[0]).for_each(<[u8]>::reverse);
        }
        self.jitter_colors(random, planes);
        Ok(())
    }

    fn jitter_colors(&self, random: &mut ChaCha8Rng, planes: &mut [f32]) {
        let mut draw =
            |reach: f64| (reach > 0.0 && random.random_bool(0.5)).then(|| random.random_range(-reach..=reach) as f32);
        let away_from = |centre: f32, change: f32, pixel: [f32; 3]| {
            pixel.map(|value| (value + change * (value - centre)).clamp(0.0, 255.0))
        };
        if let Some(brightness) = draw(self.jitter) {
            map_pixels(planes, |pixel| away_from(0.0, brightness, pixel));
        }
        if let Some(contrast) = draw(self.jitter) {
            let pixels = planes.len() / 3;
            let mean = luma(std::array::from_fn(|c| {
                (planes[c * pixels..][..pixels].iter().map(|&value| f64::from(value)).sum::<f64>() / pixels as f64)
                    as f32
            }));
            map_pixels(planes, |pixel| away_from(mean, contrast, pixel));
        }
        if let Some(saturation) = draw(self.jitter) {
            map_pixels(planes, |pixel| away_from(luma(pixel), saturation, pixel));
        }
        if let Some(turn) = draw(self.hue) {
            map_pixels(planes, |pixel| turn_hue(pixel, turn));
        }
    }
}

fn map_pixels(planes: &mut [f32], change: impl Fn([f32; 3]) -> [f32; 3]) {
    let (red, rest) = planes.split_at_mut(planes.len() / 3);
    let (green, blue) = rest.split_at_mut(red.len());
    for ((red, green), blue) in red.iter_mut().zip(green).zip(blue) {
        [*red, *green, *blue] = change([*red, *green, *blue]);
    }
}

fn luma(pixel: [f32; 3]) -> f32 {
    pixel[0] * LUMA[0] + pixel[1] * LUMA[1] + pixel[2] * LUMA[2]
}

/// Turns the HSV hue by a fraction of the circle, up to a half either way.
fn turn_hue([red, green, blue]: [f32; 3], turn: f32) -> [f32; 3] {
    let (most, least) = (red.max(green).max(blue), red.min(green).min(blue));
    let chroma = most - least;
    let (sector, lean) = match most {
        _ if most == red => (0.0, green - blue),
        _ if most == green => (2.0, blue - red),
        _ => (4.0, red - green),
    };
    let hue_sixths = sector + lean / chroma.max(1e-6) + 6.0 * turn;
    [0.0, 2.0, 4.0].map(|primary| {
        let distance = (hue_sixths - primary).abs();
        let around_circle = distance.min((distance - 6.0).abs());
        least + chroma * (2.0 - around_circle).clamp(0.0, 1.0)
    })
}

#[cfg(test)]
mod tests {
    use image::{GrayImage, Luma, Rgb, RgbImage};

    use super::*;
    use crate::{Purpose, generator};

    #[test]
    fn hue_turns_match_worked_examples() {
        let cases = [
            ([255.0, 0.0, 0.0], 1.0 / 3.0, [0.0, 255.0, 0.0]),
            ([255.0, 0.0, 0.0], -1.0 / 12.0, [255.0, 0.0, 127.5]),
            ([10.0, 50.0, 90.0], 0.5, [90.0, 50.0, 10.0]),
            ([200.0, 20.0, 150.0], -0.5, [20.0, 200.0, 70.0]),
            ([30.0, 99.0, 60.0], 0.0, [30.0, 99.0, 60.0]),
            ([7.0, 7.0, 7.0], 0.2, [7.0, 7.0, 7.0]),
        ];
        for (pixel, turn, expected) in cases {
            let turned = turn_hue(pixel, turn);
            assert!((0..3).all(|c| (turned[c] - expected[c]).abs() < 1e-3), "{pixel:?} gave {turned:?}");
        }
    }

    #[test]
    fn labels_stay_on_their_pixels_and_padding_is_ignored() {
        // Red encodes the column and green the row, so a pixel tells where it came from.
        let image = RgbImage::from_fn(40, 24, |x, y| Rgb([x as u8 * 5, y as u8 * 5, 0]));
        let label_at = |x: u32, y: u32| (x / 8 + 5 * (y / 8)) as u8;
        let sample = Sample {
            image,
            labels: GrayImage::from_fn(40, 24, |x, y| Luma([label_at(x, y)])),
            stray_pixels: 0,
            reading: crate::dataset::Reading::Plain,
        };
        let augmentation = Augmentation { crop: [32, 20], jitter: 0.0, hue: 0.0, ..Augmentation::default() };
        let (mut padded, mut mirrored) = (0, 0);
        for seed in 0..100 {
            let (mut planes, mut labels) = (vec![0.0; 3 * 640], vec![0; 640]);
            augmentation
                .apply(&sample, &mut generator(seed, Purpose::Augmentation, 0), &mut planes, &mut labels)
                .unwrap();
            for (index, &label) in labels.iter().enumerate() {
                assert_eq!(label == IGNORE, planes[1280 + index] == PADDING_GREY);
                let (x, y) = (planes[index] / 5.0, planes[640 + index] / 5.0);
                let near = [-0.2, 0.2]
                    .into_iter()
                    .flat_map(|dx| [-0.2, 0.2].map(|dy| label_at((x + dx).round() as u32, (y + dy).round() as u32)));
                assert!(
                    label == IGNORE || near.clone().any(|expected| expected == label),
                    "seed {seed}, pixel {index}"
                );
            }
            padded += usize::from(labels.contains(&IGNORE));
            mirrored += usize::from(planes[15] > planes[16]);
        }
        assert!((25..55).contains(&padded) && (35..65).contains(&mirrored), "{padded} padded, {mirrored} mirrored");
    }
}
