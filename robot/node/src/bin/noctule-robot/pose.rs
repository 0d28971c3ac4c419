//! Where the robot is: from odometry, from TF, or by its own SLAM or estimator. All of them end up in one tree of frames.

use anyhow::{Context, Result, bail, ensure};
use image::imageops::grayscale;
use noctule_data::ros::{
    Header, Imu, NavSatFix, Odometry, Picture, Placement, TfMessage, TransformStamped, Transforms, frame_name, rig_of,
};
use noctule_geometry::{ColorCamera, Pose, Ranges, Vector3};
use noctule_localization::{Estimator, RgbdFrame, Slam};
use noctule_robot::Localizer;

use crate::config::{PoseSource, RobotConfig};
use crate::input::Camera;
use crate::sensors::{Reading, Sensors};

/// Without odometry, the velocity is the motion over this long.
const DIFFERENCE_S: f64 = 0.1;

/// The body at one time, in the world frame.
#[derive(Clone, Copy)]
pub struct State {
    pub time_s: f64,
    pub body_to_world: Pose,
    pub velocity: Vector3<f64>,
    pub yaw_rate_rad_per_s: f64,
}

pub struct Positioning<'a> {
    config: &'a RobotConfig,
    pub transforms: Transforms,
    odometry: Option<Box<Odometry>>,
    /// Made once the sensors' calibration is known.
    localizer: Option<Localizer>,
    imu_frame: Option<String>,
    antenna_frame: Option<String>,
    last_imu_s: f64,
}

impl<'a> Positioning<'a> {
    pub fn new(config: &'a RobotConfig) -> Self {
        let (odometry, localizer, imu_frame, antenna_frame) = Default::default();
        let transforms = Transforms::keeping_recent();
        Self { config, transforms, odometry, localizer, imu_frame, antenna_frame, last_imu_s: f64::MIN }
    }

    /// Whether the poses are the robot's own work, and so news to others.
    fn is_own(&self) -> bool {
        matches!(self.config.pose.source, PoseSource::Slam | PoseSource::Estimator)
    }

    pub fn add_tf(&mut self, message: &TfMessage, is_static: bool) -> Result<()> {
        let (ours, world) = (self.placed_frame().map(str::to_owned), &self.config.frames.world);
        let others = message.transforms.iter().filter(|link| {
            let is_mount = is_static && frame_name(&link.header.frame_id) != world;
            ours.as_deref() != Some(frame_name(&link.child_frame_id)) || is_mount
        });
        // One bad link must not cost those after it.
        let results = Vec::from_iter(others.map(|link| self.transforms.add(link, is_static)));
        results.into_iter().collect()
    }

    /// The link to the world that the robot has worked out itself, at the time of a state.
    pub fn own_link(&self, time_s: f64) -> Option<TransformStamped> {
        let (frame, world) = (self.placed_frame().filter(|_| self.is_own())?, &self.config.frames.world);
        let transform = Placement::of(&self.transforms.at(time_s, frame, world).ok()?);
        Some(TransformStamped { header: Header::new(time_s, world), child_frame_id: frame.to_owned(), transform })
    }

    pub fn add_odometry(&mut self, mut odometry: Box<Odometry>) -> Result<()> {
        if odometry.child_frame_id.is_empty() {
            odometry.child_frame_id.clone_from(&self.config.frames.body);
        }
        let rates = odometry.twist.linear.iter().chain(&odometry.twist.angular);
        ensure!(rates.into_iter().all(|rate| rate.abs() < 1e3), "the odometry's twist is not finite, or over 1000");
        let (frames, pose) =
            ((odometry.child_frame_id.as_str(), odometry.header.frame_id.as_str()), odometry.pose.pose()?);
        self.transforms.carry(frames, (odometry.header.time_s(), pose))?;
        self.odometry = Some(odometry);
        Ok(())
    }

    pub fn add_imu(&mut self, imu: &Imu) {
        self.last_imu_s = imu.header.time_s() - self.config.estimator.imu_ahead_s();
        self.imu_frame.get_or_insert_with(|| imu.header.frame_id.clone());
        self.estimator().into_iter().for_each(|estimator| estimator.add_imu(imu.sample()));
    }

