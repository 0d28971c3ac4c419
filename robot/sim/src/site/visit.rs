//! One robot's time in a site: reset, sense and step.

use std::f32::consts::PI;

use image::GrayImage;
use noctule_data::{Purpose, generator};
use noctule_geometry::{Point3, Pose, Ranges, Vector3, level_camera_to_body};

use super::Aspect;
use super::body::Body;
use super::config::{Sensor, SiteConfig};
use super::film::Exposure;
use super::layout::Layout;
use super::movers::Mover;
use super::odometry::Odometry;
use super::raster::Raster;
use crate::lidar;
use crate::world::Snapshot;

const PHYSICS_RATE_HZ: f64 = 50.0;
/// No solid is nearer to the start, the ground aside.
const START_CLEARANCE_M: f32 = 1.5;

/// What a visit is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Task {
    /// To map all that can be reached.
    Explore,
    /// To get to an area that the tour has named, and to say so.
    Reach,
}

/// All that the robot is given at one time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Senses {
    /// Since the start.
    pub time_s: f64,
    /// From [`SiteConfig::camera`].
    pub image: GrayImage,
    /// With the sensor `depth` in the camera's frame, and with `lidar` in the body's.
    pub ranges: Option<Ranges>,
    /// From the body to its frame at the start. It drifts, and it is older than its time says.
    pub odometry: Pose,
    /// The names of the areas that the robot is in. Only a tour tells them.
    pub areas: Vec<String>,
}

/// What the robot does until its next picture. The default is to stand still.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Action {
    /// In the body's frame: forward, left and up. A wheeled robot heeds the first alone.
    pub velocity_m_per_s: Vector3<f32>,
    /// To the left.
    pub yaw_rate_rad_per_s: f32,
    /// Says that the task is done, which ends the visit.
    pub signals: bool,
}

/// How a visit has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// It signalled inside the target.
    Arrived,
    /// It signalled outside the target.
    FalseSignal,
    /// It signalled that nothing is left to explore.
    Explored,
    /// It touched something.
    Collided,
    /// It did not signal in time.
    TimedOut,
}

/// A robot in a site, for any agent to steer.
///
/// ```
/// use noctule_sim::{Action, SiteConfig, Task, Verdict, Visit};
///
/// let mut visit = Visit::reset(&SiteConfig::load("symmetric", &[])?, 7, Task::Explore, 60.0);
/// let verdict = loop {
///     assert_eq!(visit.sense().image.dimensions(), (320, 240));
///     if let Some(verdict) = visit.step(&Action::moving([1.0, 0.0, 0.0].into(), 0.0)) {
///         break verdict;
///     }
/// };
/// assert_eq!(verdict, Verdict::Collided);
/// # anyhow::Ok(())
/// ```
pub struct Visit {
    pub(super) config: SiteConfig,
    pub(super) layout: Layout,
    pub(super) body: Body,
    pub(super) odometry: Odometry,
    movers: Vec<Mover>,
    /// Of the sensors' noise.
    pub(super) noise_seed: u64,
    frame: u64,
    target: Option<String>,
    time_limit_s: f64,
    verdict: Option<Verdict>,
}

impl Action {
    /// One that does not signal.
    pub fn moving(velocity_m_per_s: Vector3<f32>, yaw_rate_rad_per_s: f32) -> Self {
        Self { velocity_m_per_s, yaw_rate_rad_per_s, signals: false }
    }
}

impl Visit {
    /// The seed chooses the site, a start with 1.5 m of room around it, and a target that the start is not in.
    pub fn reset(config: &SiteConfig, seed: u64, task: Task, time_limit_s: f64) -> Self {
        let (layout, mut dice) = (Layout::new(config, seed), Aspect::Start.dice(seed));
        let (scene, bounds, (target, area)) = (layout.world.at(0.0), layout.bounds, dice.pick(&layout.areas).clone());
        let mut draw = |_| {
            let spot = [0, 1].map(|axis| dice.between(bounds.min[axis], bounds.max[axis]));
            Body::new(config.robot, spot, dice.between(-PI, PI))
        };
        let has_room = |body: &Body| body.gap_m(&scene, &body.position) + config.robot.radius_m >= START_CLEARANCE_M;
        let body = (0..100_000).map(&mut draw).find(|body| has_room(body) && !area.contains(&body.position));
        let (body, mut dice) =
            (body.unwrap_or_else(|| Body::new(config.robot, layout.tour[0], 0.0)), Aspect::Movers.dice(seed));
        Self {
            movers: (0..config.conditions.movers)
                .filter_map(|_| Mover::new(&layout, &body.position, &mut dice))
                .collect(),
            odometry: Odometry::new(config, Aspect::Odometry.dice(seed)),
            target: (task == Task::Reach).then_some(target),
            config: config.clone(),
            layout,
            body,
            noise_seed: seed,
            frame: 0,
            time_limit_s,
            verdict: None,
        }
    }

