//! Convolution of images, with vectors along the output channels.
//!
//! What comes before a layer ([`Prologue`]) is done while its input is read, and its bias, residual
//! and activation while its output is written.

mod direct;
mod operands;
mod prologue;
mod row_writer;
mod winograd;

use std::ops::Range;

use direct::Direct;
pub use prologue::Prologue;
use winograd::Winograd;

use super::dot::Operands;
use super::tile::VECTORS;
use super::{Activation, BLOCK, Buffer, Cpu, Disjoint, Image, InstructionSet, Sliding};
use crate::error::Result;

/// Output channels that one task owns at the least: whole blocks on every instruction set.
const PANEL: usize = VECTORS * BLOCK;
/// No sum of this many products of bytes overflows 32 bits.
const MAX_INTEGER_DEPTH: usize = 1 << 16;

/// A layer's shapes and what it does besides convolving. The output is blocked.
pub struct Layer {
    pub input: Image,
    pub output: Image,
    pub sliding: Sliding,
    pub prologue: Option<Prologue>,
    pub activation: Activation,
}

pub struct Parameters<'a> {
    /// In ONNX's order.
    pub weights: &'a [f32],
    /// For each output channel, if its weights are whole multiples of this within a signed byte's range.
    pub weight_steps: Option<&'a [f32]>,
    pub bias: &'a [f32],
}

/// How a layer is computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Direct(Operands),
    Winograd,
}

impl Method {
    /// The quickest for a layer whose input is blocked. Winograd's transforms need f32's precision.
    pub fn choose(isa: InstructionSet, layer: &Layer, parameters: &Parameters, allows_bf16: bool) -> Self {
        let is_quantised = layer.quantisation().is_some() && parameters.weight_steps.is_some();
        let operands = if is_quantised && parameters.weights.len() / layer.output.channels <= MAX_INTEGER_DEPTH {
            Operands::for_bytes(isa)
        } else if allows_bf16 {
            Operands::Bf16
        } else {
            Operands::F32
        };
        let fits_winograd = layer.sliding.kernel == [3, 3] && layer.sliding.stride == [1, 1];
        if fits_winograd && Winograd::cycles(layer) < Direct::cycles(layer, operands) {
            Self::Winograd
        } else {
            Self::Direct(operands)
        }
    }

    /// The only one that can also read the plain layout.
    pub const PLAIN: Self = Self::Direct(Operands::F32);
}

pub struct Convolution {
    layer: Layer,
    bias: Buffer,
    kernel: Kernel,
}

enum Kernel {
    Direct(Direct),
    Winograd(Winograd),
}

/// What the tasks of one run share.
struct Run<'a> {
    layer: &'a Layer,
    bias: &'a [f32],
    input: &'a [f32],
    residual: Option<&'a [f32]>,
    output: Disjoint<'a>,
}

impl Convolution {
    pub fn new(cpu: Cpu, method: Method, layer: Layer, parameters: &Parameters) -> Result<Self> {
        let kernel = match method {
            Method::Direct(operands) => Kernel::Direct(Direct::new(cpu, &layer, parameters, operands)?),
            Method::Winograd => Kernel::Winograd(Winograd::new(cpu, &layer, parameters.weights)?),
        };
        Ok(Self { bias: Buffer::padded(parameters.bias, layer.panels() * PANEL)?, layer, kernel })
    }

