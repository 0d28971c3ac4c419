//! `noctule map`

mod poses;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use noctule_configs::has_extension;
use noctule_data::{Sequence, SequenceOptions};
use noctule_geometry::Up;
use noctule_logging::Logger;
use noctule_mapping::{Map, MapConfig};
use noctule_robot::command::fusion::{DEPTH_SIZES, LIDAR_SIZES};
use noctule_runtime::{ClassTable, Segmenter};
use noctule_train::Monitor;
use poses::PoseFinder;
use serde_json::json;

use super::{conclude, quantile};
use crate::console::{Console, Outcome};
use crate::map_settings::{ColorChoice, MapSettings};
use crate::mapper::{Mapper, Tally};
use crate::rerun_target::RerunTarget;
use crate::sequence_flags::SequenceFlags;

/// In baselines, since a stereo camera's error grows with the distance over its baseline.
const STEREO_SIZES: [f64; 2] = [0.4, 40.0];

#[derive(Debug, clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: SequenceFlags,
    /// A file to write: .smap (lossless), .bt, .ot, .ply, .json (scene graph), .png or .pgm (from above); may be repeated
    #[arg(short, long, required = true, num_args = 1.., value_name = "FILE")]
    output: Vec<PathBuf>,
    /// The kind of map [default: octree]
    #[arg(long, value_parser = ["octree", "tsdf"], ignore_case = true)]
    kind: Option<String>,
    /// The side of a cell, in metres [default: 0.2 for scans, 0.05 for depth images, 0.4 baselines for stereo]
    #[arg(long, value_name = "M")]
    voxel: Option<f64>,
    /// Returns beyond this many metres only clear the space before them [default: 50 for scans, 5 for depth images, 40 baselines for stereo]
    #[arg(long, value_name = "M")]
    max_range: Option<f64>,
    /// Poses in place of the sequence's: a TUM trajectory, KITTI's lines of matrices, or `slam` to estimate them
    #[arg(long, value_name = "FILE|slam")]
    poses: Option<PathBuf>,
    /// For KITTI: take depth from its stereo cameras, although it has scans
    #[arg(long)]
    stereo: bool,
    /// With --poses slam: a TOML file of its settings
    #[arg(long, value_name = "FILE")]
    slam_config: Option<String>,
    /// The world's axis that points up, in place of the layout's: z, -y and so on
    #[arg(long, value_name = "AXIS", allow_hyphen_values = true, value_parser = parse_up)]
    up: Option<Up>,
    /// Go on with an earlier .smap, .bt or .ot, and its settings
    #[arg(long, value_name = "MAP")]
    extend: Option<PathBuf>,
    #[command(flatten)]
    color: ColorChoice,
    #[command(flatten)]
    settings: MapSettings,
    #[command(flatten)]
    rerun: RerunTarget,
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    let earlier = arguments.extend.as_deref().map(Map::load).transpose()?;
    let finder = pose_finder(arguments)?;
    let mut options = SequenceOptions::default();
    (options.poses, options.without_poses) = (arguments.poses.clone(), finder.is_some());
    options.stereo = arguments.stereo || matches!(finder, Some(PoseFinder::Estimator(_)));
    options.poses_to_world = earlier.as_ref().and_then(|map| map.poses_to_map);
    let mut sequence = arguments.input.open(options, console)?;
    let (mut frames, mut model) =
        (arguments.input.frames(sequence.frame_count())?, arguments.input.load_model(console)?);
    let labeller = finder.as_ref().map_or(Ok(None), |finder| finder.labeller(&sequence, model.as_ref()))?;

    if sequence.poses_to_world().is_some() && earlier.as_ref().is_some_and(|map| map.poses_to_map.is_none()) {
        console.note("note: the earlier map does not say where its first scan was, so this sequence's first scan is put at its origin; only a .smap remembers that");
    }
    let mut map =
        start_map(arguments, earlier, &sequence, model.as_ref().map(Segmenter::classes).or(sequence.classes()))?;
    map.unknown_role_names()?
        .iter()
        .for_each(|name| console.note(&format!("note: `{name}` has a role, but is not a class of the map")));
    let (coloring, masker) = (arguments.color.coloring(), labeller.as_ref().filter(|labeller| labeller.has_labels()));
    let checked = Mapper::new(&mut map, &sequence, model.as_mut())?.leaving_out(masker)?;
    arguments.output.iter().try_for_each(|path| checked.map().check_savable(path, coloring))?;

    console.catch_interrupts()?;
    let mut loggers = arguments.rerun.open()?;
    if let Some(finder) = &finder {
        let up;
        (sequence, up) = finder.posed((&arguments.input, sequence, frames), model.as_mut(), console)?;
        (frames, map.up) = (0..sequence.frame_count(), arguments.up.unwrap_or(up));
    }
    let mut mapper = Mapper::new(&mut map, &sequence, model.as_mut())?.leaving_out(masker)?;
    let mut tally =
        mapper.run(frames.clone(), arguments.rerun.is_set().then_some(&mut loggers as &mut dyn Logger), console)?;
    // One format's failure must not cost the others.
    let unsaved = Vec::from_iter(
        arguments.output.iter().filter_map(|path| map.save(path, coloring).err()).map(|error| format!("{error:#}")),
    );
    if tally.skipped_points > 0 {
        console.note(&format!(
            "note: {} points or pixels had no return, moved, were not finite or lay beyond the map's extent",
            tally.skipped_points
        ));
    }
    let (done, failure) = (tally.path.len(), tally.failure.take());
    let outcome = summarise(&map, tally, &sequence);
    Ok(if unsaved.is_empty() {
        conclude(outcome, "map", done, failure, done < frames.len())
    } else {
        outcome.failed(unsaved.join(
            "
",
        ))
    })
}

