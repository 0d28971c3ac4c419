//! ORB keypoints over an image pyramid.

mod corners;
mod descriptor;

pub use corners::corners;
pub use descriptor::Descriptor;
use rayon::prelude::*;

use crate::image::{Gray, with_vectors};

pub const LEVELS: usize = 8;
/// How much larger each level's pixels are than the image's.
pub const SCALES: [f32; LEVELS] = [1.0, 1.2, 1.44, 1.728, 2.0736, 2.48832, 2.985_984, 3.583_181];
/// Leaves room for a patch, and for the blur at its rim.
const BORDER: usize = descriptor::PATCH_RADIUS + 3;

/// A corner is made by its whole ring, so what moves beside it moves the corner too.
const RIM: [[f32; 2]; 9] =
    [[0.0, 0.0], [4.0, 0.0], [-4.0, 0.0], [0.0, 4.0], [0.0, -4.0], [3.0, 3.0], [3.0, -3.0], [-3.0, 3.0], [-3.0, -3.0]];

pub struct Keypoint {
    /// In the image as it was taken.
    pub pixel: [f32; 2],
    pub level: u8,
    pub descriptor: Descriptor,
}

/// Up to `count` keypoints, and the places of the corners that `is_rejected` made way for them.
pub fn extract(
    image: &Gray,
    count: usize,
    is_rejected: impl Fn([f32; 2]) -> bool + Sync,
) -> (Vec<Keypoint>, Vec<[f32; 2]>) {
    let smaller =
        Vec::from_iter(std::iter::successors(Some(image.shrunk()), |larger| Some(larger.shrunk())).take(LEVELS - 1));
    let pyramid =
        Vec::from_iter([image].into_iter().chain(&smaller).filter(|level| level.width.min(level.height) > 2 * BORDER));
    let total: f32 = SCALES[..pyramid.len()].iter().map(|scale| scale.recip()).sum();
    let of_level = |(level, image): (usize, &Gray)| {
        let (scale, blurred, mut keypoints, mut rejected) = (SCALES[level], image.blurred(), Vec::new(), Vec::new());
        let quota = (count as f32 / scale / total).round() as usize;
        let corners = corners(image, BORDER, quota / 2);
        with_vectors!(for (rank, corner) in corners.iter().enumerate() {
            let pixel = [0, 1].map(|axis| (corner.pixel[axis] as f32 + corner.offset[axis] + 0.5) * scale - 0.5);
            if keypoints.len() == quota {
                break;
            } else if !RIM.iter().any(|[x, y]| is_rejected([pixel[0] + x * scale, pixel[1] + y * scale])) {
                keypoints.push(Keypoint {
                    pixel,
                    level: level as u8,
                    descriptor: descriptor::describe(&blurred, corner.pixel),
                });
            } else if rank < quota {
                rejected.push(pixel);
            }
        });
        (keypoints, rejected)
    };
    let (keypoints, rejected): (Vec<_>, Vec<_>) = pyramid.into_par_iter().enumerate().map(of_level).unzip();
    (keypoints.into_iter().flatten().collect(), rejected.concat())
}
