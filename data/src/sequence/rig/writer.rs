//! Writes recordings in EuRoC's layout.

use std::path::{Path, PathBuf};

use anyhow::Result;
use image::RgbImage;
use noctule_configs::write_atomic;
use noctule_geometry::{ImuNoise, ImuSample, Pose, Rig, RigCamera, Track, Vector3};

use super::euroc::TRUTH;
use super::{GnssLog, yaml};
use crate::rinex::{write_ephemerides, write_epochs};
use crate::write_png;

/// Builds a folder that [`RigSequence`](super::RigSequence) reads. Times are seconds since 1970.
#[derive(Debug)]
pub struct RigWriter {
    root: PathBuf,
    rig: Rig,
}

/// What an IMU read, and the truth behind it.
#[derive(Clone, Copy, Debug)]
pub struct TrueState {
    /// With noise and biases.
    pub sample: ImuSample,
    /// Where it was.
    pub body_to_world: Pose,
    /// In the world frame.
    pub velocity_m_per_s: Vector3<f64>,
    /// The gyroscope's and the accelerometer's.
    pub biases: [Vector3<f64>; 2],
}

impl RigWriter {
    /// Starts an empty sequence.
    pub fn new(folder: &Path, rig: Rig) -> Self {
        Self { root: folder.join("mav0"), rig }
    }

    /// Images may be written in any order.
    pub fn write_image(&self, camera: usize, time_s: f64, image: &RgbImage) -> Result<()> {
        write_png(&self.root.join(format!("cam{camera}/data/{}.png", stamp(time_s))), image)
    }

    /// Lists the images of these times for each camera.
    pub fn list_images(&self, times_s: &[f64]) -> Result<()> {
        let lines = times_s.iter().map(|&time_s| format!("{0},{0}.png\n", stamp(time_s)));
        (0..self.rig.cameras.len())
            .try_for_each(|camera| self.write_table(&format!("cam{camera}/data.csv"), "filename", lines.clone()))
    }

    /// In place of images.
    pub fn write_tracks(&self, frames: &[(f64, Vec<Track>)]) -> Result<()> {
        (0..self.rig.cameras.len()).try_for_each(|camera| {
            let all = frames.iter().flat_map(|(time_s, tracks)| tracks.iter().map(|track| (stamp(*time_s), track)));
            let lines = all.filter_map(|(stamp, track)| {
                [Some(track.pixel), track.right_pixel][camera]
                    .map(|[x, y]| format!("{stamp},{},{x:.2},{y:.2}\n", track.id))
            });
            self.write_table(&format!("cam{camera}/tracks.csv"), "id,x,y", lines)
        })
    }

    /// Raw epochs go into RINEX files, and fixes into a list.
    pub fn write_gnss(&self, log: &GnssLog) -> Result<()> {
        if log.fixes.is_empty() {
            write_epochs(
                &self.root.join("gnss0/receiver.obs"),
                &Vec::from_iter(log.epochs.iter().map(|(_, epoch)| epoch.clone())),
            )?;
            write_ephemerides(&self.root.join("gnss0/broadcast.nav"), &log.ephemerides)?;
        } else {
            let lines = log
                .fixes
                .iter()
                .map(|(time_s, fix)| line(*time_s, fix.place.to_degrees().iter().chain(&fix.deviation_m)));
            self.write_table(
                "gnss0/data.csv",
                "latitude,longitude,height,horizontal deviation,vertical deviation",
                lines,
            )?;
        }
        let origin = log.origin.map_or(String::new(), |origin| format!("origin: {:?}\n", origin.to_degrees()));
        self.write_sensor("gnss0", &self.rig.antenna_m.into(), &origin)
    }

    /// Writes the IMU's samples, the truth and the calibration.
    pub fn finish(self, states: &[TrueState]) -> Result<()> {
        let lines = states.iter().map(
            |TrueState { sample, body_to_world: Pose { translation, rotation: q }, velocity_m_per_s, biases }| {
                let turn = [q.w, q.i, q.j, q.k];
                line(
                    sample.time_s,
                    translation.vector.iter().chain(&turn).chain(velocity_m_per_s).chain(biases.iter().flatten()),
                )
            },
        );
        self.write_table(&format!("{TRUTH}/data.csv"), "px,py,pz,qw,qx,qy,qz,vx,vy,vz,bwx,bwy,bwz,bax,bay,baz", lines)?;
        if let Some(ImuNoise { density, random_walk }) = self.rig.imu {
            let lines = states.iter().map(|TrueState { sample, .. }| {
                line(sample.time_s, sample.rate_rad_per_s.iter().chain(&sample.force_m_per_s2))
            });
            self.write_table("imu0/data.csv", "wx,wy,wz,ax,ay,az", lines)?;
            let figures = ["gyroscope", "accelerometer"].into_iter().enumerate().map(|(kind, name)| {
                format!("{name}_noise_density: {}\n{name}_random_walk: {}\n", density[kind], random_walk[kind])
            });
            self.write_sensor("imu0", &Pose::identity(), &String::from_iter(figures))?;
        }
        self.rig.cameras.iter().enumerate().try_for_each(
            |(number, RigCamera { pinhole, distortion, size, camera_to_body, .. })| {
                let (intrinsics, coefficients) =
                    ([pinhole.focal_length, pinhole.principal_point].concat(), distortion.0);
                let keys = format!(
                    "resolution: {size:?}\ncamera_model: pinhole\nintrinsics: {intrinsics:?}\n\
                 distortion_model: radial-tangential\ndistortion_coefficients: {coefficients:?}\n"
                );
                self.write_sensor(&format!("cam{number}"), camera_to_body, &keys)
            },
        )
    }

    fn write_sensor(&self, name: &str, to_body: &Pose, keys: &str) -> Result<()> {
        let text =
            format!("T_BS:\n  cols: 4\n  rows: 4\n  data: {:?}\n{keys}", to_body.to_matrix().transpose().as_slice());
        write_atomic(&self.root.join(name).join(yaml::FILE_NAME), text.as_bytes())
    }

    fn write_table(&self, name: &str, titles: &str, lines: impl Iterator<Item = String>) -> Result<()> {
        write_atomic(
            &self.root.join(name),
            String::from_iter([format!("#time [ns],{titles}\n")].into_iter().chain(lines)).as_bytes(),
        )
    }
}

/// A double's seconds since 1970 are good to a microsecond.
fn stamp(time_s: f64) -> u64 {
    (time_s * 1e6).round() as u64 * 1000
}

fn line<'a>(time_s: f64, values: impl Iterator<Item = &'a f64>) -> String {
    format!("{}{}\n", stamp(time_s), String::from_iter(values.map(|value| format!(",{value:.9}"))))
}
