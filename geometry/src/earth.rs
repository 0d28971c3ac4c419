//! Places on the WGS 84 ellipsoid. ECEF is the frame that is centred on the Earth and turns with it.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Point3, UnitQuaternion};

use crate::Pose;

const EQUATOR_RADIUS_M: f64 = 6_378_137.0;
const FLATTENING: f64 = 1.0 / 298.257_223_563;
const SQUARED_ECCENTRICITY: f64 = FLATTENING * (2.0 - FLATTENING);

/// A place as a map gives it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Geodetic {
    /// North of the equator.
    pub latitude_rad: f64,
    /// East of Greenwich.
    pub longitude_rad: f64,
    /// Above the ellipsoid, which is not sea level.
    pub height_m: f64,
}

impl Geodetic {
    /// From latitude and longitude in degrees and a height in metres, unless they are no place within 100 km of the ground.
    pub fn from_degrees([latitude, longitude, height_m]: [f64; 3]) -> Option<Self> {
        let is_valid = latitude.abs() <= 90.0 && longitude.abs() <= 360.0 && height_m.abs() <= 1e5;
        is_valid.then(|| Self { latitude_rad: latitude.to_radians(), longitude_rad: longitude.to_radians(), height_m })
    }

    /// The inverse of [`from_degrees`](Self::from_degrees).
    pub fn to_degrees(self) -> [f64; 3] {
        [self.latitude_rad.to_degrees(), self.longitude_rad.to_degrees(), self.height_m]
    }

    /// From ECEF coordinates in metres.
    pub fn from_ecef(point: &Point3<f64>) -> Self {
        let (from_axis_m, mut latitude_rad) = (point.coords.xy().norm(), 0.0f64);
        for _ in 0..7 {
            let below_m = SQUARED_ECCENTRICITY * normal_length_m(latitude_rad) * latitude_rad.sin();
            latitude_rad = (point.z + below_m).atan2(from_axis_m);
        }
        let (sin, cos) = latitude_rad.sin_cos();
        let height_m = from_axis_m * cos + point.z * sin - EQUATOR_RADIUS_M.powi(2) / normal_length_m(latitude_rad);
        Self { latitude_rad, longitude_rad: point.y.atan2(point.x), height_m }
    }

    /// In metres.
    pub fn to_ecef(self) -> Point3<f64> {
        let ((sin, cos), normal_m) = (self.latitude_rad.sin_cos(), normal_length_m(self.latitude_rad));
        let from_axis_m = (normal_m + self.height_m) * cos;
        let z = (normal_m * (1.0 - SQUARED_ECCENTRICITY) + self.height_m) * sin;
        Point3::new(from_axis_m * self.longitude_rad.cos(), from_axis_m * self.longitude_rad.sin(), z)
    }

    /// From the frame that has its origin here, with x east, y north and z up.
    pub fn enu_to_ecef(self) -> Pose {
        let turn =
            UnitQuaternion::from_euler_angles(FRAC_PI_2 - self.latitude_rad, 0.0, FRAC_PI_2 + self.longitude_rad);
        Pose::from_parts(self.to_ecef().into(), turn)
    }
}

/// Along the ellipsoid's normal, from its surface to its axis.
fn normal_length_m(latitude_rad: f64) -> f64 {
    EQUATOR_RADIUS_M / (1.0 - SQUARED_ECCENTRICITY * latitude_rad.sin().powi(2)).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pole_is_at_the_minor_axis_and_places_come_back() {
        assert!((Geodetic::from_degrees([90.0, 0.0, 0.0]).unwrap().to_ecef().z - 6_356_752.314_2).abs() < 1e-3);
        for degrees in [[0.0, 0.0, 0.0], [35.2, 139.6, 70.0], [-89.9, -120.0, 9000.0], [90.0, 0.0, -50.0]] {
            let point = Geodetic::from_degrees(degrees).unwrap().to_ecef();
            assert!((Geodetic::from_ecef(&point).to_ecef() - point).norm() < 1e-6, "{degrees:?}");
        }
    }

    #[test]
    fn longitude_latitude_and_height_grow_along_the_local_axes() {
        let ecef = |degrees| Geodetic::from_degrees(degrees).unwrap().to_ecef();
        let to_local = Geodetic::from_degrees([-33.0, 151.0, 0.0]).unwrap().enu_to_ecef().inverse();
        for (axis, moved) in
            [[-33.0, 151.0001, 0.0], [-32.9999, 151.0, 0.0], [-33.0, 151.0, 10.0]].into_iter().enumerate()
        {
            assert!((to_local * ecef(moved)).coords.normalize()[axis] > 1.0 - 1e-9);
        }
    }
}
