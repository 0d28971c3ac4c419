//! Monocular exploration with a sphere map, and the way back to an area of an earlier one.

mod config;
mod follower;
mod outlook;
mod pilot;
mod recall;
mod scout;

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
pub use config::ExplorerConfig;
use noctule_geometry::{Point3, Pose, Ranges, RigCamera, Sphere, Vector3};
use noctule_localization::{Fire, Places, Sight};
use noctule_mapping::{Contents, Hypothesis, SphereMapper, SphereView};
use noctule_planning::Viewpoint;
use outlook::{Frustum, Situation};
use pilot::Pilot;
pub use recall::Memory;
use recall::{Recall, Views};

/// With fewer tracks the camera counts as blind.
const LEAST_TRACKS: usize = 15;
/// Frontiers and keypoints count in this share of the field of view, since tracks end before its edge.
const USEFUL_VIEW: f32 = 0.85;
/// The robot's own space is entered into the map as this many times its radius, so that its trail stays linked.
const BODY_MARGIN: f32 = 1.3;

/// What the robot is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Activity {
    /// It looks at frontiers: to complete the map, to tell look-alike places apart, or to find a way.
    Exploring,
    /// It is sure where it is, and makes for the area.
    Travelling,
    /// It is sure that it is in the area.
    Arrived,
    /// There is nothing left to see, or no way to move. If it was to find an area, it has found no match or no way.
    Finished,
    /// It stands still, having seen no features for too long or no picture yet.
    Blind,
}

/// A command for a velocity controller.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Steering {
    /// In the body's frame: forward, left and up.
    pub velocity_m_per_s: Vector3<f32>,
    /// To the left.
    pub yaw_rate_rad_per_s: f32,
    /// Why.
    pub activity: Activity,
}

/// A robot that maps with one camera and odometry, explores, and finds its way in the map of an earlier visit.
///
/// The world frame is the odometry's at the start, and has z up. The camera must look along the body's x axis.
pub struct Explorer {
    config: ExplorerConfig,
    camera: RigCamera,
    fire: Fire,
    mapper: SphereMapper,
    views: Option<Views>,
    recall: Option<Recall>,
    pilot: Pilot,
    /// The time and the pose at the last picture.
    now: Option<(f64, Pose)>,
    start_height_m: f32,
    travel: Vector3<f32>,
    travelled_m: f32,
    blind_m: f32,
    cleared_at_m: f32,
    is_finished: bool,
}

impl Explorer {
    /// With an empty map.
    pub fn new(config: &ExplorerConfig, camera: RigCamera) -> Result<Self> {
        ensure!(
            (camera.camera_to_body * Vector3::z()).x > 0.9,
            "the camera must look along the body's x axis; in its mount, its own z is forward, x right and y down"
        );
        Ok(Self {
            fire: Fire::new(config.fire.clone(), camera)?,
            mapper: SphereMapper::new(config.spheres.clone()),
            views: config.matches_by_appearance().then(|| Views { places: Places::new(camera), poses: Vec::new() }),
            config: config.clone(),
            camera,
            recall: None,
            pilot: Pilot::new(),
            now: None,
            start_height_m: 0.0,
            travel: Vector3::zeros(),
            travelled_m: 0.0,
            blind_m: 0.0,
            cleared_at_m: 0.0,
            is_finished: false,
        })
    }

    /// Sets it to find an area of an earlier visit, which stays as it is.
    pub fn seek(&mut self, earlier: &Memory, area: &str) -> Result<()> {
        (self.recall, self.views, self.is_finished) = (Some(Recall::new(earlier, area, &self.config)?), None, false);
        Ok(())
    }

    /// Takes a grey picture, row by row, and the latest odometry. Returns how long the map took, if it was updated.
    ///
    /// `ranges` of a depth camera or a LiDAR, with that sensor's pose on the body, replace the camera's own depths.
    pub fn sense(
        &mut self,
        time_s: f64,
        odometry: Pose,
        image: &[u8],
        ranges: Option<(&Ranges, Pose)>,
    ) -> Result<Option<Duration>> {
        let [width, height] = self.camera.size;
        ensure!(
            image.len() == width * height,
            "the picture has {} bytes; give {width}x{height} grey ones",
            image.len()
        );
        self.fire.push_odometry(time_s, odometry)?;
        let sight = self.fire.push_image(time_s, image)?;
        let (pose, before) = (sight.body_to_world, self.now.replace((time_s, sight.body_to_world)));
        let step =
            before.map_or(Vector3::zeros(), |(_, before)| (pose.translation.vector - before.translation.vector).cast());
        (self.travel, self.travelled_m) =
            (step.try_normalize(0.02).unwrap_or_default(), self.travelled_m + step.norm());
        self.blind_m =
            if sight.tracks >= LEAST_TRACKS || ranges.is_some() { 0.0 } else { self.blind_m + step.norm().max(1e-3) };
        if sight.has_jumped {
            self.mapper.split();
        }
        let (started, centre) = (Instant::now(), Point3::from(pose.translation.vector.cast()));
        let is_update = sight.is_keyframe || before.is_none();
        if is_update {
            let (view, sensor_to_body) = match ranges {
                Some((ranges, to_body)) => (SphereView::of_ranges(ranges, &self.config.spheres), to_body),
                None => (SphereView::of_keypoints(&sight.keypoints, &self.config.spheres), self.camera.camera_to_body),
            };
            self.mapper.insert(&view, &(pose * sensor_to_body))?;
        }
        let robot = &self.config.robot;
        if before.is_none() {
            self.start_height_m = centre.z;
            self.mapper.clear(Sphere { centre, radius_m: robot.start_clearance_m });
        } else if self.travelled_m - self.cleared_at_m > robot.radius_m / 2.0 {
            self.cleared_at_m = self.travelled_m;
            self.mapper.clear(Sphere { centre, radius_m: BODY_MARGIN * robot.radius_m });
        }
        let took = started.elapsed();
        if sight.is_keyframe {
            self.remember_and_recall(image, &sight);
        }
        Ok(is_update.then_some(took))
    }

