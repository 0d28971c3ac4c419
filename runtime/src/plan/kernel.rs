//! A step's kernel, with all that it needs but its tensors.

use bytemuck::cast_slice;

use crate::kernels::planar::{Destination, Transposed};
use crate::kernels::{
    self, Activation, Around, Attention, Bilinear, Broadcast, Cpu, Dense, Gate, Image, MatMul, Reduction, Sliding,
    Transpose, blocked, planar,
};

pub enum Kernel {
    Convolution(Box<blocked::Convolution>),
    PlanarConvolution(Box<planar::Convolution>, Activation),
    Interleave(Box<Transposed>),
    Affine {
        image: Image,
        scale: Vec<f32>,
        shift: Vec<f32>,
        activation: Activation,
    },
    /// These two have the length of a plane, if they work on blocked images.
    Activation(Activation, Option<usize>),
    Broadcast(Broadcast, Option<usize>),
    Gate(Image, Gate, Activation),
    Pool([Image; 2], Sliding, Reduction),
    Resize(Bilinear, Activation),
    MatMul(MatMul),
    Dense(Dense),
    Attention(Attention),
    Softmax(Around),
    Reduce(Around, Reduction),
    Transpose(Transpose),
    Gather(Around, Vec<usize>),
    Lookup,
    Scatter(Reduction),
    /// Joins slabs of this length, or whole tensors.
    Concat(Option<usize>),
    ToPlain(Image),
    ToBlocked(Image),
}

impl Kernel {
    pub fn run<'a>(&self, cpu: Cpu, inputs: impl Iterator<Item = &'a [f32]> + Clone + Sync, output: &mut [f32]) {
        let input = |index: usize| inputs.clone().nth(index).expect("the operator's inputs were counted at load");
        let (first, second) = (input(0), inputs.clone().nth(1));
        match self {
            Self::Convolution(conv) => conv.run(cpu, first, second, output),
            Self::PlanarConvolution(conv, activation) => {
                conv.run(cpu, first, &Destination::values(output, second, *activation))
            }
            Self::Interleave(transposed) => transposed.interleave(cpu, first, output),
            Self::Affine { image, scale, shift, activation } => {
                kernels::affine(cpu, *image, [scale, shift], *activation, first, output)
            }
            Self::Activation(activation, plane) => {
                kernels::activate(cpu, plane.unwrap_or(output.len()), *activation, first, output)
            }
            Self::Broadcast(broadcast, plane) => {
                broadcast.run(cpu, plane.unwrap_or(output.len()), first, input(1), output)
            }
            Self::Gate(image, kind, activation) => {
                kernels::gate(cpu, *image, *kind, *activation, [first, input(1)], inputs.clone().nth(2), output)
            }
            Self::Pool(images, sliding, reduction) => kernels::pool(cpu, *images, *sliding, *reduction, first, output),
            Self::Resize(resize, activation) => resize.run(cpu, first, (second, *activation), output),
            Self::MatMul(product) => product.run(cpu, first, input(1), output),
            Self::Dense(layer) => layer.run(cpu, first, second.map(cast_slice), output),
            Self::Attention(layer) => layer.run(cpu, [first, input(1), input(2)], inputs.clone().nth(3), output),
            Self::Softmax(around) => kernels::softmax(cpu, *around, first, output),
            Self::Reduce(around, reduction) => kernels::reduce(cpu, *around, *reduction, first, output),
            Self::Transpose(transpose) => transpose.run(cpu, first, output),
            Self::Gather(around, indices) => kernels::gather(cpu, *around, indices, first, output),
            Self::Lookup => kernels::look_up(cpu, first, cast_slice(input(1)), output),
            Self::Scatter(reduction) => {
                kernels::scatter(cpu, *reduction, first, cast_slice(input(1)), input(2), output)
            }
            Self::Concat(slab) => kernels::concat(cpu, slab.map_or(1, |slab| output.len() / slab), inputs, output),
            Self::ToPlain(image) => kernels::to_plain(cpu, *image, first, output),
            Self::ToBlocked(image) => kernels::to_blocked(cpu, *image, first, output),
        }
    }

    /// The values of scratch space that each thread needs.
    pub fn scratch_length(&self) -> usize {
        match self {
            Self::Convolution(conv) => conv.scratch_length(),
            Self::PlanarConvolution(conv, _) => conv.scratch_length(),
            Self::Resize(resize, _) => resize.scratch_length(),
            Self::MatMul(product) => product.scratch_length(),
            Self::Dense(layer) => layer.scratch_length(),
            Self::Attention(layer) => layer.scratch_length(),
            _ => 0,
        }
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Convolution(conv) => conv.name(),
            Self::PlanarConvolution(conv, _) => conv.name(),
            Self::Affine { .. } | Self::Activation(..) | Self::Broadcast(..) | Self::Gate(..) => "elementwise",
            Self::Pool(..) => "pool",
            Self::Resize(..) => "resize",
            Self::MatMul(_) => "matrix product",
            Self::Dense(_) => "dense",
            Self::Attention(_) => "attention",
            Self::Softmax(_) => "softmax",
            Self::Reduce(..) => "reduce",
            Self::Interleave(_) | Self::Transpose(_) => "transpose",
            Self::Gather(..) | Self::Lookup => "gather",
            Self::Scatter(_) => "scatter",
            Self::Concat(_) => "concat",
            Self::ToPlain(_) | Self::ToBlocked(_) => "layout",
        }
    }
}
