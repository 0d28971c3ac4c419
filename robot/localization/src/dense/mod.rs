//! The motion between two frames, from the brightness and the depth of all their pixels (as in Kerl et al. 2013).

mod thumbnails;

use nalgebra::{Matrix6, SMatrix, SVector, Vector3};
use noctule_geometry::Pose;
use thumbnails::{GRAY, INVERSE_DEPTH, LEVELS, Level};
pub use thumbnails::{Sampler, Samples, Thumbnails};

use crate::image::with_vectors;
use crate::lie;

/// From the finest level on.
const ITERATIONS: [usize; LEVELS] = [4, 6, 12, 20];
/// The spread of brightness in grey levels, and of inverse depth in 1/m: from a rough guess, from a close one,
/// and at the least.
const ROUGH_SPREAD: [f32; 2] = [30.0, 0.05];
const CLOSE_SPREAD: [f32; 2] = [4.0, 0.004];
const LEAST_SPREAD: [f32; 2] = [1.0, 0.001];
/// Neighbouring pixels err together, so this many count as one measurement.
const PIXELS_PER_MEASUREMENT: f64 = 10.0;
/// Rows are exposed one after another, and depth not quite with colour, so a frame's time is unsure by this much.
const SKEW_S: f64 = 0.005;
/// Of the image.
const LEAST_OVERLAP: f32 = 0.05;
/// A motion is pinned down if no standard deviation is greater, in metres or radians.
const PINNED: f64 = 0.01;

/// A motion, and its inverse covariance over steps `exp(step) * motion`.
#[derive(Clone, Copy)]
pub struct Alignment {
    pub motion: Pose,
    pub information: Matrix6<f64>,
}

impl Alignment {
    /// The squared, whitened error that 95 % of true alignments stay under.
    pub const GATE: f64 = 12.59;

    /// Less sure of its turn, for frames that were taken while turning at these rates in radians per second.
    pub fn allowing_for(self, turn_rates: [f64; 2]) -> Option<Self> {
        let mut covariance = self.information.try_inverse()?;
        (3..6).for_each(|axis| covariance[(axis, axis)] += (turn_rates[0].hypot(turn_rates[1]) * SKEW_S).powi(2));
        Some(Self { information: covariance.try_inverse()?, ..self })
    }
}

impl Thumbnails {
    /// Whether enough of the frame has a depth and is not masked.
    pub fn can_be_aligned(&self) -> bool {
        self.samples().cover() > LEAST_OVERLAP
    }

    /// From this frame's camera to a later one's, if the two then agree and pin the motion down.
    pub fn motion_to(&self, later: &Self, guess: Pose) -> Option<Pose> {
        let mut fit = Fit::new(guess, ROUGH_SPREAD);
        for level in (1..self.0.len()).rev() {
            fit.improve(&self.0[level].samples(1), &later.0[level], ITERATIONS[level]);
        }
        fit.improve(&self.samples(), &later.0[0], ITERATIONS[0]);
        let Alignment { motion, information } = fit.checked(later)?;
        information
            .try_inverse()
            .is_some_and(|covariance| covariance.diagonal().amax() < PINNED * PINNED)
            .then_some(motion)
    }

    /// From a keyframe's camera to this frame's, if the two then agree. The guess must be right to a few pixels.
    pub fn alignment_from(&self, keyframe: &Samples, guess: Pose) -> Option<Alignment> {
        let mut fit = Fit::new(guess, CLOSE_SPREAD);
        fit.improve(keyframe, &self.0[0], ITERATIONS[0] + 2);
        fit.checked(self)
    }
}

struct Fit {
    motion: Pose,
    /// The change of brightness, in grey levels.
    exposure: f32,
    spread: [f32; 2],
    overlap: f32,
    hessian: Matrix6<f64>,
}

impl Fit {
    fn new(motion: Pose, spread: [f32; 2]) -> Self {
        Self { motion, exposure: 0.0, spread, overlap: 0.0, hessian: Matrix6::zeros() }
    }

