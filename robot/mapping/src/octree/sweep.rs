//! The cells that one scan touches, as two bits each, so that every cell is updated only once.

use noctule_geometry::Point3;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::grid::{BLOCK_CELLS, Grid, Key, block_of, slot_of};

type Bits = [u64; BLOCK_CELLS / 64];

#[derive(Clone, Default)]
pub struct Marks {
    pub crossed: Bits,
    pub hit: Bits,
}

#[derive(Default)]
pub struct Sweep {
    pub blocks: Vec<(Key, Marks)>,
    places: FxHashMap<Key, usize>,
    /// Points that are not finite, or whose ray leaves the map.
    pub skipped: usize,
}

/// Where a return's ray ends, and whether it marks an obstacle there.
pub fn ray_end(origin: Point3<f32>, point: Point3<f32>, max_range_m: f64) -> (Point3<f32>, bool) {
    let offset = point - origin;
    let range = f64::from(offset.norm_squared()).sqrt();
    if range <= max_range_m { (point, true) } else { (origin + offset / range as f32 * max_range_m as f32, false) }
}

impl Sweep {
    pub fn cast(grid: Grid, origin: (Point3<f32>, Key), points: &[Point3<f32>], max_range_m: f64) -> Self {
        let share = points.len().div_ceil(2 * rayon::current_num_threads()).max(1);
        let cast_share = |points: &[Point3<f32>]| {
            let mut sweep = Self::default();
            points.iter().for_each(|&point| sweep.cast_ray(grid, origin, ray_end(origin.0, point, max_range_m)));
            sweep
        };
        points.par_chunks(share).map(cast_share).reduce_with(Self::merge).unwrap_or_default()
    }

    fn cast_ray(&mut self, grid: Grid, origin: (Point3<f32>, Key), (end, is_hit): (Point3<f32>, bool)) {
        let Some(last) = grid.key(&end) else {
            self.skipped += 1;
            return;
        };
        // A ray stays in one block for several cells, which then need no lookup.
        let (mut block, mut place) = (block_of(origin.1), self.place(block_of(origin.1)));
        grid.walk(origin, (end, last), |key| {
            if block_of(key) != block {
                block = block_of(key);
                place = self.place(block);
            }
            set(&mut self.blocks[place].1.crossed, slot_of(key));
        });
        if is_hit {
            let place = self.place(block_of(last));
            set(&mut self.blocks[place].1.hit, slot_of(last));
        }
    }

    #[inline]
    fn place(&mut self, block: Key) -> usize {
        *self.places.entry(block).or_insert_with(|| {
            self.blocks.push((block, Marks::default()));
            self.blocks.len() - 1
        })
    }

    fn merge(mut self, other: Self) -> Self {
        for (block, marks) in other.blocks {
            let place = self.place(block);
            let own = &mut self.blocks[place].1;
            for word in 0..marks.hit.len() {
                own.crossed[word] |= marks.crossed[word];
                own.hit[word] |= marks.hit[word];
            }
        }
        self.skipped += other.skipped;
        self
    }
}

#[inline]
fn set(bits: &mut Bits, slot: usize) {
    bits[slot / 64] |= 1 << (slot % 64);
}

impl Marks {
    /// Calls `update` with each marked slot and whether it was hit. A hit outranks a crossing.
    pub fn for_each(&self, mut update: impl FnMut(usize, bool)) {
        for (word, (crossed, hit)) in self.crossed.iter().zip(self.hit).enumerate() {
            let mut marked = crossed | hit;
            while marked != 0 {
                let bit = marked.trailing_zeros();
                update(word * 64 + bit as usize, hit >> bit & 1 == 1);
                marked &= marked - 1;
            }
        }
    }
}
