//! The motion between two times: IMU preintegration (Forster et al. 2017), and the factor that it makes.

use nalgebra::{Matrix3, SMatrix, SVector, UnitQuaternion, Vector3, Vector6};
use noctule_geometry::Pose;

use super::state::{Matrix15, State, from_blocks, stacked};
use crate::lie::{inverse_turn_jacobian, matrix, renormalized, turn_jacobian};

/// Keeps the equations of two frames that are very close within what a double can solve.
const LEAST_VARIANCE: f64 = 1e-10;

/// A stretch of steady readings. Each pair is of the turn and of the force.
pub struct Stretch {
    pub duration_s: f64,
    pub readings: [Vector3<f64>; 2],
    /// Whether it was measured, and so has the bias in it.
    pub is_measured: [bool; 2],
    pub density: [f64; 2],
}

/// Changes are in the body's frame at the start, and without gravity. Rows are of position, turn and velocity.
#[derive(Clone)]
pub struct Link {
    pub duration_s: f64,
    /// Zero if no force was measured.
    pub gravity: Vector3<f64>,
    /// At the end, without the bias.
    pub rate_rad_per_s: Vector3<f64>,
    pub covariance: SMatrix<f64, 9, 9>,
    bias: Vector6<f64>,
    change: Change,
    by_bias: SMatrix<f64, 9, 6>,
    whitening: Matrix15,
}

#[derive(Clone, Copy, Default)]
pub struct Change {
    pub position: Vector3<f64>,
    pub turn: UnitQuaternion<f64>,
    pub velocity: Vector3<f64>,
}

impl Link {
    pub fn integrate(
        stretches: impl Iterator<Item = Stretch>,
        (bias, random_walk): (Vector6<f64>, [f64; 2]),
        gravity: Vector3<f64>,
    ) -> Self {
        let mut link = Self {
            duration_s: 0.0,
            gravity,
            rate_rad_per_s: Vector3::zeros(),
            covariance: SMatrix::identity() * LEAST_VARIANCE,
            bias,
            change: Change::default(),
            by_bias: SMatrix::zeros(),
            whitening: Matrix15::zeros(),
        };
        stretches.for_each(|stretch| link.extend(&stretch));
        let mut covariance = Matrix15::from_diagonal(&SVector::from_fn(|row, _| {
            random_walk[usize::from(row >= 12)].powi(2) * link.duration_s + LEAST_VARIANCE
        }));
        covariance.fixed_view_mut::<9, 9>(0, 0).copy_from(&link.covariance);
        let root = covariance.cholesky().and_then(|factor| factor.l().solve_lower_triangular(&Matrix15::identity()));
        Self { whitening: root.unwrap_or(Matrix15::zeros()), ..link }
    }

    fn extend(&mut self, &Stretch { duration_s: dt, readings, is_measured, density }: &Stretch) {
        let (shares, unit) = (is_measured.map(f64::from), Matrix3::identity());
        let [rate, force] = [0, 1].map(|kind| readings[kind] - self.bias.fixed_rows::<3>(3 * kind) * shares[kind]);
        let half = UnitQuaternion::new(rate * dt / 2.0);
        let (midway, whole) = (matrix(&(self.change.turn * half)), half * half);
        let tipping = -midway * force.cross_matrix() * dt;
        let by_turn = tipping * matrix(&half).transpose();
        let transition: SMatrix<f64, 9, 9> = from_blocks(&[
            (0, 0, unit),
            (0, 3, by_turn * dt / 2.0),
            (0, 6, unit * dt),
            (3, 3, matrix(&whole).transpose()),
            (6, 3, by_turn),
            (6, 6, unit),
        ]);
        let [by_rate, by_force] =
            [-tipping * turn_jacobian(&(rate * dt / 2.0)) * (shares[0] * dt / 2.0), -midway * (shares[1] * dt)];
        self.by_bias = transition * self.by_bias
            + from_blocks(&[
                (0, 0, by_rate * dt / 2.0),
                (0, 3, by_force * dt / 2.0),
                (3, 0, -turn_jacobian(&(rate * dt)) * (shares[0] * dt)),
                (6, 0, by_rate),
                (6, 3, by_force),
            ]);
        let [of_turn, of_velocity] = density.map(|density| unit * (density * density * dt));
        self.covariance = transition * self.covariance * transition.transpose()
            + from_blocks(&[
                (0, 0, of_velocity * (dt * dt / 3.0)),
                (0, 6, of_velocity * (dt / 2.0)),
                (3, 3, of_turn),
                (6, 0, of_velocity * (dt / 2.0)),
                (6, 6, of_velocity),
            ]);
        let Change { position, turn, velocity } = self.change;
        let gained = midway * force * dt;
        self.change = Change {
            position: position + (velocity + gained / 2.0) * dt,
            turn: turn * whole,
            velocity: velocity + gained,
        };
        (self.duration_s, self.rate_rad_per_s) = (self.duration_s + dt, rate);
    }

    pub fn as_integrated(&self) -> Change {
        self.change
    }

    /// To first order in the bias.
    pub fn change(&self, bias: &Vector6<f64>) -> Change {
        let (extra, Change { position, turn, velocity }) = (self.by_bias * (bias - self.bias), self.change);
        Change {
            position: position + extra.xyz(),
            turn: turn * UnitQuaternion::new(extra.fixed_rows::<3>(3).into_owned()),
            velocity: velocity + extra.fixed_rows::<3>(6),
        }
    }

