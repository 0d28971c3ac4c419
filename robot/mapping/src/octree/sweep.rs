//! The cells that one reading touches, as two bits each, so that every cell is updated only once.

use anyhow::Result;
use noctule_geometry::Ranges;
use noctule_runtime::{Top3, vectorized};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::block::rank_of;
use super::canvas::{Bits, Canvas};
use crate::Color;
use crate::bundles::{Bundle, Bundles};
use crate::fusion::Remainder;
use crate::grid::{BLOCK_LEVELS, Key, TREE_LEVELS, block_of, child_number};
use crate::observation::{Ending, Rays, check_block_count};
use crate::walk::walk;

/// Threads take turns at this many rays, so that each gets long ones and short ones.
const RAYS_PER_TURN: usize = 2048;
const MOST_BLOCKS: usize = 1 << 22;

/// With the rule by which it is fused.
type SeenLabel = (Top3, Remainder);

pub struct Marks {
    pub crossed: Bits,
    pub hit: Bits,
    /// The ranks of hit cells, with their colours and labels.
    pub looks: Vec<(usize, Option<Color>, Option<SeenLabel>)>,
}

#[derive(Default)]
pub struct Sweep {
    blocks: FxHashMap<Key, Marks>,
    pub skipped: usize,
}

impl Sweep {
    /// Casts a ray for each point of a scan, and for each cell that a depth image's pixels end in.
    pub fn cast(rays: &Rays) -> Result<Self> {
        let (bundles, threads) = (Bundles::of(rays), rayon::current_num_threads());
        let is_scan = matches!(rays.observation.ranges, Ranges::Points(_));
        let count = if is_scan { rays.count() } else { bundles.list.len() };
        let draw = |thread: usize| {
            let mut canvas = Canvas::default();
            vectorized(
                #[inline(always)]
                || {
                    for first in (thread * RAYS_PER_TURN..count).step_by(threads * RAYS_PER_TURN) {
                        for index in first..count.min(first + RAYS_PER_TURN) {
                            let end = if is_scan {
                                rays.ray(index).map(|ray| (ray.end, ray.key))
                            } else {
                                Some(bundles.list[index].end_with_key(rays))
                            };
                            if let Some(end) = end.filter(|_| canvas.blocks.len() <= MOST_BLOCKS) {
                                canvas.draw(&walk(rays.grid, rays.origin, end));
                            }
                        }
                    }
                },
            );
            canvas.blocks
        };
        let crossed: Vec<_> = (0..threads).into_par_iter().map(draw).collect();
        let describe = |bundle: &Bundle| (bundle.key, bundle.color(), bundle.belief(rays.observation));
        let hits: Vec<_> =
            bundles.list.par_iter().filter(|bundle| bundle.ending == Ending::Surface).map(describe).collect();

        let mut sweep = Self { skipped: bundles.skipped, ..Self::default() };
        sweep.blocks.reserve(crossed[0].len());
        for (block, bits) in crossed.into_iter().flatten() {
            sweep.marks(block).crossed.iter_mut().zip(bits).for_each(|(own, octet)| *own |= octet);
        }
        for (key, color, label) in hits {
            let (marks, rank) = (sweep.marks(block_of(key)), rank_of(key));
            marks.hit[rank / 8] |= 1 << (rank % 8);
            marks.looks.extend((color.is_some() || label.is_some()).then_some((
                rank,
                color,
                label.map(|label| (label, rays.observation.remainder)),
            )));
        }
        check_block_count(sweep.blocks.len(), MOST_BLOCKS)?;
        Ok(sweep)
    }

    pub fn in_tree_order(&self) -> Vec<(Key, &Marks)> {
        let path = |key: Key| {
            (BLOCK_LEVELS..TREE_LEVELS).rev().fold(0u64, |path, level| path << 3 | child_number(key, level) as u64)
        };
        let mut blocks = Vec::from_iter(self.blocks.iter().map(|(key, marks)| (*key, marks)));
        blocks.sort_by_cached_key(|(key, _)| path(*key));
        blocks
    }

    fn marks(&mut self, block: Key) -> &mut Marks {
        self.blocks.entry(block).or_insert_with(|| Marks { crossed: [0; _], hit: [0; _], looks: Vec::new() })
    }
}
