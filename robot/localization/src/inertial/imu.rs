//! The IMU's latest samples, and the links that they make. Without samples, a link says that little changes quickly.

use std::collections::VecDeque;

use nalgebra::{Vector3, Vector6};
use noctule_geometry::{GRAVITY_M_PER_S2, ImuNoise, ImuSample};

use super::link::{Link, Stretch};

/// Samples further apart have a gap between them.
pub const GAP_S: f64 = 0.06;
/// The densities that stand for motion that nothing has measured.
const UNMEASURED: [f64; 2] = [0.5, 3.0];
/// A greater step from one sample to the next is a blow or a fault, and only the calmer of the two counts.
const MOST_STEPS: [f64; 2] = [5.0, 50.0];

#[derive(Clone)]
pub struct Imu {
    noise: Option<ImuNoise>,
    /// In order of time.
    pub samples: VecDeque<ImuSample>,
    /// Without an IMU: how the body was last seen to turn.
    pub guessed_rate_rad_per_s: Vector3<f64>,
}

impl Imu {
    pub fn new(noise: Option<ImuNoise>, factor: f64) -> Self {
        let raised = |noise: ImuNoise| ImuNoise {
            density: noise.density.map(|value| value * factor),
            random_walk: noise.random_walk.map(|value| value * factor),
        };
        Self { noise: noise.map(raised), samples: VecDeque::new(), guessed_rate_rad_per_s: Vector3::zeros() }
    }

    pub fn is_fitted(&self) -> bool {
        self.noise.is_some()
    }

    /// Keeps what a link from this time on needs.
    pub fn forget_before(&mut self, time_s: f64) {
        self.samples.drain(..self.next_after(time_s).saturating_sub(1));
    }

    /// How far a time is from the nearest sample.
    pub fn silence_s(&self, time_s: f64) -> f64 {
        self.around(time_s)
            .into_iter()
            .flatten()
            .map(|sample| (sample.time_s - time_s).abs())
            .fold(f64::INFINITY, f64::min)
    }

    /// `has_gravity` says that the odometry's frame has z up, without which a force is of no use.
    pub fn link(&self, span_s: [f64; 2], bias: Vector6<f64>, has_gravity: bool) -> Link {
        let stretches = self.stretches(span_s).map(|mut stretch| {
            if !has_gravity {
                (stretch.readings[1], stretch.is_measured[1], stretch.density[1]) =
                    (Vector3::zeros(), false, UNMEASURED[1]);
            }
            stretch
        });
        let random_walk = self.noise.map_or([1e-2; 2], |noise| noise.random_walk);
        Link::integrate(stretches, (bias, random_walk), Vector3::z() * -GRAVITY_M_PER_S2 * f64::from(has_gravity))
    }

    /// The mean rate and the mean force, with their biases.
    pub fn mean(&self, span_s @ [from_s, to_s]: [f64; 2]) -> [Vector3<f64>; 2] {
        let add = |sums: [Vector3<f64>; 2], stretch: Stretch| {
            [0, 1].map(|kind| sums[kind] + stretch.readings[kind] * (stretch.duration_s / (to_s - from_s)))
        };
        self.stretches(span_s).fold([Vector3::zeros(); 2], add)
    }

    /// Readings run straight from one sample to the next, and stay as they are beyond the ends.
    fn stretches(&self, [mut from_s, to_s]: [f64; 2]) -> impl Iterator<Item = Stretch> {
        std::iter::from_fn(move || {
            let [before, after] = self.around(Some(from_s).filter(|from_s| *from_s < to_s)?);
            let end_s = after.map_or(to_s, |after| after.time_s.min(to_s));
            let (duration_s, middle_s) = (end_s - from_s, from_s.midpoint(end_s));
            from_s = end_s;
            let Some(((before, after), noise)) = before.or(after).zip(after.or(before)).zip(self.noise) else {
                let readings = [self.guessed_rate_rad_per_s, Vector3::zeros()];
                return Some(Stretch { duration_s, readings, is_measured: [false; 2], density: UNMEASURED });
            };
            let apart_s = after.time_s - before.time_s;
            let share = if apart_s > 0.0 { (middle_s - before.time_s) / apart_s } else { 0.0 };
            let is_gap = apart_s.max((middle_s - before.time_s).abs()) > GAP_S;
            let ends = [[before.rate_rad_per_s, after.rate_rad_per_s], [before.force_m_per_s2, after.force_m_per_s2]];
            let [(rate, of_rate), (force, of_force)] = [0, 1].map(|kind| match ends[kind] {
                [from, to] if (to - from).norm() > MOST_STEPS[kind] => {
                    (if from.norm() < to.norm() { from } else { to }, UNMEASURED[kind])
                }
                [from, to] => (from.lerp(&to, share), if is_gap { UNMEASURED[kind] } else { noise.density[kind] }),
            });
            Some(Stretch { duration_s, readings: [rate, force], is_measured: [true; 2], density: [of_rate, of_force] })
        })
    }

    fn next_after(&self, time_s: f64) -> usize {
        self.samples.partition_point(|sample| sample.time_s <= time_s)
    }

    fn around(&self, time_s: f64) -> [Option<&ImuSample>; 2] {
        let next = self.next_after(time_s);
        [next.checked_sub(1), Some(next)].map(|place| self.samples.get(place?))
    }
}
