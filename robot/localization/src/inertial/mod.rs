//! The visual-inertial-GNSS estimator as its users see it.

mod alignment;
mod config;
mod health;
mod imu;
mod link;
mod odometry;
mod output;
mod receiver;
mod rest;
mod start;
mod state;
mod trouble;
mod window;

use anyhow::{Result, ensure};
pub use config::EstimatorConfig;
use health::{LEAST_LANDMARKS, MOST_BLIND_S};
use nalgebra::Vector3;
use noctule_geometry::gnss::{Ephemerides, Epoch, PositionFix};
use noctule_geometry::{Geodetic, ImuSample, Pose, Rig, Track};
use odometry::Odometry;
pub use output::Estimate;
use receiver::Message;
pub use receiver::SatelliteView;
pub use trouble::Trouble;
use window::Feature;

use crate::flow::Flow;

const IMAGE_SIDES: std::ops::RangeInclusive<usize> = 64..=8192;
const LEAST_BASELINE_M: f64 = 0.005;
/// The IMU may be this far ahead of the frames.
const MOST_LEAD_S: f64 = 60.0;

/// Estimates a rig's pose from its cameras, its IMU and its GNSS receiver.
///
/// Give it each sensor's readings in order of time, and the IMU's samples up to a frame before that frame.
pub struct Estimator {
    config: EstimatorConfig,
    flow: Flow,
    odometry: Odometry,
    tracks: Vec<Track>,
}

impl Estimator {
    /// Fails for a rig that cannot tell distances: it takes two cameras, or one and an IMU.
    pub fn new(config: EstimatorConfig, mut rig: Rig) -> Result<Self> {
        rig.cameras.truncate(if config.sensors.stereo { 2 } else { 1 });
        rig.imu = rig.imu.filter(|_| config.sensors.imu);
        ensure!(
            rig.cameras.len() == 2 || rig.cameras.len() == 1 && rig.imu.is_some(),
            "one camera alone cannot tell distances; use a second one, or an IMU"
        );
        ensure!(
            rig.cameras.iter().flat_map(|camera| camera.size).all(|side| IMAGE_SIDES.contains(&side)),
            "the images must have {} to {} pixels a side",
            IMAGE_SIDES.start(),
            IMAGE_SIDES.end()
        );
        if let [left, right] = rig.cameras[..] {
            let baseline_m = left.camera_to_body.inv_mul(&right.camera_to_body).translation.vector.xy().norm();
            ensure!(
                baseline_m >= LEAST_BASELINE_M,
                "the two cameras are in one place; give each its own pose on the rig, in metres"
            );
        }
        let mut figures = rig.imu.iter().flat_map(|noise| [noise.density, noise.random_walk].concat());
        ensure!(
            figures.all(|figure| figure > 0.0 && figure < 10.0),
            "the IMU's noise figures must be over 0 and under 10"
        );
        let flow = Flow::new(rig.cameras.clone(), config.features, LEAST_LANDMARKS);
        Ok(Self { flow, odometry: Odometry::new(&config, rig), config, tracks: Vec::new() })
    }

    /// The sensors that it uses.
    pub fn rig(&self) -> &Rig {
        &self.odometry.rig
    }

    /// A sample that is not finite, or not later than the last, is passed over.
    pub fn add_imu(&mut self, mut sample: ImuSample) {
        sample.time_s -= self.config.imu_ahead_s;
        let imu = &mut self.odometry.imu;
        let is_sane = sample.time_s.is_finite() && sample.rate_rad_per_s.norm() + sample.force_m_per_s2.norm() < 1e6;
        if imu.is_fitted() && is_sane && imu.samples.back().is_none_or(|last| last.time_s < sample.time_s) {
            imu.samples.push_back(sample);
            imu.forget_before(sample.time_s - MOST_LEAD_S);
        }
    }

    /// Raw epochs are of no use without them. They may be replaced at any time.
    pub fn set_ephemerides(&mut self, ephemerides: Ephemerides) {
        self.odometry.receiver.ephemerides = ephemerides;
    }

    /// Chooses the origin of the local frame, which is otherwise the first fix. Once GNSS is in use, it does nothing.
    pub fn set_origin(&mut self, origin: Geodetic) {
        self.odometry.receiver.settle_origin(origin);
    }

    /// A receiver's raw measurements, at a time of the cameras' clock. They count from the next frame on.
    pub fn add_epoch(&mut self, time_s: f64, epoch: Epoch) {
        self.queue(time_s, Message::Raw(epoch));
    }

