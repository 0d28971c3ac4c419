//! Loads a model file of either task.
#![forbid(unsafe_code)]

use std::fs::File;
use std::io::Read;
use std::path::Path;

use prost::Message;
use prost::bytes::Bytes;

use crate::engine::Watcher;
use crate::error::{Error, ErrorKind, Result, require};
use crate::graph::{Graph, check_operators};
use crate::onnx::{ModelProto, OPSETS};
use crate::{Completer, LayerTime, Metadata, Options, Segmenter};

/// Protobuf's own limit.
const MAX_FILE_BYTES: u64 = 2 << 30;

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
        let (metadata, mut graph, file) = parse(bytes)?;
        // The file is as large as the weights, so it is dropped before they are packed.
        graph.file = options.provider.map(|_| file);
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

    /// How long each step of the latest frame took, in order. It is empty on ONNX Runtime.
    pub fn profile(&self) -> Vec<LayerTime> {
        match self {
            Self::Segmenter(model) => model.profile(),
            Self::Completer(model) => model.profile(),
        }
    }

    /// From now on, shows `watcher` the name and the input of each convolution that could run on bytes.
    #[doc(hidden)]
    pub fn watch(&mut self, watcher: Watcher) {
        match self {
            Self::Segmenter(model) => model.engine.watch(watcher),
            Self::Completer(model) => model.engine.watch(watcher),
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

fn parse(bytes: Vec<u8>) -> Result<(Metadata, Graph, ModelProto)> {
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
    Ok((metadata, Graph::import(graph)?, model))
}
