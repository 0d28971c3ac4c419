//! Made-up GPS and Galileo constellations, and what a receiver measures of them.

use std::f64::consts::{FRAC_PI_2, TAU};

use noctule_data::{GnssLog, Purpose, generator, unix_time_s};
use noctule_geometry::gnss::{
    EARTH_RAD_PER_S, Ephemeris, Epoch, Klobuchar, LIGHT_M_PER_S, PositionFix, Satellite, Signal, System, WAVELENGTH_M,
    azimuth_and_elevation, troposphere_m,
};
use noctule_geometry::{Geodetic, Point3, UnitQuaternion, Vector3};
use rand::RngExt;
use rand::rngs::ChaCha8Rng;
use serde::Deserialize;

use crate::config::Limit;
use crate::rig::normal;

/// Each system's planes, the satellites in each, the orbits' radius in metres, and their inclination in degrees.
const CONSTELLATIONS: [(System, u8, u8, f64, f64); 2] =
    [(System::Gps, 6, 5, 26_559.7e3, 55.0), (System::Galileo, 3, 8, 29_599.8e3, 56.0)];
const IONOSPHERE: Klobuchar = Klobuchar { alpha: [1.1e-8, 7.5e-9, -6e-8, -6e-8], beta: [9e4, 0.0, -2e5, -6.6e4] };
const HORIZON_RAD: f64 = 0.1;
/// Multipath and a fix's error change over this long, and a reflection lasts this long on average.
const MULTIPATH_S: f64 = 20.0;
const REFLECTION_S: f64 = 5.0;
const DETOURS_M: std::ops::Range<f64> = 10.0..50.0;
/// The random walks of the receiver's clock in m/√s, and of its drift in m/s/√s.
const CLOCK_WALK: [f64; 2] = [0.1, 0.1];
/// The receiver steps its clock by this, to keep it near GPS time.
const CLOCK_STEP_M: f64 = 1e-3 * LIGHT_M_PER_S;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SkyConfig {
    origin: [f64; 3],
    rate_hz: f64,
    fixes: bool,
    doppler: bool,
    outage_s: [f64; 2],
    outage_satellites: usize,
    range_noise_m: f64,
    rate_noise_m_per_s: f64,
    multipath_m: f64,
    reflections: f64,
    satellite_error_m: f64,
    atmosphere_error: f64,
    clock_drift_m_per_s: f64,
    fix_error_m: f64,
}

/// A satellite, and the errors that its signal has now.
struct Channel {
    ephemeris: Ephemeris,
    error_m: f64,
    /// In standard deviations.
    multipath: f64,
    detour_m: f64,
}

/// The GPS time of a seed's flight: a whole hour of a week in June 2025.
pub fn start_s(seed: u64) -> f64 {
    2369.0 * noctule_geometry::gnss::WEEK_S + 3600.0 * f64::from(generator(seed, Purpose::Sky, 0).random_range(0..160))
}

impl SkyConfig {
    pub fn limits(&self) -> Vec<Limit> {
        vec![
            ("gnss.origin", self.origin[0], -90.0, 90.0),
            ("gnss.origin", self.origin[1], -180.0, 180.0),
            ("gnss.origin", self.origin[2], -100.0, 9000.0),
            ("gnss.rate_hz", self.rate_hz, 0.2, 20.0),
            ("gnss.range_noise_m", self.range_noise_m, 0.0, 100.0),
            ("gnss.rate_noise_m_per_s", self.rate_noise_m_per_s, 0.0, 10.0),
            ("gnss.multipath_m", self.multipath_m, 0.0, 100.0),
            ("gnss.reflections", self.reflections, 0.0, 0.5),
            ("gnss.satellite_error_m", self.satellite_error_m, 0.0, 100.0),
            ("gnss.atmosphere_error", self.atmosphere_error, 0.0, 1.0),
            ("gnss.clock_drift_m_per_s", self.clock_drift_m_per_s, -2e4, 2e4),
            ("gnss.fix_error_m", self.fix_error_m, 0.001, 100.0),
        ]
    }