    /// The same for a receiver that gives only positions. One without finite, positive deviations is passed over,
    /// and so is one at 0° and 0°, which is how receivers say that they have none.
    pub fn add_fix(&mut self, time_s: f64, fix: PositionFix) {
        let is_sane = fix.deviation_m.iter().all(|deviation_m| (1e-4..1e4).contains(deviation_m));
        if is_sane
            && fix.place.to_degrees()[..2] != [0.0; 2]
            && Geodetic::from_degrees(fix.place.to_degrees()).is_some()
        {
            self.queue(time_s, Message::Fix(fix));
        }
    }

    /// Takes a frame's grey images, row by row. Fails only if they do not have their cameras' sizes.
    pub fn add_images(&mut self, time_s: f64, left: &[u8], right: Option<&[u8]>) -> Result<Result<Estimate, Trouble>> {
        for (pixels, [width, height]) in
            [Some(left), right].into_iter().flatten().zip(self.rig().cameras.iter().map(|camera| camera.size))
        {
            ensure!(
                pixels.len() == width * height,
                "the calibration is for images of {width}x{height}, and this is not one"
            );
        }
        if !self.odometry.is_next(time_s) {
            return Ok(Err(Trouble::OutOfOrder));
        }
        let (motion, inverse_depth) = self.odometry.outlook(time_s);
        let tracks = self.flow.advance((left, right), &self.tracks, &motion, inverse_depth);
        Ok(self.add_tracks(time_s, &tracks))
    }

    /// In place of the images: the features that another tracker has followed, each once.
    pub fn add_tracks(&mut self, time_s: f64, tracks: &[Track]) -> Result<Estimate, Trouble> {
        if !self.odometry.is_next(time_s) {
            return Err(Trouble::OutOfOrder);
        }
        let place = |camera: usize, pixel| Some(self.rig().cameras.get(camera)?.ray(pixel)?.xy());
        let mut features = Vec::from_iter(tracks.iter().filter_map(|&Track { id, pixel, right_pixel }| {
            Some(Feature { id, left: place(0, pixel)?, right: right_pixel.and_then(|pixel| place(1, pixel)) })
        }));
        features.sort_by_key(|feature| feature.id);
        features.dedup_by_key(|feature| feature.id);
        features.truncate(self.config.features);
        let rejected = self.odometry.add_frame(time_s, features, &self.config);
        if tracks.len() >= LEAST_LANDMARKS {
            self.tracks = tracks.iter().copied().filter(|track| !rejected.contains(&track.id)).collect();
        }
        self.estimate(time_s)
    }

    /// For any time from the last frame's on, such as that of an IMU sample.
    pub fn estimate(&self, time_s: f64) -> Result<Estimate, Trouble> {
        let (belief, imu) = (self.odometry.belief.as_ref().map_err(|trouble| *trouble)?, &self.odometry.imu);
        match time_s - belief.time_s {
            since_s if since_s < -1e-6 || since_s.is_nan() => Err(Trouble::OutOfOrder),
            since_s if since_s > MOST_BLIND_S || since_s > 0.5 && imu.silence_s(time_s) > 0.5 => {
                Err(Trouble::NoFeatures)
            }
            _ => Ok(belief.at(time_s, imu)),
        }
    }

    /// After a start: the times and the poses, from the body to its world, of the frames that the start was made from.
    #[doc(hidden)]
    pub fn take_early_poses(&mut self) -> Vec<(f64, Pose)> {
        std::mem::take(&mut self.odometry.early_poses)
    }

    /// Once GNSS holds a part: its number, the local frame's origin, and the motion from its world to that frame
    /// of east, north and up. They never change, since all corrections go into the estimates.
    pub fn earth(&self) -> Option<(usize, Geodetic, Pose)> {
        let (part, world_to_local) = self.odometry.worlds.on_earth?;
        Some((part, self.odometry.receiver.origin?, world_to_local))
    }

    /// Whether the receiver's last messages did not fit the motion.
    #[doc(hidden)]
    pub fn doubts_gnss(&self) -> bool {
        self.odometry.receiver.lock.misfits > 0
    }

    /// The features that are being followed.
    pub fn tracks(&self) -> &[Track] {
        &self.tracks
    }

    /// Those of the last epoch.
    pub fn satellites(&self) -> &[SatelliteView] {
        &self.odometry.receiver.lock.sky
    }

    /// The gyroscope's in rad/s, and the accelerometer's in m/s².
    pub fn biases(&self) -> Option<[Vector3<f64>; 2]> {
        let bias = self.odometry.window().filter(|window| window.has_gravity)?.newest().1.bias;
        Some([bias.xyz(), bias.fixed_rows::<3>(3).into()])
    }

    fn queue(&mut self, time_s: f64, message: Message) {
        if self.config.sensors.gnss && time_s.is_finite() {
            self.odometry.receiver.queue(time_s, message);
        }
    }
}
