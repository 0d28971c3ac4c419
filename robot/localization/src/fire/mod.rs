//! FIRE: the ranges of tracked keypoints, from one camera and from odometry that may be noisy and late.

mod adjustment;
mod config;
mod odometry;
#[cfg(test)]
mod tests;
mod two_view;
mod window;

use adjustment::Link;
use anyhow::{Result, ensure};
pub use config::FireConfig;
use noctule_geometry::{Keypoint, Pose, RigCamera, Track};
use odometry::Odometry;
pub(crate) use two_view::refine_motion;
use window::{Ray, Window};

use crate::flow::Flow;

const SIDES_PX: std::ops::RangeInclusive<usize> = 64..=16_384;
/// A keyframe is also made when the last one's tracks are down to this share of all, so that the new ones count.
const LEAST_SHARED: f64 = 0.7;
/// Such a keyframe measures ranges if it has come this share of the way to a regular one.
const LEAST_PROGRESS: f64 = 0.4;
/// A patch changes shape as it moves against the far scenery: the parallax in radians that doubles a track's variance.
const BLURRING_PARALLAX: f64 = 0.04;
/// A track wanders while the camera hovers: after this many images its variance has doubled.
const WANDERING_IMAGES: f64 = 20.0;

/// Estimates the camera's motion and the inverse ranges of the corners that it tracks.
///
/// Ranges are measured only when the camera has moved, so hovering and turning leave them as they are.
pub struct Fire {
    config: FireConfig,
    camera: RigCamera,
    flow: Flow,
    odometry: Odometry,
    tracks: Vec<Track>,
    /// From the first image on.
    window: Option<Window>,
    /// The last image's time, and the motion from the latest keyframe's camera to that image's.
    last: Option<(f64, Pose)>,
    images_since_keyframe: u32,
}

/// What is known at one image.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sight {
    /// In metres. The world is the odometry's frame at the first image, and keeps the direction of its z axis.
    pub body_to_world: Pose,
    /// Every track that has been measured, however roughly, in this image's camera frame.
    pub keypoints: Vec<Keypoint>,
    /// The number of tracks, measured or not.
    pub tracks: usize,
    /// Whether the camera has moved far enough to measure the ranges again.
    pub is_keyframe: bool,
    /// Whether the odometry has jumped since the last image. The pose does not follow it.
    pub has_jumped: bool,
}

impl Fire {
    /// Fails if the camera's calibration is not usable.
    pub fn new(config: FireConfig, camera: RigCamera) -> Result<Self> {
        let ([width, height], pinhole) = (camera.size, camera.pinhole);
        ensure!(
            SIDES_PX.contains(&width) && SIDES_PX.contains(&height),
            "the camera's images are {width}x{height}, and each side must be {} to {} pixels",
            SIDES_PX.start(),
            SIDES_PX.end()
        );
        ensure!(
            pinhole.focal_length.iter().all(|length| (1.0..1e6).contains(length))
                && pinhole.principal_point.iter().chain(&camera.distortion.0).all(|value| value.is_finite())
                && odometry::is_rigid(&camera.camera_to_body),
            "the camera needs positive focal lengths, a finite centre and distortion, and a rigid mount"
        );
        Ok(Self {
            flow: Flow::new(vec![camera], config.tracks, 0),
            odometry: Odometry::new(config.odometry, camera.camera_to_body),
            config,
            camera,
            tracks: Vec::new(),
            window: None,
            last: None,
            images_since_keyframe: 0,
        })
    }

    /// Takes a pose in metres, before the image of the same time. One that is not finite, or not later than the last,
    /// is an error and changes nothing.
    pub fn push_odometry(&mut self, time_s: f64, body_to_odometry: Pose) -> Result<()> {
        self.odometry.push(time_s, body_to_odometry)
    }

    /// Takes an image row by row. One of the wrong size, not later than the last, or before any odometry is an error
    /// and changes nothing.
    pub fn push_image(&mut self, time_s: f64, gray: &[u8]) -> Result<Sight> {
        let ([width, height], last_s) = (self.camera.size, self.last.map_or(time_s, |(last_s, _)| last_s));
        ensure!(gray.len() == width * height, "an image has {} pixels, and the camera {width}x{height}", gray.len());
        ensure!(time_s.is_finite(), "an image's time is {time_s}");
        ensure!(self.last.is_none() || time_s > last_s, "the image at {time_s} s is not later than that at {last_s} s");
        ensure!(!self.odometry.is_empty(), "the image at {time_s} s has no odometry; push that first");
        let (window, motion) = (self.window.as_ref(), self.odometry.guess([last_s, time_s]).motion);
        let inverse_depth = |id| {
            let ray = self.tracks.iter().find(|track| track.id == id).and_then(|track| self.camera.ray(track.pixel));
            window.zip(ray).map_or(0.0, |(window, ray)| window.inverse_range(id) * ray.norm())
        };
        let tracks = self.flow.advance((gray, None), &self.tracks, &motion, inverse_depth);
        Ok(self.push_tracks(time_s, tracks))
    }

