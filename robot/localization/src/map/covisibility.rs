//! Keyframes are neighbours if they see the same landmarks.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use nalgebra::{Matrix6, Vector6};
use noctule_geometry::{Edge, PoseGraph, Vertex};
use rustc_hash::FxHashMap;

use super::{KeyframeId, LandmarkId, Map};

const LEAST_SHARED: usize = 15;
/// Neighbours that share this many are joined in the pose graph, with these standard deviations.
const EDGE_SHARED: usize = 50;
const EDGE_NOISE_M: f64 = 0.01;
const EDGE_NOISE_RAD: f64 = 0.005;

impl Map {
    /// The keyframes that see any of some landmarks, and how many; the most first.
    pub fn observers(&self, landmarks: impl Iterator<Item = LandmarkId>) -> Vec<(KeyframeId, usize)> {
        let mut counts = FxHashMap::default();
        landmarks.flat_map(|id| &self[id].sightings).for_each(|sighting| *counts.entry(sighting.0).or_insert(0) += 1);
        let mut observers = Vec::from_iter(counts);
        observers.sort_unstable_by_key(|&(keyframe, count)| Reverse((count, keyframe)));
        observers
    }

    /// A keyframe, and then up to `most` of its neighbours, the closest first.
    pub fn neighbourhood(&self, id: KeyframeId, most: usize) -> Vec<KeyframeId> {
        let others = self
            .observers(self[id].seen())
            .into_iter()
            .filter(|&(other, shared)| other != id && shared >= LEAST_SHARED);
        [id].into_iter().chain(others.map(|(other, _)| other).take(most)).collect()
    }

    /// The length of the shortest way between two keyframes, from neighbour to neighbour, in metres.
    pub fn way_m(&self, from: KeyframeId, to: KeyframeId) -> f64 {
        let (mut open, mut done) = (BTreeMap::from([(from, 0.0f64)]), BTreeSet::new());
        while let Some((&id, &so_far_m)) = open.iter().min_by(|a, b| a.1.total_cmp(b.1)) {
            if id == to {
                return so_far_m;
            }
            open.remove(&id);
            done.insert(id);
            let children = self.keyframes.iter().filter(|(_, other)| other.parent == Some(id)).map(|(child, _)| *child);
            for next in children
                .chain(self[id].parent)
                .chain(self.neighbourhood(id, usize::MAX))
                .filter(|next| !done.contains(next))
            {
                let step_m =
                    (self[next].world_to_camera * self[id].world_to_camera.inverse()).translation.vector.norm();
                let known_m = open.entry(next).or_insert(f64::INFINITY);
                *known_m = known_m.min(so_far_m + step_m);
            }
        }
        f64::INFINITY
    }

    /// The keyframes in their order, from camera to world, joined as they lie now to parents and close neighbours.
    pub fn pose_graph(&self) -> PoseGraph {
        let mut graph = PoseGraph::default();
        graph.vertices.extend(
            self.keyframes.iter().map(|(id, keyframe)| Vertex::new(id.0.into(), keyframe.world_to_camera.inverse())),
        );
        for (&id, keyframe) in &self.keyframes {
            let mut older = BTreeMap::from_iter(keyframe.parent.map(|parent| (parent, LEAST_SHARED)));
            let observers = self.observers(keyframe.seen()).into_iter();
            older.extend(observers.filter(|&(other, shared)| other < id && shared >= EDGE_SHARED));
            graph.edges.extend(older.into_iter().map(|(other, shared)| {
                let motion = self[other].world_to_camera * keyframe.world_to_camera.inverse();
                Edge::new([other, id].map(|end| self.rank(end)), motion, Self::information(shared))
            }));
        }
        graph
    }

    /// A keyframe's index in the pose graph.
    pub fn rank(&self, id: KeyframeId) -> usize {
        self.keyframes.range(..id).count()
    }

    /// That of an edge which rests on this many landmarks.
    pub fn information(shared: usize) -> Matrix6<f64> {
        let noise = Vector6::from_fn(|axis, _| if axis < 3 { EDGE_NOISE_M } else { EDGE_NOISE_RAD });
        Matrix6::from_diagonal(&noise.map(|noise| shared as f64 / EDGE_SHARED as f64 / (noise * noise)))
    }
}
