//! Convolution of volumes in the plain layout, with vectors along the rows.
//!
//! Unlike the blocked convolution it fills its registers whatever the channel count, and needs no
//! change of layout. An image is a volume of depth 1.

mod band;
mod destination;
mod direct;
#[cfg(feature = "training")]
mod gradient;
mod tiles;
mod transposed;
mod winograd;

pub use destination::Destination;
pub use direct::Direct;
#[cfg(feature = "training")]
pub use gradient::weight_gradient;
pub use transposed::Transposed;
use winograd::Winograd;

use super::{Cpu, InstructionSet, Sliding};

/// A convolution of one sample, by the quicker method.
pub enum Convolution {
    Direct(Direct),
    Winograd(Winograd),
}

impl Convolution {
    /// The parameters are ONNX's weights and bias.
    pub fn new(isa: InstructionSet, shape: ConvShape, parameters: [&[f32]; 2]) -> Self {
        if Winograd::pays(&shape) {
            Self::Winograd(Winograd::new(isa, shape, parameters))
        } else {
            Self::Direct(Direct::new(isa, shape, parameters))
        }
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Direct(_) => "planar direct",
            Self::Winograd(_) => "planar Winograd",
        }
    }

    pub fn scratch_length(&self) -> usize {
        match self {
            Self::Direct(direct) => direct.scratch_length(),
            Self::Winograd(winograd) => winograd.scratch_length(),
        }
    }

    pub fn run(&self, cpu: Cpu, input: &[f32], destination: &Destination) {
        match self {
            Self::Direct(direct) => direct.run(cpu, input, destination),
            Self::Winograd(winograd) => winograd.run(cpu, input, destination),
        }
    }
}

/// A convolution of one sample. Sizes are depth, height and width.
///
/// Its weights are `[output channel][input channel within the group][depth][row][column]`.
#[derive(Clone, Copy, Debug)]
pub struct ConvShape {
    pub inputs: usize,
    pub outputs: usize,
    pub groups: usize,
    pub from: [usize; 3],
    pub to: [usize; 3],
    pub sliding: Sliding<3>,
}

impl ConvShape {
    pub fn input_length(&self) -> usize {
        self.inputs * self.from.iter().product::<usize>()
    }

    pub fn output_length(&self) -> usize {
        self.outputs * self.to.iter().product::<usize>()
    }

    pub fn taps(&self) -> usize {
        self.sliding.kernel.iter().product()
    }

    /// The weights of one output channel.
    pub fn filter_length(&self) -> usize {
        self.inputs / self.groups * self.taps()
    }
}
