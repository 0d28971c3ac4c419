//! Our own lossless format; docs/maps.md has its layout. Gzip supplies the checksum.

use std::io::{BufRead, BufReader, BufWriter, Read, Write};

use anyhow::{Context, Result, bail, ensure};
use flate2::Compression;
use flate2::bufread::GzDecoder;
use flate2::write::GzEncoder;
use noctule_geometry::{Pose, Up};
use noctule_runtime::{ClassTable, Guess, IGNORE, Top3};
use serde::{Deserialize, Serialize};

use super::binary::{DAMAGED, bytes, explain, finite, rigid_motion};
use super::memory::MemoryWatch;
use crate::grid::{BLOCK_CELLS, Key, TREE_LEVELS, block_of, child_corner};
use crate::octree::builder::Builder;
use crate::octree::subtree::{Content, Subtree};
use crate::octree::voxel::Voxel;
use crate::tracks::Tracker;
use crate::tsdf::block::Block;
use crate::{Map, MapConfig, Tsdf, Volume};

pub const MAGIC: &[u8; 8] = b"\x89NOCMAP\n";
const VERSION: u32 = 1;
const MOST_DESCRIPTION_BYTES: u64 = 256 << 20;

/// An octree node's first byte: one of these, a leaf's with its two flags.
const UNKNOWN: u8 = 0;
const INNER: u8 = 1;
const LEAF: u8 = 4;
const HAS_COLOR: u8 = 1;
const HAS_LABEL: u8 = 2;

#[derive(Serialize, Deserialize)]
struct Description {
    /// As TOML.
    settings: String,
    classes: Option<ClassTable>,
    up: Up,
    /// tx, ty, tz, qx, qy, qz, qw.
    poses_to_map: Option<[f64; 7]>,
    tracks: Tracker,
}

pub fn write(map: &Map, file: &mut dyn Write) -> Result<()> {
    file.write_all(MAGIC)?;
    file.write_all(&VERSION.to_le_bytes())?;
    let mut body = BufWriter::new(GzEncoder::new(file, Compression::new(3)));
    let poses_to_map = map.poses_to_map.map(|Pose { translation: t, rotation: q }| [t.x, t.y, t.z, q.i, q.j, q.k, q.w]);
    let (settings, classes, tracks) = (map.config.to_toml()?, map.classes.clone(), map.tracker.clone());
    let line = serde_json::to_vec(&Description { settings, classes, up: map.up, poses_to_map, tracks })?;
    check_description(&line).context("drop the classes that move, or map the recording in parts")?;
    body.write_all(&line)?;
    body.write_all(b"\n")?;
    match &map.volume {
        Volume::Octree(octree) => write_node(octree.root(), &mut body)?,
        Volume::Tsdf(tsdf) => write_blocks(tsdf, &mut body)?,
    }
    body.into_inner().map_err(|error| error.into_error())?.finish()?;
    Ok(())
}

fn check_description(line: &[u8]) -> Result<()> {
    let is_within = (line.len() as u64) < MOST_DESCRIPTION_BYTES;
    ensure!(is_within, "the map's settings and tracks are over the limit of {} MiB", MOST_DESCRIPTION_BYTES >> 20);
    Ok(())
}

pub fn read(file: &mut impl BufRead) -> Result<Map> {
    file.consume(MAGIC.len());
    let version = u32::from_le_bytes(bytes(file)?);
    ensure!(
        version == VERSION,
        "it has format version {version}, and this Noctule reads version {VERSION}; update Noctule"
    );
    let (mut body, mut line) = (BufReader::new(GzDecoder::new(&mut *file)), Vec::new());
    body.by_ref().take(MOST_DESCRIPTION_BYTES).read_until(b'\n', &mut line).map_err(explain)?;
    check_description(line.strip_suffix(b"\n").unwrap_or(&line)).context(DAMAGED)?;
    let Description { settings, classes, up, poses_to_map, tracks } = serde_json::from_slice(&line).context(DAMAGED)?;
    let poses_to_map = poses_to_map.map(|numbers| rigid_motion(numbers, f64::MAX)).transpose()?;
    let mut map = Map {
        classes,
        up,
        poses_to_map,
        tracker: tracks,
        ..Map::new(MapConfig::from_stored(&settings).context(DAMAGED)?)?
    };
    match &mut map.volume {
        Volume::Octree(octree) => {
            let mut builder = Builder::new();
            read_node(&mut body, ([0; 3], TREE_LEVELS), &mut builder, &mut MemoryWatch::default())?;
            *octree = builder.finish(octree.grid);
        }
        Volume::Tsdf(tsdf) => read_blocks(&mut body, tsdf)?,
    }
    // Reaching the end is what checks the checksum.
    ensure!(
        body.fill_buf().map_err(explain)?.is_empty() && file.fill_buf()?.is_empty(),
        "there is more after the map: {DAMAGED}"
    );
    Ok(map)
}

