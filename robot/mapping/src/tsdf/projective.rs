//! The path for depth images: every voxel in view looks up its own pixel.
//!
//! The loops over a block have no branches, so the compiler turns them into vector instructions,
//! for the best set that the CPU has.

use anyhow::Result;
use noctule_geometry::{DepthImage, Matrix3, Point3, Pose};
use noctule_runtime::vectorized;
use rayon::prelude::*;

use super::block::{Averaging, Block, at_most};
use super::{MOST_BLOCKS_PER_READING, Tsdf};
use crate::grid::{BLOCK_CELLS, BLOCK_LEVELS, Key, TREE_LEVELS, child_corner};
use crate::observation::{Rays, check_block_count};
use crate::{Changes, Insertion};

/// The deepest reading is kept for squares of this many pixels a side, to tell which blocks are hidden.
const PATCH: usize = 16;

/// Each voxel's index in its block, axis by axis.
const VOXEL_INDICES: [[f32; BLOCK_CELLS]; 3] = {
    let (mut indices, mut place) = ([[0.0; BLOCK_CELLS]; 3], 0);
    while place < 3 * BLOCK_CELLS {
        let (axis, slot) = (place / BLOCK_CELLS, place % BLOCK_CELLS);
        indices[axis][slot] = (slot >> (axis * BLOCK_LEVELS as usize) & 7) as f32;
        place += 1;
    }
    indices
};

struct View<'a> {
    rays: &'a Rays<'a>,
    image: &'a DepthImage,
    averaging: Averaging,
    world_to_camera: Pose,
    /// Its columns are one voxel along each axis of the world, in the camera's frame.
    voxel_steps_m: Matrix3<f32>,
    /// For each pixel: a surface's depth, or minus the depth up to which space is only cleared, or 0.
    /// One more 0 at the end serves the voxels that are out of view.
    depths_m: Vec<f32>,
    deepest_m: Vec<f32>,
    skipped: usize,
}

/// What an image says of each voxel of a block.
struct Readings {
    pixels: [u32; BLOCK_CELLS],
    distances_m: [f32; BLOCK_CELLS],
    weights: [f32; BLOCK_CELLS],
}

impl Tsdf {
    pub(super) fn project_into(&mut self, image: &DepthImage, rays: &Rays) -> Result<Insertion> {
        let (view, mut corners) = (View::new(image, rays, self.averaging), Vec::new());
        view.find_blocks([0; 3], TREE_LEVELS, &mut corners);
        check_block_count(corners.len(), MOST_BLOCKS_PER_READING)?;
        let mut blocks = Vec::from_iter(corners.into_iter().map(|corner| (corner, self.blocks.remove(&corner), false)));
        blocks.par_chunks_mut(32).for_each(|blocks| {
            vectorized(
                #[inline(always)]
                || {
                    let mut readings = Readings { pixels: [0; _], distances_m: [0.0; _], weights: [0.0; _] };
                    for (corner, block, is_seen) in blocks {
                        view.read(*corner, &mut readings);
                        *is_seen = readings.weights.iter().fold(0, |bits, weight| bits | weight.to_bits()) != 0;
                        if *is_seen {
                            view.update(block.get_or_insert_default(), &readings);
                        }
                    }
                },
            );
        });
        let changed = blocks.iter().filter(|(_, _, is_seen)| *is_seen).map(|(corner, ..)| *corner).collect();
        self.blocks.extend(blocks.into_iter().filter_map(|(corner, block, _)| Some((corner, block?))));
        Ok(Insertion { skipped: view.skipped, changes: Changes { blocks: changed } })
    }
}