    /// The name of the area to reach, if that is the task.
    pub fn target(&self) -> Option<&str> {
        self.target.as_deref()
    }

    /// What the sensors give now.
    pub fn sense(&self) -> Senses {
        let (config, scene, raster) = (&self.config, self.scene(), self.raster());
        let exposure = Exposure {
            raster: &raster,
            camera_to_world: self.true_pose() * level_camera_to_body(),
            light: &self.layout.world.light,
            conditions: &config.conditions,
            time_s: self.time_s() as f32,
            grain: (self.noise_seed.wrapping_mul(100_003).wrapping_add(self.frame)) as i32,
        };
        let mut random = generator(self.noise_seed, Purpose::Sensor, self.frame);
        let ranges = match config.sensor {
            Sensor::Camera => None,
            Sensor::Depth => Some(Ranges::Depth(config.camera.measure(self.true_depths_m(), &mut random))),
            Sensor::Lidar => {
                let (returns, _) = lidar::scan(&scene, &config.lidar, &self.true_pose(), &mut random);
                Some(Ranges::Points(returns.into_iter().map(|(point, _)| point).collect()))
            }
        };
        Senses {
            time_s: self.time_s(),
            image: exposure.develop(),
            ranges,
            odometry: self.odometry.reading(),
            areas: Vec::new(),
        }
    }

    /// Acts until the next picture is due. Once there is a verdict, nothing changes any more.
    pub fn step(&mut self, action: &Action) -> Option<Verdict> {
        if self.verdict.is_none() {
            self.verdict = if action.signals { Some(self.judge_signal()) } else { self.advance(action) };
        }
        self.verdict
    }

    /// Since the start.
    pub fn time_s(&self) -> f64 {
        self.frame as f64 / self.config.rate_hz
    }

    /// From the body to the world. It is for scoring, and not for the agent.
    pub fn true_pose(&self) -> Pose {
        self.body.to_world()
    }

    /// Along the camera's axis, row by row; infinite in the sky. They are for scoring, and not for the agent.
    pub fn true_depths_m(&self) -> Vec<f32> {
        self.raster().inverse_depths_per_m.into_iter().map(f32::recip).collect()
    }

    pub(super) fn scene(&self) -> Snapshot<'_> {
        self.layout.world.with(self.movers.iter().map(Mover::solid).collect())
    }

    fn raster(&self) -> Raster {
        let camera = (&self.config.camera.pinhole(), self.config.camera.size);
        Raster::new(self.scene().solids(), camera, &(self.true_pose() * level_camera_to_body()))
    }

    fn judge_signal(&self) -> Verdict {
        match &self.target {
            None => Verdict::Explored,
            Some(target) if self.layout.areas_at(self.body.position).any(|name| name == target) => Verdict::Arrived,
            Some(_) => Verdict::FalseSignal,
        }
    }

    fn advance(&mut self, action: &Action) -> Option<Verdict> {
        let steps = (PHYSICS_RATE_HZ / self.config.rate_hz).ceil();
        let (start_s, step_s) = (self.time_s(), 1.0 / self.config.rate_hz / steps);
        self.frame += 1;
        for step in 1..=steps as u32 {
            let before = self.true_pose();
            self.body.advance(action, step_s as f32);
            self.odometry.advance(start_s + f64::from(step) * step_s, &before.inv_mul(&self.true_pose()));
            let position: Point3<f32> = self.body.position;
            self.movers.iter_mut().for_each(|mover| mover.advance(&self.layout, &position, step_s as f32));
            if self.body.gap_m(&self.scene(), &position) < 0.0 {
                return Some(Verdict::Collided);
            }
        }
        (self.time_s() >= self.time_limit_s).then_some(Verdict::TimedOut)
    }
}
