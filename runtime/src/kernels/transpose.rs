//! Reorders a tensor's axes.

use bytemuck::{Pod, cast_slice, cast_slice_mut};

use super::isa::{Vector, VectorKernel};
use super::{Around, BLOCK, Cpu, Disjoint, Image, TASK_VALUES};

/// Lines of the output that are filled together, so that each cache line of the input is used whole.
const TILE: usize = 16;

#[derive(Clone, Copy)]
struct Axis {
    size: usize,
    input_stride: usize,
    output_stride: usize,
}

pub struct Transpose {
    /// The output's innermost axis.
    line: Axis,
    /// The input's innermost axis, unless that is the same.
    across: Axis,
    others: Vec<Axis>,
}

impl Transpose {
    pub fn new(shape: &[usize], order: &[usize]) -> Self {
        let (mut axes, mut output_stride) = (Vec::<Axis>::new(), 1);
        for Around { size, inner } in
            order.iter().rev().map(|&axis| Around::new(shape, axis)).filter(|axis| axis.size > 1)
        {
            match axes.last_mut() {
                Some(last) if last.size * last.input_stride == inner => last.size *= size,
                _ => axes.push(Axis { size, input_stride: inner, output_stride }),
            }
            output_stride *= size;
        }
        let mut take = |place: Option<usize>| {
            place.map_or(Axis { size: 1, input_stride: 1, output_stride: 1 }, |place| axes.remove(place))
        };
        let line = take((output_stride > 1).then_some(0));
        let across = axes
            .iter()
            .position(|axis| axis.input_stride == 1)
            .map_or(Axis { size: 1, ..line }, |place| axes.remove(place));
        Self { line, across, others: axes }
    }

    pub fn run<T: Pod + Send + Sync>(&self, cpu: Cpu, input: &[T], output: &mut [T]) {
        let (Self { line, across, others }, output) = (self, Disjoint::new(output));
        let tiles = across.size.div_ceil(TILE);
        let count = tiles * others.iter().map(|axis| axis.size).product::<usize>();
        let per_task = TASK_VALUES.div_ceil(line.size * across.size.min(TILE));
        cpu.workers.for_each(count.div_ceil(per_task), &|task, _| {
            for index in task * per_task..count.min((task + 1) * per_task) {
                let (first, mut rest) = (index % tiles * TILE, index / tiles);
                let (mut from, mut to) = (first * across.input_stride, first * across.output_stride);
                for axis in others {
                    (from, to) =
                        (from + rest % axis.size * axis.input_stride, to + rest % axis.size * axis.output_stride);
                    rest /= axis.size;
                }
                cpu.isa.dispatch(Lines {
                    input: &input[from..],
                    output: &output,
                    start: to,
                    size: [TILE.min(across.size - first), line.size],
                    strides: [line.input_stride, across.output_stride],
                });
            }
        });
    }
}

pub fn to_plain(cpu: Cpu, blocked: Image, input: &[f32], output: &mut [f32]) {
    let (pixels, output) = (blocked.height * blocked.width, Disjoint::new(output));
    for_each_strip(cpu, blocked, |channel, channels, pixel, count| Lines {
        input: &input[channel * pixels + pixel * BLOCK..],
        output: &output,
        start: channel * pixels + pixel,
        size: [channels, count],
        strides: [BLOCK, pixels],
    });
}

/// Padded lanes become zeros.
pub fn to_blocked(cpu: Cpu, blocked: Image, input: &[f32], output: &mut [f32]) {
    let pixels = blocked.height * blocked.width;
    let padded_plane = &mut output[blocked.channels / BLOCK * blocked.plane_length()..];
    cpu.chunks(padded_plane, TASK_VALUES, |_, values, _| values.fill(0.0));
    let output = Disjoint::new(output);
    for_each_strip(cpu, blocked, |channel, channels, pixel, count| Lines {
        input: &input[channel * pixels + pixel..],
        output: &output,
        start: channel * pixels + pixel * BLOCK,
        size: [count, channels],
        strides: [pixels, BLOCK],
    });
}

