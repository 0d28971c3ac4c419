//! Loads a model file of either task.
#![forbid(unsafe_code)]

use std::fs::File;
use std::io::Read;
use std::path::Path;

use prost::Message;
use prost::bytes::Bytes;

use crate::error::{Error, ErrorKind, Result, require};
use crate::graph::{Graph, check_operators};
use crate::onnx::{ModelProto, OPSETS};
use crate::{Completer, InstructionSet, Metadata, Segmenter};

/// Protobuf's own limit.
const MAX_FILE_BYTES: u64 = 2 << 30;

/// How to run a model. The default takes every core and the CPU's fastest instructions.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub(crate) threads: usize,
    pub(crate) instruction_set: Option<InstructionSet>,
}

impl Options {
    /// Runs on this many threads; 0 means one per core.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Uses this instruction set; loading fails if the CPU lacks it.
    #[must_use]
    pub fn instruction_set(self, set: InstructionSet) -> Self {
        Self { instruction_set: Some(set), ..self }
    }
}

/// A model whose task is not known before it is loaded.
#[derive(Debug)]
#[non_exhaustive]
pub enum Model {
    /// It labels images.
    Segmenter(Segmenter),
    /// It completes LiDAR scans.
    Completer(Completer),
}

impl Model {
    /// Loads a model file of up to 2 GiB.
    pub fn load_with(path: impl AsRef<Path>, options: Options) -> Result<Self> {
        let path = path.as_ref();
        read_file(path).and_then(|bytes| Self::from_bytes(bytes, options)).map_err(|error| error.in_file(path))
    }

    /// Loads a model from the bytes of its file.
    pub fn from_bytes(bytes: Vec<u8>, options: Options) -> Result<Self> {
        let (metadata, graph) = parse(bytes)?;
        match metadata.grid {
            Some(grid) => Completer::new(metadata, grid, graph, options).map(Self::Completer),
            None => Segmenter::new(metadata, graph, options).map(Self::Segmenter),
        }
    }

    /// What the export says about itself.
    pub fn metadata(&self) -> &Metadata {
        match self {
            Self::Segmenter(model) => model.metadata(),
            Self::Completer(model) => model.metadata(),
        }
    }

    pub(crate) fn wrong_task(&self, path: &Path) -> Error {
        let (has, needed) = match self {
            Self::Segmenter(_) => ("labels images", "completes LiDAR scans"),
            Self::Completer(_) => ("completes LiDAR scans", "labels images"),
        };
        Error::new(ErrorKind::Unsupported, format!("the model {has}; give one that {needed}")).in_file(path)
    }
}

fn read_file(path: &Path) -> Result<Vec<u8>> {
    let unreadable = |error: std::io::Error| Error::new(ErrorKind::Io, format!("cannot read the model: {error}"));
    let file = File::open(path).map_err(unreadable)?;
    let length = file.metadata().map_err(unreadable)?.len();
    require!(length <= MAX_FILE_BYTES, Unsupported, "the file is larger than the limit of 2 GiB");
    let mut bytes = Vec::with_capacity(length as usize);
    file.take(MAX_FILE_BYTES).read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(bytes)
}

fn parse(bytes: Vec<u8>) -> Result<(Metadata, Graph)> {
    let not_onnx = || Error::invalid("the file is cut short, damaged or not an ONNX model");
    let model = ModelProto::decode(Bytes::from(bytes)).map_err(|_| not_onnx())?;
    let graph = model.graph.as_ref().ok_or_else(not_onnx)?;
    check_operators(graph)?;
    let metadata = Metadata::read(&model, graph)?;
    let opset = model.opset_import.iter().find(|set| set.domain.is_empty()).map_or(0, |set| set.version);
    require!(
        OPSETS.contains(&opset),
        Unsupported,
        "the model uses ONNX operator set {opset}, and the runtime reads {OPSETS:?}"
    );
    Ok((metadata, Graph::import(graph)?))
}
