//! The window's landmarks: how they come, go and change hosts.

use nalgebra::{Vector2, Vector3};
use rustc_hash::FxHashMap;

use super::Window;
use super::sighting::{Placement, Sighting};
use crate::median::median;

/// In standard deviations.
const OUTLIER: f64 = 3.0;
pub const STILL: f64 = 1.2;
/// In 1/m: the first guess of one camera, and the furthest beyond infinity that noise explains.
const FIRST_INVERSE_DEPTH: f64 = 0.3;
const LEAST_INVERSE_DEPTH: f64 = -0.05;

/// A track in one frame, undistorted.
#[derive(Clone, Copy)]
pub struct Feature {
    pub id: u64,
    pub left: Vector2<f64>,
    pub right: Option<Vector2<f64>>,
}

impl Feature {
    /// Those of two frames that are the same. The earlier must be in order of id.
    pub fn pairs<'a>(earlier: &'a [Self], later: &'a [Self]) -> impl Iterator<Item = [&'a Self; 2]> {
        later
            .iter()
            .filter_map(|now| Some([&earlier[earlier.binary_search_by_key(&now.id, |then| then.id).ok()?], now]))
    }
}

#[derive(Clone)]
pub struct Landmark {
    pub id: u64,
    /// In order of node, and then of camera. The first is the host's, by the first camera.
    pub sightings: Vec<Sighting>,
    /// Of the inverse depth.
    pub guess: f64,
}

impl Landmark {
    pub fn host(&self) -> usize {
        self.sightings[0].node
    }

    fn place_in(&self, node: usize) -> Option<Vector2<f64>> {
        self.sightings
            .iter()
            .find(|sighting| sighting.node == node && sighting.camera == 0)
            .map(|sighting| sighting.place)
    }
}

/// What the newest frame rests on.
pub struct Support {
    /// The landmarks that it shares with earlier frames.
    pub agreeing: usize,
    /// The tracks that did not fit.
    pub rejected: Vec<u64>,
}

impl Window {
    /// Of a landmark's guess. While one camera has no scale, the guesses are what keeps one.
    pub(super) fn depth_doubt(&self) -> f64 {
        if self.has_gravity || self.optics.sharpness.len() > 1 { 2.0 } else { 0.5 }
    }

    /// Adds the newest node's features. Only a keyframe starts landmarks.
    pub fn observe(&mut self, features: &[Feature]) {
        let (node, usual) = (self.links.len(), self.usual_inverse_depth());
        let places =
            FxHashMap::from_iter(self.landmarks.iter().enumerate().map(|(place, landmark)| (landmark.id, place)));
        for &Feature { id, left, right } in features {
            let seen = (0..)
                .zip([Some(left), right])
                .filter_map(|(camera, place)| Some(Sighting { node, camera, place: place? }));
            if let Some(&place) = places.get(&id) {
                self.landmarks[place].sightings.extend(seen);
            } else if self.nodes[node].is_keyframe {
                let guess = right.map_or(usual, |right| self.optics.triangulate(&left, &right).max(0.0));
                self.landmarks.push(Landmark { id, sightings: seen.collect(), guess });
                self.values.points.push(left.push(guess));
            }
        }
    }

    /// For each feature that a node has seen too: the direction then and now, in the first camera's frame.
    pub fn shared_rays(&self, node: usize, features: &[Feature]) -> Vec<[Vector3<f64>; 2]> {
        let then = FxHashMap::from_iter(
            self.landmarks.iter().filter_map(|landmark| Some((landmark.id, landmark.place_in(node)?))),
        );
        let pairs = features.iter().filter_map(|feature| Some([*then.get(&feature.id)?, feature.left]));
        pairs.map(|places| places.map(|place| place.push(1.0).normalize())).collect()
    }

    /// Whether the image has moved by no more than its noise since a node.
    pub fn is_still_since(&self, node: usize, features: &[Feature]) -> bool {
        let rays = self.shared_rays(node, features);
        let shift = median(rays.iter().map(|[then, now]| (then - now).norm() * self.optics.sharpness[0]));
        2 * rays.len() >= features.len().max(20) && shift.is_some_and(|shift| shift < STILL)
    }

    /// By track, in the newest node's first camera.
    pub fn inverse_depths(&self) -> FxHashMap<u64, f64> {
        let (poses, node) = (self.values.placements(), self.links.len());
        let seen =
            self.landmarks.iter().zip(&self.values.points).filter(|(landmark, _)| landmark.place_in(node).is_some());
        seen.map(|(landmark, point)| (landmark.id, self.inverse_depth_in(node, landmark, point, &poses))).collect()
    }

