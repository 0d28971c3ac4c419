//! Values that only a few of a block's cells have.

use std::ops::Range;

use noctule_runtime::{Guess, Top3};

use crate::fusion::Remainder;

/// In order of slot.
#[derive(Clone, Debug, PartialEq)]
pub struct Sparse<T>(Vec<(u16, T)>);

impl<T> Default for Sparse<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Copy + PartialEq> Sparse<T> {
    pub fn get(&self, slot: usize) -> Option<T> {
        self.find(slot).ok().map(|place| self.0[place].1)
    }

    /// Stores a cell's first value, or else what `combine` makes of the held one.
    pub fn update(&mut self, slot: usize, first: T, combine: impl FnOnce(T) -> T) {
        const GROWTH: usize = 8;
        match self.find(slot) {
            Ok(place) => self.0[place].1 = combine(self.0[place].1),
            Err(place) => {
                // Doubling would leave a quarter of the memory unused.
                if self.0.len() == self.0.capacity() {
                    self.0.reserve_exact(GROWTH);
                }
                self.0.insert(place, (slot as u16, first));
            }
        }
    }

    /// Whether these cells all have one value, or all have none.
    pub fn is_uniform(&self, slots: Range<usize>) -> bool {
        let [first, end] = [slots.start, slots.end].map(|slot| self.find(slot).unwrap_or_else(|place| place));
        let held = &self.0[first..end];
        held.is_empty() || held.len() == slots.len() && held.iter().all(|(_, value)| *value == held[0].1)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (usize, T)> {
        self.0.iter().map(|&(slot, value)| (slot.into(), value))
    }

    pub fn retain(&mut self, mut keep: impl FnMut(usize, T) -> bool) {
        self.0.retain(|&(slot, value)| keep(slot.into(), value));
    }

    pub fn heap_bytes(&self) -> usize {
        self.0.capacity() * size_of::<(u16, T)>()
    }

    fn find(&self, slot: usize) -> Result<usize, usize> {
        self.0.binary_search_by_key(&(slot as u16), |(slot, _)| *slot)
    }
}

/// A [`Top3`] without its padding.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(C, packed)]
pub struct PackedLabel {
    probabilities: [f32; 3],
    classes: [u8; 3],
}

impl From<Top3> for PackedLabel {
    fn from(Top3(guesses): Top3) -> Self {
        Self { probabilities: guesses.map(|guess| guess.probability), classes: guesses.map(|guess| guess.class) }
    }
}

impl From<PackedLabel> for Top3 {
    fn from(PackedLabel { probabilities, classes }: PackedLabel) -> Self {
        Self([0, 1, 2].map(|place| Guess { class: classes[place], probability: probabilities[place] }))
    }
}

pub type Labels = Sparse<PackedLabel>;

impl Labels {
    pub fn observe(&mut self, slot: usize, seen: Top3, rule: Remainder) {
        self.update(slot, seen.into(), |held| rule.fuse(&held.into(), &seen).into());
    }

    pub fn label(&self, slot: usize) -> Option<Top3> {
        self.get(slot).map(Top3::from)
    }
}
