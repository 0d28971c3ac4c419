//! The robot's own pose, from the visual-inertial estimator or the RGB-D SLAM.

use anyhow::{Result, bail};
use noctule_geometry::{Pose, UnitQuaternion, Vector3};
use noctule_localization::{Estimator, RgbdFrame, Slam};
use noctule_planning::Motion;

/// The SLAM's last pose is carried on at its velocity for this long.
const MOST_COASTING_S: f64 = 0.3;

/// Gives a [`Navigator`](crate::Navigator) its states and its readings' poses.
///
/// The robot's body has x forward and z up. It must stay at its start until there is a first pose.
pub struct Localizer {
    source: Source,
    sensor_to_body: Pose,
    start: Pose,
    /// The source's first world, and the motion from it to ours.
    anchor: Option<(usize, Pose)>,
}

enum Source {
    Estimator(Box<Estimator>),
    /// With the time of the last frame that had a pose, that pose, and the velocity up to it.
    Slam(Box<Slam>, Option<(f64, Pose, Vector3<f64>)>),
}

impl Localizer {
    /// `rig_to_body` says where the estimator's rig is on the robot, and `start` where the robot is in the world.
    pub fn with_estimator(estimator: Estimator, rig_to_body: Pose, start: Pose) -> Self {
        Self { source: Source::Estimator(estimator.into()), sensor_to_body: rig_to_body, start, anchor: None }
    }

    /// The same for a depth camera.
    pub fn with_slam(slam: Slam, camera_to_body: Pose, start: Pose) -> Self {
        Self { source: Source::Slam(slam.into(), None), sensor_to_body: camera_to_body, start, anchor: None }
    }

    /// To give it its readings. `None` with the SLAM.
    pub fn estimator(&mut self) -> Option<&mut Estimator> {
        if let Source::Estimator(estimator) = &mut self.source { Some(estimator) } else { None }
    }

    /// Gives the SLAM a frame.
    pub fn track(&mut self, frame: &RgbdFrame) -> Result<()> {
        let Source::Slam(slam, last) = &mut self.source else {
            bail!("this localizer has an estimator, which takes no depth")
        };
        let (tracking, time_s) = (slam.track(frame)?, frame.time_s());
        let Ok(pose) = tracking.pose else { return Ok(()) };
        let velocity = last.map_or(Vector3::zeros(), |(last_s, last_pose, velocity)| {
            // A loop's correction is no motion.
            if tracking.closes_loop {
                velocity
            } else {
                (pose.translation.vector - last_pose.translation.vector) / (time_s - last_s)
            }
        });
        *last = Some((time_s, pose, velocity));
        Ok(())
    }

    /// The body's pose at the last frame, which has this time, if that frame was tracked.
    #[doc(hidden)]
    pub fn locate_tracked(&mut self, time_s: f64) -> Option<Pose> {
        let has_coasted = matches!(self.source, Source::Slam(_, Some((last_s, ..))) if last_s != time_s);
        self.locate(time_s).filter(|_| !has_coasted).map(|(pose, _)| pose)
    }

    /// The pose from the body to the world and the state, at a time from the last frame's on.
    ///
    /// `None` while it is lost. That includes an estimator that has started anew, until GNSS ties it to its first world.
    pub fn locate(&mut self, time_s: f64) -> Option<(Pose, Motion)> {
        let (part, sensor, velocity, is_level) = match &self.source {
            Source::Estimator(estimator) => {
                let estimate = estimator.estimate(time_s).ok()?;
                (estimate.part, estimate.body_to_world, estimate.velocity_m_per_s, estimator.rig().imu.is_some())
            }
            Source::Slam(_, last) => {
                let (last_s, mut pose, velocity) =
                    last.filter(|(last_s, ..)| (time_s - last_s).abs() <= MOST_COASTING_S)?;
                pose.translation.vector += velocity * (time_s - last_s);
                (0, pose, velocity, false)
            }
        };
        let body = sensor * self.sensor_to_body.inverse();
        let (first, to_world) = *self.anchor.get_or_insert_with(|| {
            // Where gravity is measured, it knows better than the start how the robot leans.
            let whole = self.start.rotation * body.rotation.inverse();
            let turn = if is_level { UnitQuaternion::new(Vector3::z() * whole.euler_angles().2) } else { whole };
            (part, Pose::from_parts((self.start.translation.vector - turn * body.translation.vector).into(), turn))
        });
        let pose = Some(to_world * body).filter(|_| part == first)?;
        Some((
            pose,
            Motion::new(
                pose.translation.vector.cast().into(),
                (to_world * velocity).cast(),
                pose.rotation.euler_angles().2 as f32,
            ),
        ))
    }
}
