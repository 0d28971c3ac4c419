//! Follows corners from frame to frame, and from the left image to the right.

mod patch;

use nalgebra::Vector3;
use noctule_geometry::{Pose, RigCamera, Track};
use patch::Pyramid;
use rayon::prelude::*;

use crate::image::Gray;
use crate::orb::corners;

const BORDER: usize = 10;
/// As a share of the side of the square that each feature would have to itself.
const SPACING: f32 = 0.55;
/// New corners are looked for once the tracks are down to this share.
const TOP_UP_AT: f64 = 0.9;
const OFF_EPIPOLAR_LINE_PX: f64 = 2.0;

pub struct Flow {
    cameras: Vec<RigCamera>,
    count: usize,
    /// A frame with fewer tracks is passed over, so that the next is compared with the one before.
    least: usize,
    last: Option<Pyramid>,
    next_id: u64,
}

impl Flow {
    pub fn new(cameras: Vec<RigCamera>, count: usize, least: usize) -> Self {
        Self { cameras, count, least, last: None, next_id: 0 }
    }

    /// The last frame's tracks in these images, and new ones. `motion` is a guess, from the first camera then to that
    /// camera now, and `inverse_depth` one of a track's then.
    pub fn advance(
        &mut self,
        (left, right): (&[u8], Option<&[u8]>),
        tracks: &[Track],
        motion: &Pose,
        inverse_depth: impl Fn(u64) -> f64 + Sync,
    ) -> Vec<Track> {
        let pyramid = |pixels, camera: &RigCamera| Pyramid::new(Gray::from_gray(pixels, camera.size));
        let (camera, right) = (&self.cameras[0], right.zip(self.cameras.get(1)));
        let (left, right) =
            rayon::join(|| pyramid(left, camera), || right.map(|(pixels, other)| (pyramid(pixels, other), other)));
        let follow = |track: &Track| {
            let (last, ray) = (self.last.as_ref()?, camera.ray(track.pixel)?);
            let guess = camera.pixel(&(motion * ray + motion.translation.vector * inverse_depth(track.id)));
            let mut guesses = guess.into_iter().chain([track.pixel]);
            Some(Track {
                pixel: guesses.find_map(|guess| last.find(track.pixel, &left, guess))?,
                right_pixel: None,
                ..*track
            })
        };
        let followed: Vec<Track> = tracks.par_iter().filter_map(follow).collect();
        let mut tracks = self.topped_up(followed, &left);
        self.next_id = tracks.iter().map(|track| track.id + 1).fold(self.next_id, u64::max);
        if let Some((image, other)) = right {
            let to_right = other.camera_to_body.inv_mul(&camera.camera_to_body);
            let pair = |track: &Track| {
                let (ray, shift) = (to_right * camera.ray(track.pixel)?, to_right.translation.vector);
                let guesses =
                    [inverse_depth(track.id), 0.0].into_iter().filter_map(|guess| other.pixel(&(ray + shift * guess)));
                let mut found = guesses.filter_map(|guess| left.find(track.pixel, &image, guess));
                found.find(|&pixel| is_on_epipolar_line(other, pixel, &ray, &shift))
            };
            tracks.par_iter_mut().for_each(|track| track.right_pixel = pair(track));
        }
        if tracks.len() >= self.least {
            self.last = Some(left);
        }
        tracks
    }

    /// Where tracks crowd, the older stay.
    fn topped_up(&self, followed: Vec<Track>, pyramid: &Pyramid) -> Vec<Track> {
        let (image, mut kept) = (pyramid.image(), Vec::new());
        let spacing_px = SPACING * ((image.width * image.height / self.count) as f32).sqrt();
        let has_room = |kept: &[Track], [x, y]: [f32; 2], least_px: f32| {
            kept.iter().all(|other| (other.pixel[0] - x).powi(2) + (other.pixel[1] - y).powi(2) >= least_px.powi(2))
        };
        for track in followed {
            kept.extend(has_room(&kept, track.pixel, spacing_px / 2.0).then_some(track));
        }
        if kept.len() as f64 >= TOP_UP_AT * self.count as f64 {
            return kept;
        }
        for (id, corner) in (self.next_id..).zip(corners(image, BORDER, self.count).iter().take(20 * self.count)) {
            let pixel = corner.pixel.map(|place| place as f32);
            if kept.len() < self.count && has_room(&kept, pixel, spacing_px) && pyramid.has_texture_at(pixel) {
                kept.push(Track { id, pixel, right_pixel: None });
            }
        }
        kept
    }
}

/// `ray` is the other camera's, and `shift` where that camera is, both in this one's frame.
fn is_on_epipolar_line(camera: &RigCamera, pixel: [f32; 2], ray: &Vector3<f64>, shift: &Vector3<f64>) -> bool {
    camera.ray(pixel).is_some_and(|own| {
        let (along, disparity) = ((shift.xy() - ray.xy() / ray.z * shift.z).normalize(), own.xy() - ray.xy() / ray.z);
        let tolerance = OFF_EPIPOLAR_LINE_PX / camera.pinhole.focal_length[0];
        along.perp(&disparity).abs() < tolerance && along.dot(&disparity) > -tolerance
    })
}
