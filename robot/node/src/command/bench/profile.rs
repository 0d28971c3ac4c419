//! The time of each layer, over many frames.

use std::collections::BTreeMap;
use std::fmt::Write;

use anyhow::Result;
use noctule_runtime::LayerTime;
use serde::Serialize;

use crate::command::{format_size, quantile};

/// More frames than this add nothing to a median.
const MOST_FRAMES: usize = 200;

#[derive(Default)]
pub struct Profile {
    /// Each frame's layers, and its whole time in ms.
    frames: Vec<(Vec<LayerTime>, f64)>,
}

#[derive(Serialize)]
pub struct Row {
    name: String,
    kernel: &'static str,
    shape: Vec<usize>,
    macs: u64,
    median_ms: f64,
    gflop_per_s: f64,
}

impl Row {
    fn new(name: &str, kernel: &'static str, shape: &[usize], macs: u64, median_ms: f64) -> Self {
        let gflop_per_s = if median_ms > 0.0 { 2e-6 * macs as f64 / median_ms } else { 0.0 };
        Self { name: name.to_owned(), kernel, shape: shape.to_vec(), macs, median_ms, gflop_per_s }
    }
}

impl Profile {
    pub fn add(&mut self, layers: Vec<LayerTime>, frame_ms: f64) {
        self.frames.extend((self.frames.len() < MOST_FRAMES).then_some((layers, frame_ms)));
    }

    /// The layers in order, and then all that happens outside them.
    pub fn rows(&self) -> Vec<Row> {
        let ms = |layer: &LayerTime| layer.time.as_secs_f64() * 1e3;
        let median = |time_ms: &dyn Fn(&[LayerTime], f64) -> f64| {
            quantile(&mut Vec::from_iter(self.frames.iter().map(|(layers, frame_ms)| time_ms(layers, *frame_ms))), 0.5)
        };
        let Some((layers, _)) = self.frames.first() else { return Vec::new() };
        let rows = layers.iter().enumerate().map(|(index, layer)| {
            Row::new(&layer.name, layer.kernel, &layer.shape, layer.macs, median(&|layers, _| ms(&layers[index])))
        });
        let outside_ms = median(&|layers, frame_ms| frame_ms - layers.iter().map(ms).sum::<f64>());
        rows.chain([Row::new("(outside the layers)", "input and labels", &[], 0, outside_ms)]).collect()
    }
}

pub fn table(rows: &[Row]) -> Result<String> {
    let (mut kernels, total_ms) = (BTreeMap::<_, (u64, f64)>::new(), rows.iter().map(|row| row.median_ms).sum::<f64>());
    for row in rows {
        let (macs, ms) = kernels.entry(row.kernel).or_default();
        (*macs, *ms) = (*macs + row.macs, *ms + row.median_ms);
    }
    let mut totals =
        Vec::from_iter(kernels.into_iter().map(|(kernel, (macs, ms))| Row::new("all", kernel, &[], macs, ms)));
    totals.sort_by(|a, b| b.median_ms.total_cmp(&a.median_ms));

    let width = rows.iter().map(|row| row.name.chars().count()).max().unwrap_or(0);
    let mut text =
        format!("{:width$} {:16} {:18} {:>8} {:>6} {:>8}\n", "layer", "kernel", "result", "ms", "%", "GFLOP/s");
    for part in [rows, &totals] {
        for Row { name, kernel, shape, macs, median_ms, gflop_per_s } in part {
            let (shape, share) = (format_size(shape), 100.0 * median_ms / total_ms);
            let rate = if *macs > 0 { format!(" {gflop_per_s:8.0}") } else { String::new() };
            writeln!(text, "{name:width$} {kernel:16} {shape:18} {median_ms:8.3} {share:6.1}{rate}")?;
        }
        text.push('\n');
    }
    Ok(text + "GFLOP/s counts what the direct method would need, so Winograd can exceed the CPU's peak.\n\n")
}
