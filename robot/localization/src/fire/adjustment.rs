//! Fits a chain of two-view motions, and the inverse ranges of the points that are tracked along it.
//!
//! A tracker compares each image with the last, so its errors add up. Each step of a track is therefore a measurement
//! of its own, which starts from where the track was at the keyframe before. A point has one unknown, its inverse
//! range at its first keyframe, which is eliminated before the motions are solved for.

use nalgebra::{DMatrix, DVector, Matrix2x3, Matrix2x6, Matrix6, UnitQuaternion, Vector2, Vector3};
use noctule_geometry::Pose;

use super::odometry::Guess;
use crate::lie::Twist;

/// Of Cauchy's loss, in squared deviations.
const TRACK_KNEE: f64 = 5.0;
const ODOMETRY_KNEE: f64 = 9.0;
/// How far the scale of what was known before the chain may be off.
const SCALE_NOISE: f64 = 0.015;

/// A Gaussian over an inverse range, per metre.
#[derive(Clone, Copy, Debug)]
pub struct Belief {
    pub mean: f64,
    pub variance: f64,
}

/// The step from one keyframe to the next.
#[derive(Clone)]
pub struct Link {
    pub times_s: [f64; 2],
    /// From the earlier camera's frame to the later one's.
    pub motion: Pose,
    pub guess: Guess,
    /// Of a track, on the plane z = 1.
    pub noise: f64,
    /// The parallax in radians that doubles its variance.
    pub blurring_parallax: f64,
}

#[derive(Clone)]
pub struct Point {
    /// The link that starts at its first ray.
    pub first: usize,
    /// Of length 1, in the frames of keyframes that follow each other.
    pub rays: Vec<Vector3<f64>>,
    /// What was known along the first ray before the chain.
    pub prior: Belief,
    /// Along the first ray.
    pub inverse_range_per_m: f64,
}

pub struct Chain {
    pub links: Vec<Link>,
    /// The factor on all priors, which share an error of scale.
    pub scale: f64,
}

/// One step of a track, in deviations, and its derivatives.
pub struct Step {
    pub residual: Vector2<f64>,
    /// By a shift that is added to the motion's, and a turn after the motion's.
    by_motion: Matrix2x6<f64>,
    by_range: Vector2<f64>,
    /// The inverse range along the later ray.
    pub carried_per_m: f64,
    carried_by_range: f64,
    carried_by_motion: Twist,
}

impl Link {
    pub fn step(&self, [from, to]: [&Vector3<f64>; 2], inverse_range_per_m: f64) -> Step {
        let (turned, shift) = (self.motion.rotation * from, self.motion.translation.vector);
        let point = turned + shift * inverse_range_per_m;
        let (depth, length) = (point.z.max(0.05), point.norm().max(0.05));
        let parallax = (turned - to).norm() / self.blurring_parallax;
        let (plane, weight) = (point.xy() / depth, 1.0 / (self.noise * (1.0 + parallax * parallax).sqrt()));
        let projection = Matrix2x3::new(1.0, 0.0, -plane.x, 0.0, 1.0, -plane.y) * (weight / depth);
        let (mut by_motion, by_point) = (Matrix2x6::zeros(), point * (-inverse_range_per_m / length.powi(3)));
        by_motion.fixed_columns_mut::<3>(0).copy_from(&(projection * inverse_range_per_m));
        by_motion.fixed_columns_mut::<3>(3).copy_from(&(projection * -turned.cross_matrix()));
        Step {
            residual: (plane - to.xy() / to.z) * weight,
            by_motion,
            by_range: projection * shift,
            carried_per_m: inverse_range_per_m / length,
            carried_by_range: (1.0 / length + by_point.dot(&shift)).max(0.01),
            carried_by_motion: twist(by_point * inverse_range_per_m, turned.cross(&by_point)),
        }
    }

    /// A belief along one ray, as it is along the next.
    pub fn carry(&self, rays: [&Vector3<f64>; 2], belief: Belief) -> Belief {
        let step = self.step(rays, belief.mean);
        Belief { mean: step.carried_per_m, variance: belief.variance * step.carried_by_range.powi(2) }
    }

    /// The same after Bayes's rule has added this step's measurement, linearised at an inverse range.
    pub fn fuse(&self, rays: [&Vector3<f64>; 2], prior: Belief, around_per_m: f64) -> Belief {
        let step = self.step(rays, around_per_m);
        let weight = cauchy(step.residual.norm_squared(), TRACK_KNEE);
        let variance = 1.0 / (1.0 / prior.variance + weight * step.by_range.norm_squared());
        let pull = (prior.mean - around_per_m) / prior.variance - weight * step.by_range.dot(&step.residual);
        Belief {
            mean: step.carried_per_m + step.carried_by_range * variance * pull,
            variance: variance * step.carried_by_range.powi(2),
        }
    }
}

