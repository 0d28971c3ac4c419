//! Rigid motions.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Isometry3, Matrix3, Matrix3x4, Rotation3, Translation3, UnitQuaternion};

/// A rigid motion. One named `a_to_b` takes coordinates in frame `a` to frame `b`, in metres.
pub type Pose = Isometry3<f64>;

/// Files round their rotations, but by far less than this.
const ROTATION_TOLERANCE: f64 = 1e-2;

/// From the frame of a level camera (x right, y down, z ahead) to that of a body (x ahead, y left, z up) at the same place.
pub fn level_camera_to_body() -> Pose {
    Pose::from_parts(Translation3::identity(), UnitQuaternion::from_euler_angles(-FRAC_PI_2, 0.0, -FRAC_PI_2))
}

/// Reads a 3×4 matrix `[R | t]`, row by row, with `R` snapped to the nearest rotation.
///
/// Returns `None` if a value is not finite, or `R` scales, shears or mirrors.
pub fn pose_from_rows(rows: &[f64; 12]) -> Option<Pose> {
    let matrix = Matrix3x4::from_row_slice(rows);
    let mut rotation: Matrix3<f64> = matrix.fixed_columns::<3>(0).into();
    let is_rigid = rows.iter().all(|value| value.is_finite())
        && (rotation.transpose() * rotation - Matrix3::identity()).amax() < ROTATION_TOLERANCE
        && rotation.determinant() > 0.0;
    if !is_rigid {
        return None;
    }
    // Newton's iteration for the polar decomposition squares the error each time.
    for _ in 0..3 {
        rotation = rotation * (Matrix3::identity() * 3.0 - rotation.transpose() * rotation) / 2.0;
    }
    let rotation = UnitQuaternion::from_rotation_matrix(&Rotation3::from_matrix_unchecked(rotation));
    Some(Pose::from_parts(matrix.column(3).into_owned().into(), rotation))
}

/// The 3×4 matrix `[R | t]`, row by row.
pub fn pose_to_rows(pose: &Pose) -> [f64; 12] {
    let matrix = pose.to_matrix();
    std::array::from_fn(|index| matrix[(index / 4, index % 4)])
}

#[cfg(test)]
mod tests {
    use nalgebra::{Point3, Vector3};

    use super::*;

    #[test]
    fn a_level_camera_looks_ahead_with_its_rows_running_down() {
        assert!((level_camera_to_body() * Point3::new(1.0, 2.0, 3.0) - Point3::new(3.0, -1.0, -2.0)).norm() < 1e-12);
    }

    #[test]
    fn a_quarter_turn_with_an_offset() {
        let pose = pose_from_rows(&[0.0, -1.0, 0.0, 5.0, 1.0, 0.0, 0.0, 6.0, 0.0, 0.0, 1.0, 7.0]).unwrap();
        assert!((pose * Point3::new(1.0, 0.0, 0.0) - Point3::new(5.0, 7.0, 7.0)).norm() < 1e-12);
    }

    #[test]
    fn rounded_rotations_are_restored_at_every_angle() {
        for tenths in 0..63 {
            let pose = Pose::new(Vector3::x(), Vector3::new(1.0, -2.0, 0.5).normalize() * f64::from(tenths) / 10.0);
            let rounded = pose_to_rows(&pose).map(|value| (value * 1e4).round() / 1e4);
            assert!(pose_from_rows(&rounded).unwrap().rotation.angle_to(&pose.rotation) < 1e-4);
        }
    }

    #[test]
    fn what_is_not_rigid_is_refused() {
        for (index, value) in [(0, -1.0), (5, 2.0), (1, 0.5), (3, f64::NAN)] {
            let mut rows = pose_to_rows(&Pose::identity());
            rows[index] = value;
            assert_eq!(pose_from_rows(&rows), None);
        }
    }
}