    /// `antenna` gives its place in the world at a time since the start.
    pub fn record(&self, antenna: impl Fn(f64) -> Point3<f64>, [start_s, duration_s]: [f64; 2], seed: u64) -> GnssLog {
        let origin = Geodetic::from_degrees(self.origin).expect("the origin is within its limits");
        let (mut random, mut log, step_s) =
            (generator(seed, Purpose::Sky, 1), GnssLog::default(), self.rate_hz.recip());
        let (mut channels, ecef) =
            (self.channels(start_s, &mut random), |time_s| origin.enu_to_ecef() * antenna(time_s));
        (log.origin, log.ephemerides.ionosphere) = (Some(origin), Some(IONOSPHERE));
        channels.iter().for_each(|channel| log.ephemerides.insert(channel.ephemeris));
        let (lasting, mut fix_error) = (normal(&mut random), normal(&mut random));
        let (mut clock_m, mut drift) = (random.random_range(-0.4..0.4) * CLOCK_STEP_M, self.clock_drift_m_per_s);
        let (kept, clock_s) = ((-step_s / MULTIPATH_S).exp(), |since_s| unix_time_s(start_s) + since_s);
        for since_s in (0..=(duration_s * self.rate_hz) as u32).map(|number| f64::from(number) * step_s) {
            let (walk, is_out) =
                (normal(&mut random) * step_s.sqrt(), (self.outage_s[0]..self.outage_s[1]).contains(&since_s));
            (clock_m, drift) = (clock_m + drift * step_s + walk.x * CLOCK_WALK[0], drift + walk.y * CLOCK_WALK[1]);
            clock_m -= (clock_m / CLOCK_STEP_M).round() * CLOCK_STEP_M;
            fix_error = fix_error * kept + normal(&mut random) * (1.0 - kept * kept).sqrt();
            if self.fixes {
                let error_m = fix_error.component_mul(&Vector3::new(1.0, 1.0, 2.0)) * self.fix_error_m;
                let place = Geodetic::from_ecef(&(ecef(since_s) + origin.enu_to_ecef() * error_m));
                let fix = PositionFix { place, deviation_m: [self.fix_error_m, 2.0 * self.fix_error_m] };
                log.fixes.extend((!is_out).then_some((clock_s(since_s), fix)));
                continue;
            }
            let (true_s, mut heard) = (since_s - clock_m / LIGHT_M_PER_S, Vec::new());
            for channel in &mut channels {
                channel.advance(self, (step_s, kept), &mut random);
                let [before, (sent_from, range_m), after] = [-0.01, 0.0, 0.01]
                    .map(|later_s| channel.range_m([start_s, true_s + later_s], &ecef(true_s + later_s)));
                let (place, noise) = (Geodetic::from_ecef(&ecef(true_s)), normal(&mut random));
                let sky = azimuth_and_elevation(&place.enu_to_ecef().inverse_transform_point(&sent_from).coords);
                let slant = (0.5 + 0.5 / sky[1].clamp(HORIZON_RAD, FRAC_PI_2).sin().powi(2)).sqrt();
                let atmosphere_m = IONOSPHERE.delay_m(start_s + true_s, &place, sky)
                    * (1.0 + self.atmosphere_error * lasting.x)
                    + troposphere_m(&place, sky[1]) * (1.0 + self.atmosphere_error * lasting.y / 2.0);
                let own_m = slant * (self.multipath_m * channel.multipath + self.range_noise_m * noise.x)
                    + channel.error_m
                    + channel.detour_m;
                let galileo_m = f64::from(channel.ephemeris.satellite.0 != System::Gps) * 5.0 * lasting.z;
                let rate = (after.1 - before.1) / 0.02 + drift + slant * self.rate_noise_m_per_s * noise.y;
                let pseudorange_m = range_m + clock_m + galileo_m + atmosphere_m + own_m;
                heard.push((
                    sky[1],
                    Signal::new(
                        channel.ephemeris.satellite,
                        pseudorange_m,
                        self.doppler.then_some(-rate / WAVELENGTH_M),
                    ),
                ));
            }
            // Between walls, the highest are left.
            heard.sort_by(|a, b| b.0.total_cmp(&a.0));
            let signals =
                heard.into_iter().filter(|(elevation_rad, _)| *elevation_rad > HORIZON_RAD).map(|(_, signal)| signal);
            let signals = signals.take(if is_out { self.outage_satellites } else { usize::MAX }).collect();
            log.epochs.push((clock_s(since_s), Epoch { gps_time_s: start_s + since_s, signals }));
        }
        log
    }

    fn channels(&self, start_s: f64, random: &mut ChaCha8Rng) -> Vec<Channel> {
        let mut channels = Vec::new();
        for (system, planes, slots, radius_m, inclination_deg) in CONSTELLATIONS {
            let [node_rad, phase_rad] = [(); 2].map(|()| random.random_range(0.0..TAU));
            for number in 0..planes * slots {
                let (mut own, plane, draws) =
                    (Ephemeris::default(), f64::from(number / slots) / f64::from(planes), normal(random));
                (own.satellite, own.is_healthy, own.accuracy_m) = (Satellite(system, number + 1), true, 2.0);
                (own.clock_time_s, own.orbit_time_s, own.group_delay_s) = (start_s, start_s, 5e-9 * draws.x);
                (own.clock, own.node_rad_per_s) = ([2e-4 * draws.y, 5e-12 * draws.z, 0.0], -8e-9);
                (own.major_axis_m, own.eccentricity) = (radius_m, random.random_range(1e-4..0.01));
                (own.inclination_rad, own.node_rad) = (inclination_deg.to_radians(), node_rad + TAU * plane);
                own.mean_anomaly_rad = phase_rad + TAU * (f64::from(number % slots) + plane) / f64::from(slots);
                let errors = normal(random);
                channels.push(Channel {
                    ephemeris: own,
                    error_m: self.satellite_error_m * errors.x,
                    multipath: errors.y,
                    detour_m: 0.0,
                });
            }
        }
        channels
    }
}

impl Channel {
    fn advance(&mut self, config: &SkyConfig, (step_s, kept): (f64, f64), random: &mut ChaCha8Rng) {
        self.multipath = self.multipath * kept + normal(random).x * (1.0 - kept * kept).sqrt();
        let (is_reflected, detour_m) = (random.random_bool(config.reflections), random.random_range(DETOURS_M));
        if random.random_bool((step_s / REFLECTION_S).min(1.0)) {
            self.detour_m = f64::from(is_reflected) * detour_m;
        }
    }

    /// Where the signal was sent from, and how far it has come by the satellite's clock, if it arrives now.
    fn range_m(&self, [start_s, since_s]: [f64; 2], receiver: &Point3<f64>) -> (Point3<f64>, f64) {
        let (mut travel_s, mut found) = (0.075, (*receiver, 0.0));
        for _ in 0..3 {
            let (position, clock_s) = self.ephemeris.state(start_s, since_s - travel_s);
            let sent_from = UnitQuaternion::new(Vector3::z() * -EARTH_RAD_PER_S * travel_s) * position;
            travel_s = (sent_from - receiver).norm() / LIGHT_M_PER_S;
            found = (sent_from, (travel_s - clock_s) * LIGHT_M_PER_S);
        }
        found
    }
}