impl<'a> View<'a> {
    fn new(image: &'a DepthImage, rays: &'a Rays<'a>, averaging: Averaging) -> Self {
        let (max_range_m, [width, height]) = (rays.rules.max_range_m as f32, image.size());
        let without_return_m = if rays.rules.clears_without_return { -max_range_m } else { 0.0 };
        let encode = |&depth_m: &f32| {
            let measured_m = if depth_m <= max_range_m { depth_m } else { -max_range_m };
            if DepthImage::is_return(depth_m) { measured_m } else { without_return_m }
        };
        let mut depths_m = Vec::from_iter(image.depths_m().iter().map(encode).chain([0.0]));
        if !rays.rules.dropped.is_empty() {
            let labelled = depths_m.iter_mut().zip(rays.observation.classes());
            labelled
                .filter(|(_, class)| rays.is_dropped[usize::from(**class)])
                .for_each(|(depth_m, _)| *depth_m = -depth_m.abs());
        }

        let (mut deepest_m, mut columns_m) = (Vec::new(), vec![0.0; width]);
        for band in depths_m[..width * height].chunks(PATCH * width) {
            columns_m.fill(0.0);
            for row in band.chunks(width) {
                columns_m.iter_mut().zip(row).for_each(|(held, depth_m)| *held = -at_most(-depth_m.abs(), -*held));
            }
            deepest_m.extend(columns_m.chunks(PATCH).map(|patch| patch.iter().copied().fold(0.0, f32::max)));
        }
        let world_to_camera = rays.observation.sensor_to_world.inverse();
        let voxel_steps_m = (world_to_camera.rotation.to_rotation_matrix().into_inner() * rays.grid.voxel_m).cast();
        let skipped = depths_m.iter().map(|&depth_m| u32::from(depth_m == 0.0)).sum::<u32>() as usize - 1;
        Self { rays, image, averaging, world_to_camera, voxel_steps_m, depths_m, deepest_m, skipped }
    }

    /// Lists the blocks of a cube that the image may say something about.
    fn find_blocks(&self, corner: Key, level: u32, blocks: &mut Vec<Key>) {
        let centre = (self.world_to_camera * self.rays.grid.centre_at(corner, level)).cast::<f32>();
        // From the cube's centre to that of its furthest voxel, along each of the camera's axes.
        let reach_m = self.voxel_steps_m.abs().column_sum() * (((1u32 << level) - 1) as f32 / 2.0 + 0.01);
        let (low, high) = (centre - reach_m, centre + reach_m);
        if blocks.len() > MOST_BLOCKS_PER_READING
            || high.z <= 0.0
            || self.deepest_behind(low, high).is_none_or(|depth_m| low.z > depth_m + self.averaging.truncation_m)
        {
            return;
        }
        if level == BLOCK_LEVELS {
            return blocks.push(corner);
        }
        (0..8).for_each(|child| self.find_blocks(child_corner(corner, child, level - 1), level - 1, blocks));
    }

    /// The deepest reading among the pixels that a box of the camera's frame covers, if there is any.
    fn deepest_behind(&self, low: Point3<f32>, high: Point3<f32>) -> Option<f32> {
        let (camera, size, nearest_m) = (self.image.camera(), self.image.size(), low.z.max(1e-6));
        let patches = |axis: usize| {
            let pixel =
                |slope: f32| camera.focal_length[axis] as f32 * slope + camera.principal_point[axis] as f32 + 0.5;
            let first = pixel((low[axis] / nearest_m).min(low[axis] / high.z));
            let last = pixel((high[axis] / nearest_m).max(high[axis] / high.z));
            (last >= 0.0 && first < size[axis] as f32)
                .then(|| first as usize / PATCH..(last as usize).min(size[axis] - 1) / PATCH + 1)
        };
        let (columns, rows, stride) = (patches(0)?, patches(1)?, size[0].div_ceil(PATCH));
        let depths_m = rows.flat_map(|row| &self.deepest_m[row * stride..][columns.clone()]);
        Some(depths_m.fold(0.0, |held, &depth_m| -at_most(-depth_m, -held))).filter(|&depth_m| depth_m > 0.0)
    }

