//! A frame's keypoints with their depths, found by place or by look.

use noctule_geometry::DepthImage;

use crate::camera::Camera;
use crate::image::with_vectors;
use crate::orb::{Descriptor, Keypoint};

const CELL_PX: f32 = 16.0;
/// Depths around a keypoint that differ by a greater share are of more than one surface.
const MOST_DEPTH_SPREAD: f32 = 0.08;
/// For descriptors that are matched by look alone: in bits, and as a share of the runner-up's distance.
const STRICT_DISTANCE: u32 = 60;
const STRICT_RATIO: f32 = 0.8;

#[derive(Clone, Copy, Debug, Default)]
pub struct Feature {
    /// Without distortion.
    pub pixel: [f32; 2],
    pub level: u8,
    pub depth_m: Option<f32>,
    pub descriptor: Descriptor,
}

/// Ordered by the cells of a grid, row by row.
#[derive(Clone)]
pub struct Features {
    pub list: Vec<Feature>,
    grid: [usize; 2],
    /// Each cell's first feature, and then their number.
    starts: Vec<u16>,
}

impl Features {
    /// `depths_m` has one for each of the camera's pixels.
    pub fn new(keypoints: &[Keypoint], depths_m: &[f32], camera: &Camera) -> Self {
        let features = keypoints.iter().filter_map(|&Keypoint { pixel, level, descriptor }| {
            let undistorted = camera.undistort(pixel.map(f64::from))?.map(|place| place as f32);
            Some(Feature { pixel: undistorted, level, depth_m: depth_at(pixel, depths_m, camera.size[0]), descriptor })
        });
        Self::from_list(features.collect(), camera.size)
    }

    pub fn from_list(mut list: Vec<Feature>, size: [usize; 2]) -> Self {
        let grid = size.map(|side| side.div_ceil(CELL_PX as usize));
        let index = |feature: &Feature| cell(feature.pixel[1], grid[1]) * grid[0] + cell(feature.pixel[0], grid[0]);
        list.sort_by_cached_key(index);
        list.shrink_to_fit();
        let mut starts = vec![0; grid[0] * grid[1] + 1];
        list.iter().for_each(|feature| starts[index(feature) + 1] += 1);
        (1..starts.len()).for_each(|cell| starts[cell] += starts[cell - 1]);
        Self { list, grid, starts }
    }

    /// The features within a square around a pixel, with their indices.
    #[inline]
    pub fn near(&self, pixel: [f32; 2], reach_px: f32) -> impl Iterator<Item = (usize, &Feature)> {
        let [[left, right], [top, bottom]] =
            [0, 1].map(|axis| [-reach_px, reach_px].map(|offset| cell(pixel[axis] + offset, self.grid[axis])));
        let rows = (top..bottom + 1).map(|row| &self.starts[row * self.grid[0]..]);
        rows.flat_map(move |starts| usize::from(starts[left])..usize::from(starts[right + 1]))
            .map(|index| (index, &self.list[index]))
            .filter(move |(_, feature)| (0..2).all(|axis| (feature.pixel[axis] - pixel[axis]).abs() <= reach_px))
    }

    /// Pairs of one of these and one of the others that look alike, and unlike the rest. No feature is in two.
    pub fn lookalikes(&self, others: &Self) -> Vec<[usize; 2]> {
        let mut claims = vec![None; others.list.len()];
        with_vectors!(for (own, feature) in self.list.iter().enumerate() {
            let mut nearest = Nearest::default();
            for (index, other) in others.list.iter().enumerate() {
                nearest.offer(index, feature.descriptor.distance(&other.descriptor));
            }
            if let Some((other, distance)) = nearest.clear_winner(STRICT_DISTANCE, STRICT_RATIO)
                && claims[other].is_none_or(|(_, earlier)| distance < earlier)
            {
                claims[other] = Some((own, distance));
            }
        });
        claims.into_iter().enumerate().filter_map(|(other, claim)| Some([claim?.0, other])).collect()
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&self.list[..]) + size_of_val(&self.starts[..])
    }
}

#[inline]
fn cell(place_px: f32, cells: usize) -> usize {
    ((place_px / CELL_PX) as usize).min(cells - 1)
}

/// The mean of the 5×5 depths around a keypoint, if they are of one surface. Where an outline crosses what is
/// behind it, there is a corner that belongs to no point of the world.
fn depth_at(pixel: [f32; 2], depths_m: &[f32], width: usize) -> Option<f32> {
    let [x, y] = pixel.map(|place| (place + 0.5) as usize);
    let around = (y - 2..=y + 2).flat_map(|y| &depths_m[y * width + x - 2..][..5]);
    let (mut nearest_m, mut furthest_m, mut sum_m, mut count) = (f32::INFINITY, 0.0, 0.0, 0u8);
    for &depth_m in around.filter(|depth_m| DepthImage::is_return(**depth_m)) {
        (nearest_m, furthest_m, sum_m, count) =
            (nearest_m.min(depth_m), depth_m.max(furthest_m), sum_m + depth_m, count + 1);
    }
    // Noise grows with the square of the depth.
    let is_one_surface = furthest_m - nearest_m <= MOST_DEPTH_SPREAD * nearest_m * (nearest_m / 3.0).max(1.0);
    (count >= 5 && is_one_surface).then(|| sum_m / f32::from(count))
}

/// The two least distances on offer.
pub struct Nearest {
    index: usize,
    distances: [u32; 2],
}

impl Default for Nearest {
    fn default() -> Self {
        Self { index: 0, distances: [u32::MAX; 2] }
    }
}

impl Nearest {
    #[inline(always)]
    pub fn offer(&mut self, index: usize, distance: u32) {
        if distance < self.distances[0] {
            (self.index, self.distances) = (index, [distance, self.distances[0]]);
        } else if distance < self.distances[1] {
            self.distances[1] = distance;
        }
    }

    /// Its index and distance, if that is within a limit, and within a share of the runner-up's.
    #[inline(always)]
    pub fn clear_winner(&self, limit: u32, ratio: f32) -> Option<(usize, u32)> {
        let [best, second] = self.distances;
        (best <= limit && best as f32 <= ratio * second as f32).then_some((self.index, best))
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::ChaCha8Rng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn the_grid_finds_what_a_scan_finds_even_outside_the_image() {
        let mut random = ChaCha8Rng::seed_from_u64(0);
        let mut place = || [random.random_range(-20.0..220.0), random.random_range(-20.0..120.0)];
        let features = Features::from_list(
            (0..500).map(|_| Feature { pixel: place(), ..Feature::default() }).collect(),
            [200, 100],
        );
        for reach_px in 0..60 {
            let ([x, y], reach_px) = (place(), reach_px as f32);
            let is_near = |&index: &usize| {
                (features.list[index].pixel[0] - x).abs().max((features.list[index].pixel[1] - y).abs()) <= reach_px
            };
            assert!(features.near([x, y], reach_px).map(|(index, _)| index).eq((0..500).filter(is_near)));
        }
    }

    #[test]
    fn a_corner_on_an_outline_has_no_depth() {
        let depths_m = Vec::from_iter((0..200).map(|index| if index % 20 < 10 { 1.0 } else { 2.0 }));
        assert_eq!([5.0, 10.0, 15.0].map(|x| depth_at([x, 5.0], &depths_m, 20)), [Some(1.0), None, Some(2.0)]);
    }
}
