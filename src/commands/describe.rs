//! `noctule describe`

use std::path::Path;

use anyhow::{Result, ensure};
use noctule_configs::has_extension;
use noctule_export::cost;
use noctule_models::ModelConfig;
use noctule_runtime::{Grid, Model};
use noctule_train::Recipe;
use serde_json::json;

use super::{is_run, load_model, load_run};
use crate::arguments::{format_size, parse_size};
use crate::console::{Console, Outcome};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A config's name or file, a run folder, a checkpoint or a MODEL.onnx
    source: String,
    /// Override a config's key
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
    /// The image size to count multiply-adds at [default: a config's crop, a run's images]
    #[arg(long, value_name = "WxH", value_parser = parse_size::<2>)]
    size: Option<[usize; 2]>,
}

pub fn run(Arguments { source, overrides, size }: &Arguments, console: &Console) -> Result<Outcome> {
    let path = Path::new(source);
    let is_model = has_extension(path, "onnx");
    // A run is often named after its recipe; `./NAME` then means the folder.
    let is_config = noctule_configs::builtin(source).is_ok() || !(is_model || is_run(path));
    ensure!(is_config || overrides.is_empty(), "--set changes a config, and {source} is not one");
    let measure = |model: &ModelConfig, classes: usize, grid: Option<&Grid>, usual_size: [usize; 2]| {
        ensure!(size.is_none() || grid.is_none(), "a completion network runs on its dataset's grid; leave out --size");
        let size = size.unwrap_or(usual_size);
        let cost = cost(model, classes, grid, size)?;
        Ok(outcome(&model.name(), classes, grid.map_or(&size, |grid| &grid.size), cost.parameters, cost.macs))
    };
    if is_config {
        let recipe = Recipe::load(source, overrides)?;
        let (classes, grid) = recipe.classes_and_grid()?;
        measure(recipe.model(), classes, grid.as_ref(), recipe.crop())
    } else if is_model {
        let model = load_model(path, console.runtime())?;
        let metadata = model.metadata();
        let own_size = if let Model::Segmenter(model) = &model {
            model.input_size().to_vec()
        } else {
            metadata.grid.unwrap_or_default().size.to_vec()
        };
        ensure!(
            size.is_none_or(|size| own_size == size),
            "an export has one size; leave out --size, or describe its run"
        );
        Ok(outcome(&metadata.architecture, metadata.classes.count(), &own_size, metadata.parameters, metadata.macs))
    } else {
        let trained = load_run(path, console)?;
        measure(trained.model(), trained.classes().count(), trained.grid(), trained.image_size())
    }
}

fn outcome(architecture: &str, classes: usize, size: &[usize], parameters: u64, macs: u64) -> Outcome {
    let text = format!(
        "{architecture}, {classes} classes\n{parameters} parameters at inference\n{:.2} GMAC at {}",
        macs as f64 / 1e9,
        format_size(size)
    );
    Outcome::new(
        text,
        json!({"architecture": architecture, "classes": classes, "size": size, "parameters": parameters, "macs": macs}),
    )
}
