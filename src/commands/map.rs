//! `noctule map`

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use noctule_configs::{check_writable, has_extension, write_atomic_with};
use noctule_data::KittiSequence;
use noctule_logging::Logger;
use noctule_mapping::{Occupancy, Octree, write_bt, write_ply};
use noctule_runtime::{ClassTable, Segmenter};
use noctule_train::Monitor;
use serde_json::json;

use super::quantile;
use crate::console::{Console, Outcome};
use crate::mapper::Mapper;
use crate::rerun_target::RerunTarget;

/// Memory grows with the cube of a ray's length in cells.
const MOST_CELLS_IN_RANGE: f64 = 5000.0;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A KITTI sequence's folder, with velodyne/, calib.txt and poses
    sequence: PathBuf,
    /// A map to write: FILE.bt (OctoMap) or FILE.ply (coloured cells); may be repeated
    #[arg(short, long, required = true, value_name = "FILE")]
    output: Vec<PathBuf>,
    /// An exported model that labels the points seen in image_2/
    #[arg(long, value_name = "MODEL.onnx")]
    model: Option<PathBuf>,
    /// The side of a cell, in metres
    #[arg(long, default_value_t = 0.2, value_name = "M")]
    voxel: f64,
    /// Points beyond this many metres only clear the space before them
    #[arg(long, default_value_t = 50.0, value_name = "M")]
    max_range: f64,
    #[command(flatten)]
    rerun: RerunTarget,
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    let (map, max_range_m) = (Octree::new(arguments.voxel)?, arguments.max_range);
    ensure!(
        max_range_m > 0.0 && max_range_m <= MOST_CELLS_IN_RANGE * arguments.voxel,
        "--max-range must be above 0 and at most {MOST_CELLS_IN_RANGE} cells, here {} m; lower it, or raise --voxel",
        MOST_CELLS_IN_RANGE * arguments.voxel
    );
    let sequence = KittiSequence::open(&arguments.sequence)?;
    sequence.notes().iter().for_each(|note| console.note(&format!("note: {note}")));
    let mut model = arguments.model.as_ref().map(|path| Segmenter::load_with(path, console.runtime())).transpose()?;
    let classes = model.as_ref().map(|model| model.classes().clone());
    let labeller = model.as_mut().map(|model| sequence.camera().map(|camera| (model, camera))).transpose()?;
    for path in &arguments.output {
        ensure!(
            has_extension(path, "bt") || has_extension(path, "ply"),
            "{}: the map format is not known; end the name in .bt or .ply",
            path.display()
        );
        check_writable(path)?;
    }

    console.catch_interrupts()?;
    let mut loggers = arguments.rerun.open()?;
    let mut mapper = Mapper {
        map,
        max_range_m,
        labeller,
        logger: arguments.rerun.is_set().then_some(&mut loggers as &mut dyn Logger),
    };
    let mut tally = mapper.add_sequence(&sequence, console)?;
    arguments.output.iter().try_for_each(|path| save(&mapper.map, classes.as_ref(), path))?;

    for (count, what) in [
        (tally.skipped_points, "points were not finite or beyond the map's extent, and are left out"),
        (tally.frames_without_image, "frames have no image, and add no labels"),
    ] {
        if count > 0 {
            console.note(&format!("note: {count} {what}"));
        }
    }
    let (frames, insert_ms) = (tally.path.len(), quantile(&mut tally.insert_times_ms, 0.5));
    let [occupied, free] = [Occupancy::Occupied, Occupancy::Free].map(|state| mapper.map.count(state));
    let labelled = mapper.map.occupied_cells().filter(|cell| cell.label.is_some()).count();
    let text = format!(
        "{frames} scans, {insert_ms:.1} ms to insert one; {occupied} occupied cells ({labelled} labelled), {free} free"
    );
    let fields = json!({
        "insert_ms": insert_ms, "frames": frames, "occupied_cells": occupied, "labelled_cells": labelled, "free_cells": free,
        "points": tally.points, "labelled_points": tally.labelled_points, "skipped_points": tally.skipped_points,
    });
    let outcome = Outcome::new(text, fields);
    Ok(if frames < sequence.frame_count() {
        outcome.interrupted(format!("saved the map of the first {frames} scans"))
    } else {
        outcome
    })
}

/// The path ends in `.bt` or `.ply`.
pub fn save(map: &Octree, classes: Option<&ClassTable>, path: &Path) -> Result<()> {
    write_atomic_with(path, |file| {
        Ok(if has_extension(path, "bt") { write_bt(map, file) } else { write_ply(map, classes, file) }?)
    })
}
