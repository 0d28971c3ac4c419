//! Takes a GNSS receiver's messages into the window.

use std::collections::VecDeque;

use nalgebra::{Point3, Translation3, Vector3};
use noctule_geometry::gnss::{Ephemerides, Epoch, PositionFix, Satellite};
use noctule_geometry::{Geodetic, Pose};

use super::Trouble;
use super::alignment::{Aligner, Pair, Verdict};
use super::config::Gnss;
use super::imu::Imu;
use super::window::{Reception, Window};
use crate::gnss::{rangings, single_point};
use crate::median::median;

const MOST_PENDING: usize = 1000;
/// No robot gets this far from its first fix before it has found north.
const FAR_M: f64 = 1e4;
/// A range's error lasts about this long, so the epochs of this time count as one. A rate's lasts a second.
const LASTING_S: [f64; 2] = [12.0, 1.0];
/// Receivers step their clocks by a millisecond, which is 300 km.
const CLOCK_JUMP_M: f64 = 100.0;
/// In standard deviations.
const OUTLIER: f64 = 4.0;
/// The estimate is given up after this many epochs in a row that mostly do not fit it.
const MOST_MISFITS: usize = 15;
/// How far the odometry's z axis may be from up: with gravity, and for a camera that is taken to start level.
const TILTS_RAD: [f64; 2] = [1e-4, 0.3];

pub enum Message {
    Raw(Epoch),
    Fix(PositionFix),
}

/// A satellite of the last epoch.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SatelliteView {
    /// Which one.
    pub satellite: Satellite,
    /// Towards it, along east, north and up.
    pub direction: Vector3<f64>,
    /// Whether its range fits the estimate.
    pub fits: bool,
}

pub struct Receiver {
    config: Gnss,
    antenna_m: Vector3<f64>,
    pub ephemerides: Ephemerides,
    /// Of the local frame.
    pub origin: Option<Geodetic>,
    /// Until then, a first fix that was wrong gives way to a later one.
    is_origin_settled: bool,
    pending: VecDeque<(f64, Message)>,
    pub lock: Lock,
}

/// What holds for one window only.
#[derive(Default)]
pub struct Lock {
    aligner: Aligner,
    /// There is one from the moment when the window has an alignment.
    pub pivot_m: Option<Vector3<f64>>,
    /// The times of the last message, and of the last that fitted.
    received_s: Option<f64>,
    pub fitted_s: Option<f64>,
    /// The node that has got a message since the last review.
    fresh: Option<usize>,
    raw_epochs: usize,
    clock_jumps_m: f64,
    pub misfits: usize,
    pub sky: Vec<SatelliteView>,
}

impl Receiver {
    pub fn new(config: Gnss, antenna_m: Vector3<f64>) -> Self {
        let (ephemerides, origin, pending, lock) = Default::default();
        Self { config, antenna_m, ephemerides, origin, is_origin_settled: false, pending, lock }
    }

    pub fn settle_origin(&mut self, origin: Geodetic) {
        if !std::mem::replace(&mut self.is_origin_settled, true) {
            (self.origin, self.lock.aligner) = (Some(origin), Aligner::default());
        }
    }

    pub fn queue(&mut self, time_s: f64, message: Message) {
        self.pending.drain(..self.pending.len().saturating_sub(MOST_PENDING - 1));
        self.pending.push_back((time_s, message));
    }

    /// From the odometry's frame to the local one, once that is known.
    pub fn odometry_to_local(&self, window: &Window) -> Option<Pose> {
        Some(window.values.alignment * Translation3::from(-self.lock.pivot_m?))
    }

    /// Gives each keyframe the first message after it.
    pub fn deliver(&mut self, window: &mut Window, imu: &Imu) {
        let newest_s = window.newest().0.time_s;
        while let Some((time_s, message)) = self.pending.pop_front_if(|(time_s, _)| *time_s <= newest_s) {
            let last = window.nodes.iter().rposition(|node| node.is_keyframe && node.time_s <= time_s);
            let since_s = time_s - self.lock.received_s.unwrap_or(f64::MIN);
            let Some(node) = last.filter(|&node| window.nodes[node].reception.is_none() && since_s > 0.0) else {
                continue;
            };
            let reception = Reception {
                link: imu.link(
                    [window.nodes[node].time_s, time_s],
                    window.values.states[node].bias,
                    window.has_gravity,
                ),
                antenna_m: self.antenna_m,
                pivot_m: self.lock.pivot_m.unwrap_or_default(),
                rangings: Vec::new(),
                noise: [self.config.range_noise_m, self.config.rate_noise_m_per_s],
                fix_m: None,
                weights: LASTING_S.map(|lasting_s| since_s.min(1.0) / lasting_s),
            };
            if self.lock.pivot_m.is_some() {
                self.attach(window, (node, time_s), &message, reception);
            } else if since_s >= 0.5 {
                self.align(window, node, &message, &reception);
                self.lock.received_s = Some(time_s);
            }
        }
    }

    /// Call it after the window is optimised.
    pub fn review(&mut self, window: &Window) -> Result<(), Trouble> {
        let Some(node) = self.lock.fresh.take() else { return Ok(()) };
        let Some(reception) = &window.nodes[node].reception else { return Ok(()) };
        let rows = reception.rows(&window.values.alignment, &window.values.states[node]);
        let fits = Vec::from_iter(rows.iter().map(|row| row.residual.abs() < OUTLIER));
        let views = reception.rangings.iter().zip(&fits);
        self.lock.sky = views
            .map(|(ranging, &fits)| SatelliteView {
                satellite: ranging.satellite,
                direction: ranging.position.coords.normalize(),
                fits,
            })
            .collect();
        if 2 * fits.iter().filter(|fits| **fits).count() > fits.len() {
            self.lock.misfits = 0;
            // Fewer satellites help, but hold no position by themselves.
            let is_whole = reception.fix_m.is_some() || reception.rangings.len() >= 4;
            self.lock.fitted_s = if is_whole { self.lock.received_s } else { self.lock.fitted_s };
        } else {
            self.lock.misfits += 1;
        }
        if self.lock.misfits < MOST_MISFITS { Ok(()) } else { Err(Trouble::GnssDisagrees) }
    }

