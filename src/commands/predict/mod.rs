//! `noctule predict`

mod outputs;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use image::{GrayImage, RgbImage};
use noctule_configs::write_atomic;
use noctule_data::{
    encode_voxel_labels, frame_of, list_images, list_scans, overlay, read_image, read_scan_or_grid, view_from_above,
    write_npy, write_png,
};
use noctule_logging::{Event, Logger, Moment};
use noctule_runtime::sparse::{Entries, SparseInputs};
use noctule_runtime::{Completer, LidarPoint, Model, OCCUPANCY, Segmenter};
use noctule_train::Monitor;
use outputs::Outputs;
use serde_json::json;

use super::{UNKNOWN_TASK, load_model};
use crate::console::{Console, Outcome};
use crate::rerun_target::RerunTarget;
use crate::runtime_flags::RuntimeFlags;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// An exported model
    model: PathBuf,
    /// PNG or JPEG images, or .bin scans, of any size; or folders of them
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The folder for STEM.png (class indices) or STEM.label (raw ids), and STEM_overlay.png
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Also write STEM_logits.npy, and for a scan the graph's inputs in STEM_inputs/, to check another engine against
    #[arg(long)]
    logits: bool,
    #[command(flatten)]
    runtime: RuntimeFlags,
    #[command(flatten)]
    rerun: RerunTarget,
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    let mut model = load_model(&arguments.model, arguments.runtime.options(console))?;
    let reads_scans = model.metadata().grid.is_some();
    let inputs = find_inputs(&arguments.inputs, reads_scans)?;
    let outputs = Outputs::plan(&inputs, &arguments.output, if reads_scans { ".label" } else { ".png" })?;
    let mut loggers = arguments.rerun.open()?;
    loggers.log(Moment::Frame(0), &Event::Classes(model.metadata().classes.clone()))?;

    // One bad file among thousands should not cost the rest, but a failed write ends the work.
    let mut unreadable = Vec::new();
    console.begin("predicting", 0, inputs.len() as u64);
    for (frame, (path, outputs)) in (0..).zip(inputs.iter().zip(&outputs)) {
        let written = match &mut model {
            Model::Segmenter(model) => read_image(path).map(|image| segment(model, image, outputs, arguments.logits)),
            Model::Completer(model) => read_scan_or_grid(path, model.grid(), model.uses_points())
                .map(|scan| complete(model, scan, outputs, arguments.logits)),
            _ => bail!(UNKNOWN_TASK),
        };
        match written {
            Ok(event) => loggers.log(Moment::Frame(frame), &event?)?,
            Err(error) => unreadable.push(format!("{error:#}")),
        }
        console.advance();
    }
    loggers.flush()?;

    let (written, kind) = (inputs.len() - unreadable.len(), if reads_scans { "scans" } else { "images" });
    let outcome = Outcome::new(
        format!("{}: labels and overlays of {written} {kind}", arguments.output.display()),
        json!({kind: written}),
    );
    Ok(if unreadable.is_empty() { outcome } else { outcome.failed(unreadable.join("\n")) })
}

fn find_inputs(given: &[PathBuf], reads_scans: bool) -> Result<Vec<PathBuf>> {
    let (list, kind): (fn(&Path) -> _, _) =
        if reads_scans { (list_scans, ".bin") } else { (list_images, "PNG or JPEG") };
    let mut inputs = Vec::new();
    for path in given {
        ensure!(path.exists(), "{} does not exist; give {kind} files or folders of them", path.display());
        let found = if path.is_dir() { list(path)? } else { vec![path.clone()] };
        ensure!(!found.is_empty(), "{} has no {kind} files; give the folder that holds them directly", path.display());
        inputs.extend(found);
    }
    Ok(inputs)
}

fn segment(model: &mut Segmenter, image: RgbImage, outputs: &Outputs, wants_logits: bool) -> Result<Event> {
    let result = model.run(frame_of(&image)?)?;
    let (labels, [width, height]) = (result.labels(), result.size());
    write_png(&outputs.overlay, &overlay(&image, &labels, result.classes()))?;
    write_png(
        &outputs.labels,
        &GrayImage::from_raw(image.width(), image.height(), labels.clone()).context("too few labels")?,
    )?;
    if wants_logits {
        write_npy(&outputs.logits, &[result.classes().count(), height, width], &result.logits())?;
    }
    Ok(Event::Segmentation { name: "camera", image, truth: None, prediction: labels })
}

fn complete(
    model: &mut Completer,
    (points, occupancy): (Vec<LidarPoint>, Vec<bool>),
    outputs: &Outputs,
    wants_logits: bool,
) -> Result<Event> {
    let (grid, classes, uses_points) = (*model.grid(), model.classes().clone(), model.uses_points());
    let result = model.run_with_occupancy(&points, &occupancy)?;
    let labels = result.labels();
    write_png(&outputs.overlay, &view_from_above(&grid, &labels, &classes))?;
    write_atomic(&outputs.labels, &encode_voxel_labels(&labels, &classes))?;
    if wants_logits {
        let (dense, path) = (
            |leading: usize| [&[leading], &grid.size[..]].concat(),
            |name: &str| outputs.tensors.join(format!("{name}.npy")),
        );
        write_npy(&outputs.logits, &dense(classes.count()), &result.logits())?;
        write_npy(&path(OCCUPANCY), &dense(1), &Vec::from_iter(occupancy.iter().map(|&occupied| f32::from(occupied))))?;
        for table in
            uses_points.then(|| SparseInputs::new(&grid, &[&points])).into_iter().flat_map(|inputs| inputs.tables)
        {
            let (path, shape) = (path(&table.name), [table.rows, table.width]);
            match table.entries {
                Entries::Floats(values) => write_npy(&path, &shape, &values)?,
                Entries::Indices(values) => {
                    write_npy(&path, &shape, &Vec::from_iter(values.into_iter().map(i64::from)))?
                }
            }
        }
    }
    Ok(Event::Scene { grid, occupancy, truth: None, prediction: labels })
}
