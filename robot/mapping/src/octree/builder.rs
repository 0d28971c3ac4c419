//! Puts a tree together from its leaves.

use super::Octree;
use super::block::{Block, rank_of};
use super::node::Node;
use super::voxel::Voxel;
use crate::grid::{BLOCK_CELLS, BLOCK_LEVELS, Grid, Key, TREE_LEVELS, block_of, child_number};

/// Leaves must not overlap, and those of one block must come one after another.
pub struct Builder {
    root: Node,
    open_block: Option<Key>,
    cells: Box<[Option<Voxel>; BLOCK_CELLS]>,
}

impl Builder {
    pub fn new() -> Self {
        Self { root: Node::Unknown, open_block: None, cells: Box::new([None; BLOCK_CELLS]) }
    }

    /// Adds a cube of 2^`level` cells a side.
    pub fn add(&mut self, corner: Key, level: u32, voxel: Voxel) {
        if level >= BLOCK_LEVELS {
            return place(&mut self.root, TREE_LEVELS, (corner, level), Node::Leaf(voxel.into()));
        }
        if self.open_block != Some(block_of(corner)) {
            self.close_block();
            self.open_block = Some(block_of(corner));
        }
        self.cells[rank_of(corner)..][..1 << (3 * level)].fill(Some(voxel));
    }

    fn close_block(&mut self) {
        if let Some(corner) = self.open_block.take() {
            let block = Node::Block(Block::from_cells(&self.cells).into());
            place(&mut self.root, TREE_LEVELS, (corner, BLOCK_LEVELS), block);
            self.cells.fill(None);
        }
    }

    pub fn finish(mut self, grid: Grid) -> Octree {
        self.close_block();
        Octree { grid, root: self.root }
    }
}

fn place(parent: &mut Node, parent_level: u32, (corner, level): (Key, u32), node: Node) {
    if parent_level == level {
        *parent = node;
    } else {
        let child = &mut parent.as_children()[child_number(corner, parent_level - 1)];
        place(child, parent_level - 1, (corner, level), node);
    }
    parent.prune();
}
