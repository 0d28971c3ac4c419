//! Rotation and blur of a crop. Sizes are width and height.

use noctule_runtime::IGNORE;

/// Turns the colour planes and the labels about the middle. What comes into view is `padding` and ignored.
pub(super) fn rotate([width, height]: [usize; 2], angle_rad: f32, padding: f32, planes: &mut [f32], labels: &mut [u8]) {
    let (old_planes, old_labels, (sin, cos)) = (planes.to_vec(), labels.to_vec(), angle_rad.sin_cos());
    let [middle_x, middle_y] = [width, height].map(|side| (side - 1) as f32 / 2.0);
    let index = |x: f32, y: f32| {
        ((0.0..width as f32).contains(&x) && (0.0..height as f32).contains(&y)).then(|| y as usize * width + x as usize)
    };
    for (pixel, label) in labels.iter_mut().enumerate() {
        let (right, down) = ((pixel % width) as f32 - middle_x, (pixel / width) as f32 - middle_y);
        let (x, y) = (middle_x + cos * right + sin * down, middle_y - sin * right + cos * down);
        *label = index(x.round(), y.round()).map_or(IGNORE, |source| old_labels[source]);
        let corners = [(0.0, 0.0), (1.0, 0.0), (0.0, 1.0), (1.0, 1.0)].map(|(step_x, step_y)| {
            let (corner_x, corner_y) = (x.floor() + step_x, y.floor() + step_y);
            (index(corner_x, corner_y), (1.0 - (corner_x - x).abs()) * (1.0 - (corner_y - y).abs()))
        });
        for (plane, old) in planes.chunks_mut(width * height).zip(old_planes.chunks(width * height)) {
            plane[pixel] =
                corners.iter().map(|(source, share)| share * source.map_or(padding, |source| old[source])).sum();
        }
    }
}

/// A 5×5 binomial blur that repeats the border.
pub(super) fn blur([width, height]: [usize; 2], plane: &mut [f32]) {
    for (stride, length) in [(1, width), (width, height)] {
        let old = plane.to_vec();
        for (pixel, value) in plane.iter_mut().enumerate() {
            let at = pixel / stride % length;
            let neighbour =
                |tap: usize| old[pixel - at * stride + (at + tap).saturating_sub(2).min(length - 1) * stride];
            *value =
                [1.0, 4.0, 6.0, 4.0, 1.0].iter().enumerate().map(|(tap, weight)| weight / 16.0 * neighbour(tap)).sum();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quarter_turn_moves_colours_and_labels_alike() {
        let mut labels: Vec<u8> = (0..8).collect();
        let mut planes = Vec::from_iter(labels.iter().map(|&label| f32::from(label)));
        rotate([4, 2], std::f32::consts::FRAC_PI_2, 255.0, &mut planes, &mut labels);
        assert_eq!(labels, [IGNORE, 5, 1, IGNORE, IGNORE, 6, 2, IGNORE]);
        assert!(planes.iter().zip(labels).all(|(value, label)| (value - f32::from(label)).abs() < 1e-3));
    }

    #[test]
    fn a_dot_blurs_into_the_binomial_kernel() {
        let mut plane = [0.0; 7 * 5];
        plane[2 * 7 + 3] = 256.0;
        blur([7, 5], &mut plane);
        assert_eq!(plane[7..21], [0.0, 4.0, 16.0, 24.0, 16.0, 4.0, 0.0, 0.0, 6.0, 24.0, 36.0, 24.0, 6.0, 0.0]);
    }
}
