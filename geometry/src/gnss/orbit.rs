//! Broadcast orbits and clocks, as the interface specifications of GPS and Galileo define them.

use std::collections::BTreeMap;

use nalgebra::{Point3, UnitQuaternion, Vector3};

use super::{EARTH_RAD_PER_S, Klobuchar, LIGHT_M_PER_S, Satellite, System, WEEK_S};
use crate::nearest_in_time;

/// One satellite's orbit and clock for a few hours. Each pair of harmonics is the cosine's and then the sine's.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Ephemeris {
    /// Whose it is.
    pub satellite: Satellite,
    /// Whether the satellite says that it may be used.
    pub is_healthy: bool,
    /// The range error that the satellite expects: URA or SISA.
    pub accuracy_m: f64,
    /// t_oc, in GPS time.
    pub clock_time_s: f64,
    /// a_f0, a_f1 and a_f2, in seconds and their powers.
    pub clock: [f64; 3],
    /// T_GD, or the BGD that goes with this clock.
    pub group_delay_s: f64,
    /// t_oe, in GPS time.
    pub orbit_time_s: f64,
    /// The square of √A.
    pub major_axis_m: f64,
    /// e.
    pub eccentricity: f64,
    /// M_0.
    pub mean_anomaly_rad: f64,
    /// Δn.
    pub extra_motion_rad_per_s: f64,
    /// ω.
    pub perigee_rad: f64,
    /// i_0.
    pub inclination_rad: f64,
    /// IDOT.
    pub inclination_rad_per_s: f64,
    /// Ω_0.
    pub node_rad: f64,
    /// OMEGA DOT.
    pub node_rad_per_s: f64,
    /// C_uc and C_us.
    pub latitude_harmonics_rad: [f64; 2],
    /// C_rc and C_rs.
    pub radius_harmonics_m: [f64; 2],
    /// C_ic and C_is.
    pub inclination_harmonics_rad: [f64; 2],
}

impl Ephemeris {
    /// The satellite's ECEF position, and by how many seconds its L1 signal's clock is ahead, at `later_s` after a
    /// GPS time. The two are given apart because their sum would lose digits.
    pub fn state(&self, gps_time_s: f64, later_s: f64) -> (Point3<f64>, f64) {
        let gravitation = if self.satellite.0 == System::Gps { 3.986_005e14 } else { 3.986_004_418e14 };
        let (since_s, axis_m, eccentricity) =
            (gps_time_s - self.orbit_time_s + later_s, self.major_axis_m, self.eccentricity);
        let mean_rad =
            self.mean_anomaly_rad + ((gravitation / axis_m.powi(3)).sqrt() + self.extra_motion_rad_per_s) * since_s;
        let eccentric_rad = (0..5).fold(mean_rad, |guess: f64, _| {
            guess - (guess - eccentricity * guess.sin() - mean_rad) / (1.0 - eccentricity * guess.cos())
        });
        let (sin, cos) = eccentric_rad.sin_cos();
        let latitude_rad = ((1.0 - eccentricity.powi(2)).sqrt() * sin).atan2(cos - eccentricity) + self.perigee_rad;
        let (double_sin, double_cos) = (2.0 * latitude_rad).sin_cos();
        let harmonic = |[of_cos, of_sin]: [f64; 2]| of_cos * double_cos + of_sin * double_sin;

        let radius_m = axis_m * (1.0 - eccentricity * cos) + harmonic(self.radius_harmonics_m);
        let (across, along) = (latitude_rad + harmonic(self.latitude_harmonics_rad)).sin_cos();
        let inclination_rad =
            self.inclination_rad + self.inclination_rad_per_s * since_s + harmonic(self.inclination_harmonics_rad);
        let node_rad = self.node_rad + self.node_rad_per_s * since_s
            - EARTH_RAD_PER_S * (since_s + self.orbit_time_s.rem_euclid(WEEK_S));
        let position = UnitQuaternion::from_euler_angles(inclination_rad, 0.0, node_rad)
            * Vector3::new(along, across, 0.0)
            * radius_m;

        let (age_s, [offset_s, drift, ageing]) = (gps_time_s - self.clock_time_s + later_s, self.clock);
        let relativity_s = -2.0 * (gravitation * axis_m).sqrt() * eccentricity * sin / LIGHT_M_PER_S.powi(2);
        (position.into(), offset_s + age_s * (drift + age_s * ageing) + relativity_s - self.group_delay_s)
    }
}

/// What the satellites have broadcast.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Ephemerides {
    /// Without it, the ionosphere's delay is taken to be that of the night.
    pub ionosphere: Option<Klobuchar>,
    by_satellite: BTreeMap<Satellite, Vec<Ephemeris>>,
}

impl Ephemerides {
    /// Adds one, in place of any that the satellite has for the same time.
    pub fn insert(&mut self, ephemeris: Ephemeris) {
        let own = self.by_satellite.entry(ephemeris.satellite).or_default();
        match own.binary_search_by(|other| other.orbit_time_s.total_cmp(&ephemeris.orbit_time_s)) {
            Ok(place) => own[place] = ephemeris,
            Err(place) => own.insert(place, ephemeris),
        }
    }

    /// By satellite, and then by time.
    pub fn iter(&self) -> impl Iterator<Item = &Ephemeris> {
        self.by_satellite.values().flatten()
    }

    /// The nearest to a GPS time, if it is healthy and within two hours, or four for Galileo.
    pub fn at(&self, satellite: Satellite, gps_time_s: f64) -> Option<&Ephemeris> {
        let most_s = if satellite.0 == System::Gps { 7_201.0 } else { 14_401.0 };
        nearest_in_time(self.by_satellite.get(&satellite)?, |ephemeris| ephemeris.orbit_time_s, gps_time_s, most_s)
            .filter(|ephemeris| ephemeris.is_healthy)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_orbit_obeys_newtons_law_in_the_turning_frame() {
        let ephemeris = Ephemeris {
            major_axis_m: 26.56e6,
            eccentricity: 0.02,
            inclination_rad: 0.96,
            perigee_rad: 1.0,
            orbit_time_s: 1.3e9,
            ..Ephemeris::default()
        };
        let [before, now, after] = [-1.0, 0.0, 1.0].map(|later_s| ephemeris.state(1.3e9 + 5e3, later_s).0.coords);
        let (spin, velocity) = (Vector3::z() * EARTH_RAD_PER_S, (after - before) / 2.0);
        let expected = -now * 3.986_005e14 / now.norm().powi(3) - spin.cross(&(velocity * 2.0 + spin.cross(&now)));
        assert!((after - now * 2.0 + before - expected).norm() < 1e-5);
    }

    #[test]
    fn the_nearest_ephemeris_counts_unless_it_is_stale_or_unhealthy() {
        let mut all = Ephemerides::default();
        for (orbit_time_s, is_healthy) in [(7_200.0, true), (0.0, false), (14_400.0, true)] {
            all.insert(Ephemeris { orbit_time_s, is_healthy, ..Ephemeris::default() });
        }
        let chosen = [100.0, 4e3, 12e3, 22e3].map(|time_s| Some(all.at(Satellite::default(), time_s)?.orbit_time_s));
        assert_eq!(chosen, [None, Some(7_200.0), Some(14_400.0), None]);
    }
}
