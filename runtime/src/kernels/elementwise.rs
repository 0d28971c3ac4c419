//! Operators that treat every value alone.

use super::layout::map_lanes;
use super::{Activation, BLOCK, Cpu, Image};

/// Short enough to still be in the first-level cache when the activation passes over it.
const RUN: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arithmetic {
    Add,
    Sub,
    Mul,
    Div,
}

/// The tensor is whole planes of this length.
pub fn activate(cpu: Cpu, plane_length: usize, activation: Activation, input: &[f32], output: &mut [f32]) {
    cpu.bands(
        output,
        [plane_length, RUN],
        #[inline(always)]
        |[plane, start], output, _| {
            output.copy_from_slice(&input[plane * plane_length + start..][..output.len()]);
            activation.apply(output);
        },
    );
}

/// `activation(x * scale + shift)` with one scale and shift per channel. No lanes may be padded.
pub fn affine(
    cpu: Cpu,
    image: Image,
    [scale, shift]: [&[f32]; 2],
    activation: Activation,
    input: &[f32],
    output: &mut [f32],
) {
    cpu.bands(
        output,
        [image.plane_length(), RUN],
        #[inline(always)]
        |[plane, start], output, _| {
            let input = &input[plane * image.plane_length() + start..];
            if image.lanes == BLOCK {
                let (scale, shift) = (scale.as_chunks::<BLOCK>().0[plane], shift.as_chunks::<BLOCK>().0[plane]);
                map_pixels(
                    input,
                    output,
                    #[inline(always)]
                    |_, lane, x| x * scale[lane] + shift[lane],
                );
            } else {
                let (scale, shift) = (scale[plane], shift[plane]);
                output.iter_mut().zip(input).for_each(|(target, x)| *target = x * scale + shift);
            }
            activation.apply(output);
        },
    );
}

/// What a blocked image is multiplied by.
#[derive(Clone, Copy, Debug)]
pub enum Gate {
    PerChannel,
    PerPixel,
}

/// No lanes may be padded.
pub fn gate(
    cpu: Cpu,
    image: Image,
    kind: Gate,
    activation: Activation,
    [input, factors]: [&[f32]; 2],
    residual: Option<&[f32]>,
    output: &mut [f32],
) {
    cpu.bands(
        output,
        [image.plane_length(), RUN],
        #[inline(always)]
        |[plane, start], output, _| {
            let input = &input[plane * image.plane_length() + start..];
            match kind {
                Gate::PerChannel => {
                    let factors = factors.as_chunks::<BLOCK>().0[plane];
                    map_pixels(
                        input,
                        output,
                        #[inline(always)]
                        |_, lane, x| x * factors[lane],
                    );
                }
                Gate::PerPixel => map_pixels(
                    input,
                    output,
                    #[inline(always)]
                    |pixel, _, x| x * factors[start / BLOCK + pixel],
                ),
            }
            if let Some(residual) = residual {
                output
                    .iter_mut()
                    .zip(&residual[plane * image.plane_length() + start..])
                    .for_each(|(value, added)| *value += added);
            }
            activation.apply(output);
        },
    );
}

/// `map` gets a pixel's number, a lane and the value there.
#[inline(always)]
fn map_pixels(input: &[f32], output: &mut [f32], map: impl Fn(usize, usize, f32) -> f32) {
    for (index, (target, &pixel)) in output.as_chunks_mut().0.iter_mut().zip(input.as_chunks().0).enumerate() {
        *target = map_lanes(
            pixel,
            #[inline(always)]
            |lane, x| map(index, lane, x),
        );
    }
}

/// Arithmetic on two tensors under NumPy's broadcasting rules.
pub struct Broadcast {
    kind: Arithmetic,
    activation: Activation,
    /// The output's axes, innermost first, merged wherever both operands allow it.
    axes: Vec<Axis>,
}

struct Axis {
    size: usize,
    /// One per operand; 0 where it repeats.
    strides: [usize; 2],
}

impl Broadcast {
    pub fn new(kind: Arithmetic, activation: Activation, shapes: [&[usize]; 2]) -> Self {
        let mut axes: Vec<Axis> = Vec::new();
        let mut lengths = [1, 1];
        for back in 0..shapes[0].len().max(shapes[1].len()) {
            let sizes = shapes.map(|shape| shape.iter().rev().nth(back).copied().unwrap_or(1));
            let size = sizes[0].max(sizes[1]);
            let strides = [0, 1].map(|side| if sizes[side] == 1 { 0 } else { lengths[side] });
            lengths = [0, 1].map(|side| lengths[side] * sizes[side]);
            match axes.last_mut() {
                _ if size == 1 => {}
                Some(inner) if inner.strides.map(|stride| stride * inner.size) == strides => inner.size *= size,
                _ => axes.push(Axis { size, strides }),
            }
        }
        if axes.is_empty() {
            axes.push(Axis { size: 1, strides: [1, 1] });
        }
        // The outermost axis runs as far as the output does, which lets its size change between runs.
        axes.last_mut().into_iter().for_each(|outermost| outermost.size = usize::MAX);
        Self { kind, activation, axes }
    }

    /// The output is whole planes of this length.
    pub fn run(&self, cpu: Cpu, plane_length: usize, left: &[f32], right: &[f32], output: &mut [f32]) {
        let Axis { size, strides } = self.axes[0];
        cpu.bands(
            output,
            [plane_length, RUN],
            #[inline(always)]
            |[plane, start], output, _| {
                let first = plane * plane_length + start;
                let (mut line, mut column, mut rest) = (first / size, first % size, &mut *output);
                while !rest.is_empty() {
                    let piece;
                    (piece, rest) = rest.split_at_mut(rest.len().min(size - column));
                    let [left_start, right_start] = self.line_starts(line);
                    let (left, right) =
                        (&left[left_start + column * strides[0]..], &right[right_start + column * strides[1]..]);
                    match self.kind {
                        Arithmetic::Add => combine(left, right, strides, piece, |a, b| a + b),
                        Arithmetic::Sub => combine(left, right, strides, piece, |a, b| a - b),
                        Arithmetic::Mul => combine(left, right, strides, piece, |a, b| a * b),
                        Arithmetic::Div => combine(left, right, strides, piece, |a, b| a / b),
                    }
                    (line, column) = (line + 1, 0);
                }
                self.activation.apply(output);
            },
        );
    }

    /// Where each operand's values for a line of the innermost axis begin.
    #[inline(always)]
    fn line_starts(&self, mut line: usize) -> [usize; 2] {
        let mut starts = [0, 0];
        for Axis { size, strides } in &self.axes[1..] {
            let index;
            (index, line) = if line < *size { (line, 0) } else { (line % size, line / size) };
            starts = [starts[0] + index * strides[0], starts[1] + index * strides[1]];
        }
        starts
    }
}

#[inline(always)]
fn combine(left: &[f32], right: &[f32], strides: [usize; 2], output: &mut [f32], operation: impl Fn(f32, f32) -> f32) {
    match strides {
        [0, _] => {
            for (output, &right) in output.iter_mut().zip(right) {
                *output = operation(left[0], right);
            }
        }
        [_, 0] => {
            for (output, &left) in output.iter_mut().zip(left) {
                *output = operation(left, right[0]);
            }
        }
        _ => {
            for ((output, &left), &right) in output.iter_mut().zip(left).zip(right) {
                *output = operation(left, right);
            }
        }
    }
}
