//! The latest keyframes, and what they say of each track's range.

use std::collections::BTreeMap;

use nalgebra::{UnitQuaternion, Vector3};
use noctule_geometry::{Keypoint, Pose};

use super::adjustment::{Belief, Chain, Link, Point};
use super::odometry::Odometry;
use crate::lie;
use crate::median::median;

const ITERATIONS: usize = 3;
/// Before anything is seen, per metre. The deviation admits everything from a hand's width to the horizon.
const UNKNOWN: Belief = Belief { mean: 0.25, variance: 9.0 };
/// The least deviation as a share of the inverse range, after one, two, and more measurements. One fits a wrong
/// track as well as a right one, so long as it runs along the epipolar line.
const DOUBT: [f64; 3] = [0.25, 0.08, 0.02];
/// The share of the tilt against the odometry that each keyframe takes out.
const LEVELLING: f64 = 0.3;

/// A track's number, and its ray of length 1 in the present camera's frame.
pub type Ray = (u64, Vector3<f64>);

struct Landmark {
    point: Point,
    /// The number of its steps that had a baseline.
    measurements: usize,
    /// Along its last ray, for fitting the next motion.
    belief: Belief,
    /// The same with all that may be wrong, for the user.
    variance: f64,
}

pub struct Window {
    chain: Chain,
    /// From the oldest keyframe's camera to the world.
    oldest_to_world: Pose,
    /// That of the latest keyframe.
    pub time_s: f64,
    /// By their tracks' numbers. Those whose tracks have ended still hold the motions that they saw.
    landmarks: BTreeMap<u64, Landmark>,
    /// The median of the measured ones.
    typical_per_m: f64,
}

impl Window {
    pub fn new(time_s: f64, camera_to_world: Pose) -> Self {
        let (chain, landmarks) = (Chain { links: Vec::new(), scale: 1.0 }, BTreeMap::new());
        Self { chain, oldest_to_world: camera_to_world, time_s, landmarks, typical_per_m: UNKNOWN.mean }
    }

    /// From the latest keyframe's camera to the world.
    pub fn latest_to_world(&self) -> Pose {
        self.chain.links.iter().fold(self.oldest_to_world, |pose, link| pose * link.motion.inverse())
    }

    pub fn times_s(&self) -> impl Iterator<Item = f64> {
        self.chain.links.iter().map(|link| link.times_s[0]).chain([self.time_s])
    }

    /// A track's step since the latest keyframe, if that saw it.
    pub fn step_of(&self, (id, ray): &Ray) -> Option<Point> {
        let Landmark { point, belief, measurements, .. } = self.live(*id)?;
        let prior = if *measurements > 0 { *belief } else { Belief { mean: self.typical_per_m, ..UNKNOWN } };
        Some(Point { first: 0, rays: vec![*point.rays.last()?, *ray], prior, inverse_range_per_m: prior.mean })
    }

    /// A guess at the latest keyframe, per metre.
    pub fn inverse_range(&self, id: u64) -> f64 {
        let measured = self.live(id).filter(|landmark| landmark.measurements > 0);
        measured.map_or(self.typical_per_m, |landmark| landmark.belief.mean.max(0.0))
    }

    /// `since` leads from the latest keyframe to the ray's frame, if that is another.
    pub fn keypoint(&self, (id, ray): &Ray, since: Option<&Link>) -> Option<Keypoint> {
        let landmark = self.live(*id).filter(|landmark| landmark.measurements > 0)?;
        let (belief, from) = (Belief { variance: landmark.variance, ..landmark.belief }, landmark.point.rays.last()?);
        let Belief { mean, variance } = since.map_or(belief, |link| link.carry([from, ray], belief));
        (mean + variance).is_finite().then(|| Keypoint {
            direction: ray.cast(),
            inverse_range_per_m: mean.max(0.0) as f32,
            deviation_per_m: variance.sqrt() as f32,
        })
    }

    /// Adds a keyframe, with the tracks that came along the link and the inverse ranges at which they started.
    pub fn extend(&mut self, link: Link, steps: &[(Ray, f64)], has_baseline: bool) {
        for ((id, ray), inverse_range_per_m) in steps {
            let Some(Landmark { point, measurements, .. }) = self.landmarks.get_mut(id) else { continue };
            if *measurements == 0 {
                point.inverse_range_per_m = *inverse_range_per_m;
            }
            point.rays.push(*ray);
            *measurements += usize::from(has_baseline);
        }
        self.time_s = link.times_s[1];
        self.chain.links.push(link);
    }

