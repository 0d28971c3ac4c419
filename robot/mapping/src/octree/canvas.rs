//! Where one thread draws its rays.
//!
//! Nine in ten cells of a ray are those of the ray before it. Comparing the two takes a few vector
//! instructions, and only the cells that differ are looked up and marked.

use std::hint::select_unpredictable;

use rustc_hash::FxHashMap;

use super::block::rank_of;
use crate::grid::{BLOCK_CELLS, Key, block_of};
use crate::walk::Run;

/// A bit for each cell of a block, by rank.
pub type Bits = [u8; BLOCK_CELLS / 8];
const RECENT_BITS: u32 = 11;
const BATCH: usize = 32;
/// No key packs to this.
const NONE: u64 = u64::MAX;

pub struct Canvas {
    pub blocks: Vec<(Key, Bits)>,
    places: FxHashMap<Key, usize>,
    /// Blocks that were looked up lately, with their places; quicker to ask than the hash map.
    recent: Box<[(u64, usize); 1 << RECENT_BITS]>,
    /// For each of a walk's runs, the packed cell that was last marked at each step.
    marked: [Vec<[u64; BATCH]>; 4],
}

impl Default for Canvas {
    fn default() -> Self {
        Self {
            blocks: Vec::new(),
            places: FxHashMap::default(),
            recent: Box::new([(NONE, 0); _]),
            marked: Default::default(),
        }
    }
}

impl Canvas {
    #[inline(always)]
    pub fn draw(&mut self, runs: &[Run; 4]) {
        for (number, run) in runs.iter().enumerate() {
            for batch in 0..(run.cells as usize).div_ceil(BATCH) {
                if batch == self.marked[number].len() {
                    self.marked[number].push([NONE; BATCH]);
                }
                let (marked, first) = (&mut self.marked[number][batch], (batch * BATCH) as u32);
                let mut differing = 0u32;
                for lane in 0..BATCH as u32 {
                    let marked = &mut marked[lane as usize];
                    let cell = select_unpredictable(first + lane < run.cells, run.packed_cell(first + lane), *marked);
                    differing |= u32::from(cell != *marked) << lane;
                    *marked = cell;
                }
                while differing != 0 {
                    self.mark(self.marked[number][batch][differing.trailing_zeros() as usize]);
                    differing &= differing - 1;
                }
            }
        }
    }

    #[inline(always)]
    fn mark(&mut self, cell: u64) {
        let (key, block) = ([cell as u16, (cell >> 16) as u16, (cell >> 32) as u16], cell & 0xFFF8_FFF8_FFF8);
        let line = (block.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - RECENT_BITS)) as usize;
        if self.recent[line].0 != block {
            self.recent[line] = (block, self.place_of(cell));
        }
        let rank = rank_of(key);
        self.blocks[self.recent[line].1].1[rank / 8] |= 1 << (rank % 8);
    }

    #[cold]
    fn place_of(&mut self, cell: u64) -> usize {
        *self.places.entry(block_of([0, 16, 32].map(|shift| (cell >> shift) as u16))).or_insert_with_key(|block| {
            self.blocks.push((*block, [0; _]));
            self.blocks.len() - 1
        })
    }
}
