//! Why there is no estimate, and how the IMU's faults are told apart.

use std::collections::VecDeque;
use std::fmt;

use nalgebra::{Point3, UnitQuaternion, Vector3};
use noctule_geometry::fit_motion;

use super::imu::Imu;

const HISTORY_S: f64 = 4.0;
/// The clocks are compared this often, over at least this long, and at offsets of these many steps either way.
const CLOCK_CHECK_S: f64 = 1.0;
const LEAST_COMPARED_S: f64 = 1.5;
const OFFSET_STEPS: i32 = 100;
const OFFSET_STEP_MS: i32 = 10;
const LEAST_OFFSET_MS: i32 = 30;
/// An offset must leave only this share of the mismatch, and of the turning itself.
const EXPLAINED: f64 = 0.2;

/// Why the estimator has no pose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Trouble {
    /// It needs about a second of frames.
    Starting,
    /// One camera is moving, but too steadily to tell how far.
    LittleMotion,
    /// The frame is not later than the one before.
    OutOfOrder,
    /// The images are blank, dark or blurred, or have stopped.
    NoFeatures,
    /// The second camera does not see the first one's features where it could.
    StereoMismatch,
    /// The IMU has no sample within a quarter of a second.
    ImuGap,
    /// The accelerometer does not read about 9.81.
    ForceUnits,
    /// The gyroscope reads many times what the camera turns.
    RateUnits,
    /// The IMU's times are this much later than the cameras'.
    #[allow(missing_docs)]
    ClockOffset { ahead_ms: i32 },
    /// The images fit neither the IMU nor each other.
    Disagreement,
    /// The satellites put the robot elsewhere than the other sensors do.
    GnssDisagrees,
    /// The speed is no longer known.
    Uncertain,
}

impl Trouble {
    /// Whether it comes from how the sensors are set up, so that waiting will not end it.
    #[doc(hidden)]
    pub fn is_lasting(self) -> bool {
        matches!(self, Self::ForceUnits | Self::RateUnits | Self::ClockOffset { .. })
    }
}

impl fmt::Display for Trouble {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Starting => "it needs about a second of frames to start",
            Self::LittleMotion => {
                "there is too little motion to initialise; rest for a second, or speed up and slow down"
            }
            Self::OutOfOrder => "the time is not after the last frame's",
            Self::NoFeatures => "the images are blank, dark or blurred, or have stopped",
            Self::StereoMismatch => {
                "the two cameras' images do not match; check that they are not swapped, and their calibration"
            }
            Self::ImuGap => "the IMU has a gap",
            Self::ForceUnits => {
                "the accelerometer does not read about 9.81; give m/s² with gravity in it, and not units of g"
            }
            Self::RateUnits => "the gyroscope reads far more than the camera turns; give rad/s, and not degrees",
            Self::ClockOffset { ahead_ms } => {
                let ahead_s = f64::from(*ahead_ms) / 1e3;
                return write!(
                    formatter,
                    "the IMU's and the cameras' clocks are not synchronised; add {ahead_s} to `imu_ahead_s`"
                );
            }
            Self::Disagreement => {
                "the images do not fit the motion; check the calibration, the IMU's axes and the clocks"
            }
            Self::GnssDisagrees => {
                "the satellites do not fit the motion; check the receiver's clock against the cameras'"
            }
            Self::Uncertain => "the speed is no longer known; one camera needs changes of speed, or GNSS",
        })
    }
}

/// The rotation that best takes the first vector of each pair to the second. Longer ones count for more.
pub fn fit_turn(pairs: impl IntoIterator<Item = [Vector3<f64>; 2]>) -> Option<UnitQuaternion<f64>> {
    let mirrored =
        pairs.into_iter().flat_map(|pair| [1.0, -1.0].map(|sign| pair.map(|vector| Point3::from(vector * sign))));
    fit_motion(&Vec::from_iter(mirrored), false).map(|(motion, _)| motion.rotation)
}

/// Compares the gyroscope with how the image turns. That needs no estimate, so it works when there is none.
#[derive(Default)]
pub struct Witness {
    /// From one frame to the next: the times, and the rate about the body's axes in rad/s.
    turns: VecDeque<([f64; 2], Vector3<f64>)>,
    checked_s: Option<f64>,
    ahead_ms: Option<i32>,
}

