//! How much the atmosphere lengthens an L1 range.

use std::f64::consts::{PI, TAU};

use super::LIGHT_M_PER_S;
use crate::Geodetic;

const DAY_S: f64 = 86_400.0;

/// The ionosphere's model that GPS broadcasts (Klobuchar 1987). The default has the night's delay all day.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Klobuchar {
    /// The polynomial of the afternoon's peak, in seconds and semicircles.
    pub alpha: [f64; 4],
    /// That of its period.
    pub beta: [f64; 4],
}

impl Klobuchar {
    /// For a satellite at an azimuth and an elevation in radians.
    #[doc(hidden)]
    pub fn delay_m(&self, gps_time_s: f64, place: &Geodetic, [azimuth_rad, elevation_rad]: [f64; 2]) -> f64 {
        // The model's angles are in semicircles, and for the point where the signal pierces the layer.
        let elevation = elevation_rad.max(0.0) / PI;
        let away = 0.0137 / (elevation + 0.11) - 0.022;
        let latitude = (place.latitude_rad / PI + away * azimuth_rad.cos()).clamp(-0.416, 0.416);
        let longitude = place.longitude_rad / PI + away * azimuth_rad.sin() / (latitude * PI).cos();
        let magnetic = latitude + 0.064 * ((longitude - 1.617) * PI).cos();
        let polynomial = |terms: [f64; 4]| terms.iter().rev().fold(0.0, |sum, term| sum * magnetic + term);
        let local_time_s = (longitude * DAY_S / 2.0 + gps_time_s).rem_euclid(DAY_S);
        let phase = TAU * (local_time_s - 50_400.0) / polynomial(self.beta).max(72_000.0);
        let daylight = if phase.abs() < 1.57 { 1.0 - phase.powi(2) / 2.0 + phase.powi(4) / 24.0 } else { 0.0 };
        let slant = 1.0 + 16.0 * (0.53 - elevation).powi(3);
        LIGHT_M_PER_S * slant * (5e-9 + polynomial(self.alpha).max(0.0) * daylight)
    }
}

/// Saastamoinen's model, for the standard atmosphere at 70 % humidity. It is poor under 5° of elevation.
pub fn troposphere_m(place: &Geodetic, elevation_rad: f64) -> f64 {
    let height_m = place.height_m.clamp(0.0, 30e3);
    let pressure_hpa = 1013.25 * (1.0 - 2.2557e-5 * height_m).powf(5.2568);
    let celsius = (15.0 - 0.0065 * height_m).max(-56.5);
    let vapour_hpa = 0.7 * 6.112 * (17.62 * celsius / (243.12 + celsius)).exp();
    let dry_m = 0.002_276_8 * pressure_hpa / (1.0 - 0.00266 * (2.0 * place.latitude_rad).cos() - 2.8e-7 * height_m);
    let wet_m = 0.002_277 * (1255.0 / (celsius + 273.15) + 0.05) * vapour_hpa;
    (dry_m + wet_m) / elevation_rad.sin().max(0.05)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overhead_the_ionosphere_has_its_floor_at_night_and_its_peak_at_two() {
        let (place, model) =
            (Geodetic::from_degrees([0.0; 3]).unwrap(), Klobuchar { alpha: [1e-8, 0.0, 0.0, 0.0], beta: [0.0; 4] });
        let [night_m, peak_m] = [2.0, 14.0].map(|hour| model.delay_m(hour * 3600.0, &place, [0.0, PI / 2.0]));
        assert!((night_m - 1.5).abs() < 0.01 && (peak_m - 4.5).abs() < 0.01);
    }

    #[test]
    fn the_troposphere_is_2_4_m_thick_and_twice_that_at_30_degrees() {
        let place = Geodetic::from_degrees([45.0, 0.0, 0.0]).unwrap();
        assert!(
            (troposphere_m(&place, PI / 2.0) - 2.427).abs() < 0.01
                && (troposphere_m(&place, PI / 6.0) - 4.85).abs() < 0.02
        );
    }
}
