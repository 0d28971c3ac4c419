//! The open list of a best-first search.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Costs are not negative, so their bits order as they do. Of equal ones, the lowest index comes first.
#[derive(Clone, Debug, Default)]
pub struct Queue(BinaryHeap<Reverse<u64>>);

impl Queue {
    #[inline]
    pub fn push(&mut self, cost: f32, index: usize) {
        self.0.push(Reverse(u64::from(cost.to_bits()) << 32 | index as u64));
    }

    #[inline]
    pub fn pop(&mut self) -> Option<usize> {
        self.0.pop().map(|Reverse(entry)| entry as u32 as usize)
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}
