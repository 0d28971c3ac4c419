//! `noctule spheres`

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use image::imageops::grayscale;
use noctule_configs::{Part, check_writable, has_extension};
use noctule_data::{SensorFrame, Sequence, SequenceOptions};
use noctule_geometry::{Ranges, RigCamera, UnitQuaternion, Vector3};
use noctule_localization::{Fire, FireConfig};
use noctule_logging::{Logger, Moment};
use noctule_mapping::{SphereConfig, SphereMapper, SphereView};
use noctule_train::Monitor;
use serde_json::json;

use super::quantile;
use crate::console::{Console, Outcome};
use crate::rerun_target::RerunTarget;
use crate::sequence_flags::SequenceFlags;
use crate::sphere_view::map_events;

const UPDATES_PER_VIEW: usize = 10;
/// Those of `SequenceFlags` that a map without classes has no use for.
const LABELLING_FLAGS: [&str; 5] = ["model", "labels", "masks", "bf16", "onnx_runtime"];

#[derive(Debug, clap::Args)]
#[command(mut_args(refuse_labelling))]
pub struct Arguments {
    #[command(flatten)]
    input: SequenceFlags,
    /// The file to write
    #[arg(short, long, value_name = "MAP.spheres")]
    output: PathBuf,
    /// Use an RGB-D sequence's colour images alone, with its poses as odometry
    #[arg(long)]
    monocular: bool,
    /// A TOML file with settings; `noctule configs spheres` prints the defaults
    #[arg(long, value_name = "FILE")]
    config: Option<String>,
    /// Override a setting, such as spheres.detail_m=0.1, or with fire. in front one of the monocular depth
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
    #[command(flatten)]
    rerun: RerunTarget,
}

fn refuse_labelling(flag: clap::Arg) -> clap::Arg {
    if LABELLING_FLAGS.contains(&flag.get_id().as_str()) { flag.hide(true).conflicts_with("sequence") } else { flag }
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    console.catch_interrupts()?;
    let (of_fire, own) = Part::split("fire", &arguments.overrides);
    let config = SphereConfig::load(arguments.config.as_deref(), &own)?;
    let fire_config = FireConfig::load(None, of_fire.overrides())?;
    ensure!(
        arguments.monocular || own.len() == arguments.overrides.len(),
        "settings that begin with `fire.` need --monocular"
    );
    check_map_path(&arguments.output)?;
    let sequence = arguments.input.open(SequenceOptions::default(), console)?;
    let frames = arguments.input.frames(sequence.frame_count())?;
    let camera = arguments.monocular.then(|| color_camera(&sequence)).transpose()?;
    let mut fire = camera.map(|camera| Fire::new(fire_config, camera).map(|fire| (fire, camera))).transpose()?;
    let axes =
        [Vector3::x(), Vector3::y(), Vector3::z()].map(|axis| sequence.up().level(axis.into()).coords.cast::<f64>());
    let level = UnitQuaternion::from_basis_unchecked(&axes);

    let (mut mapper, mut loggers, mut updates_ms) =
        (SphereMapper::new(config.clone()), arguments.rerun.open()?, Vec::new());
    console.begin("mapping", 0, frames.len() as u64);
    for number in frames.clone().take_while(|_| !console.should_stop()) {
        let SensorFrame { time_s, sensor_to_world, ranges, image, .. } = sequence.frame(number)?;
        let (pose, place) = (level * sensor_to_world, || format!("frame {number}"));
        console.advance();
        let seen = match (&mut fire, image) {
            (None, _) => None,
            (Some(_), None) => continue,
            (Some((fire, camera)), Some(image)) => {
                let sight = fire
                    .push_odometry(time_s, pose)
                    .and_then(|()| fire.push_image(time_s, &grayscale(&image)))
                    .with_context(place)?;
                sight.has_jumped.then(|| mapper.split());
                if sight.is_keyframe {
                    Some((sight.keypoints, sight.body_to_world * camera.camera_to_body))
                } else {
                    continue;
                }
            }
        };
        let started = Instant::now();
        match seen {
            Some((keypoints, pose)) => mapper.insert(&SphereView::of_keypoints(&keypoints, &config), &pose),
            None => mapper.insert(&SphereView::of_ranges(&ranges, &config), &pose),
        }
        .with_context(place)?;
        updates_ms.push(1e3 * started.elapsed().as_secs_f64());
        if !loggers.is_empty() && updates_ms.len() % UPDATES_PER_VIEW == 1 {
            map_events(&mapper).iter().try_for_each(|event| loggers.log(Moment::Frame(number as u64), event))?;
        }
    }
    map_events(&mapper)
        .iter()
        .try_for_each(|event| loggers.log(Moment::Frame(frames.end as u64), event))
        .and_then(|()| loggers.flush())?;

    let map = mapper.map();
    let [spheres, obstacles, frontiers] =
        [map.contents().spheres().len(), map.contents().obstacles().len(), map.contents().frontiers().len()];
    let cure = match (console.should_stop(), arguments.monocular) {
        (true, _) => "it was stopped too early",
        (false, true) => "a single camera needs texture, and must move as well as turn",
        (false, false) => "raise spheres.range_m",
    };
    ensure!(obstacles > 0, "no surface was measured, so {} is not written; {cure}", arguments.output.display());
    map.save(&arguments.output)?;
    let (submaps, update_ms) = (map.submaps(), quantile(&mut updates_ms, 0.5));
    let outcome = Outcome::new(
        format!(
            "{spheres} spheres, {obstacles} obstacle points and {frontiers} frontiers in {submaps} submaps; {update_ms:.1} ms an update"
        ),
        json!({"spheres": spheres, "obstacles": obstacles, "frontiers": frontiers, "submaps": submaps, "update_ms": update_ms}),
    );
    Ok(if console.should_stop() { outcome.interrupted("the map has the frames so far".to_owned()) } else { outcome })
}

pub fn check_map_path(path: &Path) -> Result<()> {
    ensure!(has_extension(path, "spheres"), "{}: end the map's name in .spheres", path.display());
    check_writable(path)
}

/// Mounted on the depth camera, whose poses the sequence has.
fn color_camera(sequence: &Sequence) -> Result<RigCamera> {
    ensure!(sequence.has_depth_images(), "--monocular needs an RGB-D sequence; leave it out for scans");
    let (color, first) = (sequence.color_camera()?, sequence.frame(0)?);
    let (Ranges::Depth(depth), Some(image)) = (first.ranges, first.image) else {
        anyhow::bail!("--monocular needs a colour image with each depth image")
    };
    Ok(color.mounted_on(depth.camera(), [image.width(), image.height()].map(|side| side as usize)))
}