/// `None` unless the poses are to be estimated.
fn pose_finder(Arguments { poses, slam_config, input, extend, .. }: &Arguments) -> Result<Option<PoseFinder>> {
    if !poses.as_ref().is_some_and(|poses| poses.as_os_str().eq_ignore_ascii_case("slam")) {
        ensure!(slam_config.is_none() && input.masks.is_none(), "--masks and --slam-config need --poses slam");
        return Ok(None);
    }
    ensure!(extend.is_none(), "--poses slam starts a world frame of its own, so it cannot --extend an earlier map");
    PoseFinder::load(input, slam_config.as_deref()).map(Some)
}

fn start_map(
    arguments: &Arguments,
    earlier: Option<Map>,
    sequence: &Sequence,
    classes: Option<&ClassTable>,
) -> Result<Map> {
    let flags = [
        arguments.kind.as_ref().map(|kind| format!("kind={kind}")),
        arguments.voxel.map(|voxel_m| format!("voxel_m={voxel_m:?}")),
        arguments.max_range.map(|range_m| format!("max_range_m={range_m:?}")),
    ];
    let (voxel_m, max_range_m) = match sequence.baseline_m() {
        Some(baseline_m) => STEREO_SIZES.map(|baselines| (100.0 * baselines * baseline_m).ceil() / 100.0).into(),
        None if sequence.has_depth_images() => DEPTH_SIZES,
        None => LIDAR_SIZES,
    };
    let base = earlier.as_ref().map_or_else(|| MapConfig::load(None, &[]), |map| Ok(map.config().clone()))?;
    let config = arguments
        .settings
        .applied_to(&base, &Vec::from_iter(flags.into_iter().flatten()))?
        .or_sizes(voxel_m, max_range_m);
    let remembered_up = earlier
        .as_ref()
        .filter(|_| arguments.extend.as_ref().is_some_and(|path| has_extension(path, "smap")))
        .map(|map| map.up);
    let mut map = earlier.map_or_else(|| Map::new(config.clone()), Ok)?;
    let adopted = classes.map_or(Ok(()), |classes| map.use_classes(classes)).and_then(|()| map.set_config(config));
    adopted.map_err(|error| blame_earlier_map(arguments, error))?;
    map.up = arguments.up.or(remembered_up).unwrap_or(sequence.up());
    map.poses_to_map = sequence.poses_to_world().or(map.poses_to_map);
    Ok(map)
}

fn blame_earlier_map(arguments: &Arguments, error: anyhow::Error) -> anyhow::Error {
    match &arguments.extend {
        Some(path) => error.context(format!("cannot extend {}", path.display())),
        None => error,
    }
}

fn summarise(map: &Map, mut tally: Tally, sequence: &Sequence) -> Outcome {
    let (frames, peak_mb, octree) = (tally.path.len(), noctule_train::peak_memory_mb(), map.octree());
    let tenths_ms =
        Vec::from_iter(tally.insert_times_ms.chunks_mut(frames.div_ceil(10)).map(|times_ms| quantile(times_ms, 0.5)));
    let (insert_ms, counts) = (quantile(&mut tally.insert_times_ms, 0.5), octree.counts());
    let labelled = octree.leaves().filter(|leaf| leaf.probability >= 0.5 && leaf.label.is_some());
    let labelled: u64 = labelled.map(|leaf| ((f64::from(leaf.side_m) / octree.voxel_m()).round() as u64).pow(3)).sum();
    let text = format!(
        "{frames} frames, {insert_ms:.1} ms to insert one; {} occupied cells ({labelled} labelled), {} free",
        counts.occupied, counts.free
    );
    let fields = json!({
        "insert_ms": insert_ms, "insert_ms_by_tenth": tenths_ms, "frames": frames, "skipped_frames": sequence.frames_without_pose(),
        "occupied_cells": counts.occupied, "labelled_cells": labelled, "free_cells": counts.free,
        "points": tally.points, "labelled_points": tally.labelled_points, "skipped_points": tally.skipped_points,
        "map_mb": map.memory_bytes() as f64 / 1e6, "peak_mb": peak_mb,
    });
    Outcome::new(text, fields)
}

fn parse_up(text: &str) -> Result<Up> {
    serde_json::from_value(text.to_lowercase().into()).ok().context("give x, y, z, -x, -y or -z")
}
