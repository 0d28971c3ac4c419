//! The RGB-D SLAM as its users see it.

use anyhow::Result;
use noctule_geometry::{ColorCamera, PointCloud, Pose, PoseGraph};

use crate::clock::Clock;
use crate::frame::Eye;
use crate::mapper::Mapper;
use crate::tracker::{Anchored, Tracker};
use crate::{Lost, RgbdFrame, SlamConfig, lie};

/// Tracks an RGB-D camera, and maps the features that it sees.
///
/// Poses are from the depth camera (x right, y down, z forward) to the world, which is that camera at the first
/// frame that has a pose.
pub struct Slam {
    config: SlamConfig,
    color: ColorCamera,
    /// From the first frame on.
    parts: Option<(Eye, Mapper)>,
    tracker: Option<Tracker>,
    /// With their frames' own times.
    places: Vec<(f64, Anchored)>,
    clock: Clock,
}

/// What became of one frame.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tracking {
    /// As it is known now. [`Slam::trajectory`] has the corrections that come later.
    pub pose: Result<Pose, Lost>,
    /// The features that were kept, in the colour image's pixels.
    pub kept: Vec<[f32; 2]>,
    /// Those that were on something that moves.
    pub rejected: Vec<[f32; 2]>,
    /// The number of kept ones that were found in the map.
    pub matches: usize,
    /// Whether the frame was added to the map.
    pub is_keyframe: bool,
    /// Whether that closed a loop, and so moved earlier poses.
    pub closes_loop: bool,
}

/// A place that was seen twice.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Loop {
    /// Of the two keyframes, the older first.
    pub times_s: [f64; 2],
    /// Their poses now.
    pub poses: [Pose; 2],
    /// From the newer's camera to the older's, as it was measured.
    pub motion: Pose,
}

impl Slam {
    /// The depth camera is that of the frames' depth images.
    pub fn new(config: SlamConfig, color: ColorCamera) -> Self {
        Self { config, color, parts: None, tracker: None, places: Vec::new(), clock: Clock::default() }
    }

    /// Takes the next frame. Fails only if its images do not fit each other or the first frame's.
    pub fn track(&mut self, frame: &RgbdFrame) -> Result<Tracking> {
        let (eye, mapper) = match &mut self.parts {
            Some(parts) => parts,
            None => {
                let eye = Eye::for_frame(frame, self.color, &self.config)?;
                let mapper = Mapper::new(eye.camera, &self.config);
                self.parts.insert((eye, mapper))
            }
        };
        let mut percept = eye.perceive(frame, &self.config)?;
        let (kept, rejected) = (std::mem::take(&mut percept.kept), std::mem::take(&mut percept.rejected));
        let mut tracking = Tracking {
            pose: Err(Lost::OutOfOrder),
            kept,
            rejected,
            matches: 0,
            is_keyframe: false,
            closes_loop: false,
        };
        let Some(time_s) = self.clock.advance(frame.time_s) else { return Ok(tracking) };
        mapper.begin_frame(&self.config);
        match Tracker::step(self.tracker.as_ref(), time_s, percept, mapper, &self.config) {
            Ok(tracker) => {
                let world_to_camera = tracker.place.world_to_camera(&mapper.map);
                tracking.pose = Ok(self.of_depth_camera(world_to_camera.inverse()));
                (tracking.matches, tracking.is_keyframe, tracking.closes_loop) =
                    (tracker.matches, tracker.is_keyframe, tracker.closes_loop);
                self.places.push((frame.time_s, tracker.place));
                self.tracker = Some(tracker);
            }
            Err(lost) => tracking.pose = Err(lost),
        }
        Ok(tracking)
    }

    /// Adjusts all keyframes and landmarks together. Worth its time after the last frame.
    pub fn refine(&mut self) {
        self.parts.iter_mut().for_each(|(_, mapper)| mapper.adjust_all());
    }

    /// The time in seconds and the pose of each frame that has one, with all corrections so far.
    pub fn trajectory(&self) -> Vec<(f64, Pose)> {
        let Some(Mapper { map, .. }) = self.mapper() else { return Vec::new() };
        self.places
            .iter()
            .map(|(time_s, place)| (*time_s, self.of_depth_camera(place.world_to_camera(map).inverse())))
            .collect()
    }

    /// The keyframes, joined to their parents and to those that see much the same.
    pub fn pose_graph(&self) -> PoseGraph {
        let mut graph = self.mapper().map(|mapper| mapper.map.pose_graph()).unwrap_or_default();
        let to_color_axes = lie::adjoint(&self.depth_to_color());
        graph.vertices.iter_mut().for_each(|vertex| vertex.pose = self.of_depth_camera(vertex.pose));
        for edge in &mut graph.edges {
            edge.motion = self.of_depth_camera(edge.motion);
            edge.information = to_color_axes.tr_mul(&edge.information) * to_color_axes;
        }
        graph
    }

    /// In the world frame.
    pub fn landmarks(&self) -> PointCloud {
        let (landmarks, depth_to_color) =
            (self.mapper().into_iter().flat_map(|mapper| mapper.map.landmarks()), self.depth_to_color());
        landmarks.map(|landmark| depth_to_color.inverse_transform_point(&landmark.position).cast()).collect()
    }

    /// In the order in which they were closed.
    pub fn loops(&self) -> Vec<Loop> {
        let Some(Mapper { map, places, .. }) = self.mapper() else { return Vec::new() };
        let loops = places.closures.iter().map(|closure| Loop {
            times_s: closure.times_s,
            poses: closure.keyframes.map(|id| self.of_depth_camera(map.world_to_camera(id).inverse())),
            motion: self.of_depth_camera(closure.motion),
        });
        loops.collect()
    }

    /// How often a keyframe fitted a place that lay too far off to be a loop.
    #[doc(hidden)]
    pub fn lookalikes(&self) -> usize {
        self.mapper().map_or(0, |mapper| mapper.places.lookalikes)
    }

    /// That of the map, the vocabulary and the trajectory.
    pub fn memory_bytes(&self) -> usize {
        size_of_val(&self.places[..])
            + self.mapper().map_or(0, |mapper| mapper.map.memory_bytes() + mapper.places.vocabulary.memory_bytes())
    }

    fn mapper(&self) -> Option<&Mapper> {
        self.parts.as_ref().map(|(_, mapper)| mapper)
    }

    fn depth_to_color(&self) -> Pose {
        self.color.apart.map_or(Pose::identity(), |(_, depth_to_color)| depth_to_color)
    }

    /// Inside, all motions are between places of the colour camera.
    fn of_depth_camera(&self, motion: Pose) -> Pose {
        self.depth_to_color().inv_mul(&motion) * self.depth_to_color()
    }
}