    fn improve(&mut self, samples: &Samples, level: &Level, iterations: usize) {
        let points = level.points(samples);
        self.overlap = 0.0;
        for _ in 0..iterations {
            let Sums { products, counts, squares } = Sums::of(&points, level, &self.motion, self.exposure, self.spread);
            let products = SMatrix::<f32, 8, 8>::from(products).cast::<f64>();
            let damped = products.fixed_view::<7, 7>(0, 0) + SMatrix::<f64, 7, 7>::identity() * 1e-2;
            let Some(factor) = damped.cholesky().filter(|_| counts[1] >= 30.0) else { break };
            let step: SVector<f64, 7> = -factor.solve(&products.fixed_view::<7, 1>(0, 7));
            self.motion = lie::renormalized(lie::exp(&step.fixed_rows::<6>(0).into()) * self.motion);
            self.exposure += step[6] as f32;
            self.spread =
                [0, 1].map(|kind| (self.spread[kind] * (squares[kind] / counts[kind]).sqrt()).max(LEAST_SPREAD[kind]));
            (self.overlap, self.hessian) = (counts[1] * samples.share, products.fixed_view::<6, 6>(0, 0).into());
            if step.fixed_rows::<6>(0).norm() * f64::from(level.focal_length[0]) < 0.02 {
                break;
            }
        }
    }

    fn checked(&self, frame: &Thumbnails) -> Option<Alignment> {
        let agrees = self.spread[0] < 0.5 * frame.contrast() && self.spread[1] < 0.02 && self.overlap > LEAST_OVERLAP;
        agrees.then(|| Alignment { motion: self.motion, information: self.hessian / PIXELS_PER_MEASUREMENT })
    }
}

/// One pass over the points.
#[derive(Default)]
struct Sums {
    /// Of rows of the derivatives by the twist and by the change of exposure, and then the residual.
    products: [[f32; 8]; 8],
    /// For brightness and for inverse depth: the residuals, and their weighted squares in units of the spread.
    counts: [f32; 2],
    squares: [f32; 2],
}

impl Sums {
    /// With the weights of Student's distribution of five degrees.
    #[inline(always)]
    fn add(&mut self, kind: usize, by_point: Vector3<f32>, point: &Vector3<f32>, residual: f32, sharpness: f32) {
        let (by_turn, squared) = (point.cross(&by_point), (residual * sharpness).powi(2));
        let row = [by_point.x, by_point.y, by_point.z, by_turn.x, by_turn.y, by_turn.z, kind as f32 - 1.0, residual];
        let weight = 6.0 / (5.0 + squared);
        for (sums, factor) in self.products.iter_mut().zip(row) {
            let factor = factor * weight * sharpness * sharpness;
            for lane in 0..8 {
                sums[lane] += factor * row[lane];
            }
        }
        self.counts[kind] += 1.0;
        self.squares[kind] += weight * squared;
    }

    fn of(points: &[(Vector3<f32>, f32)], level: &Level, motion: &Pose, exposure: f32, spread: [f32; 2]) -> Self {
        let (rotation, shift) =
            (motion.rotation.to_rotation_matrix().cast::<f32>(), motion.translation.vector.cast::<f32>());
        let ([fx, fy], [cx, cy], sharpness) = (level.focal_length, level.principal_point, spread.map(f32::recip));
        let mut sums = Self::default();
        with_vectors!(for (point, gray) in points {
            let point = rotation * point + shift;
            let inverse = point.z.max(1e-3).recip();
            let (x, y) = (point.x * inverse, point.y * inverse);
            let Some(texel) = level.at(fx * x + cx, fy * y + cy) else { continue };
            for (kind, first, expected) in [(0, GRAY, gray + exposure), (1, INVERSE_DEPTH, inverse)] {
                let (along_x, along_y, residual) =
                    (texel[first + 1] * fx * inverse, texel[first + 2] * fy * inverse, texel[first] - expected);
                let along_z = kind as f32 * inverse * inverse - along_x * x - along_y * y;
                if !(residual + along_z).is_nan() {
                    sums.add(kind, Vector3::new(along_x, along_y, along_z), &point, residual, sharpness[kind]);
                }
            }
        });
        sums
    }
}