    #[inline(always)]
    #[allow(clippy::needless_range_loop)]
    fn read(&self, corner: Key, readings: &mut Readings) {
        /// Adding 1.5 × 2^23 leaves a number, rounded to a whole one, in the float's lowest bits.
        const ROUNDER: f32 = 12_582_912.0;
        let first = (self.world_to_camera * self.rays.grid.centre_at(corner, 0)).cast::<f32>();
        let (steps, averaging, camera) = (self.voxel_steps_m, self.averaging, self.image.camera());
        let ([fx, fy], [cx, cy]) = (camera.focal_length.map(|f| f as f32), camera.principal_point.map(|c| c as f32));
        let [width, height] = self.image.size().map(|side| side as u32);
        let (mut voxel_depths_m, mut ray_lengths) = ([0.0; BLOCK_CELLS], [0.0; BLOCK_CELLS]);
        let [[xx, xy, xz], [yx, yy, yz], [zx, zy, zz]]: [[f32; 3]; 3] = steps.into();
        let [x0, y0, z0]: [f32; 3] = first.into();

        for slot in 0..BLOCK_CELLS {
            let [i, j, k] = [VOXEL_INDICES[0][slot], VOXEL_INDICES[1][slot], VOXEL_INDICES[2][slot]];
            let z = z0 + i * xz + j * yz + k * zz;
            let per_z = 1.0 / z;
            let (right, down) = ((x0 + i * xx + j * yx + k * zx) * per_z, (y0 + i * xy + j * yy + k * zy) * per_z);
            let column = (fx * right + cx + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits());
            let row = (fy * down + cy + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits());
            let is_in_view = (z > 0.0) & (column < width) & (row < height);
            readings.pixels[slot] =
                if is_in_view { row.wrapping_mul(width).wrapping_add(column) } else { width * height };
            (voxel_depths_m[slot], ray_lengths[slot]) = (z, (1.0 + right * right + down * down).sqrt());
        }
        let depths_m = &self.depths_m[..];
        for (depth_m, &pixel) in readings.distances_m.iter_mut().zip(&readings.pixels) {
            *depth_m = depths_m[pixel as usize];
        }
        for slot in 0..BLOCK_CELLS {
            let depth_m = readings.distances_m[slot];
            let distance_m = (depth_m.abs() - voxel_depths_m[slot]) * ray_lengths[slot];
            let is_cleared = (depth_m < 0.0) & (distance_m >= averaging.truncation_m);
            let unless_surface = if is_cleared { 1.0 } else { 0.0 };
            readings.weights[slot] = if depth_m > 0.0 { averaging.trust(distance_m) } else { unless_surface };
            readings.distances_m[slot] = distance_m;
        }
    }

    #[inline(always)]
    fn update(&self, block: &mut Block, readings: &Readings) {
        let (averaging, observation) = (self.averaging, self.rays.observation);
        for slot in 0..BLOCK_CELLS {
            let voxel = (&mut block.distances_m[slot], &mut block.weights[slot]);
            averaging.add(voxel, readings.distances_m[slot], readings.weights[slot]);
        }
        let is_near_surface =
            |slot: usize| (readings.weights[slot] > 0.0) & (readings.distances_m[slot] < averaging.truncation_m);
        for first in (0..BLOCK_CELLS).step_by(32) {
            let mut near = (0..32).fold(0u32, |bits, bit| bits | u32::from(is_near_surface(first + bit)) << bit);
            while near != 0 {
                let slot = first + near.trailing_zeros() as usize;
                near &= near - 1;
                let pixel = readings.pixels[slot] as usize;
                if let Some(color) = observation.color(pixel) {
                    averaging.add_color(&mut block.colors_mut()[slot], color, readings.weights[slot]);
                }
                if !observation.classes().is_empty()
                    && let Some(label) = observation.belief(pixel)
                {
                    block.labels.observe(slot, label, observation.remainder);
                }
            }
        }
    }
}
