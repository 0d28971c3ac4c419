//! Feeds the robot's localizer rendered images and IMU samples.

use anyhow::Result;
use image::imageops::grayscale;
use noctule_data::{Purpose, generator};
use noctule_geometry::{Pose, Rig, Vector3};
use noctule_localization::{Estimator, EstimatorConfig, RgbdFrame, Slam, SlamConfig};
use noctule_robot::{Localizer, Motion};
use serde::Deserialize;

use super::STEP_S;
use super::config::body_to_world;
use crate::camera::{DepthCamera, render};
use crate::config::Limit;
use crate::rig::{Imu, RigConfig};
use crate::world::Snapshot;

/// The robot rests for this many steps before a trial, to let the estimator start.
const WARM_UP_STEPS: i32 = 150;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TrackingConfig {
    source: Source,
    rate_hz: f64,
    camera: DepthCamera,
    rig: RigConfig,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Source {
    Truth,
    Estimator,
    Slam,
}

impl TrackingConfig {
    pub fn limits(&self) -> Vec<Limit> {
        [vec![("rate_hz", self.rate_hz, 2.0, 100.0)], self.camera.limits(), self.rig.limits()].concat()
    }
}

pub struct Tracking<'a> {
    config: &'a TrackingConfig,
    pub localizer: Localizer,
    rig: Rig,
    imu: Imu,
    seed: u64,
    /// The counts so far, from the start of the warm-up.
    frames: u64,
    samples: u64,
}

impl<'a> Tracking<'a> {
    /// After the warm-up. `None` for a robot that is told its true state.
    pub fn start(config: &'a TrackingConfig, (scene, seed): (&Snapshot, u64), start: &Motion) -> Result<Option<Self>> {
        let rig = config.rig.rig(config.camera.pinhole(), config.camera.size);
        let localizer = match config.source {
            Source::Truth => return Ok(None),
            Source::Estimator => {
                let estimator = Estimator::new(EstimatorConfig::load(None, &[])?, rig.clone())?;
                Localizer::with_estimator(estimator, Pose::identity(), body_to_world(start))
            }
            Source::Slam => {
                let slam = Slam::new(SlamConfig::load(None, &[])?, Default::default());
                Localizer::with_slam(slam, rig.cameras[0].camera_to_body, body_to_world(start))
            }
        };
        let mut tracking = Self { config, localizer, rig, imu: config.rig.imu(seed), seed, frames: 0, samples: 0 };
        let at_rest = Motion::new(start.position, Vector3::zeros(), start.yaw_rad);
        for time_s in (-WARM_UP_STEPS..0).map(|step| f64::from(step) * STEP_S) {
            tracking.look(time_s, scene, &at_rest)?;
            tracking.feel(time_s, [&at_rest; 2]);
        }
        Ok(Some(tracking))
    }

    /// Takes a frame, if one is due.
    pub fn look(&mut self, time_s: f64, scene: &Snapshot, state: &Motion) -> Result<()> {
        if since_warm_up_s(time_s) + 1e-6 < self.frames as f64 / self.config.rate_hz {
            return Ok(());
        }
        self.frames += 1;
        let view = |number: usize| {
            let (camera, mut random) = (
                self.rig.cameras.get(number)?,
                generator(self.seed, Purpose::Tracking, 2 * self.frames + number as u64),
            );
            Some((
                render(
                    scene,
                    &camera.pinhole,
                    camera.size,
                    &(body_to_world(state) * camera.camera_to_body),
                    &mut random,
                ),
                random,
            ))
        };
        let Some((left, mut random)) = view(0) else { return Ok(()) };
        let Some(estimator) = self.localizer.estimator() else {
            return self.localizer.track(&RgbdFrame::new(
                time_s,
                &left.image,
                &self.config.camera.measure(left.depths_m, &mut random),
            ));
        };
        let right = view(1).map(|(right, _)| grayscale(&right.image).into_raw());
        estimator.add_images(time_s, &grayscale(&left.image), right.as_deref()).map(drop)
    }

    /// The IMU's samples during a step, between the true states at its two ends.
    pub fn feel(&mut self, time_s: f64, [before, after]: [&Motion; 2]) {
        let Some(estimator) = self.localizer.estimator() else { return };
        let (acceleration, turn_rad) =
            ((after.velocity - before.velocity).cast() / STEP_S, f64::from(after.yaw_rad - before.yaw_rad));
        loop {
            let within_s = (self.samples as f64 + 0.5) / self.config.rig.imu_rate_hz() - since_warm_up_s(time_s);
            if within_s >= STEP_S {
                return;
            }
            let pose = body_to_world(before) * Pose::rotation(Vector3::z() * turn_rad * within_s / STEP_S);
            estimator.add_imu(self.imu.measure(
                time_s + within_s,
                &pose,
                Vector3::z() * turn_rad / STEP_S,
                acceleration,
            ));
            self.samples += 1;
        }
    }
}

fn since_warm_up_s(time_s: f64) -> f64 {
    time_s + f64::from(WARM_UP_STEPS) * STEP_S
}
