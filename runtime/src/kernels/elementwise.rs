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
        Self { kind, activation, axes }
    }

    pub fn run(&self, isa: InstructionSet, left: &[f32], right: &[f32], output: &mut [f32]) {
        let Axis { size, strides } = self.axes[0];
        output.par_chunks_mut(size).enumerate().with_min_len(TASK_VALUES.div_ceil(size)).for_each(
            |(mut line, output)| {
                let mut starts = [0, 0];
                for axis in &self.axes[1..] {
                    starts = [0, 1].map(|side| starts[side] + line % axis.size * axis.strides[side]);
                    line /= axis.size;
                }
                output.par_chunks_mut(RUN).enumerate().with_min_len(TASK_VALUES / RUN).for_each(|(run, output)| {
                    let left = &left[starts[0] + run * RUN * strides[0]..];
                    let right = &right[starts[1] + run * RUN * strides[1]..];
                    isa.vectorize(
                        #[inline(always)]
                        || {
                            match self.kind {
                                Arithmetic::Add => combine(left, right, strides, output, |a, b| a + b),
                                Arithmetic::Sub => combine(left, right, strides, output, |a, b| a - b),
                                Arithmetic::Mul => combine(left, right, strides, output, |a, b| a * b),
                                Arithmetic::Div => combine(left, right, strides, output, |a, b| a / b),
                            }
                            self.activation.apply(output);
                        },
                    );
                });
            },
        );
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
