//! Direct convolution, in any precision.
//!
//! A task copies the input rows behind one band of output into a zero-padded buffer, with columns
//! sorted by their remainder of the stride. Every tap is then a fixed offset, and neighbouring
//! outputs read neighbouring inputs, whatever the padding, stride and dilation.

use std::ops::Range;

use bytemuck::cast_slice;
use pulp::Simd;

use super::operands::{PackedWeights, RowCopy, copy_bytes, input_offset};
use super::row_writer::RowWriter;
use super::{Layer, Parameters, Prologue, Run, Split};
use crate::error::Result;
use crate::kernels::dot::{Dot, DotKernel, Operands};
use crate::kernels::layout::pad_row;
use crate::kernels::tile::{MAX_POSITIONS, Strip, Sums, VECTORS};
use crate::kernels::{BLOCK, Cpu};

/// A band's input should stay in the second-level cache beside the weights.
const BAND_WORDS: usize = 64 << 10;
/// A band may outgrow that to have this many pixels, which repay fetching the weights.
const ENOUGH_PIXELS: usize = 300;

pub(super) struct Direct {
    operands: Operands,
    band: Band,
    weights: PackedWeights,
    offsets: Vec<usize>,
    split: Split,
    /// Whether the layer before has done the prologue.
    pub reads_bytes: bool,
    /// The next layer's prologue and offset, if the result is stored as that layer's bytes.
    pub written_bytes: Option<(Prologue, u8)>,
}

/// The padded copy, stored as `[plane][row][phase][column][word]`.
struct Band {
    rows: usize,
    /// Input rows from one of the band's rows to the next: those that no tap reads are left out.
    row_step: usize,
    phases: usize,
    phase_length: usize,
}

impl Band {
    fn new(layer: &Layer, words: usize, output_rows: usize) -> Self {
        let (sliding, [stride_y, stride_x]) = (layer.sliding, layer.sliding.stride);
        let row_step = if sliding.kernel[0] == 1 { stride_y } else { 1 };
        Self {
            rows: (output_rows - 1) * stride_y / row_step + sliding.span(0),
            row_step,
            phases: stride_x.min(sliding.span(1)),
            phase_length: (layer.output.width + (sliding.span(1) - 1) / stride_x) * words,
        }
    }

    fn row_length(&self) -> usize {
        self.phases * self.phase_length
    }

    fn plane_length(&self) -> usize {
        self.rows * self.row_length()
    }
}

impl Direct {
    /// A rough count, for a CPU that does one multiply-add of 16 lanes in each cycle.
    pub fn cycles(layer: &Layer, operands: Operands) -> f64 {
        let depth = layer.input.planes() * layer.input.lanes * layer.sliding.kernel[0] * layer.sliding.kernel[1];
        let vectors = layer.output.height * layer.output.width * layer.panels() * VECTORS;
        vectors as f64 * depth as f64 / operands.channels_in_word() as f64
    }

    pub fn new(cpu: Cpu, layer: &Layer, parameters: &Parameters, operands: Operands) -> Result<Self> {
        let Layer { input, output, sliding, .. } = layer;
        let words = input.lanes / operands.channels_in_word();
        let band_words = |rows: usize| input.planes().saturating_mul(Band::new(layer, words, rows).plane_length());
        let fits = |&rows: &usize| rows <= ENOUGH_PIXELS.div_ceil(output.width) || band_words(rows) <= BAND_WORDS;
        let row_cycles = Self::cycles(layer, operands) / (output.height * layer.panels()) as f64;
        let task_cycles = |rows: f64, panels: f64| {
            let copying = 4.0 * (band_words(rows.ceil() as usize) * operands.channels_in_word() / BLOCK) as f64;
            // Fetching a panel's weights takes about as long as using them on four pixels.
            copying + panels * row_cycles * (rows + 4.0 / output.width as f64)
        };
        let sizes = (1..=output.height).take_while(fits);
        let split = Split::quickest(cpu.workers.threads(), [output.height, layer.panels()], sizes, task_cycles);

        let (band, stride_x, mut offsets) =
            (Band::new(layer, words, split.places_per_task), sliding.stride[1], Vec::new());
        for plane in 0..input.planes() {
            for y in (0..sliding.span(0)).step_by(sliding.dilation[0]) {
                for x in (0..sliding.span(1)).step_by(sliding.dilation[1]) {
                    let in_row = x % stride_x * band.phase_length + x / stride_x * words;
                    offsets.push(plane * band.plane_length() + y * band.row_length() + in_row);
                }
            }
        }
        Ok(Self {
            operands,
            band,
            weights: PackedWeights::new(cpu, layer, parameters, operands)?,
            offsets,
            split,
            reads_bytes: false,
            written_bytes: None,
        })
    }

