//! Follows the camera from frame to frame, against the map around it.

use std::fmt;

use noctule_geometry::Pose;

use crate::dense::{Alignment, Thumbnails};
use crate::frame::Percept;
use crate::lie::{self, Twist};
use crate::map::{Keyframe, KeyframeId, Map};
use crate::mapper::Mapper;
use crate::matching::{Fix, Match, follow};
use crate::{SlamConfig, keyframes};

const LEAST_MATCHES: usize = 30;
/// To start a map, or to add to one.
const LEAST_NEW_LANDMARKS: usize = 50;
/// In grey levels. Under it, corners are the sensor's noise.
const LEAST_CONTRAST: f32 = 2.0;
/// Around a prediction from all pixels, and around one from the last velocity.
const ALIGNED_REACH_PX: f32 = 5.0;
const COASTING_REACH_PX: f32 = 15.0;
/// After a longer gap, the last frame and its velocity predict nothing.
const LONGEST_GAP_S: f64 = 1.0;
const LOCAL_KEYFRAMES: usize = 20;

/// Why a frame has no pose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Lost {
    /// Its time is not after that of the frame before.
    OutOfOrder,
    /// It is blank, dark, or covered by things that move.
    NoFeatures,
    /// Too few of its features have a depth.
    NoDepth,
    /// It fits no place in the map, or more than one.
    Unrecognised,
}

impl fmt::Display for Lost {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::OutOfOrder => "the time is not after the last frame's",
            Self::NoFeatures => "the image is blank, dark, without corners or covered by things that move",
            Self::NoDepth => "there is too little depth",
            Self::Unrecognised => "the view fits no place in the map, or more than one",
        })
    }
}

/// A pose that follows its keyframe when the map is corrected.
#[derive(Clone, Copy)]
pub struct Anchored {
    pub time_s: f64,
    keyframe: KeyframeId,
    keyframe_to_camera: Pose,
}

impl Anchored {
    pub fn world_to_camera(&self, map: &Map) -> Pose {
        lie::renormalized(self.keyframe_to_camera * map.world_to_camera(self.keyframe))
    }
}

/// The last frame that had a pose.
pub struct Tracker {
    pub place: Anchored,
    pub matches: usize,
    pub is_keyframe: bool,
    pub closes_loop: bool,
    /// The most that a frame has had since the last keyframe.
    peak_matches: usize,
    thumbnails: Thumbnails,
    /// Of `world_to_camera`, per second.
    velocity: Twist,
    local_keyframes: Vec<KeyframeId>,
}

impl Tracker {
    /// The tracker after a frame. Without an earlier one, the frame starts the map.
    pub fn step(
        last: Option<&Self>,
        time_s: f64,
        percept: Percept,
        mapper: &mut Mapper,
        config: &SlamConfig,
    ) -> Result<Self, Lost> {
        let with_depth = percept.features.list.iter().filter(|feature| feature.depth_m.is_some()).count();
        let least = if last.is_some() { LEAST_MATCHES } else { LEAST_NEW_LANDMARKS };
        let is_blank = percept.thumbnails.contrast() < LEAST_CONTRAST;
        let reason = match with_depth {
            _ if is_blank || percept.features.list.len() < least => Lost::NoFeatures,
            count if count < least => Lost::NoDepth,
            _ => Lost::Unrecognised,
        };
        // A blurred frame may have no features, and still be aligned.
        if is_blank || reason != Lost::Unrecognised && (last.is_none() || !percept.thumbnails.can_be_aligned()) {
            return Err(reason);
        }
        let Some(last) = last else { return Ok(Self::on_keyframe(time_s, percept, None, &[], mapper, config)) };
        let mut fix = last.locate(time_s, &percept, mapper, config).ok_or(reason)?;
        let map = &mut mapper.map;
        let observers =
            Vec::from_iter(map.observers(fix.search.matches.iter().map(|(_, id)| *id)).into_iter().map(|(id, _)| id));
        let keyframe = observers.first().copied().unwrap_or(last.place.keyframe);
        let elapsed_s = time_s - last.place.time_s;
        let velocity = lie::log(&(fix.world_to_camera * last.place.world_to_camera(map).inverse()))
            * if elapsed_s < LONGEST_GAP_S { elapsed_s.recip() } else { 0.0 };
        if config.dense_alignment {
            let nearest = Vec::from_iter([keyframe].into_iter().chain(observers.get(1).copied()));
            let alignments =
                map.align(&nearest, (&percept.thumbnails, lie::turn_of(&velocity)), &fix.world_to_camera).into_iter();
            let from_world =
                Vec::from_iter(alignments.map(|(id, alignment)| Alignment {
                    motion: alignment.motion * map[id].world_to_camera,
                    ..alignment
                }));
            if !from_world.is_empty() {
                fix.refine(map, &percept.features, &from_world);
            }
        }

        let Fix { world_to_camera, search } = fix;
        let is_hidden =
            |pixel| config.semantics.mask && percept.scene.as_ref().is_some_and(|scene| scene.moves_at(pixel));
        search.in_view.iter().filter(|(_, pixel)| !is_hidden(*pixel)).for_each(|&(id, _)| map[id].expected += 1);
        search.matches.iter().for_each(|&(_, id)| map[id].found += 1);
        let place = Anchored {
            time_s,
            keyframe,
            keyframe_to_camera: world_to_camera * map[keyframe].world_to_camera.inverse(),
        };

        if with_depth >= LEAST_NEW_LANDMARKS
            && keyframes::is_due(
                map,
                keyframe,
                &percept,
                &search.matches,
                (mapper.frames_since_keyframe, last.peak_matches),
                config.semantics.keyframes,
            )
        {
            return Ok(Self::on_keyframe(time_s, percept, Some((place, velocity)), &search.matches, mapper, config));
        }
        let mut local_keyframes = Vec::from_iter(observers.into_iter().take(LOCAL_KEYFRAMES));
        local_keyframes.extend(map.neighbourhood(keyframe, LOCAL_KEYFRAMES / 2));
        let (matches, thumbnails) = (search.matches.len(), percept.thumbnails);
        Ok(Self {
            place,
            matches,
            peak_matches: last.peak_matches.max(matches),
            is_keyframe: false,
            closes_loop: false,
            thumbnails,
            velocity,
            local_keyframes,
        })
    }

