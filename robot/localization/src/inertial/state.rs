//! What is estimated for each frame.

use nalgebra::{SMatrix, SVector, UnitQuaternion, Vector3, Vector6};
use noctule_geometry::Pose;

/// A state's step has its pose, its motion and its clock. The first two make 15 numbers.
pub const BLOCK_SIZES: [usize; 3] = [6, 9, 3];
pub type Matrix15 = SMatrix<f64, 15, 15>;

#[derive(Clone, Copy, Debug, Default)]
pub struct State {
    /// From the body to the odometry's frame.
    pub pose: Pose,
    /// In that frame, in m/s.
    pub velocity: Vector3<f64>,
    /// The gyroscope's in rad/s, and the accelerometer's in m/s².
    pub bias: Vector6<f64>,
    /// The receiver's bias in metres, what Galileo's has more, and their drift in m/s.
    pub clock: Vector3<f64>,
}

impl State {
    pub fn position(&self) -> Vector3<f64> {
        self.pose.translation.vector
    }

    pub fn moved(&self, pose: &Vector6<f64>, motion: &SVector<f64, 9>, clock: &Vector3<f64>) -> Self {
        Self {
            pose: nudged(&self.pose, pose),
            velocity: self.velocity + motion.fixed_rows::<3>(0),
            bias: self.bias + motion.fixed_rows::<6>(3),
            clock: self.clock + clock,
        }
    }
}

/// By a shift in the outer frame, and a turn about the inner frame's axes.
pub fn nudged(pose: &Pose, step: &Vector6<f64>) -> Pose {
    let turn = UnitQuaternion::new(step.fixed_rows::<3>(3).into_owned());
    crate::lie::renormalized(Pose::from_parts((pose.translation.vector + step.xyz()).into(), pose.rotation * turn))
}

/// A matrix of 3×3 blocks, each given with its first row and column.
pub fn from_blocks<const R: usize, const C: usize>(
    blocks: &[(usize, usize, nalgebra::Matrix3<f64>)],
) -> SMatrix<f64, R, C> {
    let mut matrix: SMatrix<f64, R, C> = SMatrix::zeros();
    blocks.iter().for_each(|(row, column, block)| matrix.fixed_view_mut::<3, 3>(*row, *column).copy_from(block));
    matrix
}

/// Vectors of three, one under the other.
pub fn stacked<const R: usize>(parts: &[Vector3<f64>]) -> SVector<f64, R> {
    SVector::<f64, R>::from_fn(|row, _| parts[row / 3][row % 3])
}
