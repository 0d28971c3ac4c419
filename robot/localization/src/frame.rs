//! What goes into the SLAM for each frame, and what it is made into.

use anyhow::{Result, ensure};
use noctule_geometry::{ColorCamera, DepthImage};

use crate::SlamConfig;
use crate::camera::Camera;
use crate::dense::{Sampler, Thumbnails};
use crate::features::Features;
use crate::image::Gray;
use crate::orb;
use crate::semantics::{self, Labels, MovingMask, Scene};

const LEAST_SIDE: usize = 120;
const MOST_SIDE: usize = 8192;

/// One moment of an RGB-D camera.
#[derive(Clone, Copy)]
pub struct RgbdFrame<'a> {
    pub(crate) time_s: f64,
    rgb: &'a [u8],
    depth: &'a DepthImage,
    labels: Option<Labels<'a>>,
}

impl<'a> RgbdFrame<'a> {
    /// `rgb` has three bytes for each of the depth image's pixels, row by row.
    pub fn new(time_s: f64, rgb: &'a [u8], depth: &'a DepthImage) -> Self {
        Self { time_s, rgb, depth, labels: None }
    }

    /// On the camera's clock.
    pub fn time_s(&self) -> f64 {
        self.time_s
    }

    /// With a class for each pixel of the colour image, and the list of the classes that move.
    pub fn with_labels(self, classes: &'a [u8], moving: &'a [u8]) -> Self {
        Self { labels: Some(Labels { classes, moving }), ..self }
    }

    /// For each depth pixel, whether it shows something that moves, as the SLAM judges it.
    #[doc(hidden)]
    pub fn moving_pixels(&self, config: &SlamConfig) -> Result<Vec<bool>> {
        self.check()?;
        let (depths_m, size) = (self.depth.depths_m(), self.depth.size());
        let mask = self
            .labels
            .filter(|_| config.semantics.mask)
            .map(|labels| semantics::read(labels, depths_m, size, config.semantics.mad).0);
        Ok(mask.map_or(vec![false; depths_m.len()], |mask| mask.pixels(depths_m, size[0])))
    }

    fn check(&self) -> Result<()> {
        let (pixels, [width, height]) = (self.depth.depths_m().len(), self.depth.size());
        ensure!(
            self.rgb.len() == 3 * pixels && self.labels.is_none_or(|labels| labels.classes.len() == pixels),
            "the colour image and the labels must have the depth image's size, {width}x{height}"
        );
        ensure!(
            width.min(height) >= LEAST_SIDE
                && width.max(height) <= MOST_SIDE
                && width.max(height) <= 8 * width.min(height),
            "an image of {width}x{height} cannot be tracked; give {LEAST_SIDE} to {MOST_SIDE} pixels a side, and neither over eight times the other"
        );
        Ok(())
    }
}

/// What tracking works on.
pub struct Percept {
    pub features: Features,
    pub thumbnails: Thumbnails,
    /// `None` without labels.
    pub scene: Option<Scene>,
    /// The pixels of the keypoints that were kept, and of the corners that were not.
    pub kept: Vec<[f32; 2]>,
    pub rejected: Vec<[f32; 2]>,
}

/// Turns the frames of one camera into percepts.
pub struct Eye {
    pub camera: Camera,
    color: ColorCamera,
    sampler: Sampler,
}

impl Eye {
    pub fn for_frame(frame: &RgbdFrame, color: ColorCamera, config: &SlamConfig) -> Result<Self> {
        frame.check()?;
        let pinhole = color.apart.map_or(*frame.depth.camera(), |(pinhole, _)| pinhole);
        let ([cx, cy], size @ [width, height]) = (pinhole.principal_point, frame.depth.size());
        ensure!(
            pinhole.suits(size),
            "the colour camera's centre ({cx}, {cy}) does not suit an image of {width}x{height}; give its intrinsics at this size"
        );
        let camera = Camera { pinhole, distortion: color.distortion, size, inverse_depth_noise: config.depth_noise_m };
        Ok(Self { camera, color, sampler: Sampler::new(&camera) })
    }

    pub fn perceive(&self, frame: &RgbdFrame, config: &SlamConfig) -> Result<Percept> {
        let size @ [width, height] = self.camera.size;
        frame.check()?;
        ensure!(
            frame.depth.size() == size,
            "the first frame was {width}x{height}, and this one is not; give frames of one size"
        );
        let registered = self.color.apart.map(|(_, depth_to_color)| self.camera.register(frame.depth, &depth_to_color));
        let depths_m = registered.as_deref().unwrap_or(frame.depth.depths_m());
        let (image, read) = rayon::join(
            || Gray::from_rgb(frame.rgb, size),
            || frame.labels.map(|labels| semantics::read(labels, depths_m, size, config.semantics.mad)),
        );
        let (mask, scene): (Option<MovingMask>, _) = read.unzip();
        let mask = mask.filter(|_| config.semantics.mask);
        let is_rejected = |[x, y]: [f32; 2]| {
            mask.as_ref()
                .is_some_and(|mask| mask.covers([x, y], depths_m[(y + 0.5) as usize * width + (x + 0.5) as usize]))
        };
        let ((keypoints, rejected), thumbnails) = rayon::join(
            || orb::extract(&image, config.features, is_rejected),
            || self.sampler.thumbnails(&image, depths_m, is_rejected),
        );
        let (features, kept) = (
            Features::new(&keypoints, depths_m, &self.camera),
            keypoints.iter().map(|keypoint| keypoint.pixel).collect(),
        );
        Ok(Percept { features, thumbnails, scene, kept, rejected })
    }
}
