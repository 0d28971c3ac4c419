//! OctoMap's full tree: every node's log-odds, and in a `ColorOcTree` its colour.

use std::io::{BufRead, Write};

use anyhow::{Result, bail, ensure};
use noctule_runtime::IGNORE;

use super::binary::{DAMAGED, bytes, finite};
use super::header::Header;
use super::memory::MemoryWatch;
use super::{Format, Palette};
use crate::grid::{Key, TREE_LEVELS, child_corner};
use crate::octree::builder::Builder;
use crate::octree::subtree::{Content, Subtree};
use crate::octree::voxel::{Voxel, mean_color};
use crate::{Color, Octree};

/// White means that there is no colour, so a real white is written a shade darker.
const NO_COLOR: Color = [255; 3];
const NEARLY_WHITE: Color = [254; 3];

#[derive(Clone, Copy, PartialEq)]
struct Record {
    log_odds: f32,
    color: Option<Color>,
    /// A bit for each child that exists.
    children: u8,
}

pub fn write(map: &Octree, palette: Palette, file: &mut dyn Write) -> Result<()> {
    let mut records = Vec::new();
    encode(map.root(), palette, &mut records);
    let is_colored = records.iter().any(|record| record.color.is_some());
    let id = if is_colored { "ColorOcTree" } else { "OcTree" }.to_owned();
    Header { id, nodes: records.len() as u64, grid: map.grid }.write(Format::Ot, file)?;
    for Record { log_odds, color, children } in records {
        file.write_all(&log_odds.to_le_bytes())?;
        if is_colored {
            file.write_all(&color.unwrap_or(NO_COLOR))?;
        }
        file.write_all(&[children])?;
    }
    Ok(())
}

/// Appends a record for each node, parents first, and returns the cube's own.
fn encode(cube: Subtree, palette: Palette, records: &mut Vec<Record>) -> Option<Record> {
    let place = records.len();
    if let Content::Uniform(voxel) = cube.content() {
        let Voxel { log_odds, color, label } = voxel?;
        let color = palette.color(color, label.map_or(IGNORE, |label| label.best().class));
        records.push(Record {
            log_odds,
            color: color.map(|color| if color == NO_COLOR { NEARLY_WHITE } else { color }),
            children: 0,
        });
        return Some(records[place]);
    }
    records.push(Record { log_odds: 0.0, color: None, children: 0 });
    let children: [Option<Record>; 8] = std::array::from_fn(|child| encode(cube.child(child), palette, records));
    records[place] = match children[0] {
        Some(leaf) if leaf.children == 0 && children == [Some(leaf); 8] => {
            records.truncate(place + 1);
            leaf
        }
        _ => Record {
            log_odds: children.iter().flatten().map(|child| child.log_odds).fold(f32::MIN, f32::max),
            color: mean_color(children.iter().flatten().filter_map(|child| child.color)),
            children: children.iter().rev().fold(0, |bits, child| bits << 1 | u8::from(child.is_some())),
        },
    };
    Some(records[place])
}

pub fn read(file: &mut impl BufRead) -> Result<Octree> {
    let (header, mut builder) = (Header::read(file)?, Builder::new());
    let is_colored = match header.id.as_str() {
        "OcTree" | "OcTreeStamped" => false,
        "ColorOcTree" => true,
        other => bail!("a tree of the type `{other}` cannot be read; save it as an OcTree or a ColorOcTree"),
    };
    let nodes = if header.nodes == 0 {
        0
    } else {
        decode(file, is_colored, ([0; 3], TREE_LEVELS), &mut builder, &mut MemoryWatch::default())?
    };
    header.check_end(nodes, file)?;
    Ok(builder.finish(header.grid))
}

/// Reads a node, and returns the number of nodes in its subtree.
fn decode(
    file: &mut impl BufRead,
    is_colored: bool,
    (corner, level): (Key, u32),
    builder: &mut Builder,
    watch: &mut MemoryWatch,
) -> Result<u64> {
    watch.count_part()?;
    let log_odds = finite(file)?;
    let color = if is_colored { Some(bytes(file)?).filter(|color| *color != NO_COLOR) } else { None };
    let ([children], mut nodes) = (bytes(file)?, 1);
    if children == 0 {
        builder.add(corner, level, Voxel { log_odds, color, label: None });
    }
    for child in (0..8).filter(|child| children >> child & 1 == 1) {
        ensure!(level > 0, "the tree is deeper than {TREE_LEVELS} levels: {DAMAGED}");
        nodes += decode(file, is_colored, (child_corner(corner, child, level - 1), level - 1), builder, watch)?;
    }
    Ok(nodes)
}
