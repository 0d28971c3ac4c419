//! The motion since the last keyframe, from tracks whose ranges may be known well, badly or not at all.

use nalgebra::Vector3;
use noctule_geometry::{Keypoint, Pose};

use super::adjustment::{Belief, Chain, Link, Point};
use super::odometry::Guess;
use crate::median::median;

const LEAST_TRACKS: usize = 8;
const ITERATIONS: usize = 12;
/// Three deviations' worth of chance, for two degrees of freedom.
const GATE: f64 = 11.8;
/// A track's deviation over the median residual, most of which has one degree of freedom left.
const NOISE_PER_MEDIAN: f64 = 1.3;
/// Tracks that agree this much worse than they can are not of one rigid scene.
const MOST_NOISE_FACTOR: f64 = 15.0;
/// A median parallax under this many deviations may be noise.
const LEAST_PARALLAX_FACTOR: f64 = 3.0;

pub struct TwoView {
    pub link: Link,
    /// For each point that agrees with the motion, its inverse range along its first ray.
    pub inverse_ranges_per_m: Vec<Option<f64>>,
    /// The median, in radians.
    pub parallax: f64,
}

/// `link` has the first guess and the least noise, and each point has two rays. `None` if they agree on nothing.
pub fn fit(link: Link, mut points: Vec<Point>) -> Option<TwoView> {
    if points.len() < LEAST_TRACKS {
        return None;
    }
    let (least_noise, mut chain) = (link.noise, Chain { links: vec![link], scale: 1.0 });
    let mut points = Vec::from_iter(&mut points);
    let miss = |link: &Link, point: &Point| {
        link.step([&point.rays[0], &point.rays[1]], point.inverse_range_per_m).residual.norm()
    };
    for _ in 0..ITERATIONS {
        // The noise follows the residuals down, so a poor guess does not make outliers of everything.
        let (link, before) = (&chain.links[0], chain.links[0].motion);
        let noise = link.noise * NOISE_PER_MEDIAN * median(points.iter().map(|point| miss(link, point)))?;
        chain.links[0].noise = noise.max(least_noise);
        chain.improve(&mut points)?;
        if crate::lie::log(&before.inv_mul(&chain.links[0].motion)).norm() < 0.1 * least_noise {
            break;
        }
    }
    let mut link = chain.links.pop()?;
    let agreed = |point: &&mut Point| {
        let surprise = (point.inverse_range_per_m - chain.scale * point.prior.mean).powi(2) / point.prior.variance;
        (surprise + miss(&link, point).powi(2) < GATE).then_some(point.inverse_range_per_m)
    };
    let mut inverse_ranges_per_m = Vec::from_iter(points.iter().map(agreed));
    let parallax = median(points.iter().map(|point| (link.motion.rotation * point.rays[0] - point.rays[1]).norm()))?;
    // With neither parallax nor known ranges, the shift and the ranges would be fitted to noise.
    let known = points.iter().filter(|point| point.prior.variance < point.prior.mean.powi(2)).count();
    if known < LEAST_TRACKS && parallax < LEAST_PARALLAX_FACTOR * link.noise {
        link.motion.translation = link.guess.motion.translation;
        for (fitted, point) in inverse_ranges_per_m.iter_mut().zip(&points) {
            *fitted = fitted.and(Some(point.prior.mean));
        }
    }
    (inverse_ranges_per_m.iter().flatten().count() >= LEAST_TRACKS && link.noise < MOST_NOISE_FACTOR * least_noise)
        .then_some(TwoView { link, inverse_ranges_per_m, parallax })
}

/// Improves a rough motion from the keypoints' camera to that of their rays, and counts the pairs that agree with it to
/// within about `noise` on the plane z = 1.
pub fn refine_motion(motion: Pose, pairs: &[(Keypoint, Vector3<f64>)], noise: f64) -> Option<(Pose, usize)> {
    let point = |(keypoint, ray): &(Keypoint, Vector3<f64>)| {
        let (mean, variance) = (keypoint.inverse_range_per_m.into(), keypoint.deviation_per_m.powi(2).into());
        let rays = vec![keypoint.direction.cast(), *ray];
        Point { first: 0, rays, prior: Belief { mean, variance }, inverse_range_per_m: mean }
    };
    let guess = Guess { motion, noise_m: 1.0, noise_rad: 1.0 };
    let link = Link { times_s: [0.0; 2], motion, guess, noise, blurring_parallax: f64::INFINITY };
    let fit = fit(link, pairs.iter().map(point).collect()).filter(|fit| fit.link.noise < 2.0 * noise)?;
    Some((fit.link.motion, fit.inverse_ranges_per_m.iter().flatten().count()))
}
