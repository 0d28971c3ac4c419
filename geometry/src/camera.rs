//! Cameras. Their axes are x right, y down and z forward; pixel centres have whole coordinates.

use nalgebra::{Point3, Vector3};

/// A camera without distortion.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pinhole {
    /// fx and fy, in pixels.
    pub focal_length: [f64; 2],
    /// cx and cy, in pixels.
    pub principal_point: [f64; 2],
}

impl Pinhole {
    /// A centred camera with square pixels, for an image of `size` (width, height).
    pub fn from_field_of_view(size: [usize; 2], horizontal_rad: f64) -> Self {
        let focal_length = size[0] as f64 / 2.0 / (horizontal_rad / 2.0).tan();
        Self { focal_length: [focal_length; 2], principal_point: size.map(|side| (side as f64 - 1.0) / 2.0) }
    }

    /// Whether the principal point is near enough to the middle of an image of `size` to be calibrated for it.
    pub fn suits(&self, size: [usize; 2]) -> bool {
        (0..2).all(|axis| (0.2..0.8).contains(&((self.principal_point[axis] + 0.5) / size[axis] as f64)))
    }

    /// The column and row that show a point of the camera's frame, if an image of `size` has them.
    #[inline]
    pub fn pixel(&self, point: &Point3<f64>, size: [usize; 2]) -> Option<[usize; 2]> {
        let pixel = [0, 1]
            .map(|axis| (self.focal_length[axis] * point[axis] / point.z + self.principal_point[axis] + 0.5).floor());
        let is_visible = point.z > 0.0 && (0..2).all(|axis| (0.0..size[axis] as f64).contains(&pixel[axis]));
        is_visible.then(|| pixel.map(|coordinate| coordinate as usize))
    }

    /// The direction through a pixel's centre, in the camera's frame, with z = 1.
    #[inline]
    pub fn ray(&self, pixel: [usize; 2]) -> Vector3<f64> {
        let [x, y] = [0, 1].map(|axis| (pixel[axis] as f64 - self.principal_point[axis]) / self.focal_length[axis]);
        Vector3::new(x, y, 1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_on_a_pixels_ray_lands_on_that_pixel_unless_it_is_behind() {
        let camera = Pinhole::from_field_of_view([8, 6], 90f64.to_radians());
        assert!((camera.ray([7, 0]) - Vector3::new(0.875, -0.625, 1.0)).norm() < 1e-12);
        for pixel in [[0, 0], [7, 5], [3, 4]] {
            assert_eq!(camera.pixel(&(camera.ray(pixel) * 4.0).into(), [8, 6]), Some(pixel));
            assert_eq!(camera.pixel(&(camera.ray(pixel) * -4.0).into(), [8, 6]), None);
        }
        assert_eq!(camera.pixel(&camera.ray([8, 0]).into(), [8, 6]), None);
        assert_eq!(camera.pixel(&Point3::new(f64::NAN, 0.0, 1.0), [8, 6]), None);
    }
}
