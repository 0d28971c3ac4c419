//! An image model, ready to run.
#![forbid(unsafe_code)]

use std::fs::File;
use std::io::Read;
use std::path::Path;

use prost::Message;
use prost::bytes::Bytes;

use crate::engine::Engine;
use crate::error::{Error, ErrorKind, Result, require};
use crate::graph::{Graph, check_operators};
use crate::kernels::{Bilinear, Image};
use crate::onnx::{ModelProto, OPSET};
use crate::{ClassTable, Frame, InstructionSet, MAX_SIDE, Metadata, Segmentation, Window};

/// Protobuf's own limit.
const MAX_FILE_BYTES: u64 = 2 << 30;

/// How to run a model. The default takes every core and the CPU's fastest instructions.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    threads: usize,
    instruction_set: Option<InstructionSet>,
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

/// An exported image segmentation model with its threads and buffers.
pub struct Segmenter {
    metadata: Metadata,
    input_size: [usize; 2],
    /// The logits before the graph's final resize.
    coarse: Image,
    align_corners: bool,
    engine: Engine,
}

impl Segmenter {
    /// Loads a model with the default [`Options`].
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::load_with(path, Options::default())
    }

    /// Loads a model file of up to 2 GiB.
    pub fn load_with(path: impl AsRef<Path>, options: Options) -> Result<Self> {
        let path = path.as_ref();
        read_file(path).and_then(|bytes| Self::from_bytes(bytes, options)).map_err(|error| error.in_file(path))
    }

    /// Loads a model from the bytes of its file.
    pub fn from_bytes(bytes: Vec<u8>, options: Options) -> Result<Self> {
        let (metadata, mut graph) = parse(bytes)?;
        let (input, output) = (graph.shape(graph.input), graph.shape(graph.output));
        let &[1, 3, height @ ..=MAX_SIDE, width @ ..=MAX_SIDE] = input else {
            return Err(Error::invalid(format!(
                "the input must be [1, 3, H, W] with sides up to {MAX_SIDE}, not {input:?}"
            )));
        };
        let expected = [1, metadata.classes.count(), height, width];
        require!(
            output == expected,
            InvalidModel,
            "the output has shape {output:?}, but its classes and input call for {expected:?}"
        );

        graph.fuse();
        let align_corners = graph.detach_final_resize();
        let coarse = Image::new(graph.shape(graph.output), 1);
        let isa = options.instruction_set.unwrap_or_else(|| InstructionSet::available()[0]);
        let engine = Engine::new(graph, isa, options.threads)?;
        Ok(Self { metadata, input_size: [width, height], coarse, align_corners, engine })
    }

    /// Segments a frame. One of another size is stretched to the model's, and the result is
    /// stretched back, so it always lines up with the frame.
    pub fn run(&mut self, frame: Frame<'_>) -> Segmentation<'_> {
        frame.resample(self.input_size, Window { origin: [0, 0], size: self.input_size }, self.engine.input());
        self.engine.run();
        Segmentation::new(
            &self.engine,
            &self.metadata.classes,
            Bilinear::new(self.coarse, frame.size(), self.align_corners),
        )
    }

    /// The classes that labels refer to.
    pub fn classes(&self) -> &ClassTable {
        &self.metadata.classes
    }

    /// What the export says about itself.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    /// The width and height that the network runs at.
    pub fn input_size(&self) -> [usize; 2] {
        self.input_size
    }

    /// The number of threads in use.
    pub fn threads(&self) -> usize {
        self.engine.pool.current_num_threads()
    }

    /// The instruction set in use.
    pub fn instruction_set(&self) -> InstructionSet {
        self.engine.isa
    }
}

impl std::fmt::Debug for Segmenter {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Segmenter")
            .field("metadata", &self.metadata)
            .field("input_size", &self.input_size)
            .finish_non_exhaustive()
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
        opset == OPSET,
        Unsupported,
        "the model uses ONNX operator set {opset}, and the runtime reads set {OPSET}"
    );
    Ok((metadata, Graph::import(graph)?))
}
