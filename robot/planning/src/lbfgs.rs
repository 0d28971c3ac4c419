//! Limited-memory BFGS with backtracking (Nocedal and Wright, algorithm 7.5), over points in space.
//!
//! The problems have a few dozen points and must take tens of microseconds, which is less than the
//! general solvers spend on setting up.

use std::collections::VecDeque;

use noctule_geometry::Vector3;

const MEMORY: usize = 6;
const MOST_HALVINGS: usize = 12;
const SUFFICIENT_DECREASE: f32 = 1e-4;
const LEAST_GAIN: f32 = 1e-3;
/// The first step, which has no curvature to go by, is this long.
const FIRST_STEP: f32 = 0.05;

type Points = [Vector3<f32>];

fn dot(a: &Points, b: &Points) -> f32 {
    a.iter().zip(b).map(|(a, b)| a.component_mul(b)).sum::<Vector3<f32>>().sum()
}

fn add_scaled(sum: &mut Points, factor: f32, other: &Points) {
    sum.iter_mut().zip(other).for_each(|(sum, other)| *sum += other * factor);
}

/// `cost` returns the value at some points and writes its gradient.
pub fn minimise(points: &mut Points, most_iterations: usize, mut cost: impl FnMut(&Points, &mut Points) -> f32) {
    let [mut gradient, mut next_gradient, mut next, mut direction] = [(); 4].map(|()| points.to_vec());
    let (mut value, mut history) = (cost(points, &mut gradient), VecDeque::<(Vec<_>, Vec<_>, f32)>::new());
    for _ in 0..most_iterations {
        direction.copy_from_slice(&gradient);
        let mut shares = [0.0; MEMORY];
        for (share, (step, change, inverse)) in shares.iter_mut().zip(&history).rev() {
            *share = inverse * dot(step, &direction);
            add_scaled(&mut direction, -*share, change);
        }
        let scale = history.back().map_or_else(
            || FIRST_STEP / dot(&gradient, &gradient).sqrt().max(1e-12),
            |(_, change, inverse)| 1.0 / (inverse * dot(change, change)),
        );
        direction.iter_mut().for_each(|part| *part *= scale);
        for (share, (step, change, inverse)) in shares.iter().zip(&history) {
            let correction = share - inverse * dot(change, &direction);
            add_scaled(&mut direction, correction, step);
        }

        let slope = dot(&gradient, &direction);
        let accepted = (0..MOST_HALVINGS as i32).map(|halvings| 0.5f32.powi(halvings)).find_map(|length| {
            next.copy_from_slice(points);
            add_scaled(&mut next, -length, &direction);
            Some(cost(&next, &mut next_gradient))
                .filter(|next_value| *next_value <= value - SUFFICIENT_DECREASE * length * slope)
        });
        let Some(next_value) = accepted else { return };
        let oldest = if history.len() == MEMORY { history.pop_front() } else { None };
        let (mut step, mut change, _) = oldest.unwrap_or_default();
        step.clone_from(&next);
        change.clone_from(&next_gradient);
        add_scaled(&mut step, -1.0, points);
        add_scaled(&mut change, -1.0, &gradient);
        let curvature = dot(&step, &change);
        history.extend((curvature > 1e-12).then(|| (step, change, 1.0 / curvature)));
        points.copy_from_slice(&next);
        std::mem::swap(&mut gradient, &mut next_gradient);
        if std::mem::replace(&mut value, next_value) - next_value <= LEAST_GAIN * next_value.abs() {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_of_springs_straightens() {
        let mut points =
            Vec::from_iter((0..12).map(|index| Vector3::new(index as f32, (index * index % 7) as f32, 1.0)));
        (points[0], points[11]) = (Vector3::zeros(), Vector3::x() * 11.0);
        minimise(&mut points, 200, |points, gradient| {
            gradient.fill(Vector3::zeros());
            let stretches = Vec::from_iter(points.windows(2).map(|pair| pair[1] - pair[0] - Vector3::x()));
            (1..11).for_each(|index| gradient[index] = 2.0 * (stretches[index - 1] - stretches[index]));
            stretches.iter().map(|stretch| stretch.norm_squared()).sum()
        });
        assert!((0..12).all(|index| (points[index] - Vector3::x() * index as f32).norm() < 1e-2), "{points:?}");
    }
}
