//! The tree above the blocks.

use noctule_runtime::vectorized;
use rayon::prelude::*;

use super::block::Block;
use super::sweep::Marks;
use super::voxel::Voxel;
use crate::grid::{BLOCK_CELLS, BLOCK_LEVELS, Key, child_number};

/// Fewer blocks than this are not worth sharing out among threads.
const BLOCKS_PER_TASK: usize = 128;

#[derive(Clone, Debug, Default)]
pub enum Node {
    #[default]
    Unknown,
    /// Pruned: all its cells are equal.
    Leaf(Box<Voxel>),
    Inner(Box<[Node; 8]>),
    Block(Box<Block>),
}

impl Node {
    /// Applies a sweep's blocks, which are in the tree's order, and returns those that have changed.
    pub fn observe(&mut self, level: u32, mut blocks: &[(Key, &Marks)]) -> Vec<Key> {
        let changed = match blocks {
            [] => return Vec::new(),
            [(key, marks)] if level == BLOCK_LEVELS => {
                let block = self.as_block();
                Vec::from_iter(
                    vectorized(
                        #[inline(always)]
                        || block.observe(marks),
                    )
                    .then_some(*key),
                )
            }
            _ => {
                let is_large = blocks.len() > BLOCKS_PER_TASK;
                let shares: [_; 8] = std::array::from_fn(|child| {
                    let count = blocks.partition_point(|(key, _)| child_number(*key, level - 1) == child);
                    blocks.split_off(..count).unwrap_or_default()
                });
                let observe = |(child, share): (&mut Self, _)| child.observe(level - 1, share);
                if is_large {
                    self.as_children().par_iter_mut().zip(shares).flat_map_iter(observe).collect()
                } else {
                    self.as_children().iter_mut().zip(shares).flat_map(observe).collect()
                }
            }
        };
        self.prune();
        changed
    }

    /// Splits the node if it has to.
    pub fn as_children(&mut self) -> &mut [Self; 8] {
        if !matches!(self, Self::Inner(_)) {
            *self = Self::Inner(Box::new(std::array::from_fn(|_| self.clone())));
        }
        let Self::Inner(children) = self else { unreachable!() };
        children
    }

    fn as_block(&mut self) -> &mut Block {
        match self {
            Self::Unknown => *self = Self::Block(Block::filled(None).into()),
            Self::Leaf(voxel) => *self = Self::Block(Block::filled(Some(**voxel)).into()),
            Self::Inner(_) | Self::Block(_) => {}
        }
        let Self::Block(block) = self else { unreachable!("no inner node is as small as a block") };
        block
    }

    /// Merges equal children; looks no deeper.
    pub fn prune(&mut self) {
        let is_twin = |pair: &[Self]| match pair {
            [Self::Leaf(first), Self::Leaf(second)] => first == second,
            pair => matches!(pair, [Self::Unknown, Self::Unknown]),
        };
        match self {
            Self::Inner(children) if children.windows(2).all(is_twin) => *self = std::mem::take(&mut children[0]),
            Self::Block(block) if block.is_uniform(0..BLOCK_CELLS) => {
                *self = block.voxel(0).map_or(Self::Unknown, |voxel| Self::Leaf(voxel.into()));
            }
            _ => {}
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Unknown => 0,
            Self::Leaf(_) => size_of::<Voxel>(),
            Self::Inner(children) => size_of_val(&**children) + children.iter().map(Self::heap_bytes).sum::<usize>(),
            Self::Block(block) => size_of::<Block>() + block.heap_bytes(),
        }
    }
}