    pub fn predict(&self, start: &State) -> State {
        let (change, rotation, dt) = (self.change(&start.bias), start.pose.rotation, self.duration_s);
        let position = start.position() + (start.velocity + self.gravity * dt / 2.0) * dt + rotation * change.position;
        State {
            pose: renormalized(Pose::from_parts(position.into(), rotation * change.turn)),
            velocity: start.velocity + self.gravity * dt + rotation * change.velocity,
            bias: start.bias,
            clock: start.clock + Vector3::x() * start.clock.z * dt,
        }
    }

    /// The covariance of [`predict`](Self::predict), from that of the start.
    pub fn spread(&self, start: &State, covariance: &Matrix15) -> Matrix15 {
        let [by_start, by_end] = self.derivatives([start, &self.predict(start)]);
        let inverse = by_end.try_inverse().unwrap_or(Matrix15::repeat(f64::NAN));
        inverse * (by_start * covariance * by_start.transpose() + Matrix15::identity()) * inverse.transpose()
    }

    /// Whitened.
    pub fn residual(&self, states @ [start, end]: [&State; 2]) -> SVector<f64, 15> {
        let (found, measured, walk) = (self.between(states), self.change(&start.bias), end.bias - start.bias);
        let misses = [
            found.position - measured.position,
            (measured.turn.inverse() * found.turn).scaled_axis(),
            found.velocity - measured.velocity,
            walk.xyz(),
            walk.fixed_rows::<3>(3).into(),
        ];
        self.whitening * stacked(&misses)
    }

    /// Of the residual, by each state's pose and motion.
    pub fn derivatives(&self, states @ [start, _]: [&State; 2]) -> [Matrix15; 2] {
        let (found, back, unit) = (self.between(states), matrix(&start.pose.rotation).transpose(), Matrix3::identity());
        let miss = self.change(&start.bias).turn.inverse() * found.turn;
        let (unbend, turn_by_bias) = (inverse_turn_jacobian(&miss.scaled_axis()), self.by_bias.fixed_rows::<3>(3));
        let mut by_start: Matrix15 = from_blocks(&[
            (0, 0, -back),
            (0, 3, found.position.cross_matrix()),
            (0, 6, -back * self.duration_s),
            (3, 3, -unbend * matrix(&found.turn).transpose()),
            (6, 3, found.velocity.cross_matrix()),
            (6, 6, -back),
            (9, 9, -unit),
            (12, 12, -unit),
        ]);
        by_start.fixed_view_mut::<9, 6>(0, 9).copy_from(&-self.by_bias);
        let bend = turn_jacobian(&(turn_by_bias * (start.bias - self.bias)));
        by_start.fixed_view_mut::<3, 6>(3, 9).copy_from(&(-unbend * matrix(&miss).transpose() * bend * turn_by_bias));
        let by_end = from_blocks(&[(0, 0, back), (3, 3, unbend), (6, 6, back), (9, 9, unit), (12, 12, unit)]);
        [by_start, by_end].map(|derivative| self.whitening * derivative)
    }

    fn between(&self, [start, end]: [&State; 2]) -> Change {
        let (back, dt) = (start.pose.rotation.inverse(), self.duration_s);
        Change {
            position: back * (end.position() - start.position() - (start.velocity + self.gravity * dt / 2.0) * dt),
            turn: back * end.pose.rotation,
            velocity: back * (end.velocity - start.velocity - self.gravity * dt),
        }
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// A level turn at 2 m/s and 1 rad/s, as a sensor with a bias reads it.
    pub fn circling(duration_s: f64, true_bias: &Vector6<f64>, bias: Vector6<f64>) -> Link {
        let readings = [Vector3::z() + true_bias.xyz(), Vector3::new(0.0, 2.0, 9.81) + true_bias.fixed_rows::<3>(3)];
        let stretch =
            |_| Stretch { duration_s: duration_s / 200.0, readings, is_measured: [true; 2], density: [1e-3, 1e-2] };
        Link::integrate((0..200).map(stretch), (bias, [1e-3, 1e-2]), Vector3::z() * -9.81)
    }

    #[test]
    fn a_circle_is_followed_and_a_new_bias_needs_no_new_integration() {
        let bias = Vector6::new(0.002, -0.001, 0.003, 0.02, 0.05, -0.03);
        let start = State { velocity: Vector3::x() * 2.0, bias, ..State::default() };
        for (assumed, tolerance) in [(bias, 1e-5), (Vector6::zeros(), 2e-4)] {
            let end = circling(1.0, &bias, assumed).predict(&start);
            assert!((end.position() - Vector3::new(1f64.sin(), 1.0 - 1f64.cos(), 0.0) * 2.0).norm() < tolerance);
            assert!((end.pose.rotation.scaled_axis() - Vector3::z()).norm() < tolerance);
        }
    }

    #[test]
    fn upward_noise_spreads_as_a_random_walk_and_its_integral() {
        let spread = circling(1.0, &Vector6::zeros(), Vector6::zeros()).spread(&State::default(), &Matrix15::zeros());
        let (of_velocity, of_height) = (1e-4 + 4e-6 / 3.0, 1e-4 / 3.0);
        assert!((spread[(8, 8)] / of_velocity - 1.0).abs() < 0.01 && (spread[(2, 2)] / of_height - 1.0).abs() < 0.01);
        assert!((spread[(5, 5)] / 1e-6 - 1.0).abs() < 0.01);
    }
}
