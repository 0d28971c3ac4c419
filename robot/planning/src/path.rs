//! A curve as close points, with its direction and its bending.

use noctule_geometry::{Point3, Vector3};

/// Points are at most this far apart, so a path strays half of it at the most from where it was checked.
pub const SPACING_M: f32 = 0.04;
/// Nearer points would turn rounding into curvature.
const LEAST_SPACING_M: f32 = 0.004;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Station {
    pub position: Point3<f32>,
    /// Of length 1.
    pub tangent: Vector3<f32>,
    /// The tangent's change per metre.
    pub bend: Vector3<f32>,
}

impl Station {
    /// As seen from above, in 1/m.
    pub fn level_curvature(&self) -> f32 {
        self.tangent.xy().perp(&self.bend.xy()) / self.tangent.xy().norm().powi(3).max(1e-3)
    }
}

/// A direction and a length.
type Leg = (Vector3<f32>, f32);

/// `direction` is the one that the robot is already moving in, if any.
pub fn stations(points: &[Point3<f32>], direction: Option<Vector3<f32>>) -> Vec<Station> {
    let mut kept = points.to_vec();
    kept.dedup_by(|point, before| (*point - *before).norm() < LEAST_SPACING_M);
    let legs = Vec::from_iter(kept.windows(2).map(|leg| ((leg[1] - leg[0]).normalize(), (leg[1] - leg[0]).norm())));
    let Some((&first, &last)) = legs.first().zip(legs.last()) else {
        return Vec::from_iter(kept.first().map(|&position| Station {
            position,
            tangent: Vector3::zeros(),
            bend: Vector3::zeros(),
        }));
    };
    let before = [(direction.unwrap_or(first.0), 0.0)].into_iter().chain(legs.iter().copied());
    let after = legs.iter().copied().chain([(last.0, 0.0)]);
    let station = |(position, ((from, from_m), (to, to_m))): (Point3<f32>, (Leg, Leg))| Station {
        position,
        tangent: (from * to_m + to * from_m).try_normalize(1e-9).unwrap_or(to),
        bend: (to - from) * (2.0 / (from_m + to_m)),
    };
    kept.into_iter().zip(before.zip(after)).map(station).collect()
}