    pub fn add_fix(&mut self, message: &NavSatFix) {
        self.antenna_frame.get_or_insert_with(|| message.header.frame_id.clone());
        if let Some((estimator, fix)) = self.estimator().zip(message.fix()) {
            estimator.add_fix(message.header.time_s(), fix);
        }
    }

    pub fn imu_has_reached(&self, time_s: f64) -> bool {
        self.config.topics.imu.is_empty() || self.last_imu_s >= time_s
    }

    /// Whether a frame's pose at this time is known, and not a guess.
    pub fn has_reached(&self, frame: &str, time_s: f64) -> bool {
        self.transforms.latest(frame, &self.config.frames.world).is_ok_and(|(newest_s, _)| newest_s >= time_s)
    }

    /// Gives the SLAM a depth image and its colours.
    pub fn track_depth(&mut self, reading: &Reading, sensors: &Sensors) -> Result<()> {
        let Ranges::Depth(depth) = &reading.ranges else { bail!("the SLAM needs depth images") };
        let picture = sensors
            .taken_with(Camera::Color, reading.time_s)
            .context("no colour image is within 20 ms of the depth image")?;
        let image = picture.rgb()?;
        ensure!(
            [image.width(), image.height()].map(|side| side as usize) == depth.size(),
            "the colour and depth images differ in size; use depth that is aligned to colour"
        );
        if self.localizer.is_none() {
            let (own, mut color) = (sensors.calibration(Camera::Color, depth.size())?, ColorCamera::default());
            color.distortion = own.distortion;
            if frame_name(&picture.header().frame_id) != frame_name(&reading.frame) {
                color.apart =
                    Some((own.pinhole, self.transforms.latest(&reading.frame, &picture.header().frame_id)?.1));
            }
            let camera_to_body = self.transforms.latest(&reading.frame, &self.config.frames.body)?.1;
            self.localizer = Some(Localizer::with_slam(
                Slam::new(self.config.slam.clone(), color),
                camera_to_body,
                Pose::identity(),
            ));
        }
        self.localizer
            .iter_mut()
            .try_for_each(|localizer| localizer.track(&RgbdFrame::new(reading.time_s, &image, depth)))?;
        self.record(reading.time_s)
    }

    /// Gives the estimator an image, and the right camera's if there is one.
    pub fn track_images(&mut self, left: &Picture, sensors: &Sensors) -> Result<()> {
        if self.localizer.is_none() {
            self.localizer = Some(self.start_estimator(sensors)?);
        }
        let (time_s, grey) =
            (left.header().time_s(), |picture: &Picture| anyhow::Ok(grayscale(&picture.rgb()?).into_raw()));
        let right = sensors.taken_with(Camera::Right, time_s).map(|right| grey(&right)).transpose()?;
        if let Some(Err(trouble)) =
            self.estimator().map(|own| own.add_images(time_s, &grey(left)?, right.as_deref())).transpose()?
        {
            bail!("{trouble}");
        }
        self.record(time_s)
    }

