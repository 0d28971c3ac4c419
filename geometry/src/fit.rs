//! The motion that best takes one set of points to another (Umeyama 1991).

use nalgebra::{Matrix3, Point3, Rotation3, UnitQuaternion, Vector3};

use crate::Pose;

/// The motion and the scale for which `motion * (scale * from)` is nearest to `to`, over pairs `[from, to]`.
///
/// The scale is 1 unless `with_scale`. Points in a line leave the turn about it open, and one is chosen.
/// Returns `None` if there are no pairs, a point is not finite, or a scale is asked of points that coincide.
pub fn fit_motion(pairs: &[[Point3<f64>; 2]], with_scale: bool) -> Option<(Pose, f64)> {
    let [from_mean, to_mean] =
        [0, 1].map(|side| pairs.iter().map(|pair| pair[side].coords).sum::<Vector3<f64>>() / pairs.len() as f64);
    let centred = pairs.iter().map(|[from, to]| (from.coords - from_mean, to.coords - to_mean));
    let covariance: Matrix3<f64> = centred.clone().map(|(from, to)| to * from.transpose()).sum();
    if !(covariance.sum() + from_mean.sum()).is_finite() {
        return None;
    }
    let svd = covariance.try_svd(true, true, f64::EPSILON, 1000)?;
    let (u, v_t) = svd.u.zip(svd.v_t)?;
    let unmirror = Vector3::new(1.0, 1.0, (u * v_t).determinant().signum());
    let rotation = Rotation3::from_matrix_unchecked(u * Matrix3::from_diagonal(&unmirror) * v_t);
    let spread: f64 = centred.map(|(from, _)| from.norm_squared()).sum();
    let scale = if with_scale { svd.singular_values.dot(&unmirror) / spread } else { 1.0 };
    let translation = to_mean - rotation * from_mean * scale;
    scale
        .is_finite()
        .then(|| (Pose::from_parts(translation.into(), UnitQuaternion::from_rotation_matrix(&rotation)), scale))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_points_give_back_any_motion_and_scale() {
        for tenths in 0..63 {
            let turn = Vector3::new(1.0, -2.0, 0.5).normalize() * f64::from(tenths) / 10.0;
            let motion = Pose::new(Vector3::new(3.0, 1.0, -2.0), turn);
            let points = [[0.0, 0.1, 2.0], [1.0, 0.0, 3.0], [-0.5, 0.7, 1.0]].map(Point3::from);
            let (found, scale) = fit_motion(&points.map(|point| [point, motion * (point * 2.5)]), true).unwrap();
            assert!((found.to_matrix() - motion.to_matrix()).amax() < 1e-9 && (scale - 2.5).abs() < 1e-9);
        }
    }

    #[test]
    fn points_that_coincide_have_a_shift_but_no_scale() {
        let pairs = [[Point3::origin(), Point3::new(1.0, 0.0, 0.0)]; 3];
        assert_eq!(fit_motion(&pairs, false).unwrap().0.translation.x, 1.0);
        assert!(fit_motion(&pairs, true).is_none() && fit_motion(&[], false).is_none());
    }
}