    /// Says that the robot is now in an area of this name, as a guide does on a tour.
    pub fn label(&mut self, area: &str) {
        self.mapper.label(area);
    }

    /// What to do until the next picture. Do not call it while someone else steers.
    pub fn steer(&mut self) -> Steering {
        let still = |activity| Steering { velocity_m_per_s: Vector3::zeros(), yaw_rate_rad_per_s: 0.0, activity };
        let Some((time_s, pose)) = self.now.filter(|_| self.blind_m <= self.config.planner.blind_m) else {
            return still(Activity::Blind);
        };
        let here = Viewpoint {
            position: pose.translation.vector.cast().into(),
            yaw_rad: pose.rotation.euler_angles().2 as f32,
        };
        let goal = self.recall.as_ref().and_then(Recall::goal);
        if self.whereabouts().first().is_some_and(|best| best.is_sure)
            && goal.is_some_and(|goal| (goal.centre - here.position).xy().norm() < goal.radius_m)
        {
            return still(Activity::Arrived);
        }
        let (robot, RigCamera { size, pinhole, .. }) = (&self.config.robot, self.camera);
        let situation = Situation {
            config: &self.config,
            map: self.mapper.contents(),
            here,
            travel: self.travel,
            heights_m: [-1.0, 1.0]
                .map(|side| if robot.wheeled { here.position.z } else { self.start_height_m + side * robot.climb_m }),
            frustum: Frustum(
                [0, 1].map(|axis| USEFUL_VIEW * size[axis] as f32 / 2.0 / pinhole.focal_length[axis] as f32),
            ),
        };
        let command = if self.is_finished { None } else { self.pilot.steer(&situation, self.recall.as_mut(), time_s) };
        self.is_finished = command.is_none() && self.blind_m == 0.0;
        let activity =
            if goal.is_some() && !self.pilot.route.is_empty() { Activity::Travelling } else { Activity::Exploring };
        match command {
            Some((velocity_m_per_s, yaw_rate_rad_per_s)) => Steering { velocity_m_per_s, yaw_rate_rad_per_s, activity },
            None => still(if self.is_finished { Activity::Finished } else { Activity::Blind }),
        }
    }

    /// From the body to the world, at the last picture.
    pub fn pose(&self) -> Option<Pose> {
        self.now.map(|(_, pose)| pose)
    }

    /// The map that is being built.
    pub fn mapper(&self) -> &SphereMapper {
        &self.mapper
    }

    /// What is left of the planned path, and the long route that it is part of, in the world frame.
    pub fn plan(&self) -> [Vec<Point3<f32>>; 2] {
        let path = self.pilot.follower.ahead().map(|view| view.position);
        [path.collect(), self.pilot.route.iter().map(|sphere| sphere.centre).collect()]
    }

    /// The map in which it seeks an area, in a frame of its own.
    #[doc(hidden)]
    pub fn earlier_map(&self) -> Option<&Contents> {
        self.recall.as_ref().map(|recall| &recall.earlier)
    }

    /// Where it may be in that map, the likeliest first.
    pub fn whereabouts(&self) -> &[Hypothesis] {
        self.recall.as_ref().map_or(&[], |recall| &recall.whereabouts)
    }

    /// This visit, for a later one.
    pub fn memory(&self) -> Memory {
        Memory { map: self.mapper.map(), views: self.views.clone() }
    }

    fn remember_and_recall(&mut self, image: &[u8], sight: &Sight) {
        if let (Some(views), [earlier @ .., Some(submap)]) = (&mut self.views, self.mapper.poses()) {
            let kept = views.places.remember(image, sight);
            views.poses.extend(kept.map(|_| (earlier.len(), submap.inv_mul(&sight.body_to_world))));
        }
        if let Some(recall) = &mut self.recall {
            recall.update(self.mapper.contents(), (image, sight), self.travelled_m, &self.config);
        }
    }
}