    pub fn name(&self) -> &'static str {
        match &self.kernel {
            Kernel::Winograd(_) => "Winograd",
            Kernel::Direct(direct) => match direct.operands() {
                Operands::F32 => "direct",
                Operands::Bf16 => "direct bf16",
                Operands::I16 | Operands::U8 | Operands::I8 => "direct int8",
            },
        }
    }

    /// Does the prologue of `reader`, which alone reads the result, if that lets the result be
    /// stored as bytes. Returns whether it does.
    pub fn write_bytes_for(&mut self, reader: &mut Self) -> bool {
        match (&mut self.kernel, &mut reader.kernel, &reader.layer.prologue) {
            (Kernel::Direct(writer), Kernel::Direct(direct), Some(prologue))
                if direct.operands().channels_in_word() == 4 =>
            {
                writer.written_bytes =
                    Some((prologue.clone(), operands::input_offset(direct.operands(), &reader.layer) as u8));
                direct.reads_bytes = true;
                true
            }
            _ => false,
        }
    }

    pub fn scratch_length(&self) -> usize {
        match &self.kernel {
            Kernel::Direct(direct) => direct.scratch_length(&self.layer),
            Kernel::Winograd(winograd) => winograd.scratch_length(),
        }
    }

    pub fn run(&self, cpu: Cpu, input: &[f32], residual: Option<&[f32]>, output: &mut [f32]) {
        let run = Run { layer: &self.layer, bias: &self.bias, input, residual, output: Disjoint::new(output) };
        match &self.kernel {
            Kernel::Direct(direct) => direct.run(cpu, &run),
            Kernel::Winograd(winograd) => winograd.run(cpu, &run),
        }
    }

    /// The values that the weights meet, after the prologue. Padded lanes are among them.
    pub fn seen_input(&self, input: &[f32]) -> Vec<f32> {
        let (mut seen, image) = (input.to_vec(), self.layer.input);
        if let Some(prologue) = &self.layer.prologue {
            for (plane, values) in seen.chunks_mut(image.plane_length()).enumerate() {
                let prologue = prologue.of_plane(plane, image.lanes);
                values.iter_mut().enumerate().for_each(|(place, value)| *value = prologue.float(place % BLOCK, *value));
            }
        }
        seen
    }
}

impl Layer {
    fn panels(&self) -> usize {
        self.output.channels.div_ceil(PANEL)
    }

    fn quantisation(&self) -> Option<super::Quantisation> {
        self.prologue.as_ref()?.quantisation()
    }

    /// What one unit of the input stands for, once the prologue is done.
    fn input_step(&self) -> f32 {
        self.quantisation().map_or(1.0, |quantisation| quantisation.step)
    }
}

/// A layer cut into tasks, each with a batch of places (rows or tiles) and some panels of output channels.
#[derive(Clone, Copy, Debug)]
struct Split {
    places: usize,
    places_per_task: usize,
    panels: usize,
    panels_per_task: usize,
}

impl Split {
    /// The one that should finish first, given the cycles of a task with so many places and panels.
    fn quickest(
        threads: usize,
        [places, panels]: [usize; 2],
        batches: impl Iterator<Item = usize>,
        cycles: impl Fn(f64, f64) -> f64,
    ) -> Self {
        let finish = |split: &Self| {
            let (tasks, threads) = (split.tasks() as f64, threads as f64);
            let mean = cycles(places as f64 / split.batches() as f64, panels as f64 / split.tasks_per_batch() as f64);
            let longest = cycles(split.places_per_task as f64, split.panels_per_task as f64);
            // Cores are never quite as fast as each other, so the others also wait for part of a task.
            (tasks / threads).ceil() * mean + longest * (threads - 1.0).min(1.0) / 3.0
        };
        let splits = batches.flat_map(|batch| {
            (1..=panels.min(4 * threads)).map(move |parts| Self {
                places,
                places_per_task: batch,
                panels,
                panels_per_task: panels.div_ceil(parts),
            })
        });
        splits.min_by(|a, b| finish(a).total_cmp(&finish(b))).expect("there is a batch size and a panel")
    }

    fn batches(&self) -> usize {
        self.places.div_ceil(self.places_per_task)
    }

    fn tasks_per_batch(&self) -> usize {
        self.panels.div_ceil(self.panels_per_task)
    }

    fn tasks(&self) -> usize {
        self.batches() * self.tasks_per_batch()
    }

    /// A task's places, and its output channels in whole blocks.
    fn task(&self, task: usize, output: Image) -> (Range<usize>, Range<usize>) {
        let (place, channels) = (task / self.tasks_per_batch() * self.places_per_task, self.panels_per_task * PANEL);
        let channel = task % self.tasks_per_batch() * channels;
        (
            place..self.places.min(place + self.places_per_task),
            channel..(output.planes() * BLOCK).min(channel + channels),
        )
    }
}