/// `lines` gets the first channel and the number of channels, then the same for the pixels.
fn for_each_strip<'a>(cpu: Cpu, image: Image, lines: impl Fn(usize, usize, usize, usize) -> Lines<'a, f32> + Sync) {
    const STRIP: usize = TASK_VALUES / BLOCK;
    let pixels = image.height * image.width;
    let strips = pixels.div_ceil(STRIP);
    let (count, per_task) = (image.planes() * strips, (STRIP / pixels).max(1));
    cpu.workers.for_each(count.div_ceil(per_task), &|task, _| {
        for index in task * per_task..count.min((task + 1) * per_task) {
            let (channel, pixel) = (index / strips * BLOCK, index % strips * STRIP);
            cpu.isa.dispatch(lines(channel, BLOCK.min(image.channels - channel), pixel, STRIP.min(pixels - pixel)));
        }
    });
}

/// Lines of the output that belong to one task alone. Place `j` of line `i` is `input[j * stride + i]`.
struct Lines<'a, T> {
    input: &'a [T],
    output: &'a Disjoint<'a, T>,
    start: usize,
    /// The number of lines and their length.
    size: [usize; 2],
    /// Between places in the input, and between lines in the output.
    strides: [usize; 2],
}

impl<T: Pod> VectorKernel for Lines<'_, T> {
    #[inline(always)]
    fn run<S: Vector>(self, simd: S) {
        let (Self { input, output, start, size: [lines, length], strides: [stride, line_stride] }, lanes) =
            (self, S::F32_LANES);
        let piece = |line: usize, place: usize, length: usize| {
            let start = start + line * line_stride + place;
            // SAFETY: these lines belong to this task alone, and each piece is dropped before the next one is taken.
            #[allow(unsafe_code)]
            unsafe {
                output.piece(start..start + length)
            }
        };
        if stride == 1 && lines == 1 {
            return piece(0, 0, length).copy_from_slice(&input[..length]);
        }
        for first in (0..lines).step_by(lanes) {
            let count = lanes.min(lines - first);
            for place in (0..length).step_by(lanes) {
                let (input, places) = (&input[place * stride + first..], lanes.min(length - place));
                if size_of::<T>() == size_of::<f32>() && (places - 1) * stride + lanes <= input.len() {
                    // What is read beyond the lines or repeated beyond the places is dropped.
                    turn(
                        simd,
                        #[inline(always)]
                        |row| simd.read(cast_slice(&input[row.min(places - 1) * stride..])),
                        #[inline(always)]
                        |line, vector| match (line < count, places == lanes) {
                            (true, true) => simd.write(vector, cast_slice_mut(piece(first + line, place, lanes))),
                            (true, false) => {
                                piece(first + line, place, places).copy_from_slice(&cast_slice(&[vector])[..places])
                            }
                            (false, _) => {}
                        },
                    );
                } else {
                    for line in 0..count {
                        for (index, value) in piece(first + line, place, places).iter_mut().enumerate() {
                            *value = input[index * stride + line];
                        }
                    }
                }
            }
        }
    }
}

/// Transposes a square of as many vectors as each has lanes.
#[inline(always)]
pub(super) fn turn<S: Vector>(simd: S, load: impl Fn(usize) -> S::f32s, mut store: impl FnMut(usize, S::f32s)) {
    let (lanes, mut rows) = (S::F32_LANES, [simd.splat_f32s(0.0); BLOCK]);
    for (index, row) in rows[..lanes].iter_mut().enumerate() {
        *row = load(index);
    }
    for _ in 0..lanes.ilog2() {
        let before = rows;
        for index in 0..lanes / 2 {
            [rows[2 * index], rows[2 * index + 1]] = simd.zip(before[index], before[index + lanes / 2]);
        }
    }
    for (index, &row) in rows[..lanes].iter().enumerate() {
        store(index, row);
    }
}