    fn push_tracks(&mut self, time_s: f64, mut tracks: Vec<Track>) -> Sight {
        let ray = |track: &Track| Some((track.id, self.camera.ray(track.pixel)?.normalize()));
        let mut rays = Vec::from_iter(tracks.iter().filter_map(ray));
        let mut window = self.window.take().unwrap_or_else(|| Window::new(time_s, self.odometry.camera_at(time_s)));
        let (since, is_keyframe) = match self.last {
            Some(last) => self.follow(&mut window, last, time_s, &mut rays),
            None => (None, false),
        };
        if since.is_none() {
            window.admit(&rays);
            self.images_since_keyframe = 0;
        }
        tracks.retain(|track| rays.iter().any(|(id, _)| *id == track.id));
        let motion = since.as_ref().map_or_else(Pose::identity, |link| link.motion);
        let sight = Sight {
            body_to_world: window.latest_to_world() * (self.camera.camera_to_body * motion).inverse(),
            keypoints: rays.iter().filter_map(|ray| window.keypoint(ray, since.as_ref())).collect(),
            tracks: tracks.len(),
            is_keyframe,
            has_jumped: self.odometry.take_jump(),
        };
        self.odometry.keep_around(&Vec::from_iter(window.times_s().chain([time_s])));
        (self.tracks, self.window, self.last) = (tracks, Some(window), Some((time_s, motion)));
        sight
    }

    /// Fits the motion since the latest keyframe, and removes the rays that disagree. Returns it unless this image
    /// became a keyframe, and whether ranges were measured.
    fn follow(
        &mut self,
        window: &mut Window,
        (last_s, last_motion): (f64, Pose),
        time_s: f64,
        rays: &mut Vec<Ray>,
    ) -> (Option<Link>, bool) {
        let (times_s, rule) = ([window.time_s, time_s], self.config.keyframes);
        let noise_px =
            self.config.track_noise_px * (1.0 + f64::from(self.images_since_keyframe) / WANDERING_IMAGES).sqrt();
        let mut link = Link {
            times_s,
            motion: crate::lie::renormalized(self.odometry.guess([last_s, time_s]).motion * last_motion),
            guess: self.odometry.guess(times_s),
            noise: noise_px / self.camera.pinhole.focal_length[0],
            blurring_parallax: BLURRING_PARALLAX,
        };
        let (shared, points): (Vec<Ray>, _) = rays.iter().filter_map(|ray| Some((*ray, window.step_of(ray)?))).unzip();
        let (mut steps, mut parallax) = (Vec::new(), 0.0);
        if let Some(fit) = two_view::fit(link.clone(), points) {
            for (ray, inverse_range_per_m) in shared.into_iter().zip(fit.inverse_ranges_per_m) {
                match inverse_range_per_m {
                    Some(inverse_range_per_m) => steps.push((ray, inverse_range_per_m)),
                    None => rays.retain(|(id, _)| *id != ray.0),
                }
            }
            (link, parallax) = (fit.link, fit.parallax);
        } else {
            link.motion = link.guess.motion;
        }
        let step_m = link.motion.translation.vector.norm();
        let progress = (parallax / rule.parallax_deg.to_radians()).max(step_m / rule.greatest_step_m);
        // Without odometry to vouch for it, a step may be one that the fit made of a turn.
        let is_sure = step_m >= rule.least_step_m && step_m > 2.0 * link.guess.noise_m.min(rule.greatest_step_m / 2.0);
        let has_baseline = is_sure && progress >= LEAST_PROGRESS;
        let is_stale = (steps.len() as f64) < LEAST_SHARED * rays.len() as f64;
        if !(is_stale || has_baseline && progress >= 1.0) {
            self.images_since_keyframe = self.images_since_keyframe.saturating_add(1);
            return (Some(link), false);
        }
        window.extend(link, &steps, has_baseline);
        window.adjust(&self.odometry);
        window.shorten(self.config.window, &mut self.odometry);
        (None, has_baseline)
    }
}