/// A point's part in one block of unknowns. Block 0 holds the scale, and the links follow.
struct Share {
    block: usize,
    hessian: Matrix6<f64>,
    gradient: Twist,
    /// The Hessian between this block and the point's inverse range.
    coupling: Twist,
    /// The change of the first inverse range that does to the later ones what a change of this block does.
    carry: Twist,
    /// The Hessian and the gradient by the first inverse range.
    own: [f64; 2],
}

#[derive(Default)]
struct Linearised {
    shares: Vec<Share>,
    hessian: f64,
    gradient: f64,
    last_per_m: f64,
    last_by_first: f64,
    squares: f64,
}

/// What a chain says of the inverse range along a point's last ray.
pub struct Outcome {
    /// If the motions were exact.
    pub belief: Belief,
    /// What their errors add to its variance.
    pub motion_variance: f64,
    /// The mean squared residual of a step, in deviations.
    pub misfit: f64,
}

impl Chain {
    /// One step of Gauss and Newton's method. Returns the Hessian of the motions, unless it is singular.
    pub fn improve(&mut self, points: &mut [&mut Point]) -> Option<Factor> {
        let (size, mut point_part) = (6 * (self.links.len() + 1), Linearised::default());
        let (mut hessian, mut gradient) = (DMatrix::identity(size, size), DVector::zeros(size));
        (hessian[(0, 0)], gradient[0]) = (SCALE_NOISE.powi(-2), (self.scale - 1.0) / SCALE_NOISE.powi(2));
        for (start, Link { motion, guess, .. }) in (6..).step_by(6).zip(&self.links) {
            let shift = motion.translation.vector - guess.motion.translation.vector;
            let turn = (motion.rotation * guess.motion.rotation.inverse()).scaled_axis();
            for (start, miss, noise) in [(start, shift, guess.noise_m), (start + 3, turn, guess.noise_rad)] {
                let weight = cauchy(miss.norm_squared() / (noise * noise), ODOMETRY_KNEE) / (noise * noise);
                (0..3).for_each(|axis| hessian[(start + axis, start + axis)] = weight);
                gradient.fixed_rows_mut::<3>(start).copy_from(&(miss * weight));
            }
        }
        let (mut couplings, mut own_steps) = (Vec::new(), Vec::new());
        for (index, point) in points.iter().enumerate().filter(|(_, point)| point.rays.len() > 1) {
            self.linearise(point, &mut point_part);
            let own_step = -point_part.gradient / point_part.hessian;
            for (rank, share) in point_part.shares.iter().enumerate() {
                let (start, pull) = (6 * share.block, share.coupling / point_part.hessian);
                let mut block = hessian.fixed_view_mut::<6, 6>(start, start);
                block += share.hessian - share.coupling * pull.transpose();
                let mut rows = gradient.fixed_rows_mut::<6>(start);
                rows += share.gradient + share.coupling * own_step;
                // Only the lower triangle is read.
                for later in &point_part.shares[rank + 1..] {
                    let mut block = hessian.fixed_view_mut::<6, 6>(6 * later.block, start);
                    block += later.coupling * (share.carry - pull).transpose();
                }
                couplings.push((index, start, pull));
            }
            own_steps.push((index, own_step));
        }
        let factor = hessian.cholesky()?;
        let step = Some(-factor.solve(&gradient)).filter(|step| step.norm().is_finite())?;
        self.scale += step[0];
        for (start, Link { motion, .. }) in (6..).step_by(6).zip(&mut self.links) {
            motion.translation.vector += step.fixed_rows::<3>(start);
            motion.rotation = UnitQuaternion::new(step.fixed_rows::<3>(start + 3)) * motion.rotation;
            motion.rotation.renormalize_fast();
        }
        for (index, own_step) in own_steps {
            points[index].inverse_range_per_m += own_step;
        }
        for (index, start, pull) in couplings {
            points[index].inverse_range_per_m -= pull.dot(&step.fixed_rows::<6>(start));
        }
        Some(factor)
    }

