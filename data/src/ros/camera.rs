//! Cameras and rigs from `CameraInfo` and TF.

use anyhow::{Context, Result, ensure};
use noctule_geometry::{Distortion, ImuNoise, Pinhole, Point3, Pose, Rig, RigCamera};

use super::{CameraInfo, Transforms};
use crate::sequence::{DISTORTION_RULE, distortion, pinhole};

/// That of a good MEMS unit. No standard message carries these figures.
pub const USUAL_IMU_NOISE: ImuNoise = ImuNoise { density: [2e-4, 2e-3], random_walk: [2e-5, 3e-3] };

/// Where ROS expects an image topic's calibration: beside the image, whatever its transport.
pub fn info_topic_of(image_topic: &str) -> String {
    let plain = ["/compressed", "/compressedDepth"].iter().find_map(|ending| image_topic.strip_suffix(ending));
    let plain = plain.unwrap_or(image_topic);
    format!("{}camera_info", &plain[..plain.rfind('/').map_or(0, |slash| slash + 1)])
}

/// The index of the pixel that shows a point of the camera's frame, if one does.
pub fn pixel_index(camera: &RigCamera, point: &Point3<f64>) -> Option<usize> {
    let [x, y] = if camera.distortion == Distortion::default() {
        camera.pinhole.pixel(point, camera.size)?
    } else {
        camera.pixel(&point.coords)?.map(|place| (place + 0.5) as usize)
    };
    (x < camera.size[0] && y < camera.size[1]).then(|| y * camera.size[0] + x)
}

fn is_rectified(image_topic: &str) -> bool {
    image_topic.split(['/', '_']).any(|word| word == "rect" || word == "rectified")
}

impl CameraInfo {
    /// The camera of a topic's images, after binning and cropping, at the origin of its own frame.
    ///
    /// A topic with `rect` in its name holds rectified images, which `P` describes; any other has `K` and `D`.
    pub fn camera(&self, image_topic: &str) -> Result<RigCamera> {
        let (k, p, uses_p) = (&self.k, &self.p, is_rectified(image_topic) && self.p[0] != 0.0);
        ensure!(uses_p || k[0] != 0.0, "the camera is not calibrated, since its K is zero; calibrate it");
        let Pinhole { focal_length, principal_point } =
            pinhole(if uses_p { [p[0], p[5], p[2], p[6]] } else { [k[0], k[4], k[2], k[5]] })?;
        let is_cropped = self.roi.width > 0 && self.roi.height > 0;
        let (corner, whole) = match is_cropped {
            true => ([self.roi.x_offset, self.roi.y_offset], [self.roi.width, self.roi.height]),
            false => ([0; 2], [self.width, self.height]),
        };
        let binning = self.binning.map(|factor| factor.max(1));
        let [fx, fy] = [0, 1].map(|axis| focal_length[axis] / f64::from(binning[axis]));
        let [cx, cy] = [0, 1].map(|axis| {
            let factor = f64::from(binning[axis]);
            (principal_point[axis] - f64::from(corner[axis]) - (factor - 1.0) / 2.0) / factor
        });
        let size = [0, 1].map(|axis| (whole[axis] / binning[axis]) as usize);
        let mut camera = RigCamera::new(pinhole([fx, fy, cx, cy])?, size, Pose::identity());
        camera.distortion = if is_rectified(image_topic) { Distortion::default() } else { self.distortion()? };
        Ok(camera)
    }

    /// The same, if it is for images of this size.
    pub fn camera_for(&self, image_topic: &str, size @ [width, height]: [usize; 2]) -> Result<RigCamera> {
        let camera = self.camera(image_topic)?;
        let [own_width, own_height] = camera.size;
        ensure!(
            camera.size == size,
            "the image is {width}x{height}, and its CameraInfo is for {own_width}x{own_height}; publish the one for these images"
        );
        Ok(camera)
    }

    fn distortion(&self) -> Result<Distortion> {
        let (mut padded, (known, rest)) = ([0.0; 5], self.d.split_at(self.d.len().min(5)));
        let is_radial = ["", "plumb_bob", "rational_polynomial", "radtan"].contains(&self.distortion_model.as_str());
        ensure!(
            self.d.is_empty() || is_radial && rest.iter().all(|coefficient| *coefficient == 0.0),
            "the lens model `{}` with {} coefficients is not supported; use the rectified topic",
            self.distortion_model.escape_debug(),
            self.d.len()
        );
        padded[..known.len()].copy_from_slice(known);
        distortion(&padded).with_context(|| format!("the camera's D {DISTORTION_RULE}"))
    }
}

/// One or two cameras, each with its topic, and perhaps the frames of an IMU and an antenna.
///
/// Also returns the rig's own frame, which is the IMU's, or else the first camera's.
pub fn rig_of<'a>(
    cameras: &[(&str, &'a CameraInfo)],
    (imu, antenna): (Option<(&'a str, ImuNoise)>, Option<&str>),
    transforms: &Transforms,
) -> Result<(Rig, &'a str)> {
    let (mut rig, first) = (Rig::default(), cameras[0].1);
    let body = imu.map_or(first.header.frame_id.as_str(), |(frame, _)| frame);
    for (topic, info) in cameras {
        let mut camera = info.camera(topic).map_err(|error| error.context(info_topic_of(topic)))?;
        // A rectified pair shares the left camera's frame, and the right one's P holds the baseline.
        let baseline_m = (first.p[3] - info.p[3]) / info.p[0];
        camera.camera_to_body = if is_rectified(topic) && baseline_m.is_normal() {
            transforms.latest(&first.header.frame_id, body)?.1 * Pose::translation(baseline_m, 0.0, 0.0)
        } else {
            transforms.latest(&info.header.frame_id, body)?.1
        };
        rig.cameras.push(camera);
    }
    if let Some(antenna) = antenna {
        rig.antenna_m = transforms.latest(antenna, body)?.1.translation.vector;
    }
    rig.imu = imu.map(|(_, noise)| noise);
    Ok((rig, body))
}
