//! OctoMap's binary tree: free or occupied, with no probabilities and no colours.

use std::io::{Result, Write};

use crate::octree::block::Block;
use crate::octree::grid::{BLOCK_LEVELS, Key, child_number, slot_of};
use crate::{Occupancy, Octree};

const TREE_LEVELS: u32 = 16;
/// A child's two bits in its parent's word.
const UNKNOWN: u16 = 0;
const FREE: u16 = 1;
const OCCUPIED: u16 = 2;
const INNER: u16 = 3;

/// Writes the map as a pruned `.bt` file.
pub fn write_bt(map: &Octree, file: &mut dyn Write) -> Result<()> {
    let mut encoder = Encoder::default();
    let root = encoder.above_blocks(&map.blocks_in_tree_order(), TREE_LEVELS);
    let nodes = encoder.children + usize::from(root != UNKNOWN);
    write!(file, "# Octomap OcTree binary file\nid OcTree\nsize {nodes}\nres {}\ndata\n", map.voxel_m())?;
    encoder.words.iter().try_for_each(|word| file.write_all(&word.to_le_bytes()))
}

/// Each method encodes a node of 2^`level` cells a side, and returns its code.
#[derive(Default)]
struct Encoder {
    /// One for each inner node, parents first.
    words: Vec<u16>,
    children: usize,
}

impl Encoder {
    fn above_blocks(&mut self, mut blocks: &[(Key, &Block)], level: u32) -> u16 {
        match blocks {
            [] => UNKNOWN,
            [(_, block)] if level == BLOCK_LEVELS => self.within_block(block, [0; 3], level),
            _ => self.parent(|encoder, child| {
                let own;
                (own, blocks) =
                    blocks.split_at(blocks.partition_point(|(key, _)| child_number(*key, level - 1) == child));
                encoder.above_blocks(own, level - 1)
            }),
        }
    }

    fn within_block(&mut self, block: &Block, corner: Key, level: u32) -> u16 {
        if level > 0 {
            let corner_of = |child: u16| [0, 1, 2].map(|axis| corner[axis] | (child >> axis & 1) << (level - 1));
            return self.parent(|encoder, child| encoder.within_block(block, corner_of(child), level - 1));
        }
        match block.occupancy(slot_of(corner)) {
            Occupancy::Unknown => UNKNOWN,
            Occupancy::Free => FREE,
            Occupancy::Occupied => OCCUPIED,
        }
    }

    /// Eight equal leaves merge into one.
    fn parent(&mut self, mut encode_child: impl FnMut(&mut Self, u16) -> u16) -> u16 {
        let place = self.words.len();
        self.words.push(0);
        let codes = [0, 1, 2, 3, 4, 5, 6, 7].map(|child| encode_child(self, child));
        if codes[0] != INNER && codes == [codes[0]; 8] {
            self.words.pop();
            return codes[0];
        }
        self.words[place] = codes.iter().rev().fold(0, |word, code| word << 2 | code);
        self.children += codes.iter().filter(|&&code| code != UNKNOWN).count();
        INNER
    }
}
