//! Tells an estimate that has diverged from one that is good.

use super::Trouble;
use super::window::{Support, Window};

/// A frame with fewer landmarks than this is not held by them.
pub const LEAST_LANDMARKS: usize = 8;
/// The IMU alone carries the estimate for this long.
pub const MOST_BLIND_S: f64 = 3.0;
const MOST_REJECTED_SHARE: f64 = 0.35;
/// Each frame's weight in the running share.
const FRAME_WEIGHT: f64 = 0.15;
const MOST_STRAIN: f64 = 5.0;
/// The gyroscope's in rad/s, and the accelerometer's in m/s².
const MOST_BIAS: [f64; 2] = [0.3, 1.5];

pub struct Health {
    rejected_share: f64,
    /// When landmarks or satellites last held the estimate.
    held_s: f64,
}

impl Health {
    pub fn new(time_s: f64) -> Self {
        Self { rejected_share: 0.0, held_s: time_s }
    }

    /// `gnss_s` is when the receiver last counted.
    pub fn check(&mut self, window: &Window, support: &Support, gnss_s: Option<f64>) -> Result<(), Trouble> {
        let (time_s, seen) = (window.newest().0.time_s, support.agreeing + support.rejected.len());
        if seen >= LEAST_LANDMARKS {
            self.rejected_share += FRAME_WEIGHT * (support.rejected.len() as f64 / seen as f64 - self.rejected_share);
        }
        self.held_s =
            if support.agreeing >= LEAST_LANDMARKS { time_s } else { self.held_s.max(gnss_s.unwrap_or(f64::MIN)) };
        let is_carried = window.has_gravity && time_s - self.held_s <= MOST_BLIND_S;
        match support.agreeing >= LEAST_LANDMARKS || is_carried {
            _ if self.rejected_share > MOST_REJECTED_SHARE => Err(Trouble::Disagreement),
            false if seen >= LEAST_LANDMARKS => Err(Trouble::Disagreement),
            false => Err(Trouble::NoFeatures),
            true => check_fit(window),
        }
    }
}

/// Sensors that disagree bend the links, or are explained away by biases that no IMU has.
pub fn check_fit(window: &Window) -> Result<(), Trouble> {
    let (_, state) = window.newest();
    let is_plausible = (0..2).all(|kind| state.bias.fixed_rows::<3>(3 * kind).norm() < MOST_BIAS[kind]);
    if is_plausible && window.strain() < MOST_STRAIN { Ok(()) } else { Err(Trouble::Disagreement) }
}
