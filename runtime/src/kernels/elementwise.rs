//! Operators that treat every value alone.

use rayon::prelude::*;

use super::{Activation, BLOCK, Image, InstructionSet, TASK_VALUES};

/// Short enough to still be in the first-level cache when the activation passes over it.
const RUN: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arithmetic {
    Add,
    Sub,
    Mul,
    Div,
}

pub fn activate(isa: InstructionSet, activation: Activation, input: &[f32], output: &mut [f32]) {
    output.par_chunks_mut(RUN).zip(input.par_chunks(RUN)).with_min_len(TASK_VALUES / RUN).for_each(
        |(output, input)| {
            output.copy_from_slice(input);
            isa.vectorize(
                #[inline(always)]
                || activation.apply(output),
            );
        },
    );
}

/// `activation(x * scale + shift)` with one scale and shift per channel. No lanes may be padded.
pub fn affine(
    isa: InstructionSet,
    image: Image,
    [scale, shift]: [&[f32]; 2],
    activation: Activation,
    input: &[f32],
    output: &mut [f32],
) {
    let planes = output.par_chunks_mut(image.plane_length()).zip(input.par_chunks(image.plane_length()));
    planes.enumerate().with_min_len(TASK_VALUES.div_ceil(image.plane_length())).for_each(|(plane, (output, input))| {
        let [scale, shift] = [scale, shift].map(|values| -> [f32; BLOCK] {
            std::array::from_fn(|lane| values[plane * image.lanes + lane % image.lanes])
        });
        output.par_chunks_mut(RUN).zip(input.par_chunks(RUN)).with_min_len(TASK_VALUES / RUN).for_each(
            |(output, input)| {
                isa.vectorize(
                    #[inline(always)]
                    || {
                        let ((targets, target_tail), (sources, source_tail)) =
                            (output.as_chunks_mut::<BLOCK>(), input.as_chunks::<BLOCK>());
                        for (target, &source) in targets.iter_mut().zip(sources) {
                            for lane in 0..BLOCK {
                                target[lane] = source[lane] * scale[lane] + shift[lane];
                            }
                        }
                        for (target, source) in target_tail.iter_mut().zip(source_tail) {
                            *target = source * scale[0] + shift[0];
                        }
                        activation.apply(output);
                    },
                );
            },
        );
    });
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

    pub fn run(&self, isa: InstructionSet, left: &[f32], right: &[f32], output: &mut [f32]) {
        let Axis { size, strides } = self.axes[0];
        output.par_chunks_mut(RUN).enumerate().with_min_len(TASK_VALUES / RUN).for_each(|(run, output)| {
            isa.vectorize(
                #[inline(always)]
                || {
                    let (mut line, mut column, mut rest) = (run * RUN / size, run * RUN % size, &mut *output);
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
        });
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
