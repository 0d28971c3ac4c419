//! Depth from two cameras side by side: rectification, and semi-global matching.

mod matching;

use anyhow::{Result, ensure};
use image::RgbImage;
use image::imageops::{grayscale, interpolate_bilinear};
use noctule_geometry::{DepthImage, Pose, RigCamera, UnitQuaternion, Vector3};

const MOST_SIDE: usize = 4096;
/// Under this disparity, a depth is mostly noise.
const LEAST_DISPARITY_PX: f32 = 1.0;

#[derive(Debug)]
pub struct StereoPair {
    cameras: [RigCamera; 2],
    rectified: RigCamera,
    pub baseline_m: f64,
    /// For each camera and each rectified pixel, where its own image shows that.
    sources: [Vec<Option<[f32; 2]>>; 2],
}

impl StereoPair {
    pub fn new(cameras @ [left, right]: [RigCamera; 2]) -> Result<Self> {
        let along = right.camera_to_body.translation.vector - left.camera_to_body.translation.vector;
        let (forward, [width, height]) =
            (left.camera_to_body * Vector3::z() + right.camera_to_body * Vector3::z(), left.size);
        ensure!(
            along.norm() > 1e-3
                && (left.camera_to_body * Vector3::x()).dot(&along) > 0.9 * along.norm()
                && forward.norm() > 1.9,
            "for depth, the second camera must be to the right of the first, and look the same way"
        );
        ensure!(
            (16..=MOST_SIDE).contains(&width) && (16..=MOST_SIDE).contains(&height),
            "for depth, images must have 16 to {MOST_SIDE} pixels a side"
        );
        let down = forward.cross(&along);
        let turn = UnitQuaternion::face_towards(&along.cross(&down), &down);
        let rectified =
            RigCamera::new(left.pinhole, left.size, Pose::from_parts(left.camera_to_body.translation, turn));
        let sources = cameras.map(|camera| {
            let to_own = camera.camera_to_body.rotation.inverse() * turn;
            (0..width * height)
                .map(|pixel| camera.pixel(&(to_own * left.pinhole.ray([pixel % width, pixel / width]))))
                .collect()
        });
        Ok(Self { cameras, rectified, baseline_m: along.norm(), sources })
    }

    pub fn cameras(&self) -> &[RigCamera; 2] {
        &self.cameras
    }

    /// The left camera without distortion, turned so that its rows are the right one's.
    pub fn rectified(&self) -> &RigCamera {
        &self.rectified
    }

    /// The rectified left image, and its depths. The images must have their cameras' sizes.
    pub fn depth(&self, left: &RgbImage, right: &RgbImage) -> (RgbImage, DepthImage) {
        let (left, right) = rayon::join(|| self.rectify(0, left), || self.rectify(1, right));
        let (RigCamera { pinhole, size, .. }, disparities) =
            (self.rectified, matching::disparities(&grayscale(&left), &grayscale(&right)));
        let depths_m = disparities.iter().enumerate().map(|(pixel, &disparity_px)| {
            let is_seen = self.sources[0][pixel].is_some() && self.sources[1][pixel - disparity_px as usize].is_some();
            if is_seen && disparity_px >= LEAST_DISPARITY_PX {
                (pinhole.focal_length[0] * self.baseline_m) as f32 / disparity_px
            } else {
                0.0
            }
        });
        (left, DepthImage::new(pinhole, size, depths_m.collect()).expect("there is a disparity for each pixel"))
    }

    fn rectify(&self, camera: usize, image: &RgbImage) -> RgbImage {
        let ([width, height], last) =
            (self.rectified.size.map(|side| side as u32), self.cameras[camera].size.map(|side| side as f32 - 1.0));
        RgbImage::from_fn(width, height, |x, y| {
            let source = self.sources[camera][(y * width + x) as usize];
            source
                .and_then(|[x, y]| interpolate_bilinear(image, x.clamp(0.0, last[0]), y.clamp(0.0, last[1])))
                .unwrap_or([0; 3].into())
        })
    }
}

#[cfg(test)]
mod tests {
    use noctule_geometry::{Distortion, Pinhole};

    use super::*;

    #[test]
    fn a_slanted_wall_is_found_through_two_skewed_and_distorted_cameras() {
        let cameras = [(0.0, [0.01, 0.02, -0.01]), (0.15, [-0.02, -0.01, 0.02])].map(|(x_m, turn)| {
            let mut camera = RigCamera::new(
                Pinhole::from_field_of_view([240, 160], 1.2),
                [240, 160],
                Pose::new(Vector3::x() * x_m, turn.into()),
            );
            camera.distortion = Distortion([-0.2, 0.05, 0.0, 0.0, 0.0]);
            camera
        });
        // The wall is z = 2 + 0.3 x.
        let reach =
            |pose: &Pose, ray: Vector3<f64>| (2.0 + 0.3 * pose.translation.x) / ((pose * ray).z - 0.3 * (pose * ray).x);
        let [left, right] = cameras.map(|camera| {
            RgbImage::from_fn(240, 160, |x, y| {
                let ray = camera.ray([x as f32, y as f32]).unwrap();
                let point = camera.camera_to_body.translation.vector
                    + camera.camera_to_body * ray * reach(&camera.camera_to_body, ray);
                let wave = |number: i32| {
                    ((point.x * f64::from(number * 5).cos() + point.y * f64::from(number * 5).sin())
                        * 12.0
                        * 1.25f64.powi(number))
                    .sin()
                };
                [(128.0 + 14.0 * (0..10).map(wave).sum::<f64>()) as u8; 3].into()
            })
        });
        let pair = StereoPair::new(cameras).unwrap();
        let (RigCamera { pinhole, camera_to_body, .. }, (_, depth)) = (pair.rectified(), pair.depth(&left, &right));
        let found = depth.depths_m().iter().enumerate().filter(|(_, depth_m)| **depth_m > 0.0);
        let errors = Vec::from_iter(found.map(|(pixel, &depth_m)| {
            (f64::from(depth_m) / reach(camera_to_body, pinhole.ray([pixel % 240, pixel / 240])) - 1.0).abs()
        }));
        let mean = errors.iter().sum::<f64>() / errors.len() as f64;
        assert!(errors.len() > 240 * 160 * 8 / 10 && mean < 0.02, "{} {mean}", errors.len());

        let blank = RgbImage::from_pixel(240, 160, [200; 3].into());
        assert!(pair.depth(&blank, &blank).1.depths_m().iter().all(|depth_m| *depth_m == 0.0));
        assert!(StereoPair::new([cameras[1], cameras[0]]).is_err());
    }
}
