//! Recognises places by their look alone, as a baseline for matching maps by their shape.

use nalgebra::{Point3, Vector3};
use noctule_geometry::{Keypoint, Pose, RigCamera};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use crate::features::{Feature, Features, Nearest};
use crate::fire::{Sight, refine_motion};
use crate::image::{Gray, with_vectors};
use crate::orb;
use crate::ransac::best_motion;

const FEATURES: usize = 500;
const SPACING_M: f64 = 1.0;
const SPACING_DEG: f64 = 20.0;
/// A feature takes the range of the nearest keypoint within this angle whose deviation is within this share.
const BORROWING_RAD: f32 = 0.1;
const BORROWING_TOLERANCE: f32 = 0.3;
/// What borrowing adds to the deviation, as a share of the inverse range.
const BORROWING_NOISE: f32 = 0.05;
/// So many features vote for the views in which they have a clear match: in bits, and as a share of the runner-up's.
const VOTERS: usize = 100;
const VOTING_DISTANCE: u32 = 50;
const VOTING_RATIO: f32 = 0.8;
const CANDIDATES: usize = 5;
const DRAWS: usize = 200;
/// Three borrowed ranges make a rough motion.
const ROUGH_RAD: f64 = 0.05;
const FEATURE_NOISE_PX: f64 = 1.0;
const LEAST_CONSENSUS: usize = 15;

/// Views of a first visit, to be found again in a later one.
#[derive(Clone)]
pub struct Places {
    camera: RigCamera,
    views: Vec<View>,
}

#[derive(Clone)]
struct View {
    body_to_world: Pose,
    /// Only those with a range.
    features: Features,
    keypoints: Vec<Keypoint>,
}

/// A point of a remembered view, and how the present one sees it.
struct Match {
    then: Keypoint,
    ray: Vector3<f64>,
    now: Option<Keypoint>,
}

impl Places {
    /// Without any view.
    pub fn new(camera: RigCamera) -> Self {
        Self { camera, views: Vec::new() }
    }

    /// Keeps the view if it has enough features with ranges, and is a metre or 20 degrees from the last that was
    /// kept. Returns its number, counted from 0.
    pub fn remember(&mut self, gray: &[u8], sight: &Sight) -> Option<usize> {
        let since = self.views.last().map(|last| last.body_to_world.inv_mul(&sight.body_to_world));
        if since.is_some_and(|since| {
            since.translation.vector.norm() < SPACING_M && since.rotation.angle() < SPACING_DEG.to_radians()
        }) {
            return None;
        }
        let mut list = self.features(gray)?.list;
        list.retain(|feature| self.borrow_range(feature, sight).is_some());
        let features = Features::from_list(list, self.camera.size);
        let keypoints = Vec::from_iter(features.list.iter().filter_map(|feature| self.borrow_range(feature, sight)));
        (keypoints.len() >= LEAST_CONSENSUS).then(|| {
            self.views.push(View { body_to_world: sight.body_to_world, features, keypoints });
            self.views.len() - 1
        })
    }

    /// The view that most features agree on, and the motion in metres from the present body's frame to that view's.
    /// `None` if they agree on none, or the image has the wrong size.
    pub fn recognise(&self, gray: &[u8], sight: &Sight) -> Option<(usize, Pose)> {
        let (features, mut random) = (self.features(gray)?, ChaCha8Rng::seed_from_u64(0));
        let voters = Vec::from_iter(features.list.iter().step_by(features.list.len().div_ceil(VOTERS).max(1)));
        let mut ranking = Vec::from_iter(self.views.iter().enumerate());
        ranking.sort_by_cached_key(|(_, view)| std::cmp::Reverse(view.votes(&voters)));
        let verify = |(number, view): (usize, &View)| {
            let matches = features.lookalikes(&view.features).into_iter().filter_map(|[own, other]| {
                let (own, then) = (&features.list[own], view.keypoints[other]);
                Some(Match { then, ray: self.camera.ray(own.pixel)?.normalize(), now: self.borrow_range(own, sight) })
            });
            Some((number, self.verify(&Vec::from_iter(matches), &mut random)?))
        };
        let (number, (then_to_now, _)) =
            ranking.into_iter().take(CANDIDATES).filter_map(verify).max_by_key(|(_, (_, count))| *count)?;
        Some((number, self.camera.camera_to_body * (self.camera.camera_to_body * then_to_now).inverse()))
    }

    /// The motion from the view's camera to the present one, and the number of matches that agree with it.
    fn verify(&self, matches: &[Match], random: &mut ChaCha8Rng) -> Option<(Pose, usize)> {
        let place = |own: Keypoint| Point3::from(own.direction / own.inverse_range_per_m).cast::<f64>();
        let pairs = Vec::from_iter(matches.iter().filter_map(|own| Some([place(own.then), place(own.now?)])));
        if matches.len() < LEAST_CONSENSUS || pairs.len() < 3 {
            return None;
        }
        let consensus = |motion: &Pose| {
            let fits = |own: &&Match| ((motion * place(own.then)).coords.normalize() - own.ray).norm() < ROUGH_RAD;
            Vec::from_iter(matches.iter().filter(fits).map(|own| (own.then, own.ray)))
        };
        let rough = best_motion(&pairs, DRAWS, random, |motion| consensus(motion).len())?;
        let noise = FEATURE_NOISE_PX / self.camera.pinhole.focal_length[0];
        let (better, _) = refine_motion(rough, &consensus(&rough), noise)?;
        refine_motion(better, &consensus(&better), noise).filter(|(_, count)| *count >= LEAST_CONSENSUS)
    }

    /// Their pixels are those of the image as it was taken.
    fn features(&self, gray: &[u8]) -> Option<Features> {
        let size = Some(self.camera.size).filter(|[width, height]| gray.len() == width * height && !gray.is_empty())?;
        let (found, _) = orb::extract(&Gray::from_gray(gray, size), FEATURES, |_| false);
        let feature = |orb::Keypoint { pixel, level, descriptor }| Feature { pixel, level, depth_m: None, descriptor };
        Some(Features::from_list(found.into_iter().map(feature).collect(), size))
    }

    fn borrow_range(&self, feature: &Feature, sight: &Sight) -> Option<Keypoint> {
        let direction = self.camera.ray(feature.pixel)?.normalize().cast::<f32>();
        let known = sight.keypoints.iter().filter(|keypoint| keypoint.position(BORROWING_TOLERANCE).is_some());
        let apart = known.map(|keypoint| (keypoint, (keypoint.direction - direction).norm()));
        let (nearest, _) = apart.filter(|(_, angle)| *angle < BORROWING_RAD).min_by(|a, b| a.1.total_cmp(&b.1))?;
        let deviation_per_m = nearest.deviation_per_m.hypot(BORROWING_NOISE * nearest.inverse_range_per_m);
        Some(Keypoint { direction, deviation_per_m, ..*nearest })
    }
}

impl View {
    fn votes(&self, voters: &[&Feature]) -> usize {
        let mut votes = 0;
        with_vectors!(for voter in voters {
            let mut nearest = Nearest::default();
            for (index, feature) in self.features.list.iter().enumerate() {
                nearest.offer(index, voter.descriptor.distance(&feature.descriptor));
            }
            votes += usize::from(nearest.clear_winner(VOTING_DISTANCE, VOTING_RATIO).is_some());
        });
        votes
    }
}
