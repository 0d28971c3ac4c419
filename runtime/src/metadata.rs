//! What an export says about itself.

use std::collections::HashMap;

use serde_json::json;

use crate::error::{Error, Result, require};
use crate::onnx::{Entry, GraphProto, ModelProto};
use crate::sparse::SparseInputs;
use crate::{ClassTable, Grid};

const FORMAT_VERSION: u32 = 1;
const IMAGE_TASK: &str = "image-segmentation";
const SCENE_TASK: &str = "scene-completion";

/// The description stored in an exported model.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Metadata {
    /// The classes, in the order of the logits.
    pub classes: ClassTable,
    /// The grid of a completion model; `None` for an image model.
    pub grid: Option<Grid>,
    /// The network's name.
    pub architecture: String,
    /// The run folder and step that the weights come from.
    pub source_run: String,
    /// Trainable values used at inference, counted before batch norm was folded.
    pub parameters: u64,
    /// Multiply-adds of the convolutions and matrix products, for one frame. Sparse layers, whose cost
    /// follows the scan, are left out.
    pub macs: u64,
    /// The `[eval]` table of the recipe as JSON, if it slides a window of this model's size.
    #[doc(hidden)]
    pub scoring: Option<String>,
}

impl Metadata {
    /// A description with these classes and nothing else filled in.
    #[doc(hidden)]
    pub fn new(classes: ClassTable) -> Self {
        Self {
            classes,
            grid: None,
            architecture: String::new(),
            source_run: String::new(),
            parameters: 0,
            macs: 0,
            scoring: None,
        }
    }

    pub(crate) fn entries(&self, graph: &GraphProto) -> Vec<Entry> {
        let mut entries = vec![
            ("format_version", FORMAT_VERSION.to_string()),
            ("task", if self.grid.is_some() { SCENE_TASK } else { IMAGE_TASK }.to_owned()),
            ("classes", json!(self.classes).to_string()),
            ("architecture", self.architecture.clone()),
            ("source_run", self.source_run.clone()),
            ("parameters", self.parameters.to_string()),
            ("macs", self.macs.to_string()),
            ("weights_crc32", weights_checksum(graph)),
        ];
        entries.extend(self.scoring.clone().map(|scoring| ("scoring", scoring)));
        if let Some(grid) = &self.grid {
            let used = SparseInputs::new(grid, &[])
                .tables
                .into_iter()
                .filter(|table| graph.input.iter().any(|input| input.name == table.name));
            let tables: serde_json::Map<_, _> = used.map(|table| (table.name, table.about.into())).collect();
            entries.extend([("grid", json!(grid).to_string()), ("tables", json!(tables).to_string())]);
        }
        entries.into_iter().map(|(key, value)| Entry { key: format!("noctule.{key}"), value }).collect()
    }

    pub(crate) fn read(model: &ModelProto, graph: &GraphProto) -> Result<Self> {
        let entries: HashMap<&str, &str> = model
            .metadata_props
            .iter()
            .filter_map(|entry| Some((entry.key.strip_prefix("noctule.")?, entry.value.as_str())))
            .collect();
        let text = |key: &str| {
            entries.get(key).copied().ok_or_else(|| Error::invalid(format!("the metadata lacks `noctule.{key}`")))
        };
        let number = |key: &str| {
            text(key)?.parse::<u64>().map_err(|_| Error::invalid(format!("`noctule.{key}` is not a number")))
        };

        let version = number("format_version")?;
        require!(
            version == u64::from(FORMAT_VERSION),
            Unsupported,
            "the model has format version {version} and this release reads version {FORMAT_VERSION}; upgrade Noctule"
        );
        let unreadable = |key: &str, error: &dyn std::fmt::Display| Error::invalid(format!("`noctule.{key}`: {error}"));
        let task = text("task")?;
        require!(
            task == IMAGE_TASK || task == SCENE_TASK,
            Unsupported,
            "the model's task `{task}` is not known; upgrade Noctule"
        );
        let grid: Option<Grid> = if task == SCENE_TASK {
            Some(serde_json::from_str(text("grid")?).map_err(|error| unreadable("grid", &error))?)
        } else {
            None
        };
        grid.map_or(Ok(()), |grid| grid.check()).map_err(|error| unreadable("grid", &error))?;
        require!(
            cfg!(fuzzing) || text("weights_crc32")? == weights_checksum(graph),
            InvalidModel,
            "the weights are damaged: their checksum does not match"
        );
        Ok(Self {
            classes: serde_json::from_str(text("classes")?).map_err(|error| unreadable("classes", &error))?,
            grid,
            architecture: text("architecture")?.to_owned(),
            source_run: text("source_run")?.to_owned(),
            parameters: number("parameters")?,
            macs: number("macs")?,
            scoring: text("scoring").ok().map(str::to_owned),
        })
    }
}

fn weights_checksum(graph: &GraphProto) -> String {
    let mut hasher = crc32fast::Hasher::new();
    graph.initializer.iter().for_each(|tensor| hasher.update(&tensor.raw_data));
    format!("{:08x}", hasher.finalize())
}
