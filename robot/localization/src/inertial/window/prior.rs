//! What the frames that have left the window said about those that are in it.
//!
//! It is a Gaussian in coordinates that are relative to the oldest frame. So however far the estimates move from where
//! it was made, it never comes to claim a position or a heading that no sensor has measured.

use nalgebra::{DMatrix, DVector, Matrix3, Matrix6, Vector3};
use noctule_geometry::Pose;

use super::{ALIGNMENT, Values, pose_block};
use crate::inertial::state::State;
use crate::lie::{inverse_turn_jacobian, matrix};

/// Where the first state's velocity, biases and clock begin. The alignment and its pose come before, other poses after.
const VELOCITY: usize = 12;
const OTHER_POSES: usize = 24;

#[derive(Clone)]
pub struct Prior {
    alignment: Pose,
    states: Vec<State>,
    information: DMatrix<f64>,
    gradient: DVector<f64>,
    /// Makes the least cost zero.
    offset: f64,
}

/// Standard deviations.
pub struct Doubts {
    pub tilt_rad: f64,
    pub velocity_m_per_s: f64,
    /// The gyroscope's and the accelerometer's.
    pub bias: [f64; 2],
}

impl Prior {
    /// Fixes the odometry's frame at a state's position and heading.
    pub fn start(state: State, Doubts { tilt_rad, velocity_m_per_s, bias }: Doubts) -> Self {
        let mut information = DMatrix::zeros(OTHER_POSES, OTHER_POSES);
        information.fixed_view_mut::<6, 6>(6, 6).copy_from(&pose_information(&state.pose, [1e-3, tilt_rad, 1e-3]));
        for (place, deviation) in [velocity_m_per_s, bias[0], bias[1]].into_iter().enumerate() {
            information
                .fixed_view_mut::<3, 3>(VELOCITY + 3 * place, VELOCITY + 3 * place)
                .fill_diagonal(deviation.powi(-2));
        }
        Self {
            alignment: Pose::identity(),
            states: vec![state],
            information,
            gradient: DVector::zeros(OTHER_POSES),
            offset: 0.0,
        }
    }

    /// From a Hessian and a gradient by the steps of [`blocks`](Self::blocks), at these values.
    pub fn new(alignment: Pose, states: Vec<State>, hessian: &DMatrix<f64>, gradient: &DVector<f64>) -> Option<Self> {
        let mut prior =
            Self { alignment, states, information: DMatrix::zeros(0, 0), gradient: DVector::zeros(0), offset: 0.0 };
        let to_steps = prior.coordinates(&alignment, &prior.states).1.try_inverse()?;
        let information = to_steps.transpose() * hessian * &to_steps;
        (prior.information, prior.gradient) =
            ((information.transpose() + information) / 2.0, to_steps.tr_mul(gradient));
        let mut definite = prior.information.clone();
        definite.set_diagonal(&definite.diagonal().map(|value| value * (1.0 + 1e-9) + 1e-3));
        prior.offset = definite.cholesky()?.solve(&prior.gradient).dot(&prior.gradient);
        Some(prior)
    }

    /// Until now it must have known nothing of the alignment. Deviations are of its shift, its tilt and its yaw.
    pub fn expect_alignment(&mut self, alignment: Pose, deviations: [f64; 3]) {
        self.alignment = alignment;
        self.information.fixed_view_mut::<6, 6>(0, 0).copy_from(&pose_information(&alignment, deviations));
    }

    pub fn blocks(&self) -> Vec<usize> {
        let first = pose_block(0);
        [ALIGNMENT, first, first + 1, first + 2].into_iter().chain((1..self.states.len()).map(pose_block)).collect()
    }

    pub fn cost(&self, values: &Values) -> f64 {
        let (moved, _) = self.coordinates(&values.alignment, &values.states);
        moved.dot(&(&self.information * &moved + &self.gradient * 2.0)) + self.offset
    }

    /// Its Hessian and its gradient.
    pub fn normal(&self, values: &Values) -> (DMatrix<f64>, DVector<f64>) {
        let (moved, derivative) = self.coordinates(&values.alignment, &values.states);
        let transposed = derivative.transpose();
        (&transposed * &self.information * derivative, transposed * (&self.information * moved + &self.gradient))
    }

    /// How far each has moved since the prior was made, and the derivative of that by the steps.
    fn coordinates(&self, alignment: &Pose, states: &[State]) -> (DVector<f64>, DMatrix<f64>) {
        let size = OTHER_POSES + 6 * (self.states.len() - 1);
        let (mut moved, mut derivative) = (DVector::zeros(size), DMatrix::identity(size, size));
        let mut set = |row: usize, column: usize, block: Matrix3<f64>| {
            derivative.fixed_view_mut::<3, 3>(row, column).copy_from(&block)
        };
        let mut put = |row: usize, part: Vector3<f64>| moved.fixed_rows_mut::<3>(row).copy_from(&part);
        let (then, now) = (&self.states[0], &states[0]);
        let others = self.states.iter().zip(states).skip(1);
        let relative = others.map(|(old, new)| [then.pose.inv_mul(&old.pose), now.pose.inv_mul(&new.pose)]);
        let (back, rows) =
            (matrix(&now.pose.rotation).transpose(), [0, 6].into_iter().chain((OTHER_POSES..).step_by(6)));
        for (row, [old, new]) in
            rows.zip([[self.alignment, *alignment], [then.pose, now.pose]].into_iter().chain(relative))
        {
            let turn = (old.rotation.inverse() * new.rotation).scaled_axis();
            put(row, new.translation.vector - old.translation.vector);
            put(row + 3, turn);
            set(row + 3, row + 3, inverse_turn_jacobian(&turn));
            if row >= OTHER_POSES {
                set(row, row, back);
                set(row, 6, -back);
                set(row, 9, new.translation.vector.cross_matrix());
                set(row + 3, 9, -inverse_turn_jacobian(&turn) * matrix(&new.rotation).transpose());
            }
        }
        put(VELOCITY, back * now.velocity - then.pose.inverse_transform_vector(&then.velocity));
        set(VELOCITY, VELOCITY, back);
        set(VELOCITY, 9, (back * now.velocity).cross_matrix());
        put(VELOCITY + 3, (now.bias - then.bias).xyz());
        put(VELOCITY + 6, (now.bias - then.bias).fixed_rows::<3>(3).into());
        put(VELOCITY + 9, now.clock - then.clock);
        (moved, derivative)
    }
}

/// From the deviations of a shift, of a tilt, and of a turn about the outer frame's z axis.
fn pose_information(pose: &Pose, [shift_m, tilt_rad, yaw_rad]: [f64; 3]) -> Matrix6<f64> {
    let (up, unit) = (pose.inverse_transform_vector(&Vector3::z()), Matrix3::identity());
    let of_turn = (unit - up * up.transpose()) / tilt_rad.powi(2) + up * up.transpose() / yaw_rad.powi(2);
    crate::inertial::state::from_blocks(&[(0, 0, unit / shift_m.powi(2)), (3, 3, of_turn)])
}
