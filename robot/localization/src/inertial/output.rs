//! From the window's newest state to what users get: a pose in a frame that stays put, and that does not jump.

use nalgebra::{Matrix3, Matrix6, SMatrix, Vector3};
use noctule_geometry::Pose;

use super::config::Gnss;
use super::imu::Imu;
use super::state::{Matrix15, State, from_blocks};
use super::window::Window;
use crate::lie::matrix;

/// A larger correction is made at once, since easing it in would leave the pose wrong for too long.
const MOST_EASED_M: f64 = 20.0;

/// Where the body is.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Estimate {
    /// On the cameras' clock.
    pub time_s: f64,
    /// With an IMU, the world has z up and starts at the body. Without one, it is the first camera's frame.
    pub body_to_world: Pose,
    /// In the world frame.
    pub velocity_m_per_s: Vector3<f64>,
    /// Of the position along the world's axes in metres, and of a turn about the body's own in radians.
    pub covariance: Matrix6<f64>,
    /// Which world that is, counted from 0. Each start makes a new one, until GNSS ties it to an earlier one.
    pub part: usize,
}

/// An estimate with all that is needed to carry it on.
#[derive(Clone)]
pub struct Belief {
    pub time_s: f64,
    state: State,
    covariance: Matrix15,
    part: usize,
    /// The correction that is still to be made, and how quickly.
    owed_m: Vector3<f64>,
    correction_m_per_s: f64,
}

impl Belief {
    /// Carried on by the IMU, or else at the last velocity.
    pub fn at(&self, time_s: f64, imu: &Imu) -> Estimate {
        let (mut state, mut covariance) = (self.state, self.covariance);
        if time_s > self.time_s {
            let link = imu.link([self.time_s, time_s], state.bias, imu.is_fitted());
            (state, covariance) = (link.predict(&state), link.spread(&state, &covariance));
        }
        let owed_m = self.owed_at(time_s);
        state.pose.translation.vector -= owed_m;
        Estimate {
            time_s,
            body_to_world: state.pose,
            velocity_m_per_s: state.velocity,
            covariance: covariance.fixed_view::<6, 6>(0, 0)
                + from_blocks::<6, 6>(&[(0, 0, owed_m * owed_m.transpose())]),
            part: self.part,
        }
    }

    fn owed_at(&self, time_s: f64) -> Vector3<f64> {
        self.owed_m - self.owed_m.cap_magnitude(self.correction_m_per_s * (time_s - self.time_s).max(0.0))
    }
}

/// The worlds that estimates are given in.
#[derive(Default)]
pub struct Worlds {
    /// The number of starts so far.
    pub count: usize,
    /// For the latest, while GNSS does not hold it.
    pub odometry_to_world: Pose,
    /// The first that GNSS has held, and how it lies in the local frame. That never changes.
    pub on_earth: Option<(usize, Pose)>,
}

impl Worlds {
    /// The part that the odometry is in now, and the motion from its frame to that world.
    pub fn placement(&mut self, odometry_to_local: Option<Pose>) -> (usize, Pose) {
        let own = (self.count.saturating_sub(1), self.odometry_to_world);
        odometry_to_local.map_or(own, |odometry_to_local| {
            let (part, world_to_local) = self.on_earth.get_or_insert((own.0, odometry_to_local * own.1.inverse()));
            (*part, world_to_local.inv_mul(&odometry_to_local))
        })
    }

    /// `aligned` has the motion from the odometry's frame to the local one and its pivot, if there is one. `jump_m` is
    /// how far the last optimisation has moved the past.
    pub fn belief(
        &mut self,
        window: &Window,
        aligned: Option<(Pose, Vector3<f64>)>,
        (last, jump_m): (Option<&Belief>, Vector3<f64>),
        config: &Gnss,
    ) -> Option<Belief> {
        let ((node, own), (part, to_world)) = (window.newest(), self.placement(aligned.map(|(motion, _)| motion)));
        let (turn, unit) = (matrix(&to_world.rotation), Matrix3::identity());
        let mut by_steps: SMatrix<f64, 15, 21> =
            from_blocks(&[(0, 6, turn), (3, 9, unit), (6, 12, turn), (9, 15, unit), (12, 18, unit)]);
        let (mut lasting, mut owed_m) = (Matrix15::zeros(), Vector3::zeros());
        if let Some(((_, pivot_m), (_, world_to_local))) = aligned.zip(self.on_earth) {
            let from_local = matrix(&world_to_local.rotation).transpose();
            by_steps += from_blocks::<15, 21>(&[
                (0, 0, from_local),
                (0, 3, -turn * (own.position() - pivot_m).cross_matrix()),
                (3, 3, matrix(&own.pose.rotation).transpose()),
                (6, 3, -turn * own.velocity.cross_matrix()),
            ]);
            let root = from_local * Matrix3::from_diagonal(&(Vector3::new(1.0, 1.0, 2.0) * config.lasting_error_m));
            lasting = from_blocks(&[(0, 0, root * root.transpose())]);
            let owed = last.filter(|last| last.part == part).map(|last| last.owed_at(node.time_s) + jump_m);
            owed_m = owed.filter(|owed_m| owed_m.norm() < MOST_EASED_M).unwrap_or_default();
        }
        let belief = Belief {
            time_s: node.time_s,
            state: State { pose: to_world * own.pose, velocity: to_world * own.velocity, ..*own },
            covariance: by_steps * window.covariance(window.links.len())? * by_steps.transpose() + lasting,
            part,
            owed_m,
            correction_m_per_s: config.max_correction_m_per_s,
        };
        let speed_doubt = belief.covariance.fixed_view::<3, 3>(6, 6).trace().sqrt();
        // Without an IMU, the velocity at the newest frame is always a guess.
        let is_sure = speed_doubt < 1.0 + own.velocity.norm() / 4.0 || !window.has_gravity;
        Some(belief).filter(|belief| is_sure && (belief.covariance.sum() + belief.state.position().sum()).is_finite())
    }
}
