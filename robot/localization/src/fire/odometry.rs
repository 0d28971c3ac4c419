//! The odometry as the camera needs it: without jumps, on the images' clock, and with its likely error.

use std::collections::VecDeque;

use anyhow::{Result, ensure};
use nalgebra::{UnitQuaternion, Vector3};
use noctule_geometry::Pose;

use super::config::OdometryConfig;
use crate::lie::{self, Twist};

/// Speeds are taken over this time, since those between neighbouring poses are noisy.
const SPEED_SPAN_S: f64 = 0.1;
/// Beyond its last pose, the odometry goes on for at most this long.
const COAST_S: f64 = 0.5;
const HARD_ACCELERATION_M_PER_S2: f64 = 10.0;
/// A robot may begin to turn this fast from one pose to the next.
const SUDDEN_TURN_RAD_PER_S: f64 = 2.0;
/// Allowed for until there are two poses to take a speed from.
const FIRST_SPEED_M_PER_S: f64 = 30.0;
const LEAST_NOISE_M: f64 = 0.005;
/// A turn on the spot: a step of less than this in metres, with a turn of more than this in radians.
const PIVOT: (f64, f64) = (5e-4, 0.05);
/// A turn of this size doubles the error of a step's rotation.
const DOUBLING_TURN_RAD: f64 = 0.125;
/// What is left of the delay's error once it has been found.
const TIMING_NOISE_S: f64 = 0.04;
const DELAY_STEP_S: f64 = 0.01;
/// The share of its evidence on the delay that each step between keyframes leaves.
const DELAY_MEMORY: f64 = 0.995;
/// Poses further out than this in metres leave no digits for a step.
const FURTHEST_M: f64 = 1e9;

/// What the odometry says of the camera's motion between two images.
#[derive(Clone, Copy)]
pub struct Guess {
    /// From the camera's frame then to its frame now.
    pub motion: Pose,
    pub noise_m: f64,
    pub noise_rad: f64,
}

pub struct Odometry {
    config: OdometryConfig,
    camera_to_body: Pose,
    /// Stamps in seconds, and poses from the body to the first odometry frame.
    poses: VecDeque<(f64, Pose)>,
    /// From the present odometry frame to the first.
    bridge: Pose,
    /// The stamps on both sides of each jump.
    jumps_s: Vec<[f64; 2]>,
    has_jumped: bool,
    /// For each multiple of the delay's step, how badly it has agreed with the camera.
    delay_costs: Vec<f64>,
    delay_s: f64,
}

impl Odometry {
    pub fn new(config: OdometryConfig, camera_to_body: Pose) -> Self {
        let delay_costs = vec![0.0; (config.max_delay_s / DELAY_STEP_S).round() as usize + 1];
        let (poses, bridge, jumps_s) = Default::default();
        Self { config, camera_to_body, poses, bridge, jumps_s, has_jumped: false, delay_costs, delay_s: 0.0 }
    }

    pub fn is_empty(&self) -> bool {
        self.poses.is_empty()
    }

    pub fn push(&mut self, time_s: f64, mut body_to_odometry: Pose) -> Result<()> {
        ensure!(
            time_s.is_finite() && is_rigid(&body_to_odometry),
            "the odometry at {time_s} s is not a finite time with a rigid motion"
        );
        body_to_odometry.rotation.renormalize();
        let mut pose = self.bridge * body_to_odometry;
        if let Some(&(last_s, last)) = self.poses.back() {
            ensure!(time_s > last_s, "the odometry at {time_s} s is not later than that at {last_s} s");
            let (expected, gap_s) = (self.stamped(time_s), time_s - last_s);
            let first_m = if self.poses.len() == 1 { FIRST_SPEED_M_PER_S * gap_s } else { 0.0 };
            let most_m = self.config.jump_m + HARD_ACCELERATION_M_PER_S2 * gap_s * gap_s / 2.0 + first_m;
            let most_rad = self.config.jump_deg.to_radians() + SUDDEN_TURN_RAD_PER_S * gap_s;
            let is_far = |miss: Pose| miss.translation.vector.norm() > most_m || miss.rotation.angle() > most_rad;
            // A sudden stop is no jump.
            if is_far(expected.inv_mul(&pose)) && is_far(last.inv_mul(&pose)) {
                // Only the heading is bridged, since the new frame's z axis is still up.
                let turn = expected.rotation * body_to_odometry.rotation.inverse();
                let heading = UnitQuaternion::new(Vector3::z() * 2.0 * turn.k.atan2(turn.w));
                let shift = expected.translation.vector - heading * body_to_odometry.translation.vector;
                (self.bridge, self.has_jumped) = (Pose::from_parts(shift.into(), heading), true);
                self.jumps_s.push([last_s, time_s]);
                pose = self.bridge * body_to_odometry;
            }
        }
        self.poses.push_back((time_s, pose));
        Ok(())
    }

    /// Whether it has jumped since this was last asked.
    pub fn take_jump(&mut self) -> bool {
        std::mem::take(&mut self.has_jumped)
    }

