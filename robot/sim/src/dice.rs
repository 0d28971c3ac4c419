//! The draws that build a world.

use noctule_data::{Purpose, generator};
use noctule_geometry::Vector3;
use rand::RngExt;
use rand::rngs::ChaCha8Rng;

pub struct Dice(ChaCha8Rng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(generator(seed, Purpose::World, 0))
    }

    /// For one aspect of a visit. Each has draws of its own, so that a change of conditions changes nothing else.
    pub fn for_visit(seed: u64, aspect: u64) -> Self {
        Self(generator(seed, Purpose::Visit, aspect))
    }

    pub fn sign(&mut self) -> f64 {
        *self.pick(&[-1.0, 1.0])
    }

    pub fn normal(&mut self) -> f64 {
        self.0.sample(rand_distr::StandardNormal)
    }

    /// `low` if the range is empty.
    pub fn between(&mut self, low: f32, high: f32) -> f32 {
        if low < high { self.0.random_range(low..high) } else { low }
    }

    pub fn within(&mut self, [low, high]: [f32; 2]) -> f32 {
        self.between(low, high)
    }

    pub fn seed(&mut self) -> u32 {
        self.0.random()
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    pub fn pick<'a, T>(&mut self, choices: &'a [T]) -> &'a T {
        &choices[self.0.random_range(0..choices.len() as u32) as usize]
    }

    pub fn color_near(&mut self, color: [f32; 3], spread: f32) -> Vector3<f32> {
        let brightness = self.between(0.75, 1.25);
        Vector3::from(color.map(|channel| (channel * brightness + self.between(-spread, spread)).clamp(0.02, 1.0)))
    }
}
