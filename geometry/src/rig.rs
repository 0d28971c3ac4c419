//! The sensors of a visual-inertial robot, and what they measure.

use nalgebra::Vector3;

use crate::{Distortion, Pinhole, Pose};

/// Near enough everywhere on the ground, since an accelerometer's bias takes up the rest.
pub const GRAVITY_M_PER_S2: f64 = 9.81;

/// Sensors that are fixed to each other. The body's frame is the IMU's, if there is one.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Rig {
    /// One, or the left and the right.
    pub cameras: Vec<RigCamera>,
    /// `None` without an IMU.
    pub imu: Option<ImuNoise>,
    /// Where the GNSS antenna is in the body's frame, in metres.
    pub antenna_m: Vector3<f64>,
}

/// A calibrated camera with a global shutter.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RigCamera {
    /// Its intrinsics.
    pub pinhole: Pinhole,
    /// That of its lens.
    pub distortion: Distortion,
    /// Width and height in pixels.
    pub size: [usize; 2],
    /// Where it is on the rig.
    pub camera_to_body: Pose,
}

impl RigCamera {
    /// One without distortion.
    pub fn new(pinhole: Pinhole, size: [usize; 2], camera_to_body: Pose) -> Self {
        Self { pinhole, distortion: Distortion::default(), size, camera_to_body }
    }

    /// Where the image shows a direction of the camera's frame, if it does.
    pub fn pixel(&self, direction: &Vector3<f64>) -> Option<[f32; 2]> {
        let (Pinhole { focal_length, principal_point }, plane) = (self.pinhole, direction.xy() / direction.z);
        let shown = self.distortion.apply(plane.into());
        let pixel = [0, 1].map(|axis| focal_length[axis] * shown[axis] + principal_point[axis]);
        let is_inside = (0..2).all(|axis| (-0.5..self.size[axis] as f64 - 0.5).contains(&pixel[axis]));
        // Far outside the view, a lens's polynomial folds back into the image.
        let is_unfolded = shown[0].hypot(shown[1]) >= plane.norm() / 2.0;
        (direction.z > 0.0 && is_inside && is_unfolded).then(|| pixel.map(|place| place as f32))
    }

    /// The direction that a pixel shows, with z = 1.
    pub fn ray(&self, pixel: [f32; 2]) -> Option<Vector3<f64>> {
        let Pinhole { focal_length, principal_point } = self.pinhole;
        let shown = [0, 1].map(|axis| (f64::from(pixel[axis]) - principal_point[axis]) / focal_length[axis]);
        self.distortion.remove(shown).map(|[x, y]| Vector3::new(x, y, 1.0))
    }
}

/// An IMU's noise as its data sheet or Kalibr gives it. Each pair is the gyroscope's and the accelerometer's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ImuNoise {
    /// In rad/s/√Hz and m/s²/√Hz.
    pub density: [f64; 2],
    /// Of the biases, in rad/s²/√Hz and m/s³/√Hz.
    pub random_walk: [f64; 2],
}

/// One reading of an IMU, in its own frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ImuSample {
    /// On the cameras' clock.
    pub time_s: f64,
    /// The gyroscope's.
    pub rate_rad_per_s: Vector3<f64>,
    /// The accelerometer's. At rest it points up.
    pub force_m_per_s2: Vector3<f64>,
}

/// Where one frame shows a feature that is followed through the frames.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Track {
    /// The same in every frame.
    pub id: u64,
    /// In the first camera's image.
    pub pixel: [f32; 2],
    /// In the second's.
    pub right_pixel: Option<[f32; 2]>,
}
