//! The map's unit of storage: 8 × 8 × 8 cells.

use noctule_runtime::Top3;

use super::Occupancy;
use super::grid::BLOCK_CELLS;
use crate::fuse;

/// OctoMap's defaults, as log-odds of 0.7, 0.4, 0.1192 and 0.971.
const HIT: f32 = 0.847_297_85;
const MISS: f32 = -0.405_465_1;
const LOWEST: f32 = -2.000_028;
const HIGHEST: f32 = 3.511_030_7;

#[derive(Clone, Debug)]
pub struct Block {
    /// NaN for a cell that has never been seen.
    log_odds: [f32; BLOCK_CELLS],
    /// In order of slot. Few cells are ever hit, so labels are not stored densely.
    labels: Vec<(u16, Top3)>,
}

impl Default for Block {
    fn default() -> Self {
        Self { log_odds: [f32::NAN; BLOCK_CELLS], labels: Vec::new() }
    }
}

impl Block {
    /// Returns whether the cell became, or ceased to be, occupied.
    #[inline]
    pub fn observe(&mut self, slot: usize, is_hit: bool) -> bool {
        let before = self.log_odds[slot];
        let after =
            (if before.is_nan() { 0.0 } else { before } + if is_hit { HIT } else { MISS }).clamp(LOWEST, HIGHEST);
        self.log_odds[slot] = after;
        (before >= 0.0) != (after >= 0.0)
    }

    pub fn observe_label(&mut self, slot: usize, seen: Top3) {
        match self.find_label(slot) {
            Ok(place) => self.labels[place].1 = fuse(&self.labels[place].1, &seen),
            Err(place) => self.labels.insert(place, (slot as u16, seen)),
        }
    }

    pub fn occupancy(&self, slot: usize) -> Occupancy {
        match self.log_odds[slot] {
            0.0.. => Occupancy::Occupied,
            ..0.0 => Occupancy::Free,
            _ => Occupancy::Unknown,
        }
    }

    pub fn label(&self, slot: usize) -> Option<Top3> {
        self.find_label(slot).ok().map(|place| self.labels[place].1)
    }

    fn find_label(&self, slot: usize) -> Result<usize, usize> {
        self.labels.binary_search_by_key(&(slot as u16), |(slot, _)| *slot)
    }
}
