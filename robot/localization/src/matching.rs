//! Finds a map's landmarks among a frame's features, and the pose that they agree on.

use nalgebra::{Matrix6, Point3};
use noctule_geometry::Pose;
use rand::rngs::ChaCha8Rng;

use crate::camera::Sighting;
use crate::dense::Alignment;
use crate::features::{Features, Nearest};
use crate::least_squares::huber;
use crate::lie::{self, Twist};
use crate::map::{KeyframeId, LandmarkId, Map};
use crate::orb::{LEVELS, SCALES};
use crate::ransac::best_motion;

/// For descriptors that are where they are expected: in bits, and as a share of the runner-up's distance.
const GUIDED_DISTANCE: u32 = 80;
const GUIDED_RATIO: f32 = 0.9;
/// The cosine of the greatest turn between two views of a landmark.
const LEAST_FACING: f32 = 0.5;
/// At the finest level, once the pose is nearly right.
const CLOSE_REACH_PX: f32 = 3.0;
const DRAWS: usize = 300;
const LEAST_CONSENSUS: usize = 15;
/// How far a prediction from all pixels is trusted.
const PREDICTION_NOISE_M: f64 = 0.005;
const PREDICTION_NOISE_RAD: f64 = 0.003;

/// A feature's index, and the landmark that it shows.
pub type Match = (usize, LandmarkId);

#[derive(Default)]
pub struct Search {
    pub matches: Vec<Match>,
    /// The landmarks that would be in the image, and that much as they were seen.
    pub in_view: Vec<(LandmarkId, [f32; 2])>,
}

/// A pose with the matches that agree with it.
pub struct Fix {
    pub world_to_camera: Pose,
    pub search: Search,
}

/// `reach_px` is for the finest level, and grows with the levels' pixels.
pub fn search(
    map: &Map,
    landmarks: &[LandmarkId],
    features: &Features,
    world_to_camera: &Pose,
    reach_px: f32,
) -> Search {
    let (centre, mut in_view) = (world_to_camera.inverse_transform_point(&Point3::origin()), Vec::new());
    let mut claims = vec![None; features.list.len()];
    for &id in landmarks {
        let landmark = &map[id];
        let Some(pixel) = map.camera.project(&(world_to_camera * landmark.position)) else { continue };
        if landmark.sightings.is_empty()
            || !(0..2).all(|axis| (0.0..map.camera.size[axis] as f64).contains(&pixel[axis]))
        {
            continue;
        }
        let ray = (landmark.position - centre).cast::<f32>();
        let scale = landmark.finest_at_m / ray.norm();
        if !(0.7..1.4 * SCALES[LEVELS - 1]).contains(&scale) || ray.dot(&landmark.direction) < LEAST_FACING * ray.norm()
        {
            continue;
        }
        let (pixel, level) =
            (pixel.map(|place| place as f32), SCALES[..LEVELS - 1].partition_point(|known| known * 1.1 < scale));
        let mut by_level = [(); 3].map(|()| Nearest::default());
        for (index, feature) in features.near(pixel, reach_px * SCALES[level]) {
            if let Some(nearest) = by_level.get_mut((usize::from(feature.level) + 1).wrapping_sub(level)) {
                nearest.offer(index, landmark.descriptor.distance(&feature.descriptor));
            }
        }
        // One corner is found at several levels, so only its own level can put a match in doubt.
        let winners = by_level.iter().filter_map(|nearest| nearest.clear_winner(GUIDED_DISTANCE, GUIDED_RATIO));
        if let Some((feature, distance)) = winners.min_by_key(|winner| winner.1)
            && claims[feature].is_none_or(|(_, earlier)| distance < earlier)
        {
            claims[feature] = Some((id, distance));
        }
        in_view.push((id, pixel));
    }
    Search {
        matches: claims.into_iter().enumerate().filter_map(|(feature, claim)| Some((feature, claim?.0))).collect(),
        in_view,
    }
}

