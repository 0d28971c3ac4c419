//! Compares an export with the network that it came from, from raw input to logits.

use anyhow::{Result, bail, ensure};
use image::{Rgb, RgbImage};
use noctule_data::{Purpose, frame_of, generator, synthetic_scan};
use noctule_runtime::Model;
use noctule_train::Predictor;
use rand::RngExt;

/// Of the logits' range. Rounding alone stays a hundred times below it.
pub const TOLERANCE: f32 = 1e-3;

/// The largest difference between the runtime's logits and Burn's, if it is within `tolerance`
/// of the logits' range, and that range.
pub fn compare(model: Model, reference: &Predictor, tolerance: f32) -> Result<(f32, f32)> {
    match model {
        Model::Segmenter(mut model) => {
            let image = test_card(model.input_size());
            largest_error(&model.run(frame_of(&image)?)?.logits(), &reference.logits(&image)?, tolerance)
        }
        Model::Completer(mut model) => {
            let points = synthetic_scan(model.grid());
            let expected = reference.scene_logits(&points, &model.grid().occupancy(&points))?;
            largest_error(&model.run(&points)?.logits(), &expected, tolerance)
        }
        _ => bail!("the export cannot be verified"),
    }
}

fn largest_error(found: &[f32], expected: &[f32], tolerance: f32) -> Result<(f32, f32)> {
    ensure!(
        expected.iter().all(|logit| logit.is_finite()),
        "the network's logits are not finite; its training has diverged"
    );
    ensure!(
        found.len() == expected.len(),
        "the export gives {} logits and the network {}",
        found.len(),
        expected.len()
    );
    let errors = found.iter().zip(expected).map(|(found, expected)| (found - expected).abs());
    // In this order a NaN is the largest of all, where `f32::max` would pass over it.
    let error = errors.max_by(f32::total_cmp).unwrap_or(0.0);
    let (low, high) = expected.iter().fold((0.0f32, 0.0f32), |(low, high), &logit| (low.min(logit), high.max(logit)));
    let allowed = tolerance * (high - low);
    ensure!(
        error <= allowed,
        "the export's logits differ from the network's by {error:e}, and {allowed:e} is allowed; this is a bug in Noctule, please report it"
    );
    Ok((error, high - low))
}

/// Coloured patches with a gradient and noise: structure at every scale, and no symmetry.
fn test_card([width, height]: [usize; 2]) -> RgbImage {
    const PATCHES: usize = 7;
    let mut random = generator(0, Purpose::Sensor, 0);
    let colors: [[[u8; 3]; PATCHES]; PATCHES] = random.random();
    RgbImage::from_fn(width as u32, height as u32, |x, y| {
        let (x, y) = (x as usize, y as usize);
        let slope = (60 * (x + y) / (width + height)) as u8;
        Rgb(colors[y * PATCHES / height][x * PATCHES / width]
            .map(|value| value / 8 * 5 + slope + random.random_range(0..40)))
    })
}

#[cfg(test)]
mod tests {
    fn largest_error(found: &[f32], expected: &[f32]) -> anyhow::Result<(f32, f32)> {
        super::largest_error(found, expected, super::TOLERANCE)
    }

    #[test]
    fn a_mismatch_or_a_nan_fails() {
        assert_eq!(largest_error(&[-5.0, 5.0 + 1.0 / 128.0], &[-5.0, 5.0]).unwrap(), (1.0 / 128.0, 10.0));
        for found in [[-5.0, 5.02], [f32::NAN, 5.0], [-5.0, -f32::NAN]] {
            assert!(largest_error(&found, &[-5.0, 5.0]).unwrap_err().to_string().contains("differ"));
        }
        assert!(largest_error(&[f32::INFINITY], &[f32::INFINITY]).is_err());
    }
}
