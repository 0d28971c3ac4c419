//! Direct convolution with bias, residual and activation fused in.
//!
//! A task copies the input rows behind one band of output into a zero-padded buffer, with columns
//! sorted by their remainder of the stride. Every tap is then a fixed offset, and neighbouring
//! outputs read neighbouring inputs, whatever the padding, stride and dilation.

use std::ops::Range;

use rayon::prelude::*;

use super::buffer::Disjoint;
use super::isa::{Vector, VectorKernel};
use super::layout::pad_row;
use super::tile::{MAX_POSITIONS, Sink, Strip, Sums, VECTORS};
use super::{Activation, BLOCK, Buffer, Image, InstructionSet, Scratch, Sliding};

/// Output channels that one task owns at the least: whole blocks on every instruction set.
const PANEL: usize = VECTORS * BLOCK;
/// A band's input should stay in the second-level cache beside the weights.
const BAND_VALUES: usize = 64 << 10;
/// Fewer pixels than this in a band do not repay fetching the weights.
const MIN_BAND_PIXELS: usize = 300;

/// Reads either layout and writes the blocked one.
pub struct Convolution {
    isa: InstructionSet,
    input: Image,
    output: Image,
    sliding: Sliding,
    band: Band,
    /// `[group of output channels][plane][row][column][lane][channel in group]`
    weights: Buffer,
    bias: Buffer,
    offsets: Vec<usize>,
    activation: Activation,
    panels_per_task: usize,
}

/// The padded copy, stored as `[plane][row][phase][column][lane]`.
struct Band {
    output_rows: usize,
    rows: usize,
    phases: usize,
    phase_length: usize,
}

impl Band {
    fn row_length(&self) -> usize {
        self.phases * self.phase_length
    }

    fn plane_length(&self) -> usize {
        self.rows * self.row_length()
    }
}

impl Convolution {
    /// `input` must have no padded lanes. The parameters are ONNX's weights and bias.
    pub fn new(
        isa: InstructionSet,
        threads: usize,
        [input, output]: [Image; 2],
        sliding: Sliding,
        [weights, bias]: [&[f32]; 2],
        activation: Activation,
    ) -> Self {
        let [stride_y, stride_x] = sliding.stride;
        let phases = stride_x.min(sliding.span(1));
        let phase_length = (output.width + (sliding.span(1) - 1) / stride_x) * input.lanes;
        let rows_in_cache = BAND_VALUES / (input.planes() * phases * phase_length * stride_y);
        let wanted_rows =
            rows_in_cache.min(output.height.div_ceil(4 * threads)).max(MIN_BAND_PIXELS.div_ceil(output.width));
        let output_rows = output.height.div_ceil(output.height.div_ceil(wanted_rows));
        let band = Band { output_rows, rows: (output_rows - 1) * stride_y + sliding.span(0), phases, phase_length };

        let mut offsets = Vec::new();
        for plane in 0..input.planes() {
            for y in (0..sliding.span(0)).step_by(sliding.dilation[0]) {
                for x in (0..sliding.span(1)).step_by(sliding.dilation[1]) {
                    let in_row = x % stride_x * phase_length + x / stride_x * input.lanes;
                    offsets.push(plane * band.plane_length() + y * band.row_length() + in_row);
                }
            }
        }

        let panels = output.channels.div_ceil(PANEL);
        let tasks_per_band = (4 * threads).div_ceil(output.height.div_ceil(output_rows)).min(panels);
        let mut padded_bias = Buffer::zeros(panels * PANEL);
        padded_bias[..bias.len()].copy_from_slice(bias);
        Self {
            weights: pack(weights, input, output.channels, VECTORS * isa.lanes()),
            bias: padded_bias,
            panels_per_task: panels.div_ceil(tasks_per_band),
            isa,
            input,
            output,
            sliding,
            band,
            offsets,
            activation,
        }
    }

    pub fn scratch_length(&self) -> usize {
        self.input.planes() * self.band.plane_length() + MAX_POSITIONS * self.input.lanes
    }

    pub fn run(&self, input: &[f32], residual: Option<&[f32]>, output: &mut [f32], scratch: &Scratch) {
        let output = Disjoint::new(output);
        let (channels, task_channels) = (self.output.planes() * BLOCK, self.panels_per_task * PANEL);
        let (height, band_rows) = (self.output.height, self.band.output_rows);
        let tasks_per_band = channels.div_ceil(task_channels);
        (0..height.div_ceil(band_rows) * tasks_per_band).into_par_iter().with_max_len(1).for_each(|task| {
            let (row, channel) = (task / tasks_per_band * band_rows, task % tasks_per_band * task_channels);
            self.isa.dispatch(Task {
                conv: self,
                input,
                residual,
                output: &output,
                band: &mut scratch.borrow(),
                rows: row..height.min(row + band_rows),
                channels: channel..channels.min(channel + task_channels),
            });
        });
    }
}

