//! A rough motion from matched points, many of which are wrong.

use nalgebra::Point3;
use noctule_geometry::{Pose, fit_motion};
use rand::RngExt;
use rand::rngs::ChaCha8Rng;

/// Of the motions that fit three random pairs `[from, to]`, the one with the most support. There must be a pair.
pub fn best_motion(
    pairs: &[[Point3<f64>; 2]],
    draws: usize,
    random: &mut ChaCha8Rng,
    support: impl Fn(&Pose) -> usize,
) -> Option<Pose> {
    let mut pick = |()| pairs[random.random_range(0..pairs.len() as u32) as usize];
    let motions = (0..draws).filter_map(|_| fit_motion(&[(); 3].map(&mut pick), false));
    motions.map(|(motion, _)| motion).max_by_key(support)
}
