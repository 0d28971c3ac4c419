//! Patterns with corners at several scales, such as posters, book spines and clothes give a camera.

use noctule_geometry::Vector3;

/// Each layer's size as a share of the largest's, its turn in radians, and its share of the contrast.
const LAYERS: [(f32, f32, f32); 3] = [(1.0, 0.0, 0.45), (0.37, 0.5, 0.35), (0.14, 1.1, 0.2)];

#[derive(Clone, Copy)]
pub struct Print {
    pub seed: u32,
    /// Of the largest patches.
    pub size_m: f32,
    /// How much lighter or darker it makes the colour, at the most.
    pub strength: f32,
}

impl Print {
    /// The factor on the colour, at a point of a solid's own frame. What is finer than `pixel_m` blurs, as in a lens.
    pub fn at(&self, point: Vector3<f32>, normal: Vector3<f32>, pixel_m: f32) -> f32 {
        let facing = normal.iamax();
        let (u, v) = (point[(facing + 1) % 3], point[(facing + 2) % 3]);
        let layers = (0..).zip(LAYERS).map(|(layer, (share, turn_rad, contrast))| {
            let ((sin, cos), size_m) = (turn_rad.sin_cos(), share * self.size_m);
            let blur = (1.5 * pixel_m / size_m).max(1e-4);
            let [(x, right), (y, down)] = [cos * u - sin * v, sin * u + cos * v].map(|place_m| {
                let place = place_m / size_m + 0.21;
                (place.floor() as i32, ((place - place.floor() - 0.5) / blur.min(1.0) + 0.5).clamp(0.0, 1.0))
            });
            let shade = |x: i32, y: i32| scatter([x, y, self.seed.wrapping_add(layer) as i32]);
            let [upper, lower] = [y, y + 1].map(|y| shade(x, y) + (shade(x + 1, y) - shade(x, y)) * right);
            (upper + (lower - upper) * down) * contrast / blur.max(1.0)
        });
        1.0 + self.strength * layers.sum::<f32>()
    }
}

/// A fixed random value in -1..1 for each cell of a grid.
pub fn scatter(cell: [i32; 3]) -> f32 {
    let mixed =
        cell.iter().fold(0u32, |mixed, &index| (mixed.rotate_left(13) ^ index as u32).wrapping_mul(0x9E37_79B1));
    ((mixed ^ mixed >> 15).wrapping_mul(0x85EB_CA6B) >> 24) as f32 / 127.5 - 1.0
}
