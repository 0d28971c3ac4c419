//! Uniform cubic B-splines.

use noctule_geometry::{Point3, Vector3};

use crate::path::SPACING_M;

/// A point of the span that four control points shape, at a share from 0 to 1 of it.
#[inline]
pub fn point_on(span: &[Vector3<f32>], share: f32) -> Point3<f32> {
    let (rest, square, cube) = (1.0 - share, share * share, share * share * share);
    let weights = [rest * rest * rest, 3.0 * cube - 6.0 * square + 4.0, 3.0 * (share + square - cube) + 1.0, cube];
    ((span[0] * weights[0] + span[1] * weights[1] + span[2] * weights[2] + span[3] * weights[3]) / 6.0).into()
}

/// Points along the whole curve, each with its span, at most [`SPACING_M`] apart.
pub fn samples(controls: &[Vector3<f32>]) -> impl Iterator<Item = (usize, Point3<f32>)> {
    let along = controls.windows(4).enumerate().flat_map(|(number, span)| {
        // The curve is never faster than its control polygon.
        let count = (span.windows(2).map(|side| (side[1] - side[0]).norm()).fold(0.0, f32::max) / SPACING_M).min(1e3)
            as u32
            + 1;
        (1..=count).map(move |step| (number, point_on(span, step as f32 / count as f32)))
    });
    [(0, point_on(controls, 0.0))].into_iter().chain(along)
}

/// The three control points that make a curve pass a point with this tangent and bend, at `spacing_m` for each span.
pub fn controls_at(
    position: Vector3<f32>,
    tangent: Vector3<f32>,
    bend: Vector3<f32>,
    spacing_m: f32,
) -> [Vector3<f32>; 3] {
    let (along, across) = (tangent * spacing_m, bend * spacing_m.powi(2));
    [position - along + across / 3.0, position - across / 6.0, position + along + across / 3.0]
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Cox and de Boor's recursion, for the knots 0, 1, 2 and so on.
    fn basis(index: usize, degree: usize, time: f32) -> f32 {
        if degree == 0 {
            return f32::from((index as f32..index as f32 + 1.0).contains(&time));
        }
        ((time - index as f32) * basis(index, degree - 1, time)
            + ((index + degree + 1) as f32 - time) * basis(index + 1, degree - 1, time))
            / degree as f32
    }

    #[test]
    fn spans_agree_with_the_recursion_and_start_as_asked() {
        let (position, tangent, bend) =
            (Vector3::new(1.0, 2.0, 3.0), Vector3::new(0.6, 0.8, 0.0), Vector3::new(-0.8, 0.6, 0.5));
        let controls = [&controls_at(position, tangent, bend, 0.5)[..], &[Vector3::new(2.0, 0.0, 1.0)]].concat();
        for share in [0.0, 0.3, 0.99] {
            let expected: Vector3<f32> =
                controls.iter().enumerate().map(|(index, control)| control * basis(index, 3, 3.0 + share)).sum();
            assert!((point_on(&controls, share).coords - expected).norm() < 1e-5);
        }
        let [before, at, after] = [-0.05, 0.0, 0.05].map(|share| point_on(&controls, share).coords);
        assert!((at - position).norm() < 1e-5 && ((after - before) / 0.05 - tangent).norm() < 5e-3);
        assert!(((after + before - 2.0 * at) / 0.025f32.powi(2) - bend).norm() < 1e-2);
    }
}
