//! `noctule data voxelize`

use std::path::PathBuf;

use anyhow::Result;
use noctule_data::{Voxelization, Voxelized, voxelize};
use noctule_train::Monitor;
use serde_json::json;

use crate::arguments::{format_size, parse_size};
use crate::console::{Console, Outcome};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// One sequence in KITTI's layout, or a folder with sequences/
    dir: PathBuf,
    /// The dataset to create, or to add sequences to
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Voxels forward, across and up; multiples of 8, and of 16 forward and across for LBSCNet
    #[arg(long, default_value = "256x256x32", value_name = "XxYxZ", value_parser = parse_size::<3>)]
    size: [usize; 3],
    /// The side of a voxel, in metres
    #[arg(long, default_value_t = 0.2, value_name = "M")]
    voxel: f64,
    /// The grid's lowest corner in the LiDAR's frame [default: ahead of the sensor, centred, from 2 m below it]
    #[arg(long, value_name = "X,Y,Z", allow_hyphen_values = true, value_parser = parse_position)]
    origin: Option<[f64; 3]>,
    /// Points nearer than this many metres are the vehicle itself
    #[arg(long, default_value_t = 2.5, value_name = "M")]
    min_range: f64,
    /// Scans merged into a target, from the frame's own onwards
    #[arg(long, default_value_t = 70, value_name = "N")]
    scans: usize,
    /// Pass over frames that have fewer scans left than this
    #[arg(long, default_value_t = 1, value_name = "N")]
    min_scans: usize,
    /// Make grids for every Nth frame only; SemanticKITTI takes every fifth
    #[arg(long, default_value_t = 1, value_name = "N")]
    every: usize,
}

fn parse_position(text: &str) -> Result<[f64; 3], &'static str> {
    let numbers: Option<Vec<f64>> = text.split(',').map(|number| number.trim().parse().ok()).collect();
    numbers.and_then(|numbers| numbers.try_into().ok()).ok_or("write X,Y,Z in metres, such as 0,-25.6,-2")
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    let mut settings = Voxelization::default();
    (settings.scans, settings.min_scans, settings.every) = (arguments.scans, arguments.min_scans, arguments.every);
    let (grid, half_width_m) = (&mut settings.grid, arguments.size[1] as f64 * arguments.voxel / 2.0);
    (grid.size, grid.voxel_m, grid.min_range_m) = (arguments.size, arguments.voxel, arguments.min_range);
    grid.origin_m = arguments.origin.unwrap_or([grid.origin_m[0], -half_width_m, grid.origin_m[2]]);

    let Voxelized { samples, notes, .. } = voxelize(&arguments.dir, &arguments.output, &settings, |done, total| {
        if done == 1 { console.begin("voxelising", 1, total as u64) } else { console.advance() }
    })?;
    notes.iter().for_each(|note| console.note(note));
    let text = format!("{}: {samples} samples of {} voxels", arguments.output.display(), format_size(&arguments.size));
    Ok(Outcome::new(text, json!({"samples": samples, "notes": notes})))
}
