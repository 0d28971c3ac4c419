//! The reprojection factor.
//!
//! A landmark is x, y and an inverse depth in 1/m, in the first camera of the frame that hosts it. That stays finite
//! for things on the horizon, and for those whose depth one camera has not seen yet.

use nalgebra::{Matrix2x3, Matrix2x6, Matrix3, Vector2, Vector3};
use noctule_geometry::{Pose, RigCamera};

use crate::lie::matrix;

/// With a ray of length about 1. Nearer to the camera's plane, a projection means nothing.
const LEAST_AHEAD: f64 = 0.02;

#[derive(Clone, Copy)]
pub struct Sighting {
    pub node: usize,
    pub camera: usize,
    /// Undistorted, on the plane z = 1.
    pub place: Vector2<f64>,
}

/// A pose, ready for many points.
#[derive(Clone, Copy)]
pub struct Placement {
    rotation: Matrix3<f64>,
    position: Vector3<f64>,
}

impl From<&Pose> for Placement {
    fn from(pose: &Pose) -> Self {
        Self { rotation: matrix(&pose.rotation), position: pose.translation.vector }
    }
}

#[derive(Clone)]
pub struct Optics {
    /// From each camera to the body.
    mounts: Vec<Placement>,
    /// Each one's focal length over the noise of a pixel.
    pub sharpness: Vec<f64>,
}

pub struct Derivatives {
    pub by_landmark: Matrix2x3<f64>,
    /// By the host's pose, and by that of the frame that sees it.
    pub by_poses: [Matrix2x6<f64>; 2],
}

impl Optics {
    pub fn new(cameras: &[RigCamera], noise_px: f64) -> Self {
        Self {
            mounts: cameras.iter().map(|camera| (&camera.camera_to_body).into()).collect(),
            sharpness: cameras.iter().map(|camera| camera.pinhole.focal_length[0] / noise_px).collect(),
        }
    }

    /// The landmark in the host's body frame, in the viewer's, and in a camera's, each times its inverse depth.
    #[inline]
    pub fn transfer(
        &self,
        landmark: &Vector3<f64>,
        [host, viewer]: [&Placement; 2],
        camera: usize,
    ) -> [Vector3<f64>; 3] {
        let (first, own, nearness) = (&self.mounts[0], &self.mounts[camera], landmark.z);
        let in_host = first.rotation * landmark.xy().push(1.0) + first.position * nearness;
        let in_viewer =
            viewer.rotation.tr_mul(&(host.rotation * in_host + (host.position - viewer.position) * nearness));
        [in_host, in_viewer, own.rotation.tr_mul(&(in_viewer - own.position * nearness))]
    }

    /// Whitened; `None` if the landmark is not before the camera.
    #[inline]
    pub fn residual(
        &self,
        landmark: &Vector3<f64>,
        poses: [&Placement; 2],
        sighting: &Sighting,
    ) -> Option<Vector2<f64>> {
        let [.., point] = self.transfer(landmark, poses, sighting.camera);
        (point.z > LEAST_AHEAD).then(|| (point.xy() / point.z - sighting.place) * self.sharpness[sighting.camera])
    }

    #[inline]
    pub fn derivatives(
        &self,
        landmark: &Vector3<f64>,
        poses @ [host, viewer]: [&Placement; 2],
        camera: usize,
    ) -> Derivatives {
        let ([in_host, in_viewer, point], first, own) =
            (self.transfer(landmark, poses, camera), &self.mounts[0], &self.mounts[camera]);
        let projection = Matrix2x3::new(1.0, 0.0, -point.x / point.z, 0.0, 1.0, -point.y / point.z)
            * (self.sharpness[camera] / point.z);
        let by_viewer = projection * own.rotation.transpose();
        let by_world = by_viewer * viewer.rotation.transpose();
        let by_host = by_world * host.rotation;
        let mut by_landmark = by_host * first.rotation;
        let by_nearness =
            by_host * first.position + by_world * (host.position - viewer.position) - by_viewer * own.position;
        by_landmark.set_column(2, &by_nearness);
        let by_pose = |by_shift: Matrix2x3<f64>, by_turn: Matrix2x3<f64>| {
            Matrix2x6::from_fn(
                |row, column| if column < 3 { by_shift[(row, column)] } else { by_turn[(row, column - 3)] },
            )
        };
        Derivatives {
            by_landmark,
            by_poses: [
                by_pose(by_world * landmark.z, -by_host * in_host.cross_matrix()),
                by_pose(-by_world * landmark.z, by_viewer * in_viewer.cross_matrix()),
            ],
        }
    }

    /// The inverse depth that best fits the places where the two cameras of one frame see something.
    pub fn triangulate(&self, left: &Vector2<f64>, right: &Vector2<f64>) -> f64 {
        let same = Placement::from(&Pose::identity());
        let [far, near] = [0.0, 1.0].map(|nearness| self.transfer(&left.push(nearness), [&same; 2], 1)[2]);
        let [miss, slope] = [far, near - far].map(|point| point.xy() - right * point.z);
        -miss.dot(&slope) / slope.norm_squared().max(1e-12)
    }
}
