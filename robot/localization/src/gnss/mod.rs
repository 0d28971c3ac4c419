//! From a receiver's signals to ranges, and from one epoch's ranges to a position.

mod single_point;

use nalgebra::{Point3, UnitQuaternion, Vector3};
use noctule_geometry::Geodetic;
use noctule_geometry::gnss::{
    EARTH_RAD_PER_S, Ephemerides, Epoch, LIGHT_M_PER_S, Satellite, Signal, System, WAVELENGTH_M, azimuth_and_elevation,
    troposphere_m,
};
pub use single_point::{NoFix, SinglePoint, single_point};

/// Further from the ground than this, a guess of the receiver's place says nothing about its sky.
const NEAR_GROUND_M: f64 = 1e5;
/// A satellite's distance, give or take what a receiver's clock may be off.
const PSEUDORANGES_M: std::ops::Range<f64> = 1e6..1e8;

/// A signal with all taken out of it but the distance and the receiver's clock.
#[derive(Clone, Debug)]
pub struct Ranging {
    pub satellite: Satellite,
    /// Where it was sent from, in the ECEF frame of the moment when it arrived.
    pub position: Point3<f64>,
    pub velocity: Vector3<f64>,
    pub range_m: f64,
    pub rate_m_per_s: Option<f64>,
    /// The variance of the receiver's noise, over that of a satellite overhead.
    pub slant: f64,
    /// Of the orbit, the clock and the atmosphere, in m².
    pub model_variance: f64,
}

impl Ranging {
    /// The range's derivative by the receiver's clock: its bias for GPS, and what Galileo's has more.
    pub fn by_clock(&self) -> [f64; 2] {
        [1.0, f64::from(self.satellite.0 != System::Gps)]
    }
}

/// Of the satellites that have an ephemeris and stand above the mask, for a receiver within a kilometre of a place.
pub fn rangings(epoch: &Epoch, ephemerides: &Ephemerides, receiver: &Point3<f64>, mask_rad: f64) -> Vec<Ranging> {
    let (place, time_s) = (Geodetic::from_ecef(receiver), epoch.gps_time_s);
    let (enu_to_ecef, is_near) = (place.enu_to_ecef(), place.height_m.abs() < NEAR_GROUND_M);
    let ranging = |&Signal { satellite, pseudorange_m, doppler_hz, .. }: &Signal| {
        let ephemeris = ephemerides.at(satellite, time_s).filter(|_| PSEUDORANGES_M.contains(&pseudorange_m))?;
        let stamped_s = -pseudorange_m / LIGHT_M_PER_S;
        let sent_s = stamped_s - ephemeris.state(time_s, stamped_s).1;
        let [before, (position, clock_s), after] =
            [-0.5, 0.0, 0.5].map(|later_s| ephemeris.state(time_s, sent_s + later_s));
        let turn = UnitQuaternion::new(Vector3::z() * -EARTH_RAD_PER_S * (position - receiver).norm() / LIGHT_M_PER_S);
        let sky = azimuth_and_elevation(&enu_to_ecef.inverse_transform_point(&(turn * position)).coords);
        let (sine, [ionosphere_m, troposphere_m]) = if is_near {
            let ionosphere = ephemerides.ionosphere.unwrap_or_default();
            (sky[1].sin().max(0.05), [ionosphere.delay_m(time_s, &place, sky), troposphere_m(&place, sky[1])])
        } else {
            (1.0, [0.0; 2])
        };
        let rate_m_per_s =
            doppler_hz.map(|doppler_hz| LIGHT_M_PER_S * (after.1 - before.1) - WAVELENGTH_M * doppler_hz);
        let ranging = Ranging {
            satellite,
            position: turn * position,
            velocity: turn * (after.0 - before.0),
            range_m: pseudorange_m + LIGHT_M_PER_S * clock_s - ionosphere_m - troposphere_m,
            rate_m_per_s: rate_m_per_s.filter(|rate| rate.abs() < 1e5),
            slant: 0.5 + 0.5 / sine.powi(2),
            // The broadcast model is said to remove about half of the ionosphere's error.
            model_variance: ephemeris.accuracy_m.max(2.0).powi(2) + (ionosphere_m / 2.0).powi(2) + (0.3 / sine).powi(2),
        };
        let is_sane = ranging.position.coords.norm() + ranging.range_m.abs() + ranging.velocity.norm() < 1e9;
        Some(ranging).filter(|_| is_sane && (!is_near || sky[1] >= mask_rad))
    };
    epoch.signals.iter().filter_map(ranging).collect()
}