    /// `covariance` is the inverse of the motions' Hessian.
    pub fn outcome(&self, point: &Point, covariance: &DMatrix<f64>) -> Outcome {
        let mut part = Linearised::default();
        self.linearise(point, &mut part);
        let effects = part.shares.iter().map(|share| (6 * share.block, share.carry - share.coupling / part.hessian));
        let (effects, growth) = (Vec::from_iter(effects), part.last_by_first.powi(2));
        let pairs = effects.iter().flat_map(|row| effects.iter().map(move |column| (row, column)));
        let spread = pairs.map(|((row, a), (column, b))| a.dot(&(covariance.fixed_view::<6, 6>(*row, *column) * b)));
        Outcome {
            belief: Belief { mean: part.last_per_m, variance: growth / part.hessian },
            motion_variance: growth * spread.sum::<f64>(),
            misfit: part.squares / (point.rays.len() - 1).max(1) as f64,
        }
    }

    fn linearise(&self, point: &Point, part: &mut Linearised) {
        let (Belief { mean, variance }, mut range, mut by_first) = (point.prior, point.inverse_range_per_m, 1.0);
        // The deviation is scaled too, or else a smaller scale would fit the priors better.
        let (miss, variance) = (range - self.scale * mean, variance * self.scale * self.scale);
        let by_scale = Twist::x() * (-range / self.scale);
        part.shares.clear();
        part.squares = miss * miss / variance;
        part.shares.push(Share {
            block: 0,
            hessian: by_scale * by_scale.transpose() / variance,
            gradient: by_scale * miss / variance,
            coupling: by_scale / variance,
            carry: Twist::zeros(),
            own: [1.0 / variance, miss / variance],
        });
        for (index, [from, to]) in (point.first..).zip(point.rays.array_windows()) {
            let step = self.links[index].step([from, to], range);
            let (weight, by_range) = (cauchy(step.residual.norm_squared(), TRACK_KNEE), step.by_range * by_first);
            let weighted = step.by_motion.transpose() * weight;
            (range, by_first) = (step.carried_per_m, by_first * step.carried_by_range);
            part.squares += step.residual.norm_squared();
            part.shares.push(Share {
                block: index + 1,
                hessian: weighted * step.by_motion,
                gradient: weighted * step.residual,
                coupling: weighted * by_range,
                carry: step.carried_by_motion / by_first,
                own: [weight * by_range.norm_squared(), weight * by_range.dot(&step.residual)],
            });
        }
        // A motion also changes the range at which all later steps start.
        (part.hessian, part.gradient, part.last_per_m, part.last_by_first) = (0.0, 0.0, range, by_first);
        for share in part.shares.iter_mut().rev() {
            share.hessian += share.carry * (share.carry.transpose() * part.hessian);
            share.gradient += share.carry * part.gradient;
            share.coupling += share.carry * part.hessian;
            (part.hessian, part.gradient) = (part.hessian + share.own[0], part.gradient + share.own[1]);
        }
    }
}

pub type Factor = nalgebra::Cholesky<f64, nalgebra::Dyn>;

fn cauchy(squared: f64, squared_knee: f64) -> f64 {
    1.0 / (1.0 + squared / squared_knee)
}

fn twist(shift: Vector3<f64>, turn: Vector3<f64>) -> Twist {
    Twist::new(shift.x, shift.y, shift.z, turn.x, turn.y, turn.z)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_s_derivatives_equal_finite_differences() {
        let motion = Pose::new(Vector3::new(0.1, -0.05, -0.3), Vector3::new(0.02, 0.2, -0.1));
        let (from, to) = (Vector3::new(0.3, -0.2, 1.0).normalize(), Vector3::new(0.6, -0.3, 1.0).normalize());
        let at = |change: Twist, inverse_range_per_m: f64| {
            let turn = UnitQuaternion::new(change.fixed_rows::<3>(3)) * motion.rotation;
            let motion = Pose::from_parts((motion.translation.vector + change.xyz()).into(), turn);
            let guess = Guess { motion, noise_m: 1.0, noise_rad: 1.0 };
            let link = Link { times_s: [0.0; 2], motion, guess, noise: 0.5, blurring_parallax: f64::INFINITY };
            link.step([&from, &to], inverse_range_per_m)
        };
        let (step, small) = (at(Twist::zeros(), 0.4), 1e-7);
        let check = |moved: Step, residual: Vector2<f64>, carried: f64| {
            assert!(((moved.residual - step.residual) / small - residual).norm() < 1e-5);
            assert!(((moved.carried_per_m - step.carried_per_m) / small - carried).abs() < 1e-5);
        };
        check(at(Twist::zeros(), 0.4 + small), step.by_range, step.carried_by_range);
        for axis in 0..6 {
            check(at(Twist::ith(axis, small), 0.4), step.by_motion.column(axis).into(), step.carried_by_motion[axis]);
        }
    }
}
