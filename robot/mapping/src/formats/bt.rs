//! OctoMap's binary tree: free or occupied, with no probabilities and no colours.

use std::io::{BufRead, Write};

use anyhow::{Result, ensure};

use super::Format;
use super::binary::{DAMAGED, bytes};
use super::header::Header;
use super::memory::MemoryWatch;
use crate::grid::{Key, TREE_LEVELS, child_corner};
use crate::octree::builder::Builder;
use crate::octree::subtree::{Content, Subtree};
use crate::octree::voxel::Voxel;
use crate::{Occupancy, Octree};

/// A child's two bits in its parent's word.
const UNKNOWN: u16 = 0;
const FREE: u16 = 1;
const OCCUPIED: u16 = 2;
const INNER: u16 = 3;

pub fn write(map: &Octree, file: &mut dyn Write) -> Result<()> {
    let words = words(map);
    let children = words.iter().map(|word| u64::from(((word | word >> 1) & 0x5555).count_ones())).sum::<u64>();
    Header { id: "OcTree".to_owned(), nodes: children + u64::from(children > 0), grid: map.grid }
        .write(Format::Bt, file)?;
    Ok(words.iter().try_for_each(|word| file.write_all(&word.to_le_bytes()))?)
}

pub fn words(map: &Octree) -> Vec<u16> {
    let mut words = Vec::new();
    encode(map.root(), &mut words);
    words
}

/// Appends a word for each inner node, parents first, and returns the cube's own code.
fn encode(cube: Subtree, words: &mut Vec<u16>) -> u16 {
    // The format has no way to say that the root is a leaf.
    let can_be_leaf = cube.level < TREE_LEVELS;
    match cube.content() {
        Content::Uniform(None) => return UNKNOWN,
        Content::Uniform(Some(voxel)) if can_be_leaf => {
            return if voxel.occupancy() == Occupancy::Free { FREE } else { OCCUPIED };
        }
        _ => {}
    }
    let place = words.len();
    words.push(0);
    let codes: [u16; 8] = std::array::from_fn(|child| encode(cube.child(child), words));
    if can_be_leaf && codes[0] != INNER && codes == [codes[0]; 8] {
        words.pop();
        return codes[0];
    }
    words[place] = codes.iter().rev().fold(0, |word, code| word << 2 | code);
    INNER
}

pub fn read(file: &mut impl BufRead) -> Result<Octree> {
    let (header, mut builder) = (Header::read(file)?, Builder::new());
    let nodes = if header.nodes == 0 {
        0
    } else {
        decode(file, [0; 3], TREE_LEVELS, &mut builder, &mut MemoryWatch::default())?
    };
    header.check_end(nodes, file)?;
    Ok(builder.finish(header.grid))
}

/// Reads an inner node, and returns the number of nodes in its subtree.
fn decode(
    file: &mut impl BufRead,
    corner: Key,
    level: u32,
    builder: &mut Builder,
    watch: &mut MemoryWatch,
) -> Result<u64> {
    watch.count_part()?;
    ensure!(level > 0, "the tree is deeper than {TREE_LEVELS} levels: {DAMAGED}");
    let (word, mut nodes) = (u16::from_le_bytes(bytes(file)?), 1);
    for child in 0..8 {
        let corner = child_corner(corner, child, level - 1);
        match word >> (2 * child) & 3 {
            UNKNOWN => {}
            INNER => nodes += decode(file, corner, level - 1, builder, watch)?,
            code => {
                builder.add(corner, level - 1, Voxel::certain(code == OCCUPIED));
                nodes += 1;
            }
        }
    }
    Ok(nodes)
}