    fn on_keyframe(
        time_s: f64,
        percept: Percept,
        motion: Option<(Anchored, Twist)>,
        matches: &[Match],
        mapper: &mut Mapper,
        config: &SlamConfig,
    ) -> Self {
        mapper.settle();
        let (place, velocity) =
            (motion.map(|(place, _)| place), motion.map_or(Twist::zeros(), |(_, velocity)| velocity));
        let Percept { features, thumbnails, scene, .. } = percept;
        let mut landmarks = vec![None; features.list.len()];
        matches.iter().for_each(|&(feature, id)| landmarks[feature] = Some(id));
        let world_to_camera = place.map_or(Pose::identity(), |place| place.world_to_camera(&mapper.map));
        let (scene, parent) = (scene.unwrap_or_default(), place.map(|place| place.keyframe));
        let (keyframe, closes_loop) = mapper.add(
            Keyframe {
                time_s,
                world_to_camera,
                features,
                scene,
                samples: thumbnails.samples(),
                turn_rate: lie::turn_of(&velocity),
                alignments: Vec::new(),
                landmarks,
                parent,
            },
            &thumbnails,
            config,
        );
        Self {
            place: Anchored { time_s, keyframe, keyframe_to_camera: Pose::identity() },
            matches: matches.len(),
            peak_matches: 0,
            is_keyframe: true,
            closes_loop,
            thumbnails,
            velocity,
            local_keyframes: mapper.map.neighbourhood(keyframe, LOCAL_KEYFRAMES),
        }
    }

    /// By features around a prediction; else by dense alignment alone; else by recognising the place.
    fn locate(&self, time_s: f64, percept: &Percept, mapper: &mut Mapper, config: &SlamConfig) -> Option<Fix> {
        let (map, elapsed_s) = (&mapper.map, time_s - self.place.time_s);
        let last = self.place.world_to_camera(map);
        if elapsed_s < LONGEST_GAP_S {
            let (coasting, landmarks) = (lie::exp(&(self.velocity * elapsed_s)), map.seen_by(&self.local_keyframes));
            // A wrong guess still finds a few matches by chance, the more the larger the map.
            let is_sure = |fix: &Fix| fix.search.matches.len() >= LEAST_MATCHES.max(self.matches / 4);
            let mut guesses = [coasting, Pose::identity()].into_iter().filter(|_| config.dense_alignment);
            if let Some(motion) = guesses.find_map(|guess| self.thumbnails.motion_to(&percept.thumbnails, guess)) {
                let mut fix = follow(map, &landmarks, &percept.features, motion * last, ALIGNED_REACH_PX, true);
                if is_sure(&fix) || self.thumbnails.has_pattern_of(&percept.thumbnails, &motion) {
                    if fix.search.matches.len() < LEAST_MATCHES {
                        fix.world_to_camera = motion * last;
                        fix.search.matches.retain(|&(feature, id)| {
                            map.camera.agrees(
                                &map.camera.sighting(&percept.features.list[feature]),
                                &(motion * last * map[id].position),
                            )
                        });
                    }
                    return Some(fix);
                }
            }
            if let Some(fix) =
                Some(follow(map, &landmarks, &percept.features, coasting * last, COASTING_REACH_PX, false))
                    .filter(is_sure)
            {
                return Some(fix);
            }
        }
        mapper.places.relocalise(
            map,
            &percept.features,
            (self.place.keyframe, last),
            config.max_speed_m_per_s * elapsed_s,
        )
    }
}
