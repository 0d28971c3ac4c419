//! A long flight with an IMU and a GNSS receiver. Its cameras give noisy projections of landmarks, and no images.
//!
//! The world has x east, y north and z up, and its origin on the ground.

mod course;
mod landmarks;
mod sky;

use std::path::Path;

use anyhow::Result;
use course::Course;
use noctule_data::{RigWriter, unix_time_s};
use noctule_geometry::{Pinhole, Vector3};
use serde::Deserialize;
use sky::SkyConfig;

use crate::config::{self, CameraConfig, Limit};
use crate::rig::RigConfig;

/// The antenna's place on the body.
const ANTENNA_M: [f64; 3] = [-0.1, 0.0, 0.2];

/// A multirotor's flight, and its sensors.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FlightConfig {
    #[serde(rename = "world")]
    _kind: config::Kind,
    duration_s: f64,
    rest_s: f64,
    speed_m_per_s: f64,
    height_m: f64,
    weave: f64,
    rate_hz: f64,
    landmarks: usize,
    noise_px: f32,
    outliers: f64,
    camera: CameraConfig,
    rig: RigConfig,
    gnss: SkyConfig,
}

impl FlightConfig {
    /// The number of frames in a recording.
    pub fn frame_count(&self) -> usize {
        (self.duration_s * self.rate_hz).ceil() as usize
    }

    /// Records the flight of a seed in EuRoC's layout, with its true states.
    pub fn write(&self, folder: &Path, seed: u64) -> Result<()> {
        let CameraConfig { size, horizontal_fov_deg } = self.camera;
        let mut rig = self.rig.rig(Pinhole::from_field_of_view(size, horizontal_fov_deg.to_radians()), size);
        rig.antenna_m = Vector3::from(ANTENNA_M);
        let (course, gps_start_s) = (Course::new(self, seed), sky::start_s(seed));
        let (writer, start_s) = (RigWriter::new(folder, rig.clone()), unix_time_s(gps_start_s));
        writer.write_tracks(&landmarks::follow(self, &course, &rig.cameras, start_s, seed))?;
        let antenna = |time_s| course.pose(time_s).transform_point(&rig.antenna_m.into());
        writer.write_gnss(&self.gnss.record(antenna, [gps_start_s, self.duration_s], seed))?;
        writer.finish(&self.rig.record(|time_s| course.pose(time_s), [start_s, self.duration_s], seed))
    }

    pub(crate) fn limits(&self) -> Vec<Limit> {
        let own = vec![
            ("duration_s", self.duration_s, 1.0, 1200.0),
            ("rest_s", self.rest_s, -1e3, 1e4),
            ("speed_m_per_s", self.speed_m_per_s, 0.0, 40.0),
            ("height_m", self.height_m, 1.0, 200.0),
            ("weave", self.weave, 0.0, 2.0),
            ("rate_hz", self.rate_hz, 1.0, 60.0),
            ("landmarks", self.landmarks as f64, 1.0, 500.0),
            ("noise_px", self.noise_px.into(), 0.0, 10.0),
            ("outliers", self.outliers, 0.0, 1.0),
        ];
        [
            own,
            config::camera_limits(self.camera.size, self.camera.horizontal_fov_deg).into(),
            self.rig.limits(),
            self.gnss.limits(),
        ]
        .concat()
    }
}
