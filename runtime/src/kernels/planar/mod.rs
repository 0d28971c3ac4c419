//! Convolution of volumes in the plain layout, with vectors along the rows.
//!
//! Unlike the blocked convolution it fills its registers whatever the channel count, and needs no
//! change of layout. An image is a volume of depth 1.

mod band;
mod forward;
#[cfg(feature = "training")]
mod gradient;
mod transposed;

pub use forward::PlanarConvolution;
#[cfg(feature = "training")]
pub use gradient::weight_gradient;
pub use transposed::Transposed;

use super::Sliding;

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

    fn taps(&self) -> usize {
        self.sliding.kernel.iter().product()
    }

    /// The weights of one output channel.
    fn filter_length(&self) -> usize {
        self.inputs / self.groups * self.taps()
    }
}
