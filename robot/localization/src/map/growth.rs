//! Adds keyframes and landmarks, and removes those that add nothing.

use super::{Keyframe, KeyframeId, LandmarkId, Map};
use crate::matching::search;

const NEIGHBOURS: usize = 10;
const FUSION_REACH_PX: f32 = 3.0;
/// A landmark that this many frames expected must have been found by a quarter of them.
const PROBATION_FRAMES: u32 = 8;
/// A keyframe is redundant if this share of its landmarks are seen about as closely by this many others.
const REDUNDANT_SHARE: f64 = 0.9;
const REDUNDANT_VIEWS: usize = 3;

impl Map {
    /// Its `landmarks` are those that tracking found. Each other feature with a depth becomes a new one.
    pub fn insert(&mut self, mut keyframe: Keyframe) -> KeyframeId {
        let id = KeyframeId(self.keyframes.last_key_value().map_or(0, |(last, _)| last.0 + 1));
        let found = std::mem::replace(&mut keyframe.landmarks, vec![None; keyframe.features.list.len()]);
        self.keyframes.insert(id, keyframe);
        for (feature, found) in (0..).zip(found) {
            let located = self.camera.locate(&self[id].features.list[usize::from(feature)]);
            let position = located.map(|point| self[id].world_to_camera.inverse_transform_point(&point));
            if let Some(landmark) = found.or_else(|| position.map(|position| self.add_landmark(position))) {
                self.add_sighting(landmark, id, feature);
                self.refresh(landmark);
            }
        }
        let neighbours = self.neighbourhood(id, NEIGHBOURS).split_off(1);
        self.remove_unreliable(&neighbours);
        neighbours.iter().for_each(|&neighbour| self.fuse(&self.seen_by(&[id]), neighbour, FUSION_REACH_PX));
        self.fuse(&self.seen_by(&neighbours), id, FUSION_REACH_PX);
        id
    }

    /// Looks for landmarks in a keyframe. One that falls on another's feature becomes one with it.
    pub fn fuse(&mut self, landmarks: &[LandmarkId], id: KeyframeId, reach_px: f32) {
        let unseen = Vec::from_iter(
            landmarks
                .iter()
                .copied()
                .filter(|&landmark| self[landmark].sightings.iter().all(|sighting| sighting.0 != id)),
        );
        for (feature, landmark) in
            search(self, &unseen, &self[id].features, &self[id].world_to_camera, reach_px).matches
        {
            let point = self[id].world_to_camera * self[landmark].position;
            if self.camera.agrees(&self.camera.sighting(&self[id].features.list[feature]), &point) {
                self.identify(id, feature, landmark);
            }
        }
    }

    /// Makes a keyframe's feature a sighting of a landmark.
    pub fn identify(&mut self, id: KeyframeId, feature: usize, landmark: LandmarkId) {
        let (kept, sightings) = match self[id].landmarks[feature] {
            None => (landmark, vec![(id, feature as u16)]),
            Some(own) if own == landmark => return,
            Some(own) => {
                let (kept, lost) = if self[own].sightings.len() > self[landmark].sightings.len() {
                    (own, landmark)
                } else {
                    (landmark, own)
                };
                self[kept].expected += self[lost].expected;
                self[kept].found += self[lost].found;
                (kept, self.remove_landmark(lost))
            }
        };
        sightings.into_iter().for_each(|(keyframe, feature)| self.add_sighting(kept, keyframe, feature));
        self.refresh(kept);
    }

    fn remove_unreliable(&mut self, keyframes: &[KeyframeId]) {
        for id in self.seen_by(keyframes) {
            let landmark = &self[id];
            if landmark.sightings.len() < 3
                && landmark.expected >= PROBATION_FRAMES
                && 4 * landmark.found < landmark.expected
            {
                self.remove_landmark(id);
            }
        }
    }

    /// Removes the newest keyframe's neighbours that others make redundant, and returns them.
    pub fn remove_redundant(&mut self, newest: KeyframeId) -> Vec<KeyframeId> {
        let mut removed = self.neighbourhood(newest, usize::MAX).split_off(1);
        removed.retain(|&id| {
            let Some(parent) = self[id].parent.filter(|_| self.is_redundant(id)) else { return false };
            self.seen_by(&[id]).into_iter().for_each(|landmark| self.remove_sighting(landmark, id));
            self.retired.insert(id, (parent, self[id].world_to_camera * self[parent].world_to_camera.inverse()));
            self.keyframes.remove(&id);
            for other in self.keyframes.values_mut() {
                other.parent = other.parent.map(|own| if own == id { parent } else { own });
                other.alignments.retain(|(older, _)| *older != id);
            }
            true
        });
        removed
    }

    /// Landmarks that no other keyframe has confirmed do not count, unless they are the most.
    fn is_redundant(&self, id: KeyframeId) -> bool {
        let level = |&(keyframe, feature): &(KeyframeId, u16)| self[keyframe].features.list[usize::from(feature)].level;
        let seen = (0..)
            .zip(&self[id].landmarks)
            .filter_map(|(feature, landmark)| Some((level(&(id, feature)), &self[(*landmark)?].sightings)));
        let confirmed = seen.clone().filter(|(_, sightings)| sightings.len() > 1);
        let covered = confirmed
            .clone()
            .filter(|(own, sightings)| {
                sightings.iter().filter(|other| level(other) <= own + 1).count() > REDUNDANT_VIEWS
            })
            .count();
        covered as f64 >= REDUNDANT_SHARE * confirmed.count() as f64 && 2 * covered > seen.count()
    }
}
