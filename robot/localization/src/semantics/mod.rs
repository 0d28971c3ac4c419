//! What CGE-vSLAM (Wang and Luo 2025) makes of labels. Lengths in pixels are for an image 640 wide, and scale with it.

mod entropy;
mod instances;
mod layout;
mod moving;
mod scene;

pub use entropy::similarity;
use instances::Instances;
pub use moving::MovingMask;
pub use scene::Scene;

const REFERENCE_WIDTH_PX: f32 = 640.0;

/// A frame's labels, and what they mean.
#[derive(Clone, Copy)]
pub struct Labels<'a> {
    pub classes: &'a [u8],
    pub moving: &'a [u8],
}

/// Labels and depths are row by row, in an image of `size`.
pub fn read(labels: Labels, depths_m: &[f32], size: [usize; 2], uses_depth: bool) -> (MovingMask, Scene) {
    let instances = Instances::find(labels, depths_m, size);
    let mask = if uses_depth { MovingMask::refined(&instances) } else { MovingMask::plain(&instances) };
    (mask, Scene::of(&instances))
}
