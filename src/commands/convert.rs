//! `noctule convert`

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;

use crate::console::Outcome;
use crate::map_settings::{ColorChoice, MapSettings};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A .smap, .bt or .ot file
    input: PathBuf,
    /// The file to write: .smap, .bt, .ot, .ply, .json (scene graph), .png or .pgm (from above)
    output: PathBuf,
    /// Write an octree whose cells are 2^LEVELS times as wide
    #[arg(long, value_name = "LEVELS", value_parser = clap::value_parser!(u32).range(0..=15))]
    coarsen: Option<u32>,
    #[command(flatten)]
    color: ColorChoice,
    #[command(flatten)]
    settings: MapSettings,
}

pub fn run(arguments: &Arguments) -> Result<Outcome> {
    let mut map = arguments.settings.load_map(&arguments.input)?;
    arguments.coarsen.map_or(Ok(()), |levels| map.coarsen(levels))?;
    map.save(&arguments.output, arguments.color.coloring())?;
    let octree = map.octree();
    let (counts, voxel_m) = (octree.counts(), octree.voxel_m());
    let text = format!(
        "{}: {} occupied and {} free cells of {voxel_m} m",
        arguments.output.display(),
        counts.occupied,
        counts.free
    );
    Ok(Outcome::new(text, json!({"occupied_cells": counts.occupied, "free_cells": counts.free, "voxel_m": voxel_m})))
}
