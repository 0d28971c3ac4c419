//! Keyframes, the landmarks that they see, and who sees what.

mod adjustment;
mod covisibility;
mod growth;

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

pub use adjustment::Adjustment;
use nalgebra::{Point3, Vector3};
use noctule_geometry::Pose;
use rayon::prelude::*;

use crate::camera::Camera;
use crate::dense::{Alignment, Samples, Thumbnails};
use crate::features::Features;
use crate::orb::{Descriptor, SCALES};
use crate::semantics::Scene;

/// Counts up, and is never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyframeId(pub u32);

/// Is used again once its landmark is gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LandmarkId(u32);

pub struct Keyframe {
    pub time_s: f64,
    pub world_to_camera: Pose,
    pub features: Features,
    pub scene: Scene,
    pub samples: Samples,
    /// In radians per second.
    pub turn_rate: f64,
    /// From older keyframes' cameras to its own.
    pub alignments: Vec<(KeyframeId, Alignment)>,
    /// For each feature.
    pub landmarks: Vec<Option<LandmarkId>>,
    /// The one that it was tracked from. These links make a tree of all keyframes.
    pub parent: Option<KeyframeId>,
}

#[derive(Default)]
pub struct Landmark {
    /// In the world frame.
    pub position: Point3<f64>,
    pub descriptor: Descriptor,
    /// The mean direction that it was seen along, in the world frame.
    pub direction: Vector3<f32>,
    /// From this far away, it would be found at the pyramid's finest level.
    pub finest_at_m: f32,
    /// Keyframes and their features. Empty for a landmark that is gone.
    pub sightings: Vec<(KeyframeId, u16)>,
    /// The frames that had it in view, and those of them that found it.
    pub expected: u32,
    pub found: u32,
}

pub struct Map {
    pub camera: Camera,
    pub keyframes: BTreeMap<KeyframeId, Keyframe>,
    landmarks: Vec<Landmark>,
    vacant: Vec<LandmarkId>,
    /// For each keyframe that is gone: an older one, and the motion from that one's camera to its own.
    retired: BTreeMap<KeyframeId, (KeyframeId, Pose)>,
}

impl Keyframe {
    pub fn seen(&self) -> impl Iterator<Item = LandmarkId> + Clone {
        self.landmarks.iter().flatten().copied()
    }

    pub fn view(&self) -> (&Scene, &Features) {
        (&self.scene, &self.features)
    }
}

impl Map {
    pub fn new(camera: Camera) -> Self {
        Self { camera, keyframes: BTreeMap::new(), landmarks: Vec::new(), vacant: Vec::new(), retired: BTreeMap::new() }
    }

    /// Also for a keyframe that is gone.
    pub fn world_to_camera(&self, mut id: KeyframeId) -> Pose {
        let mut heir_to_camera = Pose::identity();
        while let Some((heir, motion)) = self.retired.get(&id) {
            (id, heir_to_camera) = (*heir, heir_to_camera * motion);
        }
        heir_to_camera * self[id].world_to_camera
    }

    pub fn landmarks(&self) -> impl Iterator<Item = &Landmark> {
        self.landmarks.iter().filter(|landmark| !landmark.sightings.is_empty())
    }

    /// Each once, in a fixed order.
    pub fn seen_by(&self, keyframes: &[KeyframeId]) -> Vec<LandmarkId> {
        let mut is_listed = vec![false; self.landmarks.len()];
        let seen = keyframes.iter().flat_map(|&keyframe| self[keyframe].seen());
        seen.filter(|id| !std::mem::replace(&mut is_listed[id.0 as usize], true)).collect()
    }

    /// From the cameras of those keyframes that agree with it to a frame's, which is about at a pose.
    pub fn align(
        &self,
        keyframes: &[KeyframeId],
        (frame, turn_rate): (&Thumbnails, f64),
        world_to_camera: &Pose,
    ) -> Vec<(KeyframeId, Alignment)> {
        let align = |&id: &KeyframeId| {
            let alignment =
                frame.alignment_from(&self[id].samples, world_to_camera * self[id].world_to_camera.inverse())?;
            Some((id, alignment.allowing_for([self[id].turn_rate, turn_rate])?))
        };
        keyframes.par_iter().filter_map(align).collect()
    }