fn pack(weights: &[f32], input: Image, outputs: usize, group: usize) -> Buffer {
    let depth = weights.len() / outputs;
    let taps = depth / input.channels;
    let mut packed = Buffer::zeros(outputs.next_multiple_of(PANEL) * depth);
    for (output, filter) in weights.chunks(depth).enumerate() {
        let column = &mut packed[output / group * depth * group + output % group..];
        for (channel, window) in filter.chunks(taps).enumerate() {
            let first = channel / input.lanes * taps * input.lanes + channel % input.lanes;
            for (tap, &weight) in window.iter().enumerate() {
                column[(first + tap * input.lanes) * group] = weight;
            }
        }
    }
    packed
}

struct Task<'a> {
    conv: &'a Convolution,
    input: &'a [f32],
    residual: Option<&'a [f32]>,
    output: &'a Disjoint<'a>,
    band: &'a mut [f32],
    rows: Range<usize>,
    channels: Range<usize>,
}

impl VectorKernel for Task<'_> {
    #[inline(always)]
    fn run<S: Vector>(mut self, simd: S) {
        if self.conv.input.lanes == BLOCK {
            self.fill_band::<BLOCK>();
            self.convolve::<S, BLOCK>(simd);
        } else {
            self.fill_band::<1>();
            self.convolve::<S, 1>(simd);
        }
    }
}

impl Task<'_> {
    #[inline(always)]
    fn fill_band<const LANES: usize>(&mut self) {
        let Convolution { input, sliding, band, .. } = self.conv;
        let ([stride_y, stride_x], [top, left]) = (sliding.stride, sliding.padding);
        for (plane, padded) in self.input.chunks(input.plane_length()).zip(self.band.chunks_mut(band.plane_length())) {
            for (index, padded_row) in padded.chunks_mut(band.row_length()).enumerate() {
                let y = (self.rows.start * stride_y + index).wrapping_sub(top);
                if y >= input.height {
                    padded_row.fill(0.0);
                    continue;
                }
                let row = plane[y * input.row_length()..][..input.row_length()].as_chunks::<LANES>().0;
                for (phase, columns) in padded_row.chunks_mut(band.phase_length).enumerate() {
                    pad_row(row, [stride_x, phase, left], [0.0; LANES], columns.as_chunks_mut().0);
                }
            }
        }
    }

    #[inline(always)]
    fn convolve<S: Vector, const LANES: usize>(&self, simd: S) {
        let conv = self.conv;
        let (group, depth) = (VECTORS * S::F32_LANES, conv.offsets.len() * LANES);
        let weights: &[Sums<S>] = bytemuck::cast_slice(&conv.weights);
        let bias: &[Sums<S>] = bytemuck::cast_slice(&conv.bias);
        for channel in self.channels.clone().step_by(group) {
            for row in self.rows.clone() {
                let strip = Strip {
                    simd,
                    input: &self.band[(row - self.rows.start) * conv.sliding.stride[0] * conv.band.row_length()..],
                    offsets: &conv.offsets,
                    weights: &weights[channel / group * depth..][..depth],
                    initial: bias[channel / group],
                    positions: conv.output.width,
                };
                strip.run::<LANES>(&mut RowWriter { task: self, simd, channel, row });
            }
        }
    }
}

struct RowWriter<'a, S> {
    task: &'a Task<'a>,
    simd: S,
    channel: usize,
    row: usize,
}

impl<S: Vector> Sink<S> for RowWriter<'_, S> {
    #[inline(always)]
    fn store(&mut self, first_position: usize, sums: &[Sums<S>]) {
        let Task { conv, residual, output, channels, .. } = self.task;
        let vectors_per_pixel = BLOCK / S::F32_LANES;
        for vector in 0..VECTORS {
            let channel = self.channel + vector * S::F32_LANES;
            if channel >= channels.end {
                break;
            }
            let start = channel / BLOCK * conv.output.plane_length()
                + self.row * conv.output.row_length()
                + first_position * BLOCK;
            let range = start..start + sums.len() * BLOCK;
            // SAFETY: the range lies in this task's rows of this task's planes, which no other task
            // has, and the piece is dropped before the next one is taken.
            #[allow(unsafe_code)]
            let pixels = unsafe { output.piece(range.clone()) };
            let slot = channel % BLOCK / S::F32_LANES;
            let targets: &mut [S::f32s] = bytemuck::cast_slice_mut(pixels);
            let residual: Option<&[S::f32s]> = residual.map(|values| bytemuck::cast_slice(&values[range]));
            for (position, sums) in sums.iter().enumerate() {
                let index = position * vectors_per_pixel + slot;
                targets[index] = match residual {
                    Some(residual) => self.simd.add_f32s(sums[vector], residual[index]),
                    None => sums[vector],
                };
            }
            if slot + 1 == vectors_per_pixel {
                conv.activation.apply(pixels);
            }
        }
    }
}