    pub fn usual_inverse_depth(&self) -> f64 {
        let known = self.landmarks.iter().zip(&self.values.points).filter(|(landmark, _)| landmark.sightings.len() > 1);
        median(known.map(|(_, point)| point.z)).map_or(FIRST_INVERSE_DEPTH, |usual| usual.clamp(0.005, 5.0))
    }

    /// Multiplies all depths.
    pub fn scale_depths(&mut self, scale: f64) {
        self.values.points.iter_mut().for_each(|point| point.z /= scale);
        self.landmarks.iter_mut().for_each(|landmark| landmark.guess /= scale);
    }

    /// Removes the sightings that do not fit, and the landmarks that are behind their hosts or do not fit them.
    pub fn prune(&mut self) -> Support {
        let (poses, node, mut support) =
            (self.values.placements(), self.links.len(), Support { agreeing: 0, rejected: Vec::new() });
        self.retain(|window, landmark, point| {
            let fits = Vec::from_iter(
                window.misses(landmark, point, &poses).map(|miss| miss.is_some_and(|miss| miss < OUTLIER)),
            );
            let was_seen = landmark.host() < node && landmark.place_in(node).is_some();
            let (is_kept, mut fits) = (fits[0] && point.z > LEAST_INVERSE_DEPTH, fits.into_iter());
            landmark.sightings.retain(|_| fits.next() == Some(true));
            match was_seen.then(|| is_kept && landmark.place_in(node).is_some()) {
                Some(true) => support.agreeing += 1,
                Some(false) => support.rejected.push(landmark.id),
                None => {}
            }
            is_kept
        });
        support
    }

    /// Each sighting's error in standard deviations, or `None` if the landmark is behind that camera.
    pub(super) fn misses(
        &self,
        landmark: &Landmark,
        point: &Vector3<f64>,
        poses: &[Placement],
    ) -> impl Iterator<Item = Option<f64>> {
        let miss = move |sighting: &Sighting| {
            self.optics.residual(point, [&poses[landmark.host()], &poses[sighting.node]], sighting)
        };
        landmark.sightings.iter().map(move |sighting| Some(miss(sighting)?.norm()))
    }

    pub(super) fn newest_misses(&self) -> Vec<f64> {
        let (poses, node) = (self.values.placements(), self.links.len());
        let earlier = self.landmarks.iter().zip(&self.values.points).filter(|(landmark, _)| landmark.host() < node);
        let misses = earlier.filter_map(|(landmark, point)| {
            let sighting = landmark.sightings.last().filter(|sighting| sighting.node == node)?;
            self.optics.residual(point, [&poses[landmark.host()], &poses[node]], sighting)
        });
        misses.map(|miss| miss.norm()).collect()
    }

    /// Hands the oldest node's landmarks to the first node from `first_kept` on that has seen them.
    pub(super) fn rehost(&mut self, first_kept: usize) {
        let poses = self.values.placements();
        self.retain(|window, landmark, point| {
            if landmark.host() > 0 {
                return true;
            }
            let is_heir = |sighting: &Sighting| sighting.node >= first_kept && sighting.camera == 0;
            let Some(heir) = landmark.sightings.iter().position(is_heir) else { return false };
            let Sighting { node, place, .. } = landmark.sightings[heir];
            *point = place.push(window.inverse_depth_in(node, landmark, point, &poses));
            landmark.sightings.drain(..heir);
            landmark.guess = point.z;
            true
        });
    }

    fn inverse_depth_in(&self, node: usize, landmark: &Landmark, point: &Vector3<f64>, poses: &[Placement]) -> f64 {
        let [.., seen] = self.optics.transfer(point, [&poses[landmark.host()], &poses[node]], 0);
        (point.z / seen.z.max(0.1)).max(0.0)
    }

    fn retain(&mut self, mut keeps: impl FnMut(&Self, &mut Landmark, &mut Vector3<f64>) -> bool) {
        let all = std::mem::take(&mut self.landmarks).into_iter().zip(std::mem::take(&mut self.values.points));
        let kept = all.filter_map(|(mut landmark, mut point)| {
            keeps(self, &mut landmark, &mut point).then_some((landmark, point))
        });
        (self.landmarks, self.values.points) = kept.unzip();
    }
}