    /// Keeps only what is needed to look around these times, which are in order, and after the last of them.
    pub fn keep_around(&mut self, times_s: &[f64]) {
        let (reach_s, count) = (self.config.max_delay_s + 2.0 * SPEED_SPAN_S, self.poses.len());
        let is_needed = |index: usize| {
            let [before_s, after_s] = [index.saturating_sub(1), (index + 1).min(count - 1)].map(|at| self.poses[at].0);
            let next = times_s.partition_point(|time_s| time_s + reach_s < before_s);
            index + 2 >= count || times_s.get(next).is_none_or(|time_s| time_s - reach_s <= after_s)
        };
        self.poses = (0..count).filter(|&index| is_needed(index)).map(|index| self.poses[index]).collect();
        self.jumps_s.retain(|[_, after_s]| *after_s >= self.poses[0].0);
    }

    /// From the camera's frame to the first odometry frame, when an image was taken.
    pub fn camera_at(&self, time_s: f64) -> Pose {
        self.stamped(time_s + self.delay_s) * self.camera_to_body
    }

    pub fn guess(&self, times_s: [f64; 2]) -> Guess {
        let motion = self.motion(times_s, self.delay_s);
        let [then, now] = times_s.map(|time_s| self.speeds(time_s + self.delay_s));
        let mistimed = (now - then) * TIMING_NOISE_S.min(self.config.max_delay_s);
        // Where there is no odometry to go by, the robot may have done anything.
        let [from_s, to_s] = times_s.map(|time_s| time_s + self.delay_s);
        let bridged = self.jumps_s.iter().filter(|[before_s, after_s]| *before_s < to_s && *after_s > from_s);
        let ahead_s = (to_s - self.poses[self.poses.len() - 1].0).clamp(0.0, 1e3);
        let blind_s = ahead_s + bridged.map(|[before_s, after_s]| after_s - before_s).sum::<f64>();
        let (step_m, turn_rad) = (motion.translation.vector.norm(), motion.rotation.angle());
        let noise_m = LEAST_NOISE_M + self.config.noise * step_m + mistimed.xyz().norm() + blind_s * blind_s;
        // Given any room, the fit makes a sideways step of part of a turn on the spot, and the position wanders off.
        let is_pivoting = step_m < PIVOT.0 && turn_rad > PIVOT.1 && blind_s <= self.config.max_delay_s.min(ahead_s);
        Guess {
            motion,
            noise_m: if is_pivoting { PIVOT.0 } else { noise_m },
            noise_rad: self.noise_rad(turn_rad) + lie::turn_of(&mistimed) + blind_s * blind_s,
        }
    }

    /// Learns the delay from a motion that the camera has measured.
    pub fn compare(&mut self, times_s: [f64; 2], seen: &Pose) {
        let noise_m = LEAST_NOISE_M + self.config.noise * seen.translation.vector.norm();
        for step in 0..self.delay_costs.len() {
            let miss = self.motion(times_s, step as f64 * DELAY_STEP_S).inv_mul(seen);
            let misses = [miss.translation.vector.norm() / noise_m, miss.rotation.angle() / self.noise_rad(0.0)];
            let cost: f64 = misses.iter().map(|miss| (miss * miss).ln_1p()).sum();
            self.delay_costs[step] = DELAY_MEMORY * self.delay_costs[step] + cost;
        }
        // Steady motion fits every delay, so one is believed only if it is clearly better than none.
        let best = (0..).zip(&self.delay_costs).min_by(|a, b| a.1.total_cmp(b.1));
        let clear = best.filter(|(_, cost)| **cost + 2.0 < self.delay_costs[0]);
        self.delay_s = clear.map_or(0.0, |(step, _)| f64::from(step) * DELAY_STEP_S);
    }

    fn noise_rad(&self, turn_rad: f64) -> f64 {
        self.config.noise_deg.to_radians() * (1.0 + turn_rad / DOUBLING_TURN_RAD)
    }

    fn motion(&self, times_s: [f64; 2], delay_s: f64) -> Pose {
        let [then, now] = times_s.map(|time_s| self.stamped(time_s + delay_s) * self.camera_to_body);
        now.inv_mul(&then)
    }

    /// In the body's frame, per second.
    fn speeds(&self, stamp_s: f64) -> Twist {
        lie::log(&self.stamped(stamp_s - SPEED_SPAN_S).inv_mul(&self.stamped(stamp_s))) / SPEED_SPAN_S
    }

    fn stamped(&self, stamp_s: f64) -> Pose {
        let (next, last) = (self.poses.partition_point(|(time_s, _)| *time_s < stamp_s), self.poses.len() - 1);
        if next == 0 || last == 0 {
            return self.poses[0].1;
        }
        let (to_s, to) = self.poses[next.min(last)];
        let after = if next > last { self.poses.partition_point(|pose| pose.0 <= to_s - SPEED_SPAN_S) } else { next };
        let (from_s, from) = self.poses[after.clamp(1, last) - 1];
        let share = (stamp_s - to_s).min(COAST_S) / (to_s - from_s).max(1e-6);
        to * lie::exp(&(lie::log(&from.inv_mul(&to)) * share))
    }
}

pub fn is_rigid(pose: &Pose) -> bool {
    pose.translation.vector.norm() < FURTHEST_M && (pose.rotation.coords.norm() - 1.0).abs() < 0.01
}