fn write_node(cube: Subtree, file: &mut impl Write) -> Result<()> {
    match cube.content() {
        Content::Uniform(None) => file.write_all(&[UNKNOWN])?,
        Content::Uniform(Some(Voxel { log_odds, color, label })) => {
            file.write_all(&[LEAF | color.map_or(0, |_| HAS_COLOR) | label.map_or(0, |_| HAS_LABEL)])?;
            file.write_all(&log_odds.to_le_bytes())?;
            color.iter().try_for_each(|color| file.write_all(color))?;
            label.iter().try_for_each(|label| write_label(label, file))?;
        }
        Content::Mixed => {
            file.write_all(&[INNER])?;
            (0..8).try_for_each(|child| write_node(cube.child(child), file))?;
        }
    }
    Ok(())
}

fn read_node(
    file: &mut impl Read,
    (corner, level): (Key, u32),
    builder: &mut Builder,
    watch: &mut MemoryWatch,
) -> Result<()> {
    watch.count_part()?;
    match bytes(file)? {
        [UNKNOWN] => {}
        [INNER] if level > 0 => {
            (0..8).try_for_each(|child| {
                read_node(file, (child_corner(corner, child, level - 1), level - 1), builder, watch)
            })?;
        }
        [flags @ LEAF..8] => {
            let log_odds = finite(file)?;
            let color = (flags & HAS_COLOR != 0).then(|| bytes(file)).transpose()?;
            let label = (flags & HAS_LABEL != 0).then(|| read_label(file)).transpose()?;
            builder.add(corner, level, Voxel { log_odds, color, label });
        }
        _ => bail!("a node is not valid: {DAMAGED}"),
    }
    Ok(())
}

fn write_label(Top3(guesses): &Top3, file: &mut impl Write) -> Result<()> {
    file.write_all(&guesses.map(|guess| guess.class))?;
    write_floats(&guesses.map(|guess| guess.probability), file)
}

fn read_label(file: &mut impl Read) -> Result<Top3> {
    let (classes, mut probabilities): ([u8; 3], _) = (bytes(file)?, [0.0; 3]);
    read_floats(file, &mut probabilities)?;
    ensure!(classes[0] != IGNORE, "a label has no class: {DAMAGED}");
    Ok(Top3([0, 1, 2].map(|place| Guess { class: classes[place], probability: probabilities[place] })))
}

fn write_floats(values: &[f32], file: &mut impl Write) -> Result<()> {
    Ok(values.iter().try_for_each(|value| file.write_all(&value.to_le_bytes()))?)
}

fn read_floats(file: &mut impl Read, values: &mut [f32]) -> Result<()> {
    values.iter_mut().try_for_each(|value| finite(file).map(|read| *value = read))
}

fn write_blocks(tsdf: &Tsdf, file: &mut impl Write) -> Result<()> {
    let mut blocks = Vec::from_iter(&tsdf.blocks);
    blocks.sort_by_key(|(corner, _)| **corner);
    file.write_all(&(blocks.len() as u64).to_le_bytes())?;
    for (corner, block) in blocks {
        file.write_all(corner.map(u16::to_le_bytes).as_flattened())?;
        write_floats(&block.distances_m, file)?;
        write_floats(&block.weights, file)?;
        file.write_all(&[block.colors.is_some().into()])?;
        block.colors.iter().try_for_each(|colors| write_floats(colors.as_flattened(), file))?;
        file.write_all(&(block.labels.iter().len() as u16).to_le_bytes())?;
        for (slot, label) in block.labels.iter() {
            file.write_all(&(slot as u16).to_le_bytes())?;
            write_label(&label.into(), file)?;
        }
    }
    Ok(())
}

fn read_blocks(file: &mut impl Read, tsdf: &mut Tsdf) -> Result<()> {
    let short = |file: &mut _| bytes(file).map(u16::from_le_bytes);
    let mut watch = MemoryWatch::default();
    for _ in 0..u64::from_le_bytes(bytes(file)?) {
        watch.count_part()?;
        let (corner, mut block) = ([short(file)?, short(file)?, short(file)?], Box::<Block>::default());
        read_floats(file, &mut block.distances_m)?;
        read_floats(file, &mut block.weights)?;
        if bytes(file)? != [0] {
            read_floats(file, block.colors_mut().as_flattened_mut())?;
        }
        for _ in 0..short(file)? {
            let (slot, label) = (usize::from(short(file)?), read_label(file)?.into());
            ensure!(slot < BLOCK_CELLS, "a label is outside its block: {DAMAGED}");
            block.labels.update(slot, label, |_| label);
        }
        ensure!(
            corner == block_of(corner) && tsdf.blocks.insert(corner, block).is_none(),
            "a block is out of place: {DAMAGED}"
        );
    }
    Ok(())
}
