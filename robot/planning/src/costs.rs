//! What a spline's control points are judged by. Each term returns its value and adds its gradient.
//!
//! Differences are not divided by the knots' interval, so the weights do not depend on the speed.

use noctule_geometry::Vector3;

use crate::DistanceField;

type Points = [Vector3<f32>];

/// The coefficients of the first, second and third difference: velocity, acceleration and jerk.
const DIFFERENCES: [&[f32]; 3] = [&[-1.0, 1.0], &[1.0, -2.0, 1.0], &[-1.0, 3.0, -3.0, 1.0]];

/// HE-Nav's stand-in for an obstacle: a control point should be beyond `surface`, seen along `outward`.
#[derive(Clone, Copy, Debug)]
pub struct Pair {
    pub control: usize,
    pub surface: Vector3<f32>,
    pub outward: Vector3<f32>,
    pub clearance_m: f32,
}

/// Sums a penalty, which gives its value and its derivative, over the differences of one order.
#[inline(always)]
fn over_differences(
    controls: &Points,
    order: usize,
    gradient: &mut Points,
    penalty: impl Fn(Vector3<f32>) -> Option<(f32, Vector3<f32>)>,
) -> f32 {
    let (coefficients, mut total) = (DIFFERENCES[order - 1], 0.0);
    for (first, window) in controls.windows(order + 1).enumerate() {
        if let Some((value, slope)) =
            penalty(window.iter().zip(coefficients).map(|(control, &factor)| control * factor).sum())
        {
            total += value;
            gradient[first..].iter_mut().zip(coefficients).for_each(|(part, &factor)| *part += slope * factor);
        }
    }
    total
}

pub fn smoothness(controls: &Points, weight: f32, gradient: &mut Points) -> f32 {
    let square = |difference: Vector3<f32>| Some((weight * difference.norm_squared(), difference * (2.0 * weight)));
    over_differences(controls, 2, gradient, square) + over_differences(controls, 3, gradient, square)
}

/// `limits` are those of the three differences' lengths.
pub fn feasibility(controls: &Points, limits: [f32; 3], weight: f32, gradient: &mut Points) -> f32 {
    let beyond = |limit: f32| {
        move |difference: Vector3<f32>| {
            let length = (difference.norm_squared() > limit * limit).then(|| difference.norm())?;
            Some((weight * (length - limit).powi(2), difference * (2.0 * weight * (length - limit) / length)))
        }
    };
    over_differences(controls, 1, gradient, beyond(limits[0]))
        + over_differences(controls, 2, gradient, beyond(limits[1]))
        + over_differences(controls, 3, gradient, beyond(limits[2]))
}

/// The turn at each control point on the ground, over the length of the side before it.
pub fn curvature(
    controls: &Points,
    is_grounded: &[bool],
    (limit_per_m, weight): (f32, f32),
    gradient: &mut Points,
) -> f32 {
    let mut total = 0.0;
    for middle in (1..controls.len() - 1).filter(|&middle| is_grounded[middle]) {
        let level = |side: Vector3<f32>| Vector3::new(side.x, side.y, 0.0);
        let (before, after) =
            (level(controls[middle] - controls[middle - 1]), level(controls[middle + 1] - controls[middle]));
        let (sine, cosine, length) = (before.cross(&after).z, before.dot(&after), before.norm());
        // An angle is less than its tangent, which spares most of the arctangents.
        if sine.abs() <= limit_per_m * length * cosine || length.min(after.norm()) < 1e-3 {
            continue;
        }
        let turn_rad = sine.atan2(cosine);
        let excess = (turn_rad.abs() / length - limit_per_m).max(0.0);
        let (slope, across) = (2.0 * weight * excess / length, |side: Vector3<f32>| {
            Vector3::z().cross(&side) * (turn_rad.signum() / side.norm_squared())
        });
        let (by_before, by_after) =
            ((-across(before) - before * (turn_rad.abs() / (length * length))) * slope, across(after) * slope);
        total += weight * excess * excess;
        gradient[middle - 1] -= by_before;
        gradient[middle] += by_before - by_after;
        gradient[middle + 1] += by_after;
    }
    total
}

/// Cubic up to the clearance and quadratic beyond it, with no kink (Zhou et al., EGO-Planner, 2021).
pub fn collision_by_pairs(controls: &Points, pairs: &[Pair], weight: f32, gradient: &mut Points) -> f32 {
    let cost_of = |pair: &Pair| {
        let (reach, lack) =
            (pair.clearance_m, pair.clearance_m - (controls[pair.control] - pair.surface).dot(&pair.outward));
        let (value, slope) = match lack {
            ..0.0 => return 0.0,
            _ if lack <= reach => (lack.powi(3), 3.0 * lack * lack),
            _ => (3.0 * reach * lack * (lack - reach) + reach.powi(3), 3.0 * reach * (2.0 * lack - reach)),
        };
        gradient[pair.control] -= pair.outward * (weight / reach * slope);
        weight / reach * value
    };
    pairs.iter().map(cost_of).sum()
}