    /// The newest that is known, unless it is too old.
    pub fn state(&mut self, now_s: f64) -> Result<State> {
        let (frames, timeout_s) = (&self.config.frames, self.config.pose.timeout_s);
        let is_awaited = self.config.pose.source == PoseSource::Odometry && self.odometry.is_none();
        ensure!(!is_awaited, "no odometry has come on {}", self.config.topics.odometry);
        let (newest_s, body_to_world) = self.transforms.latest(&frames.body, &frames.world)?;
        ensure!(
            newest_s.is_finite() || self.config.navigation.is_none(),
            "TF fixes `{}` to `{}`, and a robot that is steered must see itself move",
            frames.body,
            frames.world
        );
        let time_s = if newest_s.is_finite() { newest_s } else { now_s };
        let age_s = now_s - time_s;
        ensure!(age_s <= timeout_s, "the last pose is {age_s:.2} s old, over `pose.timeout_s`");
        ensure!(age_s >= -timeout_s, "the last pose is {:.2} s ahead of this clock; synchronise the clocks", -age_s);
        let mut state = State { time_s, body_to_world, velocity: Vector3::zeros(), yaw_rate_rad_per_s: 0.0 };
        if let Ok(before) = self.transforms.at(time_s - DIFFERENCE_S, &frames.body, &frames.world) {
            state.velocity = (body_to_world.translation.vector - before.translation.vector) / DIFFERENCE_S;
            state.yaw_rate_rad_per_s =
                (body_to_world.rotation * before.rotation.inverse()).scaled_axis().z / DIFFERENCE_S;
        }
        if let Some(odometry) = &self.odometry {
            let measured = self.transforms.at(time_s, &odometry.child_frame_id, &frames.world)?;
            let [linear, angular] =
                [odometry.twist.linear, odometry.twist.angular].map(|rate| measured * Vector3::from(rate));
            state.velocity = linear + angular.cross(&(body_to_world.translation.vector - measured.translation.vector));
            state.yaw_rate_rad_per_s = angular.z;
        } else if let Some((_, motion)) = self.localizer.as_mut().and_then(|localizer| localizer.locate(time_s)) {
            state.velocity = motion.velocity.cast();
        }
        Ok(state)
    }

    /// For a clock that has been set back.
    pub fn restart(&mut self) -> Result<()> {
        ensure!(
            !self.is_own(),
            "the clock has gone back, and tracking anew would put the map in another frame; start again"
        );
        self.transforms.forget_motion();
        self.odometry = None;
        Ok(())
    }

    /// The frame whose pose TF is not asked for. A body that is fixed to another frame keeps that link.
    fn placed_frame(&self) -> Option<&str> {
        match &self.odometry {
            Some(odometry) => Some(self.transforms.carrier_of(&odometry.child_frame_id)),
            None => self.is_own().then(|| self.transforms.carrier_of(&self.config.frames.body)),
        }
    }

    fn estimator(&mut self) -> Option<&mut Estimator> {
        self.localizer.as_mut()?.estimator()
    }

    fn start_estimator(&self, sensors: &Sensors) -> Result<Localizer> {
        let RobotConfig { topics, imu: noise, frames, estimator, .. } = self.config;
        let mut cameras = vec![sensors.info(Camera::Color)?];
        cameras.extend((!topics.right.is_empty()).then(|| sensors.info(Camera::Right)).transpose()?);
        let [imu, antenna] =
            [(&topics.imu, &self.imu_frame), (&topics.fix, &self.antenna_frame)].map(|(topic, frame)| {
                (!topic.is_empty())
                    .then(|| frame.as_deref().with_context(|| format!("nothing has come on {topic}")))
                    .transpose()
            });
        let (rig, frame) = rig_of(&cameras, (imu?.map(|frame| (frame, *noise)), antenna?), &self.transforms)?;
        let rig_to_body = self.transforms.latest(frame, &frames.body)?.1;
        Ok(Localizer::with_estimator(Estimator::new(estimator.clone(), rig)?, rig_to_body, Pose::identity()))
    }

    fn record(&mut self, time_s: f64) -> Result<()> {
        let located = self.localizer.as_mut().and_then(|localizer| localizer.locate_tracked(time_s));
        let (body_to_world, frames) = (located.context("the camera has lost its place")?, &self.config.frames);
        self.transforms.carry((&frames.body, &frames.world), (time_s, body_to_world))
    }
}

impl State {
    /// Carried on at its velocity.
    pub fn pose_at(&self, time_s: f64) -> Pose {
        let (mut pose, ahead_s) = (self.body_to_world, time_s - self.time_s);
        pose.translation.vector += self.velocity * ahead_s;
        pose.append_rotation_wrt_center_mut(&noctule_geometry::UnitQuaternion::new(
            Vector3::z() * self.yaw_rate_rad_per_s * ahead_s,
        ));
        pose
    }
}
