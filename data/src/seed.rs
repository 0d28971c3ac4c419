//! Random numbers that depend only on a seed and a position, never on what was drawn before.

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

/// What the numbers are for. Each purpose has streams of its own.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Purpose {
    /// The order of an epoch's samples.
    Order = 0,
    /// One sample's augmentation.
    Augmentation = 1,
    /// A network's first weights.
    Weights = 2,
    /// One training step's dropped branches.
    Step = 3,
    /// A simulated world's objects.
    World = 4,
    /// One simulated sensor reading.
    Sensor = 5,
    /// A simulated IMU's noise and biases.
    Imu = 6,
    /// A simulated sky and its receiver.
    Sky = 7,
    /// One simulated image for tracking.
    Tracking = 8,
    /// What differs between visits to a simulated world.
    Visit = 9,
}

/// The generator for the `index`th use of a purpose. Its numbers are the same on every platform.
pub fn generator(seed: u64, purpose: Purpose, index: u64) -> ChaCha8Rng {
    let mut key = [0; 32];
    for (bytes, part) in key.chunks_mut(8).zip([seed, purpose as u64, index]) {
        bytes.copy_from_slice(&part.to_le_bytes());
    }
    ChaCha8Rng::from_seed(key)
}
