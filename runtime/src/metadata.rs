//! What an export says about itself.

use std::collections::HashMap;

use crate::ClassTable;
use crate::error::{Error, Result, require};
use crate::onnx::{Entry, GraphProto, ModelProto};

const FORMAT_VERSION: u32 = 1;
const TASK: &str = "image-segmentation";

/// The description stored in an exported model.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Metadata {
    /// The classes, in the order of the logits.
    pub classes: ClassTable,
    /// The network's name.
    pub architecture: String,
    /// The run folder and step that the weights come from.
    pub source_run: String,
    /// Trainable values used at inference, counted before batch norm was folded.
    pub parameters: u64,
    /// Multiply-adds of the convolutions and matrix products, for one frame.
    pub macs: u64,
}

impl Metadata {
    /// A description with these classes and nothing else filled in.
    #[doc(hidden)]
    pub fn new(classes: ClassTable) -> Self {
        Self { classes, architecture: String::new(), source_run: String::new(), parameters: 0, macs: 0 }
    }

    pub(crate) fn entries(&self, graph: &GraphProto) -> Vec<Entry> {
        let classes = serde_json::to_string(&self.classes).expect("names and numbers are valid JSON");
        [
            ("format_version", FORMAT_VERSION.to_string()),
            ("task", TASK.to_owned()),
            ("classes", classes),
            ("architecture", self.architecture.clone()),
            ("source_run", self.source_run.clone()),
            ("parameters", self.parameters.to_string()),
            ("macs", self.macs.to_string()),
            ("weights_crc32", weights_checksum(graph)),
        ]
        .map(|(key, value)| Entry { key: format!("noctule.{key}"), value })
        .into()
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
        let task = text("task")?;
        require!(task == TASK, Unsupported, "the model's task is `{task}`, not `{TASK}`");
        require!(
            text("weights_crc32")? == weights_checksum(graph),
            InvalidModel,
            "the weights are damaged: their checksum does not match"
        );
        Ok(Self {
            classes: serde_json::from_str(text("classes")?)
                .map_err(|error| Error::invalid(format!("`noctule.classes`: {error}")))?,
            architecture: text("architecture")?.to_owned(),
            source_run: text("source_run")?.to_owned(),
            parameters: number("parameters")?,
            macs: number("macs")?,
        })
    }
}

fn weights_checksum(graph: &GraphProto) -> String {
    let mut hasher = crc32fast::Hasher::new();
    graph.initializer.iter().for_each(|tensor| hasher.update(&tensor.raw_data));
    format!("{:08x}", hasher.finalize())
}
