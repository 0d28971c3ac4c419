//! What the colour camera makes of a point, and how well it measures it.

use nalgebra::{Matrix3, Matrix3x6, Point3, Vector3};
use noctule_geometry::{DepthImage, Distortion, Pinhole, Pose};

use crate::features::Feature;
use crate::orb::SCALES;

/// In metres along z. Nothing nearer is projected.
const NEAREST_M: f64 = 0.05;

#[derive(Clone, Copy, Debug)]
pub struct Camera {
    pub pinhole: Pinhole,
    pub distortion: Distortion,
    pub size: [usize; 2],
    /// The standard deviation of an inverse depth, in 1/m.
    pub inverse_depth_noise: f64,
}

/// A feature's measurement: its undistorted pixel and its inverse depth, each with the inverse of its noise.
#[derive(Clone, Copy)]
pub struct Sighting {
    measured: Vector3<f64>,
    /// The last is 0 without a depth.
    weights: Vector3<f64>,
}

impl Camera {
    /// The undistorted pixel of a point in the camera's frame, which may be outside the image.
    #[inline]
    pub fn project(&self, point: &Point3<f64>) -> Option<[f64; 2]> {
        let Pinhole { focal_length: [fx, fy], principal_point: [cx, cy] } = self.pinhole;
        (point.z > NEAREST_M).then(|| [fx * point.x / point.z + cx, fy * point.y / point.z + cy])
    }

    /// Where a feature is in the camera's frame, if it has a depth.
    pub fn locate(&self, feature: &Feature) -> Option<Point3<f64>> {
        let [x, y] = self.on_plane(feature.pixel.map(f64::from));
        feature.depth_m.map(|depth_m| Point3::new(x, y, 1.0) * f64::from(depth_m))
    }

    pub fn undistort(&self, pixel: [f64; 2]) -> Option<[f64; 2]> {
        let [x, y] = self.distortion.remove(self.on_plane(pixel))?;
        self.project(&Point3::new(x, y, 1.0))
    }

    pub fn distort(&self, pixel: [f64; 2]) -> [f64; 2] {
        let [x, y] = self.distortion.apply(self.on_plane(pixel));
        self.project(&Point3::new(x, y, 1.0)).unwrap_or(pixel)
    }