/// AGRNav's: the square of what a control point lacks of some room.
pub fn collision_by_field(
    controls: &Points,
    field: &dyn DistanceField,
    (wanted_m, weight): (f32, f32),
    gradient: &mut Points,
) -> f32 {
    let cost_of = |(control, part): (&Vector3<f32>, &mut Vector3<f32>)| {
        let (room_m, away) = field.room_m(&(*control).into());
        let lack = (wanted_m - room_m).max(0.0);
        *part -= away * (2.0 * weight * lack);
        weight * lack * lack
    };
    controls.iter().zip(gradient).map(cost_of).sum()
}

/// Keeps control points near where they began, and above the ground.
pub fn fit(controls: &Points, anchors: &Points, (ground_m, weight): (f32, f32), gradient: &mut Points) -> f32 {
    const UNDERGROUND_WEIGHT: f32 = 10.0;
    let cost_of = |((control, anchor), part): ((&Vector3<f32>, &Vector3<f32>), &mut Vector3<f32>)| {
        let depth_m = (ground_m - control.z).max(0.0);
        *part += (control - anchor) * (2.0 * weight) - Vector3::z() * (2.0 * UNDERGROUND_WEIGHT * depth_m);
        weight * (control - anchor).norm_squared() + UNDERGROUND_WEIGHT * depth_m * depth_m
    };
    controls.iter().zip(anchors).zip(gradient).map(cost_of).sum()
}

#[cfg(test)]
mod tests {
    use noctule_geometry::Point3;
    use rand::rngs::ChaCha8Rng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    type Term<'a> = &'a dyn Fn(&Points, &mut Points) -> f32;

    struct Ball;

    impl DistanceField for Ball {
        fn room_m(&self, position: &Point3<f32>) -> (f32, Vector3<f32>) {
            (position.coords.norm() - 1.0, position.coords.normalize())
        }
    }

    #[test]
    fn every_gradient_agrees_with_finite_differences() {
        for seed in 0..20 {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            let mut jitter = || Vector3::from([0; 3].map(|_| random.random_range(-0.2..0.2)));
            let [controls, anchors] = [(); 2]
                .map(|()| Vec::from_iter((0..8).map(|index| Vector3::new(-0.5 * index as f32, 0.3, 0.0) + jitter())));
            let pairs = Vec::from_iter((0..8).map(|control| Pair {
                control,
                surface: controls[control] + jitter(),
                outward: jitter().normalize(),
                clearance_m: 0.1,
            }));
            let terms: [Term; 6] = [
                &|points, gradient| smoothness(points, 0.7, gradient),
                &|points, gradient| feasibility(points, [0.5, 0.3, 0.5], 2.0, gradient),
                &|points, gradient| curvature(points, &[true; 8], (0.3, 0.2), gradient),
                &|points, gradient| collision_by_pairs(points, &pairs, 3.0, gradient),
                &|points, gradient| collision_by_field(points, &Ball, (0.4, 2.0), gradient),
                &|points, gradient| fit(points, &anchors, (0.0, 0.5), gradient),
            ];
            for (number, term) in terms.into_iter().enumerate() {
                let mut gradient = vec![Vector3::zeros(); 8];
                assert!(term(&controls, &mut gradient) > 0.0);
                let largest = gradient.iter().map(|part| part.amax()).fold(0.0, f32::max);
                for (index, axis) in (0..24).map(|place| (place / 3, place % 3)) {
                    let [above, below] = [1e-3, -1e-3].map(|nudge| {
                        let mut moved = controls.clone();
                        moved[index][axis] += nudge;
                        term(&moved, &mut [Vector3::zeros(); 8])
                    });
                    assert!(
                        ((above - below) / 2e-3 - gradient[index][axis]).abs() < 5e-3 * largest,
                        "term {number}, seed {seed}"
                    );
                }
            }
        }
    }

    #[test]
    fn a_right_angle_between_half_metre_sides_is_pi_per_metre_whichever_way_it_faces() {
        for [a, b] in [[Vector3::x(), Vector3::y()], [Vector3::y(), Vector3::x()], [-Vector3::x(), -Vector3::y()]] {
            let value =
                curvature(&[-a / 2.0, Vector3::zeros(), b / 2.0], &[true; 3], (0.5, 1.0), &mut [Vector3::zeros(); 3]);
            assert!((value - (std::f32::consts::PI - 0.5).powi(2)).abs() < 1e-4);
        }
    }
}
