//! Tells standing still from creeping, which moves the image too little to show from one keyframe to the next.

use super::health::LEAST_LANDMARKS;
use super::window::{Feature, STILL};
use crate::median::median;

/// After the image has slipped, it must stand still for this long.
const PROOF_S: f64 = 5.0;
/// A gentle start slips once or twice before it is plainly motion.
const SLIPS_OF_A_CREEP: usize = 3;

/// A spell in which the image has not plainly moved.
#[derive(Default)]
pub struct Rest {
    /// As they were at its start, or when the image last slipped.
    features: Vec<Feature>,
    /// The number of slips since the last proof, and the time of the last.
    slips: Option<(usize, f64)>,
}

impl Rest {
    /// Whether it is true rest. `sharpness` is the focal length over the noise of a pixel.
    pub fn holds(&mut self, time_s: f64, features: &[Feature], sharpness: f64) -> bool {
        let shifts = Vec::from_iter(
            Feature::pairs(&self.features, features).map(|[then, now]| (then.left - now.left).norm() * sharpness),
        );
        if shifts.len() < LEAST_LANDMARKS {
            self.features = features.to_vec();
        } else if median(shifts).is_some_and(|shift| shift > 1.5 * STILL) {
            *self = Self {
                features: features.to_vec(),
                slips: Some((self.slips.map_or(1, |(count, _)| count + 1), time_s)),
            };
        }
        self.slips.take_if(|(_, last_s)| time_s - *last_s >= PROOF_S);
        self.slips.is_none()
    }

    pub fn is_creeping(&self) -> bool {
        self.slips.is_some_and(|(count, _)| count >= SLIPS_OF_A_CREEP)
    }
}
