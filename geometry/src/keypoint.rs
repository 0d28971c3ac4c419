//! What one moving camera knows of a point.

use nalgebra::{Point3, Vector3};

/// A tracked point with a Gaussian belief in the inverse of its distance, which is near linear in the parallax.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Keypoint {
    /// In the camera's frame, of length 1.
    pub direction: Vector3<f32>,
    /// The mean; 0 is infinitely far.
    pub inverse_range_per_m: f32,
    /// The standard deviation.
    pub deviation_per_m: f32,
}

impl Keypoint {
    /// The likeliest place in the camera's frame, if the deviation is within this share of the range.
    pub fn position(&self, tolerance: f32) -> Option<Point3<f32>> {
        (self.deviation_per_m < tolerance * self.inverse_range_per_m)
            .then(|| (self.direction / self.inverse_range_per_m).into())
    }
}
