//! Keeps the map: takes keyframes, closes loops, and has bundles adjusted on a thread beside tracking.

use std::thread::JoinHandle;

use crate::SlamConfig;
use crate::camera::Camera;
use crate::dense::Thumbnails;
use crate::loops::Places;
use crate::map::{Adjustment, Keyframe, KeyframeId, Map};

const ADJUSTED_NEIGHBOURS: usize = 10;
const ALIGNED_NEIGHBOURS: usize = 6;
/// In the repeatable mode, an adjustment takes effect this many frames after its keyframe.
const ADJUSTMENT_FRAMES: usize = 3;

pub struct Mapper {
    pub map: Map,
    pub places: Places,
    pub frames_since_keyframe: usize,
    adjustment: Option<JoinHandle<Adjustment>>,
}

impl Mapper {
    pub fn new(camera: Camera, config: &SlamConfig) -> Self {
        Self { map: Map::new(camera), places: Places::new(config.seed), frames_since_keyframe: 0, adjustment: None }
    }

    pub fn begin_frame(&mut self, config: &SlamConfig) {
        self.frames_since_keyframe += 1;
        let is_ready = self.adjustment.as_ref().is_some_and(JoinHandle::is_finished);
        if if config.repeatable { self.frames_since_keyframe >= ADJUSTMENT_FRAMES } else { is_ready } {
            self.settle();
        }
    }

    /// Waits for the adjustment that is under way, and applies it.
    pub fn settle(&mut self) {
        if let Some(thread) = self.adjustment.take() {
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).apply(&mut self.map);
        }
    }

    /// Call [`settle`](Self::settle) before working out the keyframe's pose. Also says whether it closed a loop.
    pub fn add(&mut self, mut keyframe: Keyframe, thumbnails: &Thumbnails, config: &SlamConfig) -> (KeyframeId, bool) {
        let map = &mut self.map;
        keyframe.landmarks.iter_mut().for_each(|found| *found = found.filter(|&id| !map[id].sightings.is_empty()));
        let id = map.insert(keyframe);
        self.places.vocabulary.forget(&map.remove_redundant(id));
        let closes_loop = config.loops.close && self.places.close_loop(map, id, &config.loops);
        if config.dense_alignment {
            map[id].alignments = map.align(
                &map.neighbourhood(id, ALIGNED_NEIGHBOURS)[1..],
                (thumbnails, map[id].turn_rate),
                &map[id].world_to_camera,
            );
        }
        self.places.vocabulary.add(id, &map[id].features);
        let part = if closes_loop {
            map.keyframes.keys().copied().collect()
        } else {
            map.neighbourhood(id, ADJUSTED_NEIGHBOURS)
        };
        let adjustment = Adjustment::of(map, part);
        (self.adjustment, self.frames_since_keyframe) = (Some(std::thread::spawn(|| adjustment.solved())), 0);
        (id, closes_loop)
    }

    pub fn adjust_all(&mut self) {
        self.settle();
        Adjustment::of(&self.map, self.map.keyframes.keys().copied().collect()).solved().apply(&mut self.map);
    }
}
