//! What sets the colour camera of an RGB-D sensor apart from the pinhole of its depth images.

use crate::{Pinhole, Pose, RigCamera};

/// Radial and tangential distortion, with OpenCV's coefficients k1, k2, p1, p2 and k3.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Distortion(pub [f64; 5]);

impl Distortion {
    /// Where the lens shows a point of the plane z = 1.
    pub fn apply(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        let ([k1, k2, p1, p2, k3], r2) = (self.0, x * x + y * y);
        let radial = 1.0 + r2 * (k1 + r2 * (k2 + r2 * k3));
        [
            x * radial + 2.0 * p1 * x * y + p2 * (r2 + 2.0 * x * x),
            y * radial + p1 * (r2 + 2.0 * y * y) + 2.0 * p2 * x * y,
        ]
    }

    /// The inverse of [`apply`](Self::apply), where there is one.
    pub fn remove(&self, shown: [f64; 2]) -> Option<[f64; 2]> {
        let mut point = shown;
        for _ in 0..100 {
            let at = self.apply(point);
            let miss = [shown[0] - at[0], shown[1] - at[1]];
            if miss[0].abs() + miss[1].abs() < 1e-7 {
                return Some(point);
            }
            // A full step overshoots where the lens stretches the image.
            point = [0, 1].map(|axis| point[axis] + 0.8 * miss[axis]);
        }
        None
    }
}

/// The colour camera of an RGB-D sensor. By default it is the depth camera, without distortion.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ColorCamera {
    /// That of its images, and of the depth images if they are aligned to them.
    pub distortion: Distortion,
    /// If they are not: its own intrinsics, and the motion from the depth camera's frame to its own.
    pub apart: Option<(Pinhole, Pose)>,
}

impl ColorCamera {
    /// As a camera of this size in pixels on a body whose frame is the depth camera's.
    pub fn mounted_on(&self, depth_camera: &Pinhole, size: [usize; 2]) -> RigCamera {
        let (pinhole, depth_to_color) = self.apart.unwrap_or((*depth_camera, Pose::identity()));
        RigCamera { pinhole, distortion: self.distortion, size, camera_to_body: depth_to_color.inverse() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worked_example() {
        let [x, y] = Distortion([0.1, 0.0, 0.01, 0.0, 0.0]).apply([0.3, 0.4]);
        assert!((x - (0.3 * 1.025 + 0.0024)).abs() < 1e-12 && (y - (0.4 * 1.025 + 0.0057)).abs() < 1e-12);
    }

    #[test]
    fn removing_undoes_applying_up_to_the_corners() {
        for lens in [[0.2624, -0.9531, -0.0054, 0.0026, 1.1633], [-0.283, 0.074, 0.0002, 0.0, 0.0]].map(Distortion) {
            for point in [[0.0, 0.0], [0.6, 0.48], [-0.6, 0.1], [0.2, -0.48]] {
                let back = lens.remove(lens.apply(point)).unwrap();
                assert!((back[0] - point[0]).abs() + (back[1] - point[1]).abs() < 1e-6);
            }
        }
        assert_eq!(Distortion([-2.0, 0.0, 0.0, 0.0, 0.0]).remove([3.0, 3.0]), None);
    }
}