    /// Moves keyframes, and each landmark with the first that saw it.
    pub fn move_keyframes(&mut self, poses: impl Iterator<Item = (KeyframeId, Pose)>) {
        for (id, world_to_camera) in poses {
            let old_to_new = world_to_camera.inv_mul(&self[id].world_to_camera);
            self[id].world_to_camera = world_to_camera;
            for seen in self.keyframes[&id].seen() {
                let landmark = &mut self.landmarks[seen.0 as usize];
                if landmark.sightings[0].0 == id {
                    landmark.position = old_to_new * landmark.position;
                    landmark.direction = old_to_new.rotation.cast() * landmark.direction;
                }
            }
        }
    }

    pub fn memory_bytes(&self) -> usize {
        let keyframes = self.keyframes.values().map(|keyframe| {
            size_of::<Keyframe>()
                + keyframe.features.memory_bytes()
                + keyframe.scene.memory_bytes()
                + keyframe.samples.memory_bytes()
                + size_of_val(&keyframe.alignments[..])
                + size_of_val(&keyframe.landmarks[..])
        });
        let sightings =
            self.landmarks.iter().map(|landmark| landmark.sightings.capacity() * size_of::<(KeyframeId, u16)>());
        keyframes.chain(sightings).sum::<usize>()
            + size_of_val(&self.landmarks[..])
            + self.retired.len() * size_of::<(u64, Pose)>()
    }

    fn add_landmark(&mut self, position: Point3<f64>) -> LandmarkId {
        let id = self.vacant.pop().unwrap_or_else(|| {
            self.landmarks.push(Landmark::default());
            LandmarkId(self.landmarks.len() as u32 - 1)
        });
        self[id] = Landmark { position, expected: 1, found: 1, ..Landmark::default() };
        id
    }

    /// Does nothing if the keyframe already sees the landmark.
    fn add_sighting(&mut self, id: LandmarkId, keyframe: KeyframeId, feature: u16) {
        if self[id].sightings.iter().all(|sighting| sighting.0 != keyframe) {
            self[id].sightings.push((keyframe, feature));
            self[keyframe].landmarks[usize::from(feature)] = Some(id);
        }
    }

    /// A landmark goes with its last sighting.
    fn remove_sighting(&mut self, id: LandmarkId, keyframe: KeyframeId) {
        let Some(place) = self[id].sightings.iter().position(|sighting| sighting.0 == keyframe) else { return };
        let (_, feature) = self[id].sightings.remove(place);
        self[keyframe].landmarks[usize::from(feature)] = None;
        if self[id].sightings.is_empty() {
            self.vacant.push(id);
        }
    }

    fn remove_landmark(&mut self, id: LandmarkId) -> Vec<(KeyframeId, u16)> {
        let sightings = self[id].sightings.clone();
        sightings.iter().for_each(|&(keyframe, _)| self.remove_sighting(id, keyframe));
        sightings
    }

    /// Sums up how a landmark looks, from its latest sightings.
    fn refresh(&mut self, id: LandmarkId) {
        const LATEST: usize = 8;
        let views = Vec::from_iter(self[id].sightings.iter().rev().take(LATEST).map(|&(keyframe, feature)| {
            let Keyframe { world_to_camera, features, .. } = &self[keyframe];
            (
                &features.list[usize::from(feature)],
                self[id].position - world_to_camera.inverse_transform_point(&Point3::origin()),
            )
        }));
        let spread = |own: &Descriptor| views.iter().map(|(other, _)| own.distance(&other.descriptor)).sum::<u32>();
        let Some((feature, ray)) = views.iter().min_by_key(|(feature, _)| spread(&feature.descriptor)) else { return };
        let direction = views.iter().map(|(_, ray)| ray.normalize()).sum::<Vector3<f64>>().normalize().cast();
        let (descriptor, finest_at_m) = (feature.descriptor, ray.norm() as f32 * SCALES[usize::from(feature.level)]);
        let landmark = &mut self[id];
        (landmark.descriptor, landmark.direction, landmark.finest_at_m) = (descriptor, direction, finest_at_m);
    }
}

impl Index<KeyframeId> for Map {
    type Output = Keyframe;

    fn index(&self, id: KeyframeId) -> &Keyframe {
        &self.keyframes[&id]
    }
}

impl IndexMut<KeyframeId> for Map {
    fn index_mut(&mut self, id: KeyframeId) -> &mut Keyframe {
        self.keyframes.get_mut(&id).expect("the keyframe is in the map")
    }
}

impl Index<LandmarkId> for Map {
    type Output = Landmark;

    #[inline]
    fn index(&self, id: LandmarkId) -> &Landmark {
        &self.landmarks[id.0 as usize]
    }
}

impl IndexMut<LandmarkId> for Map {
    fn index_mut(&mut self, id: LandmarkId) -> &mut Landmark {
        &mut self.landmarks[id.0 as usize]
    }
}
