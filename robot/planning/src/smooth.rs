//! Turns the search's path, the guide, into a smooth B-spline that is still free.

use noctule_geometry::{Point3, Vector3};

use crate::costs::{self, Pair};
use crate::lbfgs::minimise;
use crate::path::{SPACING_M, Station};
use crate::space::SpaceFrom;
use crate::{DistanceField, Settings, Space, spline};

const CONTROL_SPACING_M: f32 = 0.3;
const MOST_ITERATIONS: usize = 25;
/// Each round that ends in a collision adds pairs, or doubles the field's weight.
const MOST_ROUNDS: usize = 6;
/// Beyond the margin, where there is room for it.
const EXTRA_CLEARANCE_M: f32 = 0.1;
const FIT_WEIGHT: f32 = 0.02;
/// The thesis's threshold, above which curvature on the ground costs.
const EASY_CURVATURE_PER_M: f32 = 0.5;

/// With a field, this is AGRNav's optimisation, and without one HE-Nav's. `None` if it stays in collision.
pub fn smoothed<S: Space>(
    guide: &[Station],
    field: Option<&dyn DistanceField>,
    space: &SpaceFrom<S>,
    settings: &Settings,
) -> Option<Vec<Point3<f32>>> {
    let (anchors, places, spacing_m) = first_controls(guide)?;
    let (mut controls, mut pairs, weights) = (anchors.clone(), Vec::new(), &settings.weights);
    let is_grounded = Vec::from_iter(anchors.iter().map(|anchor| !settings.is_airborne(&(*anchor).into())));
    let interval_s = spacing_m / settings.top_speed_m_per_s();
    let turn_m = settings.acceleration_m_per_s2 * interval_s.powi(2);
    // The acceleration may build up over two intervals.
    let limits = [1.1 * spacing_m, turn_m, turn_m / 2.0];

    for round in 0..MOST_ROUNDS {
        minimise(&mut controls, MOST_ITERATIONS, |controls, gradient| {
            gradient.fill(Vector3::zeros());
            let collision = match field {
                Some(field) => costs::collision_by_field(
                    controls,
                    field,
                    (EXTRA_CLEARANCE_M, weights.collision * (1 << round) as f32),
                    gradient,
                ),
                None => costs::collision_by_pairs(controls, &pairs, weights.collision, gradient),
            };
            let total = collision
                + costs::smoothness(controls, weights.smoothness, gradient)
                + costs::feasibility(controls, limits, weights.feasibility, gradient)
                + costs::curvature(controls, &is_grounded, (EASY_CURVATURE_PER_M, weights.curvature), gradient)
                + costs::fit(controls, &anchors, (settings.ground_m, FIT_WEIGHT), gradient);
            gradient
                .iter_mut()
                .zip(&is_grounded)
                .filter(|(_, is_grounded)| **is_grounded)
                .for_each(|(part, _)| part.z = 0.0);
            gradient[..3].fill(Vector3::zeros());
            gradient[controls.len() - 3..].fill(Vector3::zeros());
            total
        });
        let last = controls.len() - 3;
        controls[3..last].iter_mut().for_each(|control| control.z = control.z.max(settings.ground_m));
        let samples = Vec::from_iter(
            spline::samples(&controls)
                .map(|(span, point)| (span, Point3::new(point.x, point.y, point.z.max(settings.ground_m)))),
        );
        let colliding = Vec::from_iter(samples.iter().skip(1).filter(|(_, point)| space.forbids(point)));
        if colliding.is_empty() {
            return Some(samples.into_iter().map(|(_, point)| point).collect());
        }
        for run in colliding.chunk_by(|a, b| a.0 == b.0).filter(|_| field.is_none()) {
            let (span, inside) = *run[run.len() / 2];
            let nearby = &guide[places[span]..=places[span + 3]];
            if let Some(pair) = pair_for(inside, controls[span + 2] - controls[span + 1], nearby, space) {
                pairs.extend([span + 1, span + 2].map(|control| Pair { control, ..pair }));
            }
        }
    }
    None
}

/// Control points evenly along the guide, the station that each stands for, and their spacing. The
/// first and last three hold the guide's ends. `None` for a guide too short to gain from smoothing.
fn first_controls(guide: &[Station]) -> Option<(Vec<Vector3<f32>>, Vec<usize>, f32)> {
    let mut along_m = vec![0.0];
    guide
        .windows(2)
        .for_each(|leg| along_m.push(along_m[along_m.len() - 1] + (leg[1].position - leg[0].position).norm()));
    let (last, length_m) = (guide.len() - 1, along_m[guide.len() - 1]);
    let spans = Some((length_m / CONTROL_SPACING_M).round() as usize).filter(|&spans| spans >= 5)?;
    let spacing_m = length_m / spans as f32;
    let distances_m = (0..spans + 3).map(|control| (control as f32 - 1.0) * spacing_m);
    let places = Vec::from_iter(
        distances_m.clone().map(|distance_m| along_m.partition_point(|&own_m| own_m < distance_m).min(last)),
    );
    let control_at = |(&place, distance_m): (&usize, f32)| {
        let before = place.saturating_sub(1);
        guide[before].position.coords.lerp(
            &guide[place].position.coords,
            ((distance_m - along_m[before]) / (along_m[place] - along_m[before])).clamp(0.0, 1.0),
        )
    };
    let mut controls = Vec::from_iter(places.iter().zip(distances_m).map(control_at));
    let end = |station: &Station, bend| spline::controls_at(station.position.coords, station.tangent, bend, spacing_m);
    controls[..3].copy_from_slice(&end(&guide[0], guide[1].bend.cap_magnitude(0.7 / spacing_m)));
    controls[spans..].copy_from_slice(&end(&guide[last], Vector3::zeros()));
    Some((controls, places, spacing_m))
}

/// Cuts the guide with the plane across the curve, and steps from there back to the obstacle's surface.
fn pair_for<S: Space>(
    inside: Point3<f32>,
    along: Vector3<f32>,
    guide: &[Station],
    space: &SpaceFrom<S>,
) -> Option<Pair> {
    let off_plane = |station: &&Station| (station.position - inside).dot(&along).abs();
    let cut = guide.iter().min_by(|a, b| off_plane(a).total_cmp(&off_plane(b)))?.position;
    let across = cut - inside - along * ((cut - inside).dot(&along) / along.norm_squared());
    let (outward, step_m) = (across.try_normalize(1e-4)?, SPACING_M / 2.0);
    let free_steps = (1..=(across.norm() / step_m) as u32)
        .take_while(|&steps| !space.forbids(&(inside + across - outward * (steps as f32 * step_m))))
        .count();
    let free_m = free_steps as f32 * step_m;
    Some(Pair {
        control: 0,
        surface: inside.coords + across - outward * free_m,
        outward,
        clearance_m: EXTRA_CLEARANCE_M.min(free_m + SPACING_M),
    })
}
