//! Sums, maxima and softmax along one axis.

use rayon::prelude::*;

use super::buffer::Disjoint;
use super::{Around, BLOCK, InstructionSet, TASK_VALUES, exp};

/// Neighbouring softmaxes that one task computes side by side.
const STRIP: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reduction {
    Sum,
    Max,
}

impl Reduction {
    #[inline(always)]
    pub(super) fn identity(self) -> f32 {
        match self {
            Self::Sum => 0.0,
            Self::Max => f32::NEG_INFINITY,
        }
    }

    #[inline(always)]
    fn combine(self, total: f32, value: f32) -> f32 {
        match self {
            Self::Sum => total + value,
            Self::Max if value > total => value,
            Self::Max => total,
        }
    }

    #[inline(always)]
    pub(super) fn accumulate(self, totals: &mut [f32], values: &[f32]) {
        for (total, &value) in totals.iter_mut().zip(values) {
            *total = self.combine(*total, value);
        }
    }

    #[inline(always)]
    fn of_line(self, line: &[f32]) -> f32 {
        let (blocks, tail) = line.as_chunks::<BLOCK>();
        let mut total = self.identity();
        if !blocks.is_empty() {
            let mut lanes = [total; BLOCK];
            for block in blocks {
                self.accumulate(&mut lanes, block);
            }
            total = lanes.into_iter().fold(total, |total, lane| self.combine(total, lane));
        }
        tail.iter().fold(total, |total, &value| self.combine(total, value))
    }
}

pub fn reduce(isa: InstructionSet, around: Around, reduction: Reduction, input: &[f32], output: &mut [f32]) {
    let slabs = TASK_VALUES.div_ceil(around.slab_length());
    output.par_chunks_mut(slabs * around.inner).zip(input.par_chunks(slabs * around.slab_length())).for_each(
        |(output, input)| {
            isa.vectorize(
                #[inline(always)]
                || {
                    for (totals, slab) in output.chunks_mut(around.inner).zip(input.chunks(around.slab_length())) {
                        if let [total] = totals {
                            *total = reduction.of_line(slab);
                            continue;
                        }
                        totals.fill(reduction.identity());
                        for line in slab.chunks(around.inner) {
                            reduction.accumulate(totals, line);
                        }
                    }
                },
            );
        },
    );
}

/// Sets each label to the class whose score is highest there; of equal ones, the first.
/// `best` is working space, and each class has at least as many scores as there are labels.
pub fn keep_best<'a>(
    isa: InstructionSet,
    classes: impl Iterator<Item = &'a [f32]>,
    best: &mut [f32],
    labels: &mut [u8],
) {
    best.fill(f32::NEG_INFINITY);
    isa.vectorize(
        #[inline(always)]
        || {
            for (class, scores) in (0..=u8::MAX).zip(classes) {
                for ((label, best), &score) in labels.iter_mut().zip(&mut *best).zip(scores) {
                    *label = if score > *best { class } else { *label };
                    *best = if score > *best { score } else { *best };
                }
            }
        },
    );
}

pub fn softmax(isa: InstructionSet, around: Around, input: &[f32], output: &mut [f32]) {
    let slabs = output.par_chunks_mut(around.slab_length()).zip(input.par_chunks(around.slab_length()));
    slabs.with_min_len(TASK_VALUES.div_ceil(around.slab_length())).for_each(|(output, input)| {
        if around.inner == 1 {
            return isa.vectorize(
                #[inline(always)]
                || softmax_line(input, output),
            );
        }
        let output = Disjoint::new(output);
        (0..around.inner.div_ceil(STRIP)).into_par_iter().for_each(|strip| {
            isa.vectorize(
                #[inline(always)]
                || softmax_strip(around, strip * STRIP, input, &output),
            );
        });
    });
}

#[inline(always)]
fn softmax_line(input: &[f32], output: &mut [f32]) {
    let peak = Reduction::Max.of_line(input);
    for (weight, score) in output.iter_mut().zip(input) {
        *weight = exp(score - peak);
    }
    let scale = 1.0 / Reduction::Sum.of_line(output);
    for weight in output {
        *weight *= scale;
    }
}

#[inline(always)]
fn softmax_strip(around: Around, first: usize, input: &[f32], output: &Disjoint) {
    let width = STRIP.min(around.inner - first);
    let lines = (0..around.size).map(|line| line * around.inner + first).map(|start| start..start + width);
    // SAFETY: the ranges lie in this task's columns, which no other task has, and each piece is
    // dropped before the next one is taken.
    #[allow(unsafe_code)]
    let weights = |range| unsafe { output.piece(range) };
    let (mut peaks, mut totals) = ([f32::NEG_INFINITY; STRIP], [0.0; STRIP]);
    for line in lines.clone() {
        Reduction::Max.accumulate(&mut peaks, &input[line]);
    }
    for line in lines.clone() {
        let line_weights = weights(line.clone());
        for ((weight, score), peak) in line_weights.iter_mut().zip(&input[line]).zip(&peaks) {
            *weight = exp(score - peak);
        }
        Reduction::Sum.accumulate(&mut totals, line_weights);
    }
    let scales = totals.map(|total| 1.0 / total);
    for line in lines {
        for (weight, scale) in weights(line).iter_mut().zip(&scales) {
            *weight *= scale;
        }
    }
}
