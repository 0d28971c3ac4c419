//! `noctule demo`: the whole path from images to a semantic map, and from depth to a robot at its goal, in simulation.

mod picture;
mod robot;

use std::ops::Range;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use noctule_data::{Dataset, Sequence, SequenceOptions, evaluate, frame_of, write_png};
use noctule_geometry::Pose;
use noctule_logging::Recording;
use noctule_mapping::{Coloring, Map, MapConfig, Octree};
use noctule_runtime::Segmenter;
use noctule_sim::{StreetConfig, World, write_drive, write_views};
use noctule_train::{Monitor, Recipe, Start, Trained, train};
use serde_json::json;

use super::is_vacant;
use crate::console::{Console, Outcome};
use crate::mapper::Mapper;
use crate::rerun_target::RerunTarget;

/// Each split's streets, by seed. No street is in two splits, and the mapped one is in none.
const SPLITS: [(&str, Range<u64>); 3] = [("train", 0..60), ("val", 100..104), ("test", 200..212)];
const MAPPED_STREET: u64 = 300;
const VIEWS_PER_STREET: u64 = 5;
const PICTURED_VIEWS: usize = 4;
const VOXEL_M: f64 = 0.2;
const MAX_RANGE_M: f64 = 40.0;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The folder to create [default: runs/demo, or runs/demo-2 and so on if that is taken]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Override a key of the batnet-demo recipe, such as train.steps=3000
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
    #[command(flatten)]
    rerun: RerunTarget,
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    let started = Instant::now();
    let out = arguments.out.clone().unwrap_or_else(unused_folder);
    ensure!(is_vacant(&out), "{} already exists and is not an empty folder; choose another --out", out.display());
    let (data, model_path) = (out.join("data"), out.join("model.onnx"));
    let recipe = Recipe::load(
        "batnet-demo",
        &[vec![format!("data.root={}", data.display())], arguments.overrides.clone()].concat(),
    )?;
    let street = StreetConfig::load("street", &[])?;
    let mut loggers = arguments.rerun.open()?;
    loggers.push(Box::new(Recording::create(&out.join("demo.rrd"), None)?));

    console.note("1/5 rendering labelled streets");
    console.begin("rendering", 0, SPLITS.iter().map(|(_, seeds)| (seeds.end - seeds.start) * VIEWS_PER_STREET).sum());
    for (split, seeds) in SPLITS {
        write_views(&street, &data, split, seeds, VIEWS_PER_STREET, || console.advance())?;
    }

    console.note("2/5 training");
    train(&recipe, &out.join("run"), Start::Fresh, &mut loggers, console)?;

    console.note("3/5 exporting, and scoring the export on unseen streets");
    let trained = Trained::load(&out.join("run"))?;
    noctule_export::export(&trained, trained.image_size(), &model_path, console.runtime())?;
    let mut model = Segmenter::load_with(&model_path, console.runtime())?;
    let (classes, unseen) =
        (model.classes().clone(), Dataset::open_for(&data, model.classes(), None)?.subset(&["test"])?);
    let mut views = Vec::new();
    let scores = evaluate(&unseen, |_, sample| {
        let labels = model.run(frame_of(&sample.image)?)?.labels();
        views.push((sample.clone(), labels.clone()));
        Ok(labels)
    })?
    .context("the views have no labels")?;

    console.note("4/5 driving through another unseen street, and mapping it");
    let world = World::street(&street, MAPPED_STREET);
    console.begin("driving", 0, street.drive_frames());
    let map_to_world =
        write_drive(&street, &world, &out.join("sequence"), street.drive_frames(), || console.advance_or_stop())?;
    let sequence = Sequence::open(&out.join("sequence"), &SequenceOptions::default())?;
    let mut map = Map::new(MapConfig::load(None, &[])?.or_sizes(VOXEL_M, MAX_RANGE_M))?;
    let path = Mapper::new(&mut map, &sequence, Some(&mut model))?
        .run(0..sequence.frame_count(), Some(&mut loggers), console)?
        .path;
    ["map.smap", "map.bt", "map.ply"].iter().try_for_each(|name| map.save(&out.join(name), Coloring::Automatic))?;
    let pictured = Vec::from_iter(views.into_iter().step_by(unseen.samples().len() / PICTURED_VIEWS));
    write_png(&out.join("result.png"), &picture::compose(&pictured, &map.octree(), &path, &classes))?;

    console.note("5/5 training a completion network, and navigating unseen rooms with it");
    let success_rate = robot::train_and_navigate(&out, &mut loggers, console)?;

    let (map_accuracy, seconds) =
        (share_of_right_labels(&map.octree(), &world, &map_to_world), started.elapsed().as_secs_f64());
    let text = format!(
        "mIoU {:.1} on {} unseen views; {map_accuracy:.1} % of the map's labelled cells are right\n\
         the robot reached its goal in {:.0} % of its trials; {seconds:.0} s in all\n\
         pictures   {folder}/result.png, {folder}/navigation.png\n\
         models     {folder}/model.onnx, {folder}/completion.onnx\n\
         map        {folder}/map.smap, {folder}/map.bt, {folder}/map.ply\n\
         recording  {folder}/demo.rrd (open it with `rerun`, from `pip install rerun-sdk==0.36.3`)",
        scores.miou,
        unseen.samples().len(),
        100.0 * success_rate,
        folder = out.display(),
    );
    Ok(Outcome::new(
        text,
        json!({"miou": scores.miou, "map_accuracy": map_accuracy, "success_rate": success_rate, "seconds": seconds, "out": out.to_string_lossy()}),
    ))
}

fn unused_folder() -> PathBuf {
    let numbered = (2u32..).map(|number| PathBuf::from(format!("runs/demo-{number}")));
    [PathBuf::from("runs/demo")].into_iter().chain(numbered).find(|folder| is_vacant(folder)).unwrap_or_default()
}

/// In per cent, against the class of the true surface nearest to each cell.
fn share_of_right_labels(map: &Octree, world: &World, map_to_world: &Pose) -> f64 {
    let verdicts: Vec<bool> = map
        .occupied_cells()
        .filter_map(|cell| Some(cell.label?.best().class == world.class_near(&(map_to_world.cast() * cell.centre))))
        .collect();
    100.0 * verdicts.iter().filter(|&&is_right| is_right).count() as f64 / verdicts.len().max(1) as f64
}
