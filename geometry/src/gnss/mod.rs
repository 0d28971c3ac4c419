//! What a satellite receiver measures, and the broadcast models of GPS and Galileo.
//!
//! GPS time is counted in seconds from 6 January 1980, without leap seconds. Galileo's is taken to be the same.

mod atmosphere;
mod orbit;

use std::fmt;

pub use atmosphere::Klobuchar;
#[doc(hidden)]
pub use atmosphere::troposphere_m;
use nalgebra::Vector3;
pub use orbit::{Ephemerides, Ephemeris};

use crate::Geodetic;

/// The speed of light.
#[doc(hidden)]
pub const LIGHT_M_PER_S: f64 = 299_792_458.0;
/// That of GPS L1 and Galileo E1.
#[doc(hidden)]
pub const WAVELENGTH_M: f64 = LIGHT_M_PER_S / 1_575.42e6;
/// How fast the Earth turns.
#[doc(hidden)]
pub const EARTH_RAD_PER_S: f64 = 7.292_115_146_7e-5;
/// GPS weeks begin at whole multiples of this.
#[doc(hidden)]
pub const WEEK_S: f64 = 604_800.0;

/// A constellation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum System {
    #[default]
    Gps,
    Galileo,
}

/// A constellation and a number in it. It is shown as RINEX names it, such as `G07`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Satellite(pub System, pub u8);

impl fmt::Display for Satellite {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}{:02}", if self.0 == System::Gps { 'G' } else { 'E' }, self.1)
    }
}

/// One satellite's L1 or E1 signal, as it was received.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Signal {
    /// Where it came from.
    pub satellite: Satellite,
    /// Without any correction.
    pub pseudorange_m: f64,
    /// Positive for a satellite that approaches.
    pub doppler_hz: Option<f64>,
}

impl Signal {
    /// From all that a receiver must give.
    pub fn new(satellite: Satellite, pseudorange_m: f64, doppler_hz: Option<f64>) -> Self {
        Self { satellite, pseudorange_m, doppler_hz }
    }
}

/// The signals of one moment.
#[derive(Clone, Debug, PartialEq)]
pub struct Epoch {
    /// By the receiver's own clock.
    pub gps_time_s: f64,
    /// One for each satellite.
    pub signals: Vec<Signal>,
}

/// A position that a receiver has worked out itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PositionFix {
    /// The antenna's.
    pub place: Geodetic,
    /// Its standard deviation along each horizontal axis, and then the vertical one.
    pub deviation_m: [f64; 2],
}

/// The azimuth, from north towards east, and the elevation of a direction of east, north and up. Both are in radians.
#[doc(hidden)]
pub fn azimuth_and_elevation(direction: &Vector3<f64>) -> [f64; 2] {
    [direction.x.atan2(direction.y), direction.z.atan2(direction.xy().norm())]
}
