//! A TSDF's unit of storage: 8 × 8 × 8 voxels, with x running fastest.

use crate::Color;
use crate::grid::BLOCK_CELLS;
use crate::sparse::Labels;

#[derive(Clone, Debug, PartialEq)]
pub struct Block {
    pub distances_m: [f32; BLOCK_CELLS],
    /// 0 for a voxel that has never been seen.
    pub weights: [f32; BLOCK_CELLS],
    /// The mean red, green and blue, and their weight. Blocks of empty space have none.
    pub colors: Option<Box<[[f32; 4]; BLOCK_CELLS]>>,
    pub labels: Labels,
}

impl Default for Block {
    fn default() -> Self {
        Self { distances_m: [0.0; _], weights: [0.0; _], colors: None, labels: Labels::default() }
    }
}

/// How a measured distance enters a voxel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Averaging {
    pub voxel_m: f32,
    pub truncation_m: f32,
    pub max_weight: f32,
}

impl Averaging {
    /// 1 down to a voxel behind the surface, and then less and less: the object may well end there.
    #[inline(always)]
    pub fn trust(&self, distance_m: f32) -> f32 {
        let falling = (self.truncation_m + distance_m) * (1.0 / (self.truncation_m - self.voxel_m));
        at_most(if falling > 0.0 { falling } else { 0.0 }, 1.0)
    }

    /// The weight is capped after averaging, or a voxel at the cap would drift without bound.
    #[inline(always)]
    pub fn add(&self, (held_m, held_weight): (&mut f32, &mut f32), distance_m: f32, weight: f32) {
        let total = *held_weight + weight;
        let moved_m = *held_m + (at_most(distance_m, self.truncation_m) - *held_m) * (weight / total);
        *held_m = if weight > 0.0 { moved_m } else { *held_m };
        *held_weight = at_most(total, self.max_weight);
    }

    #[inline(always)]
    pub fn add_color(&self, mean: &mut [f32; 4], [red, green, blue]: Color, weight: f32) {
        let total = mean[3] + weight;
        let (seen, share) = ([red, green, blue, 0].map(f32::from), weight / total);
        *mean = std::array::from_fn(|channel| mean[channel] + (seen[channel] - mean[channel]) * share);
        mean[3] = at_most(total, self.max_weight);
    }
}

/// Unlike `f32::min`, one instruction.
#[inline(always)]
pub fn at_most(value: f32, limit: f32) -> f32 {
    if value < limit { value } else { limit }
}

impl Block {
    pub fn colors_mut(&mut self) -> &mut [[f32; 4]; BLOCK_CELLS] {
        self.colors.get_or_insert_with(|| Box::new([[0.0; 4]; _]))
    }

    pub fn color(&self, slot: usize) -> Option<Color> {
        let [red, green, blue, weight] = self.colors.as_ref()?[slot];
        (weight > 0.0).then(|| [red, green, blue].map(|mean| (mean + 0.5) as u8))
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.colors.as_deref().map_or(0, size_of_val) + self.labels.heap_bytes()
    }
}