impl Witness {
    pub fn note(&mut self, span_s @ [from_s, to_s]: [f64; 2], turn: &UnitQuaternion<f64>) {
        self.turns.push_back((span_s, turn.scaled_axis() / (to_s - from_s)));
        self.turns.retain(|([then_s, _], _)| to_s - then_s < HISTORY_S);
    }

    /// The earliest time of the IMU that it may look at.
    pub fn reach_s(time_s: f64) -> f64 {
        time_s - HISTORY_S - f64::from(OFFSET_STEPS * OFFSET_STEP_MS) / 1e3
    }

    /// Goes by the last second. Falling or spinning can look like wrong units, so ask only before a start.
    pub fn check_units(&self, imu: &Imu, time_s: f64) -> Result<(), Trouble> {
        let samples =
            Vec::from_iter(imu.samples.iter().filter(|sample| (time_s - 1.0..=time_s).contains(&sample.time_s)));
        if samples.first().is_none_or(|first| time_s - first.time_s < 0.5) {
            return Ok(());
        }
        let force = samples.iter().map(|sample| sample.force_m_per_s2.norm()).sum::<f64>() / samples.len() as f64;
        let turns = Vec::from_iter(self.turns.iter().filter(|([from_s, _], _)| time_s - from_s < 1.0));
        let (seen, felt) = turns
            .iter()
            .fold((0.0, 0.0), |(seen, felt), (span_s, rate)| (seen + rate.norm(), felt + imu.mean(*span_s)[0].norm()));
        let is_spinning = samples.iter().all(|sample| sample.rate_rad_per_s.norm() > 10.0);
        match (5.0..20.0).contains(&force) {
            false => Err(Trouble::ForceUnits),
            true if is_spinning || turns.len() >= 4 && felt > turns.len() as f64 && felt > 10.0 * seen => {
                Err(Trouble::RateUnits)
            }
            true => Ok(()),
        }
    }

    /// An offset stands until the turns fit better without it.
    pub fn check_clocks(&mut self, imu: &Imu, time_s: f64) -> Result<(), Trouble> {
        if self.checked_s.is_none_or(|checked_s| time_s - checked_s >= CLOCK_CHECK_S) {
            self.checked_s = Some(time_s);
            let shares = (-OFFSET_STEPS..=OFFSET_STEPS).map(|step| step * OFFSET_STEP_MS);
            let best = shares
                .filter_map(|ahead_ms| Some((ahead_ms, self.mismatch(imu, ahead_ms)?)))
                .min_by(|a, b| a.1[0].total_cmp(&b.1[0]));
            self.ahead_ms = match best {
                Some((ahead_ms, _)) if ahead_ms.abs() < LEAST_OFFSET_MS => None,
                Some((ahead_ms, [own, without])) if own < EXPLAINED * without.min(1.0) => Some(ahead_ms),
                _ => self.ahead_ms,
            };
        }
        self.ahead_ms.map_or(Ok(()), |ahead_ms| Err(Trouble::ClockOffset { ahead_ms }))
    }

    /// The variance of the difference of the rates, over that of the image's rate: with an offset, and without.
    fn mismatch(&self, imu: &Imu, ahead_ms: i32) -> Option<[f64; 2]> {
        let (ahead_s, covered_s) =
            (f64::from(ahead_ms) / 1e3, imu.samples.front()?.time_s..=imu.samples.back()?.time_s);
        let turns = Vec::from_iter(
            self.turns.iter().filter(|(span_s, _)| span_s.iter().all(|time_s| covered_s.contains(&(time_s + ahead_s)))),
        );
        let variance = |felt: &dyn Fn([f64; 2]) -> Vector3<f64>| {
            let rates = Vec::from_iter(turns.iter().map(|(span_s, rate)| rate - felt(*span_s)));
            let mean = rates.iter().sum::<Vector3<f64>>() / rates.len() as f64;
            rates.iter().map(|rate| (rate - mean).norm_squared()).sum::<f64>()
        };
        (turns.last()?.0[1] - turns[0].0[0] >= LEAST_COMPARED_S).then(|| {
            let whole = variance(&|_| Vector3::zeros()) + 1e-12;
            [ahead_s, 0.0].map(|ahead_s| variance(&|span_s| imu.mean(span_s.map(|time_s| time_s + ahead_s))[0]) / whole)
        })
    }
}