    fn align(&mut self, window: &mut Window, node: usize, message: &Message, reception: &Reception) {
        let (place, deviation_m, velocity) = match message {
            Message::Fix(fix) => (fix.place.to_ecef(), fix.deviation_m[0].max(fix.deviation_m[1] / 2.0), None),
            Message::Raw(epoch) => {
                let Ok(fix) = single_point(epoch, &self.ephemerides, self.config.mask_deg) else { return };
                (fix.ecef_m, (fix.covariance.trace() / 3.0).sqrt(), fix.velocity_m_per_s)
            }
        };
        if self.origin.take_if(|origin| !self.is_origin_settled && (origin.to_ecef() - place).norm() > FAR_M).is_some()
        {
            self.lock.aligner = Aligner::default();
        }
        let to_local = self.origin.get_or_insert(Geodetic::from_ecef(&place)).enu_to_ecef().inverse();
        let [(own_place, _), (own_velocity, _)] = reception.antenna(&Pose::identity(), &window.values.states[node]);
        // The odometry itself is good to about a twentieth.
        let rate_variance = (3.0 * self.config.rate_noise_m_per_s).powi(2) + (own_velocity.norm() / 20.0).powi(2);
        let velocity = velocity.map(|velocity| {
            Pair([own_velocity, to_local * velocity], (rate_variance + reception.link.covariance[(6, 6)]).sqrt())
        });
        let tilt_rad = TILTS_RAD[usize::from(!window.has_gravity)];
        match self.lock.aligner.add(
            Pair([own_place, (to_local * place).coords], deviation_m.max(0.3)),
            velocity,
            tilt_rad,
        ) {
            Verdict::Open => {}
            Verdict::Misfit => self.lock.misfits += 1,
            Verdict::Found(odometry_to_local) => {
                (self.lock.pivot_m, self.lock.misfits, self.is_origin_settled) = (Some(own_place), 0, true);
                window.values.alignment = odometry_to_local * Translation3::from(own_place);
                window.prior.expect_alignment(window.values.alignment, [deviation_m.max(1.0) / 2.0, tilt_rad, 0.1]);
            }
        }
    }

    fn attach(
        &mut self,
        window: &mut Window,
        (node, time_s): (usize, f64),
        message: &Message,
        mut reception: Reception,
    ) {
        let Some(to_ecef) = self.origin.map(Geodetic::enu_to_ecef) else { return };
        match message {
            Message::Fix(PositionFix { place, deviation_m: [across_m, up_m] }) => {
                reception.fix_m = Some([
                    to_ecef.inverse_transform_point(&place.to_ecef()).coords,
                    Vector3::new(*across_m, *across_m, *up_m),
                ]);
            }
            Message::Raw(epoch) => {
                let [(place, _), _] = reception.antenna(&window.values.alignment, &window.values.states[node]);
                reception.rangings = rangings(
                    epoch,
                    &self.ephemerides,
                    &(to_ecef * Point3::from(place)),
                    self.config.mask_deg.to_radians(),
                );
                for ranging in &mut reception.rangings {
                    ranging.position = to_ecef.inverse_transform_point(&ranging.position);
                    ranging.velocity = to_ecef.inverse_transform_vector(&ranging.velocity);
                    ranging.range_m -= self.lock.clock_jumps_m;
                }
                if self.follow_clock(window, (node, time_s), &mut reception).is_none() {
                    return self.lock.sky.clear();
                }
            }
        }
        window.nodes[node].reception = Some(reception);
        (self.lock.fresh, self.lock.received_s) = (Some(node), Some(time_s));
    }

    /// Starts the states' clocks, and takes later jumps out of the ranges. `None` without satellites.
    fn follow_clock(
        &mut self,
        window: &mut Window,
        (node, time_s): (usize, f64),
        reception: &mut Reception,
    ) -> Option<()> {
        let state = window.values.states[node];
        let [(place, _), (velocity, _)] = reception.antenna(&window.values.alignment, &state);
        let aways = reception.rangings.iter().map(|ranging| (ranging, place - ranging.position.coords));
        let bias_m = median(aways.clone().map(|(ranging, away)| ranging.range_m - away.norm()))?;
        let drift = median(aways.filter_map(|(ranging, away)| {
            Some(ranging.rate_m_per_s? - away.normalize().dot(&(velocity - ranging.velocity)))
        }));
        let surprise_m = bias_m - state.clock.x - state.clock.z * reception.link.duration_s;
        self.lock.raw_epochs += 1;
        let drift = match (self.lock.raw_epochs, drift) {
            (1, _) => drift.unwrap_or(0.0),
            (2, None) => state.clock.z + surprise_m / (time_s - self.lock.received_s?),
            _ => {
                if surprise_m.abs() > CLOCK_JUMP_M {
                    self.lock.clock_jumps_m += surprise_m;
                    reception.rangings.iter_mut().for_each(|ranging| ranging.range_m -= surprise_m);
                }
                return Some(());
            }
        };
        for (node, state) in window.nodes.iter().zip(&mut window.values.states) {
            (state.clock.x, state.clock.z) = (bias_m + drift * (node.time_s - time_s), drift);
        }
        window.has_clock = true;
        Some(())
    }
}