    /// Refits all motions and ranges, and forgets the tracks that turn out to be behind the camera.
    pub fn adjust(&mut self, odometry: &Odometry) {
        self.chain.links.iter_mut().for_each(|link| link.guess = odometry.guess(link.times_s));
        let mut points = Vec::from_iter(self.landmarks.values_mut().map(|landmark| &mut landmark.point));
        let Some(factor) = (0..ITERATIONS).map_while(|_| self.chain.improve(&mut points)).last() else {
            return self.landmarks.clear();
        };
        let (covariance, chain) = (factor.inverse(), &self.chain);
        self.landmarks.retain(|_, landmark| {
            if !landmark.reaches(chain.links.len()) {
                return landmark.point.rays.len() > 1;
            }
            let outcome = chain.outcome(&landmark.point, &covariance);
            let Belief { mean, variance } = outcome.belief;
            let doubt = DOUBT[landmark.measurements.clamp(1, DOUBT.len()) - 1] * mean;
            landmark.variance = variance * outcome.misfit.max(1.0) + outcome.motion_variance + doubt * doubt;
            landmark.belief = outcome.belief;
            mean > -3.0 * landmark.variance.sqrt()
        });
        let measured = self.landmarks.values().filter(|own| own.measurements > 1 && own.reaches(chain.links.len()));
        self.typical_per_m = median(measured.map(|own| own.belief.mean.max(0.0))).unwrap_or(self.typical_per_m);
    }

    /// Starts those of the latest keyframe's tracks that it does not have yet.
    pub fn admit(&mut self, rays: &[Ray]) {
        let (first, prior) = (self.chain.links.len(), Belief { mean: self.typical_per_m, ..UNKNOWN });
        for (id, ray) in rays {
            if self.live(*id).is_none() {
                let point = Point { first, rays: vec![*ray], prior, inverse_range_per_m: prior.mean };
                self.landmarks
                    .insert(*id, Landmark { point, measurements: 0, belief: prior, variance: prior.variance });
            }
        }
    }

    /// Drops the oldest link if there are more than so many. What it measured stays in the points' priors.
    pub fn shorten(&mut self, links: usize, odometry: &mut Odometry) {
        let count = self.chain.links.len();
        // By now the odometry has caught up with this link, however late it is.
        if let Some(index) = count.checked_sub(links.min(3)) {
            let saw = |point: &Point| point.first <= index && point.first + point.rays.len() > index + 1;
            if self.landmarks.values().any(|landmark| saw(&landmark.point)) {
                odometry.compare(self.chain.links[index].times_s, &self.chain.links[index].motion);
            }
        }
        if count <= links {
            return;
        }
        let (link, scale) = (self.chain.links.remove(0), std::mem::replace(&mut self.chain.scale, 1.0));
        self.landmarks.retain(|_, Landmark { point, .. }| {
            point.prior = Belief { mean: point.prior.mean * scale, variance: point.prior.variance * scale * scale };
            if point.first > 0 {
                point.first -= 1;
                return true;
            }
            let [from, to, _, ..] = &point.rays[..] else { return false };
            point.prior = link.fuse([from, to], point.prior, point.inverse_range_per_m);
            point.inverse_range_per_m = link.step([from, to], point.inverse_range_per_m).carried_per_m;
            point.rays.remove(0);
            true
        });
        let mut pose = lie::renormalized(self.oldest_to_world * link.motion.inverse());
        let up = pose.rotation * odometry.camera_at(link.times_s[1]).rotation.inverse_transform_vector(&Vector3::z());
        pose.rotation = UnitQuaternion::new(up.cross(&Vector3::z()) * LEVELLING) * pose.rotation;
        self.oldest_to_world = pose;
    }

    fn live(&self, id: u64) -> Option<&Landmark> {
        self.landmarks.get(&id).filter(|landmark| landmark.reaches(self.chain.links.len()))
    }
}

impl Landmark {
    fn reaches(&self, keyframe: usize) -> bool {
        self.point.first + self.point.rays.len() > keyframe
    }
}