    fn on_plane(&self, pixel: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|axis| (pixel[axis] - self.pinhole.principal_point[axis]) / self.pinhole.focal_length[axis])
    }

    pub fn sighting(&self, feature: &Feature) -> Sighting {
        let ([x, y], sharpness) = (feature.pixel.map(f64::from), f64::from(SCALES[usize::from(feature.level)]).recip());
        let (inverse_depth, weight) =
            feature.depth_m.map_or((0.0, 0.0), |depth_m| (depth_m.recip(), self.inverse_depth_noise.recip()));
        Sighting {
            measured: Vector3::new(x, y, inverse_depth.into()),
            weights: Vector3::new(sharpness, sharpness, weight),
        }
    }

    /// Whitened, for a point in the camera's frame.
    #[inline]
    pub fn residual(&self, sighting: &Sighting, point: &Point3<f64>) -> Option<Vector3<f64>> {
        let [x, y] = self.project(point)?;
        Some((Vector3::new(x, y, point.z.recip()) - sighting.measured).component_mul(&sighting.weights))
    }

    /// The residual's derivatives by the point, and by a step `exp(step) * world_to_camera`.
    #[inline]
    pub fn derivatives(&self, sighting: &Sighting, point: &Point3<f64>) -> (Matrix3<f64>, Matrix3x6<f64>) {
        let ([fx, fy], inverse) = (self.pinhole.focal_length, point.z.recip());
        let [x, y, z] = sighting.weights.component_mul(&Vector3::new(fx, fy, 1.0)).scale(inverse).into();
        let by_point =
            Matrix3::new(x, 0.0, -x * point.x * inverse, 0.0, y, -y * point.y * inverse, 0.0, 0.0, -z * inverse);
        let mut by_step = Matrix3x6::zeros();
        by_step.fixed_columns_mut::<3>(0).copy_from(&by_point);
        by_step.fixed_columns_mut::<3>(3).copy_from(&(by_point * (-point.coords).cross_matrix()));
        (by_point, by_step)
    }

    /// Whether a point in the camera's frame agrees with a sighting.
    pub fn agrees(&self, sighting: &Sighting, point: &Point3<f64>) -> bool {
        self.residual(sighting, point).is_some_and(|residual| residual.norm_squared() <= sighting.gate())
    }

    /// Another camera's depths in the pixels of this one. The nearest surface wins; what is left has depth 0.
    pub fn register(&self, depth: &DepthImage, depth_to_color: &Pose) -> Vec<f32> {
        let ([width, height], mut registered) = (self.size, vec![0.0; self.size[0] * self.size[1]]);
        let (rotation, shift) = (depth_to_color.rotation.to_rotation_matrix(), depth_to_color.translation.vector);
        let across = rotation * Vector3::x() / depth.camera().focal_length[0];
        for (y, row) in depth.depths_m().chunks(depth.size()[0]).enumerate() {
            let first = rotation * depth.camera().ray([0, y]);
            for (x, &depth_m) in row.iter().enumerate().filter(|(_, depth_m)| DepthImage::is_return(**depth_m)) {
                let point = (first + across * x as f64) * f64::from(depth_m) + shift;
                let Some(mut pixel) = self.project(&point.into()) else { continue };
                if self.distortion != Distortion::default() {
                    pixel = self.distort(pixel);
                }
                let [column, row] = pixel.map(|place| place + 0.5);
                if (0.0..width as f64).contains(&column) && (0.0..height as f64).contains(&row) {
                    let nearest_m = &mut registered[row as usize * width + column as usize];
                    *nearest_m = if *nearest_m > 0.0 { f32::min(*nearest_m, point.z as f32) } else { point.z as f32 };
                }
            }
        }
        registered
    }
}

impl Sighting {
    /// The squared residual that 95 % of true sightings stay under.
    pub fn gate(&self) -> f64 {
        if self.weights.z > 0.0 { 7.815 } else { 5.991 }
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;
    use crate::least_squares::tests::differences;
    use crate::lie;

    pub fn camera() -> Camera {
        let pinhole = Pinhole { focal_length: [500.0, 510.0], principal_point: [319.5, 239.5] };
        Camera { pinhole, distortion: Distortion::default(), size: [640, 480], inverse_depth_noise: 0.005 }
    }

    #[test]
    fn the_derivatives_match_finite_differences() {
        let (camera, point) = (camera(), Point3::new(0.4, -0.7, 1.8));
        let feature = Feature { pixel: [400.0, 50.0], level: 2, depth_m: Some(2.0), ..Feature::default() };
        let sighting = camera.sighting(&feature);
        let (by_point, by_step) = camera.derivatives(&sighting, &point);
        assert!((differences(|step| camera.residual(&sighting, &(point + step)).unwrap()) - by_point).amax() < 1e-5);
        assert!(
            (differences(|step| camera.residual(&sighting, &(lie::exp(&step) * point)).unwrap()) - by_step).amax()
                < 1e-5
        );
    }

    #[test]
    fn a_near_point_moves_by_its_parallax_and_hides_the_wall() {
        let mut depths_m = vec![5.0; 640 * 480];
        depths_m[100 * 640 + 200] = 1.0;
        let depth = DepthImage::new(camera().pinhole, [640, 480], depths_m).unwrap();
        let row = &camera().register(&depth, &Pose::translation(0.1, 0.0, 0.0))[100 * 640..][..640];
        assert_eq!([row[9], row[10], row[210], row[250]], [0.0, 5.0, 0.0, 1.0]);
    }
}