    pub fn operands(&self) -> Operands {
        self.operands
    }

    pub fn scratch_length(&self, layer: &Layer) -> usize {
        layer.input.planes() * self.band.plane_length() + MAX_POSITIONS * layer.input.lanes
    }

    pub fn run(&self, cpu: Cpu, run: &Run) {
        cpu.workers.for_each(self.split.tasks(), &|task, band| {
            let (rows, channels) = self.split.task(task, run.layer.output);
            self.operands.dispatch(cpu.isa, Task { conv: self, run, band, rows, channels });
        });
    }
}

struct Task<'a> {
    conv: &'a Direct,
    run: &'a Run<'a>,
    band: &'a mut [f32],
    rows: Range<usize>,
    channels: Range<usize>,
}

impl DotKernel for Task<'_> {
    #[inline(always)]
    fn run<D: Dot, const WORDS: usize>(mut self, dot: D) {
        self.fill_band(D::OPERANDS);
        if matches!(D::OPERANDS, Operands::F32) && self.run.layer.input.lanes == 1 {
            self.convolve::<D, 1>(dot);
        } else {
            self.convolve::<D, WORDS>(dot);
        }
    }
}

impl Task<'_> {
    #[inline(always)]
    fn fill_band(&mut self, operands: Operands) {
        let (layer @ Layer { input, sliding, .. }, band) = (self.run.layer, &self.conv.band);
        let ([stride_y, stride_x], [top, left]) = (sliding.stride, sliding.padding);
        let row_length = input.row_length() / if self.conv.reads_bytes { size_of::<f32>() } else { 1 };
        let (planes, offset) = (self.run.input.chunks(input.height * row_length), input_offset(operands, layer));
        let rows = (self.rows.len() - 1) * stride_y / band.row_step + sliding.span(0);
        for (index, (plane, padded)) in planes.zip(self.band.chunks_mut(band.plane_length())).enumerate() {
            let prologue = layer.prologue.as_ref().map(|prologue| prologue.of_plane(index, input.lanes));
            for (index, padded_row) in padded.chunks_mut(band.row_length()).take(rows).enumerate() {
                let y = (self.rows.start * stride_y + index * band.row_step).wrapping_sub(top);
                let row = if y < input.height { &plane[y * row_length..][..row_length] } else { &[] };
                for (phase, padded) in padded_row.chunks_mut(band.phase_length).enumerate() {
                    let columns = [stride_x, phase, left];
                    if self.conv.reads_bytes {
                        copy_bytes(row, columns, offset as u8, padded);
                    } else if input.lanes == BLOCK {
                        RowCopy { row: row.as_chunks().0, columns, padded }.run(operands, prologue, offset);
                    } else if let (inside, Some(prologue)) = (pad_row(row, columns, padded), prologue) {
                        for value in inside {
                            *value = prologue.float(0, *value);
                        }
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn convolve<D: Dot, const WORDS: usize>(&self, dot: D) {
        let Direct { band, weights, offsets, .. } = self.conv;
        let (layer, group, depth) = (self.run.layer, VECTORS * D::Simd::F32_LANES, offsets.len() * WORDS);
        let [words, initial, scales, bias]: [&[Sums<D::Simd>]; 4] =
            [&weights.words, &weights.initial, &weights.scales, self.run.bias].map(cast_slice);
        let row_distance = layer.sliding.stride[0] / band.row_step * band.row_length();
        for channel in self.channels.clone().step_by(group) {
            let (index, plane) = (channel / group, channel / BLOCK);
            let vectors = VECTORS.min((self.channels.end - channel) / D::Simd::F32_LANES);
            let bytes = self.conv.written_bytes.as_ref().map(|(prologue, offset)| {
                let last_plane = (channel + (vectors - 1) * D::Simd::F32_LANES) / BLOCK;
                ([prologue.of_plane(plane, BLOCK), prologue.of_plane(last_plane, BLOCK)], *offset)
            });
            let (scales, bias) = (scales[index], bias[index]);
            let mut writer = RowWriter { run: self.run, dot, start: 0, channel, vectors, scales, bias, bytes };
            for row in self.rows.clone() {
                let strip = Strip {
                    dot,
                    input: &self.band[(row - self.rows.start) * row_distance..],
                    offsets,
                    weights: &words[index * depth..][..depth],
                    initial: if D::OPERANDS.are_integers() { initial[index] } else { bias },
                    positions: layer.output.width,
                };
                writer.start = plane * layer.output.plane_length() + row * layer.output.row_length();
                strip.run::<WORDS>(&mut writer);
            }
        }
    }
}
