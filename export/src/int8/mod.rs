//! Quantises a graph's convolutions to bytes, in ONNX's QDQ form.
//!
//! Only a convolution's input and weights are rounded. Its result stays in f32, so that residual
//! sums gather no error of their own.

mod histogram;
mod sensitive;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result, ensure};
use histogram::{Histogram, Scale};
use noctule_runtime::Model;
use noctule_runtime::onnx::{GraphBuilder, GraphProto, NodeProto};

/// With fewer input channels than this, bytes are no quicker.
const FEWEST_CHANNELS: usize = 16;

/// Returns the new graph and the number of its quantised layers. `calibrate` runs `model`, which holds `graph`.
pub fn quantise(
    graph: &GraphProto,
    mut model: Model,
    calibrate: impl FnOnce(Model) -> Result<()>,
) -> Result<(GraphProto, usize)> {
    let (seen, sensitive) =
        (Arc::new(Mutex::new(HashMap::<String, Histogram>::new())), sensitive::sensitive_layers(&graph.node));
    let histograms = Arc::clone(&seen);
    model.watch(Box::new(move |layer, values| {
        histograms.lock().unwrap_or_else(PoisonError::into_inner).entry(layer.to_owned()).or_default().add(values);
    }));
    calibrate(model)?;
    let histograms = seen.lock().unwrap_or_else(PoisonError::into_inner);

    let constants: HashMap<&str, _> = graph.initializer.iter().map(|tensor| (tensor.name.as_str(), tensor)).collect();
    let (mut builder, mut rounded, mut layers) = (GraphBuilder::without_nodes(graph), HashMap::new(), 0);
    for node in &graph.node {
        let mut input = node.input.clone();
        if let Some(histogram) =
            histograms.get(&node.output[0]).filter(|_| !sensitive.contains(node.output[0].as_str()))
            && let weights = constants[node.input[1].as_str()]
            && let shape = Vec::from_iter(weights.dims.iter().map(|&size| size as usize))
            && shape[1] >= FEWEST_CHANNELS
        {
            let Scale { step, zero } = (histogram.best_scale())
                .with_context(|| format!("the input of `{}` is not finite on the calibration data", node.name))?;
            input[0].clone_from(
                rounded.entry(&node.input[0]).or_insert_with(|| builder.quantise(&node.input[0], step, zero)),
            );
            let values = Vec::from_iter(weights.raw_data.as_chunks().0.iter().copied().map(f32::from_le_bytes));
            input[1] = builder.quantised_weights(&shape, &values);
            layers += 1;
        }
        builder.push(NodeProto { input, ..node.clone() });
    }
    ensure!(layers > 0, "the network has no layer that int8 would speed up; export it without --int8");
    Ok((builder.into_graph(), layers))
}
