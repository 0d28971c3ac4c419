//! Lets the PyTorch twins in crosscheck/ see a network's logits, loss and gradients.
//!
//! Usage: `probe RECIPE.toml IN.safetensors OUT.safetensors CLASSES [GRID.json]`. The input holds
//! `model.*`, and either `images` and `labels`, or `occupancy`, `labels`, `points.N` and
//! `point_labels.N`, all as floats. Without `model.*`, the output is a fresh network's weights.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Result, bail};
use burn::module::Module;
use burn::tensor::{Device, Tensor, TensorData};
use noctule_data::{Purpose, generator};
use noctule_models::{Network, Part, SceneInput, Weights};
use noctule_runtime::{Grid, LidarPoint};
use noctule_train::Recipe;
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [recipe, input, output, classes, grid @ ..] = &arguments[..] else {
        bail!("see the usage at the top of probe.rs")
    };
    let (recipe, bytes) = (Recipe::load(recipe, &[])?, std::fs::read(input)?);
    let grid: Option<Grid> = grid.first().map(|text| serde_json::from_str(text)).transpose()?;
    let data =
        |view: TensorView| TensorData::new(bytemuck::pod_collect_to_vec::<u8, f32>(view.data()), view.shape().to_vec());
    let given: HashMap<String, TensorData> =
        SafeTensors::deserialize(&bytes)?.tensors().into_iter().map(|(name, view)| (name, data(view))).collect();
    let weights: Weights =
        given.iter().filter_map(|(name, data)| Some((name.strip_prefix("model.")?.to_owned(), data.clone()))).collect();

    let network = Network::new(
        recipe.model(),
        classes.parse()?,
        grid.as_ref(),
        generator(0, Purpose::Weights, 0),
        &Device::flex().autodiff(),
    )?;
    let results = if weights.is_empty() {
        network.weights()
    } else {
        probe(network.with_weights(&weights)?, &recipe, grid, &given)?
    };
    let views = results
        .iter()
        .map(|(name, data)| Ok((name, TensorView::new(Dtype::F32, data.shape().to_vec(), data.as_bytes())?)));
    noctule_configs::write_atomic(Path::new(output), &safetensors::serialize(views.collect::<Result<Vec<_>>>()?, None)?)
}

fn probe(
    network: Network,
    recipe: &Recipe,
    grid: Option<Grid>,
    given: &HashMap<String, TensorData>,
) -> Result<Weights> {
    let (plain, training, random) = (Device::flex(), Device::flex().autodiff(), generator(0, Purpose::Step, 0));
    let bytes = |name: &str| Vec::from_iter(given[name].iter::<f32>().map(|value| value as u8));
    let (logits, loss) = match grid {
        None => {
            let images = |device| Tensor::from_data(given["images"].clone(), device);
            (
                network.valid().logits(images(&plain))?.into_data(),
                network.loss(images(&training), &bytes("labels"), recipe.loss(), random)?,
            )
        }
        Some(grid) => {
            let samples = (0..).take_while(|sample| given.contains_key(&format!("points.{sample}")));
            let scans = samples
                .clone()
                .map(|sample| Ok(given[&format!("points.{sample}")].as_slice::<f32>()?.as_chunks().0))
                .collect::<Result<Vec<&[LidarPoint]>>>()?;
            let point_labels = Vec::from_iter(samples.map(|sample| bytes(&format!("point_labels.{sample}"))));
            let (occupancy, point_labels) = (
                Vec::from_iter(bytes("occupancy").iter().map(|&set| set > 0)),
                Vec::from_iter(point_labels.iter().map(Vec::as_slice)),
            );
            let input = |device| SceneInput::new(&grid, &occupancy, &scans, device);
            (
                network.valid().complete(&input(&plain))?.into_data(),
                network.scene_loss(&input(&training), &bytes("labels"), &point_labels, recipe.loss(), random)?,
            )
        }
    };
    let mut results = network.weights();
    results.retain(|name, _| name.contains(".running_"));
    results.extend([("logits".to_owned(), logits), ("loss".to_owned(), loss.to_data())]);
    let mut gradient = network.flat_gradient(loss.backward()).into_data().try_into_vec::<f32>()?.into_iter();
    for (name, length) in network.layout(Part::Trainable) {
        results.insert(format!("gradient.{name}"), TensorData::new(gradient.by_ref().take(length).collect(), [length]));
    }
    Ok(results)
}
