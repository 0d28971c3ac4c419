//! The lowest three levels of the tree, stored flat: 8 × 8 × 8 cells in the tree's order.

use std::hint::select_unpredictable as select;
use std::ops::Range;

use super::sweep::Marks;
use super::voxel::{HIGHEST, HIT, LOWEST, MISS, Voxel};
use crate::Color;
use crate::grid::{BLOCK_CELLS, Key, slot_of};
use crate::sparse::{Labels, Sparse};

/// An octet is the eight cells under one parent.
const OCTETS: usize = BLOCK_CELLS / 8;

/// A cell's place in a depth-first walk of its block.
#[inline(always)]
pub fn rank_of(key: Key) -> usize {
    const RANKS: [u16; BLOCK_CELLS] = {
        let (mut ranks, mut slot) = ([0; BLOCK_CELLS], 0);
        while slot < BLOCK_CELLS {
            let mut bit = 0;
            while bit < 9 {
                ranks[slot] |= (slot as u16 >> bit & 1) << (bit % 3 * 3 + bit / 3);
                bit += 1;
            }
            slot += 1;
        }
        ranks
    };
    usize::from(RANKS[slot_of(key)]) % BLOCK_CELLS
}

#[derive(Clone, Debug)]
pub struct Block {
    /// A bit for each octet whose cells differ.
    split: u64,
    /// Eight values for each such octet and one for each other. NaN is a cell that has never been seen.
    log_odds: Box<[f32]>,
    colors: Sparse<Color>,
    labels: Labels,
}

impl Block {
    pub fn filled(voxel: Option<Voxel>) -> Self {
        let log_odds = [voxel.map_or(f32::NAN, |voxel| voxel.log_odds); OCTETS].into();
        let mut block = Self { split: 0, log_odds, colors: Sparse::default(), labels: Labels::default() };
        if let Some(voxel) = voxel.filter(|voxel| voxel.color.is_some() || voxel.label.is_some()) {
            (0..BLOCK_CELLS).for_each(|rank| block.set_looks(rank, &voxel));
        }
        block
    }

    pub fn from_cells(cells: &[Option<Voxel>; BLOCK_CELLS]) -> Self {
        let mut block = Self::filled(None);
        block.rewrite(|octet, log_odds| {
            *log_odds = std::array::from_fn(|cell| cells[8 * octet + cell].map_or(f32::NAN, |voxel| voxel.log_odds));
        });
        for (rank, voxel) in cells.iter().enumerate() {
            voxel.iter().for_each(|voxel| block.set_looks(rank, voxel));
        }
        block
    }

    fn set_looks(&mut self, rank: usize, voxel: &Voxel) {
        voxel.color.into_iter().for_each(|color| self.colors.update(rank, color, |_| color));
        voxel.label.into_iter().for_each(|label| self.labels.update(rank, label.into(), |_| label.into()));
    }

    /// Returns whether an occupied cell has come, gone or changed its looks.
    #[inline(always)]
    pub fn observe(&mut self, marks: &Marks) -> bool {
        let mut flipped = [0; 8];
        self.rewrite(
            #[inline(always)]
            |octet, cells| {
                let (crossed, hit) = (u32::from(marks.crossed[octet]), u32::from(marks.hit[octet]));
                for cell in 0..8 {
                    let (before, bit) = (cells[cell], 1 << cell);
                    let sum = select(before.is_nan(), 0.0, before) + select(hit & bit != 0, HIT, MISS);
                    let clamped = select(sum < LOWEST, LOWEST, select(sum > HIGHEST, HIGHEST, sum));
                    cells[cell] = select((crossed | hit) & bit != 0, clamped, before);
                    flipped[cell] |= u32::from((before >= 0.0) != (cells[cell] >= 0.0));
                }
            },
        );
        for &(rank, color, label) in &marks.looks {
            if let Some(color) = color {
                self.colors.update(rank, color, |held| [0, 1, 2].map(|channel| held[channel].midpoint(color[channel])));
            }
            label.into_iter().for_each(|(label, rule)| self.labels.observe(rank, label, rule));
        }
        flipped != [0; 8] || !marks.looks.is_empty()
    }

    /// Lets `change` alter each octet, and prunes those whose cells end up equal.
    #[inline(always)]
    fn rewrite(&mut self, mut change: impl FnMut(usize, &mut [f32; 8])) {
        // Which octets are split is as good as random, so nothing here branches on it.
        let (mut held, mut values, mut split, mut read, mut written) =
            ([0.0; BLOCK_CELLS], [0.0; BLOCK_CELLS], 0, 0, 0);
        held[..self.log_odds.len()].copy_from_slice(&self.log_odds);
        for octet in 0..OCTETS {
            let (was_split, mut cells) = (self.split >> octet & 1 == 1, [0.0; 8]);
            for (cell, &own) in cells.iter_mut().zip(&held[read..read + 8]) {
                *cell = select(was_split, own, held[read]);
            }
            read += 1 + 7 * usize::from(was_split);
            change(octet, &mut cells);
            let is_split = cells.iter().fold(0, |bits, cell| bits | cell.to_bits() ^ cells[0].to_bits()) != 0;
            values[written..written + 8].copy_from_slice(&cells);
            written += 1 + 7 * usize::from(is_split);
            split |= u64::from(is_split) << octet;
        }
        self.split = split;
        if written == self.log_odds.len() {
            self.log_odds.copy_from_slice(&values[..written]);
        } else {
            self.log_odds = values[..written].into();
        }
    }

    fn place_of(&self, rank: usize) -> usize {
        let octet = rank / 8;
        let splits_before = (self.split & ((1 << octet) - 1)).count_ones() as usize;
        octet + 7 * splits_before + (self.split >> octet & 1) as usize * (rank % 8)
    }

    pub fn log_odds(&self, rank: usize) -> f32 {
        self.log_odds[self.place_of(rank)]
    }

    pub fn voxel(&self, rank: usize) -> Option<Voxel> {
        let log_odds = Some(self.log_odds(rank)).filter(|log_odds| !log_odds.is_nan())?;
        Some(Voxel { log_odds, color: self.colors.get(rank), label: self.labels.label(rank) })
    }

    /// Whether these cells are equal in everything.
    pub fn is_uniform(&self, ranks: Range<usize>) -> bool {
        let values = &self.log_odds[self.place_of(ranks.start)..=self.place_of(ranks.end - 1)];
        values.iter().all(|value| value.to_bits() == values[0].to_bits())
            && self.colors.is_uniform(ranks.clone())
            && self.labels.is_uniform(ranks)
    }

    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.log_odds) + self.colors.heap_bytes() + self.labels.heap_bytes()
    }
}
