//! Sums, maxima and softmax along one axis.

use super::{Around, BLOCK, Cpu, Disjoint, TASK_VALUES, exp};

/// Neighbouring reductions or softmaxes that one task computes side by side.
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

/// Calls `work` with the number of each slab and the first column of each of its strips.
fn for_each_strip(cpu: Cpu, around: Around, slabs: usize, work: impl Fn(usize, usize) + Sync) {
    let (strips, per_task) =
        (around.inner.div_ceil(STRIP), TASK_VALUES.div_ceil(around.size * around.inner.min(STRIP)));
    cpu.tasks(
        (slabs * strips).div_ceil(per_task),
        #[inline(always)]
        |task, _| {
            for index in task * per_task..(slabs * strips).min((task + 1) * per_task) {
                if strips == 1 { work(index, 0) } else { work(index / strips, index % strips * STRIP) }
            }
        },
    );
}

pub fn reduce(cpu: Cpu, around: Around, reduction: Reduction, input: &[f32], output: &mut [f32]) {
    let (slabs, output) = (output.len() / around.inner, Disjoint::new(output));
    for_each_strip(
        cpu,
        around,
        slabs,
        #[inline(always)]
        |slab, first| {
            let (start, slab) =
                (slab * around.inner + first, &input[slab * around.slab_length()..][..around.slab_length()]);
            // SAFETY: each strip of each slab is handed out once.
            #[allow(unsafe_code)]
            let totals = unsafe { output.piece(start..start + STRIP.min(around.inner - first)) };
            if around.inner == 1 {
                totals[0] = reduction.of_line(slab);
                return;
            }
            totals.fill(reduction.identity());
            for line in slab.chunks(around.inner) {
                reduction.accumulate(totals, &line[first..]);
            }
        },
    );
}

/// Sets each label to the class whose score is highest there; of equal ones, the first.
/// `best` is working space, and each class has at least as many scores as there are labels.
#[inline(always)]
pub fn keep_best<'a>(classes: impl Iterator<Item = &'a [f32]>, best: &mut [f32], labels: &mut [u8]) {
    for (class, scores) in (0..=u8::MAX).zip(classes) {
        keep_better(class, scores, best, labels);
    }
}

/// One class's part of [`keep_best`]. Classes must come in order.
#[inline(always)]
pub fn keep_better(class: u8, scores: &[f32], best: &mut [f32], labels: &mut [u8]) {
    if class == 0 {
        best[..labels.len()].fill(f32::NEG_INFINITY);
        labels.fill(0);
    }
    for ((label, best), &score) in labels.iter_mut().zip(best).zip(scores) {
        *label = if score > *best { class } else { *label };
        *best = if score > *best { score } else { *best };
    }
}

pub fn softmax(cpu: Cpu, around: Around, input: &[f32], output: &mut [f32]) {
    if around.inner == 1 {
        return cpu.chunks(
            output,
            around.size,
            #[inline(always)]
            |line, output, _| {
                softmax_line(&input[line * around.size..][..around.size], output);
            },
        );
    }
    let output = Disjoint::new(output);
    for_each_strip(
        cpu,
        around,
        input.len() / around.slab_length(),
        #[inline(always)]
        |slab, first| {
            softmax_strip(around, [slab, first], input, &output);
        },
    );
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
fn softmax_strip(around: Around, [slab, first]: [usize; 2], input: &[f32], output: &Disjoint) {
    let width = STRIP.min(around.inner - first);
    let lines = (0..around.size)
        .map(|line| (slab * around.size + line) * around.inner + first)
        .map(|start| start..start + width);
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