/// Searches widely around a guess, and then closely around the result. A trusted guess also holds the pose
/// along the axes that the matches leave open.
pub fn follow(
    map: &Map,
    landmarks: &[LandmarkId],
    features: &Features,
    guess: Pose,
    reach_px: f32,
    is_trusted: bool,
) -> Fix {
    let noise = Twist::from_fn(|axis, _| if axis < 3 { PREDICTION_NOISE_M } else { PREDICTION_NOISE_RAD });
    let prior = is_trusted
        .then(|| Alignment { motion: guess, information: Matrix6::from_diagonal(&noise.map(|noise| noise.powi(-2))) });
    let mut fix = Fix { world_to_camera: guess, search: Search::default() };
    for reach_px in [reach_px, CLOSE_REACH_PX] {
        fix.search = search(map, landmarks, features, &fix.world_to_camera, reach_px);
        fix.refine(map, features, prior.as_slice());
    }
    fix
}

impl Fix {
    /// Fits the pose to the matches and to other measurements of it, and keeps the matches that then agree.
    pub fn refine(&mut self, map: &Map, features: &Features, priors: &[Alignment]) {
        let sightings = self
            .search
            .matches
            .iter()
            .map(|&(feature, id)| (map.camera.sighting(&features.list[feature]), map[id].position));
        let mut agree = refine(map, &Vec::from_iter(sightings), &mut self.world_to_camera, priors).into_iter();
        self.search.matches.retain(|_| agree.next() == Some(true));
    }
}

/// Improves a pose, and says which points agree with it.
fn refine(
    map: &Map,
    points: &[(Sighting, Point3<f64>)],
    world_to_camera: &mut Pose,
    priors: &[Alignment],
) -> Vec<bool> {
    let mut agree = vec![true; points.len()];
    for _ in 0..4 {
        for _ in 0..10 {
            let (mut hessian, mut gradient) = (Matrix6::zeros(), Twist::zeros());
            for Alignment { motion, information } in priors {
                let miss = lie::log(&(*world_to_camera * motion.inverse()));
                let weighted = information * huber(miss.dot(&(information * miss)), Alignment::GATE).1;
                hessian += weighted;
                gradient += weighted * miss;
            }
            for ((sighting, point), _) in points.iter().zip(&agree).filter(|(_, agrees)| **agrees) {
                let point = *world_to_camera * point;
                let Some(residual) = map.camera.residual(sighting, &point) else { continue };
                let jacobian = map.camera.derivatives(sighting, &point).1;
                let weighted = jacobian.transpose() * huber(residual.norm_squared(), sighting.gate()).1;
                hessian += weighted * jacobian;
                gradient += weighted * residual;
            }
            let Some(step) =
                hessian.cholesky().map(|factor| -factor.solve(&gradient)).filter(|step| step.norm() < 10.0)
            else {
                break;
            };
            *world_to_camera = lie::renormalized(lie::exp(&step) * *world_to_camera);
            if step.norm() < 1e-4 {
                break;
            }
        }
        agree =
            points.iter().map(|(sighting, point)| map.camera.agrees(sighting, &(*world_to_camera * point))).collect();
    }
    agree
}

/// Finds a frame near a keyframe with no guess at all: by look, by RANSAC over the depths, and then as tracking does.
pub fn recognise(map: &Map, id: KeyframeId, features: &Features, random: &mut ChaCha8Rng) -> Option<Fix> {
    let (keyframe, camera) = (&map[id], &map.camera);
    let (points, pairs): (Vec<_>, Vec<_>) = (features.lookalikes(&keyframe.features).into_iter())
        .filter_map(|[own, other]| {
            let in_world =
                keyframe.world_to_camera.inverse_transform_point(&camera.locate(&keyframe.features.list[other])?);
            Some(((camera.sighting(&features.list[own]), in_world), [in_world, camera.locate(&features.list[own])?]))
        })
        .unzip();
    if pairs.len() < LEAST_CONSENSUS {
        return None;
    }
    // Three noisy depths make a rough pose, so the gate is three times as wide.
    let consensus = |pose: &Pose| {
        let fits = |(sighting, point): &&(Sighting, Point3<f64>)| {
            camera
                .residual(sighting, &(pose * point))
                .is_some_and(|residual| residual.norm_squared() < 9.0 * sighting.gate())
        };
        Vec::from_iter(points.iter().filter(fits).copied())
    };
    let mut pose = best_motion(&pairs, DRAWS, random, |pose| consensus(pose).len())?;
    refine(map, &consensus(&pose), &mut pose, &[]);
    (consensus(&pose).len() >= LEAST_CONSENSUS)
        .then(|| follow(map, &map.seen_by(&map.neighbourhood(id, 10)), features, pose, 2.0 * CLOSE_REACH_PX, false))
}
