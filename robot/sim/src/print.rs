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
        self.on_face([point[(facing + 1) % 3], point[(facing + 2) % 3]], pixel_m)
    }

    /// The same in a face's own two axes. Loops over it become vector instructions.
    #[inline(always)]
    pub fn on_face(&self, [u, v]: [f32; 2], pixel_m: f32) -> f32 {
        let layer = |layer: u32| self.layer(layer, [u, v], pixel_m);
        1.0 + self.strength * (layer(0) + layer(1) + layer(2))
    }

    #[inline(always)]
    fn layer(&self, layer: u32, [u, v]: [f32; 2], pixel_m: f32) -> f32 {
        let (share, turn_rad, contrast) = LAYERS[layer as usize];
        let ((sin, cos), size_m) = (turn_rad.sin_cos(), share * self.size_m);
        let (blur, seed) = ((1.5 * pixel_m / size_m).max(1e-4), self.seed.wrapping_add(layer) as i32);
        let (x, right) = patch_and_blend((cos * u - sin * v) / size_m, blur);
        let (y, down) = patch_and_blend((sin * u + cos * v) / size_m, blur);
        let upper = scatter([x, y, seed]) + (scatter([x + 1, y, seed]) - scatter([x, y, seed])) * right;
        let lower = scatter([x, y + 1, seed]) + (scatter([x + 1, y + 1, seed]) - scatter([x, y + 1, seed])) * right;
        (upper + (lower - upper) * down) * contrast / blur.max(1.0)
    }
}

#[inline(always)]
fn patch_and_blend(place: f32, blur: f32) -> (i32, f32) {
    // Adding this leaves a whole number in the low bits. `as i32` saturates, which keeps loops scalar.
    const SHIFT: f32 = 12_582_912.0;
    let (place, start) = (place + 0.21, (place + 0.21).floor());
    let patch = (start + SHIFT).to_bits().wrapping_sub(SHIFT.to_bits()) as i32;
    (patch, ((place - start - 0.5) / blur.min(1.0) + 0.5).clamp(0.0, 1.0))
}

/// A fixed random value in -1..1 for each cell of a grid.
#[inline(always)]
pub fn scatter(cell: [i32; 3]) -> f32 {
    let mixed =
        cell.iter().fold(0u32, |mixed, &index| (mixed.rotate_left(13) ^ index as u32).wrapping_mul(0x9E37_79B1));
    ((mixed ^ mixed >> 15).wrapping_mul(0x85EB_CA6B) >> 24) as f32 / 127.5 - 1.0
}
