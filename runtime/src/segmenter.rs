//! An image model, ready to run.
#![forbid(unsafe_code)]

use std::path::Path;

use crate::engine::Engine;
use crate::error::{Error, Result, require};
use crate::frame::Resampler;
use crate::graph::Graph;
use crate::kernels::{Bilinear, Image};
use crate::{ClassTable, Frame, InstructionSet, LayerTime, MAX_SIDE, Metadata, Model, Options, Segmentation, Window};

/// An exported image segmentation model with its threads and buffers.
pub struct Segmenter {
    metadata: Metadata,
    input_size: [usize; 2],
    /// The logits before the graph's final resize.
    coarse: Image,
    align_corners: bool,
    /// To the model's size and back, for the latest frame's size.
    scaling: Option<(Resampler, Bilinear)>,
    pub(crate) engine: Engine,
}

impl Segmenter {
    /// Loads a model with the default [`Options`].
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::load_with(path, Options::default())
    }

    /// Loads a model file of up to 2 GiB.
    pub fn load_with(path: impl AsRef<Path>, options: Options) -> Result<Self> {
        match Model::load_with(&path, options)? {
            Model::Segmenter(segmenter) => Ok(segmenter),
            other => Err(other.wrong_task(path.as_ref())),
        }
    }

    pub(crate) fn new(metadata: Metadata, mut graph: Graph, options: Options) -> Result<Self> {
        let is_fixed =
            graph.inputs.len() == 1 && graph.axes.is_empty() && !graph.values[graph.inputs[0].value].is_index;
        require!(is_fixed, InvalidModel, "an image model must have one float input of a fixed size");
        let (input, output) = (graph.shape(graph.inputs[0].value), graph.shape(graph.output));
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

        let align_corners = graph.detach_final_resize();
        let coarse = Image::new(graph.shape(graph.output), 1);
        let engine = Engine::new(graph, options)?;
        Ok(Self { metadata, input_size: [width, height], coarse, align_corners, scaling: None, engine })
    }

    /// Segments a frame. One of another size is stretched to the model's, and the result is
    /// stretched back, so it always lines up with the frame.
    ///
    /// It fails only if memory runs out for a frame of a new size, or if ONNX Runtime fails.
    pub fn run(&mut self, frame: Frame<'_>) -> Result<Segmentation<'_>> {
        let scaling = match self.scaling.take().filter(|(_, resize)| resize.size() == frame.size()) {
            Some(scaling) => scaling,
            None => {
                let resampler =
                    Resampler::new(frame.size(), self.input_size, Window { origin: [0, 0], size: self.input_size });
                let resize = Bilinear::new(self.coarse, frame.size(), self.align_corners);
                self.engine.reserve(
                    resampler.scratch_length().max(Segmentation::scratch_length(self.coarse.channels, &resize)),
                )?;
                (resampler, resize)
            }
        };
        let ((resampler, resize), (cpu, input)) = (self.scaling.insert(scaling), self.engine.cpu_and_input(0));
        resampler.run(cpu, frame, input);
        self.engine.run()?;
        Ok(Segmentation::new(&self.engine, &self.metadata.classes, resize))
    }

    /// How long each step of the latest frame took, in order. It is empty on ONNX Runtime.
    pub fn profile(&self) -> Vec<LayerTime> {
        self.engine.profile()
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
        self.engine.cpu().workers.threads()
    }

    /// The instruction set in use.
    pub fn instruction_set(&self) -> InstructionSet {
        self.engine.cpu().isa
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
