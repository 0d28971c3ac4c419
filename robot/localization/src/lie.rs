//! Rigid motions as vectors: a shift in metres, and then a turn in radians.

use nalgebra::{Matrix3, Matrix6, UnitQuaternion, Vector3, Vector6};
use noctule_geometry::Pose;

pub type Twist = Vector6<f64>;

/// Below this angle in radians, the closed forms lose more than their series do.
const SMALL_ANGLE: f64 = 1e-3;

pub fn exp(twist: &Twist) -> Pose {
    let (shift, turn): (Vector3<f64>, Vector3<f64>) =
        (twist.fixed_rows::<3>(0).into(), twist.fixed_rows::<3>(3).into());
    let [first, second] = sweep(turn.norm());
    let swept = turn.cross(&shift);
    Pose::from_parts((shift + swept * first + turn.cross(&swept) * second).into(), UnitQuaternion::new(turn))
}

pub fn log(pose: &Pose) -> Twist {
    let (position, turn) = (pose.translation.vector, pose.rotation.scaled_axis());
    let second = unsweep(turn.norm());
    let swept = turn.cross(&position);
    let shift = position - swept / 2.0 + turn.cross(&swept) * second;
    Twist::new(shift.x, shift.y, shift.z, turn.x, turn.y, turn.z)
}

pub fn turn_of(twist: &Twist) -> f64 {
    twist.fixed_rows::<3>(3).norm()
}

/// Products of rotations slowly leave the unit sphere, and feeding them back makes that grow.
pub fn renormalized(mut pose: Pose) -> Pose {
    pose.rotation.renormalize_fast();
    pose
}

/// For which `pose * exp(twist) == exp(adjoint * twist) * pose`.
pub fn adjoint(pose: &Pose) -> Matrix6<f64> {
    let rotation = matrix(&pose.rotation);
    upper_triangle(rotation, pose.translation.vector.cross_matrix() * rotation)
}

/// The derivative of `log(exp(twist) * exp(step))` by the step, from the series of Bernoulli's numbers.
pub fn inverse_right_jacobian(twist: &Twist) -> Matrix6<f64> {
    let [shift, turn] = [0, 3].map(|row| twist.fixed_rows::<3>(row).into_owned().cross_matrix());
    let bracket = upper_triangle(turn, shift);
    let square = bracket * bracket;
    let coefficients = [-1.0 / 1_209_600.0, 1.0 / 30_240.0, -1.0 / 720.0, 1.0 / 12.0, 1.0];
    let even = coefficients[1..].iter().fold(Matrix6::identity() * coefficients[0], |sum, coefficient| {
        sum * square + Matrix6::identity() * *coefficient
    });
    even + bracket / 2.0
}

/// For which `exp(turn + step) == exp(turn) * exp(jacobian * step)`, of rotations alone.
pub fn turn_jacobian(turn: &Vector3<f64>) -> Matrix3<f64> {
    let ([first, second], cross) = (sweep(turn.norm()), turn.cross_matrix());
    Matrix3::identity() - cross * first + cross * cross * second
}

/// Its inverse.
pub fn inverse_turn_jacobian(turn: &Vector3<f64>) -> Matrix3<f64> {
    let cross = turn.cross_matrix();
    Matrix3::identity() + cross / 2.0 + cross * cross * unsweep(turn.norm())
}

pub fn matrix(rotation: &UnitQuaternion<f64>) -> Matrix3<f64> {
    rotation.to_rotation_matrix().into_inner()
}

/// The weights of a turn's cross product and of its square, in the mean of the rotations on the way.
fn sweep(angle: f64) -> [f64; 2] {
    if angle < SMALL_ANGLE {
        [0.5 - angle * angle / 24.0, 1.0 / 6.0]
    } else {
        [(1.0 - angle.cos()) / angle.powi(2), (angle - angle.sin()) / angle.powi(3)]
    }
}

/// The weight of the square in that mean's inverse.
fn unsweep(angle: f64) -> f64 {
    if angle < SMALL_ANGLE { 1.0 / 12.0 } else { (1.0 - angle / 2.0 / (angle / 2.0).tan()) / angle.powi(2) }
}

fn upper_triangle(diagonal: Matrix3<f64>, corner: Matrix3<f64>) -> Matrix6<f64> {
    let mut matrix = Matrix6::zeros();
    for (row, column, block) in [(0, 0, diagonal), (3, 3, diagonal), (0, 3, corner)] {
        matrix.fixed_view_mut::<3, 3>(row, column).copy_from(&block);
    }
    matrix
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quarter_circle() {
        let quarter = std::f64::consts::FRAC_PI_2;
        let end = exp(&Twist::new(quarter, 0.0, 0.0, 0.0, 0.0, quarter)).translation.vector;
        assert!((end - Vector3::new(1.0, 1.0, 0.0)).norm() < 1e-12);
    }

    #[test]
    fn the_logarithm_undoes_the_exponential_at_every_scale() {
        for size in [0.0, 1e-9, 1e-4, 1e-3, 0.1, 3.0] {
            let twist = Twist::new(1.0, -2.0, 0.5, 0.6 * size, 0.0, -0.8 * size);
            assert!((log(&exp(&twist)) - twist).norm() < 1e-9, "{size}");
        }
    }
}
