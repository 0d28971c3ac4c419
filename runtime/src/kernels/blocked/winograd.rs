//! 3×3 convolution of stride 1 by Winograd's method.
//!
//! A task transforms a batch of tiles, some input planes at a time, and multiplies each of their 36
//! points by that point's weights. When all planes are summed, it transforms the sums back.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use super::operands::pack;
use super::prologue::PlanePrologue;
use super::{Layer, PANEL, Run, Split};
use crate::error::Result;
use crate::kernels::dot::Floats;
use crate::kernels::isa::{Vector, VectorKernel, prefetch};
use crate::kernels::tile::{MAX_POSITIONS, Sink, Strip, Sums, VECTORS};
use crate::kernels::winograd::{
    INPUTS, OUTPUTS, POINTS, spread, tile_origins, transform_filter, transform_input, transform_output,
};
use crate::kernels::{BLOCK, Buffer, Cpu};

/// Rough cycles to transform one vector's tile, be it input, output or weights.
const TRANSFORM_CYCLES: f64 = 200.0;
const TAPS: usize = 9;
/// Transformed weights are four times the size. A layer with more pairs of channels than this transforms
/// them anew in each task, which takes no longer than fetching them from memory would.
const MOST_TRANSFORMED_FILTERS: usize = 128 * 128;

pub(super) struct Winograd {
    /// Where the tiles start, down and across.
    origins: [Vec<usize>; 2],
    split: Split,
    /// Input planes that are transformed and multiplied in one pass.
    pass_planes: usize,
    passes: usize,
    /// Of each plane within one point of the transformed input.
    offsets: Vec<usize>,
    /// As the direct convolution packs them or, if transformed, `[group][pass][point][channel][output]`.
    weights: Buffer,
    are_weights_transformed: bool,
    group: usize,
}

impl Winograd {
    /// A rough count, comparable to the direct convolution's.
    pub fn cycles(layer: &Layer) -> f64 {
        let tiles = |axis: usize, size: usize| tile_origins(size, layer.sliding.dilation[axis]).len();
        let tiles = (tiles(0, layer.output.height) * tiles(1, layer.output.width)).next_multiple_of(4) as f64;
        task_cycles(layer, tiles, layer.panels() as f64, false)
    }

    pub fn new(cpu: Cpu, layer: &Layer, weights: &[f32]) -> Result<Self> {
        let (planes, dilation, input_step) = (layer.input.planes(), layer.sliding.dilation, layer.input_step());
        let origins = [tile_origins(layer.output.height, dilation[0]), tile_origins(layer.output.width, dilation[1])];
        let (tiles, keeps_transformed) =
            (origins[0].len() * origins[1].len(), planes * layer.panels() * BLOCK * PANEL <= MOST_TRANSFORMED_FILTERS);
        // A batch and its sums should stay in the second-level cache, unless it has to repay the weights' transform.
        let (most_planes, most_tiles) = if keeps_transformed { (8, 24) } else { (4, 96) };
        let pass_planes = planes.div_ceil(planes.div_ceil(most_planes));
        let sizes = (4..=most_tiles.min(tiles.next_multiple_of(4)))
            .step_by(4)
            .filter(|&size| size % MAX_POSITIONS == 0 || size >= tiles);
        let split = Split::quickest(cpu.workers.threads(), [tiles, layer.panels()], sizes, |tiles, panels| {
            task_cycles(layer, tiles, panels, keeps_transformed)
        });
        let mut conv = Self {
            offsets: (0..pass_planes).map(|plane| plane * split.places_per_task * BLOCK).collect(),
            weights: pack(cpu, layer, weights, |_, weight| weight * input_step)?,
            are_weights_transformed: false,
            group: VECTORS * cpu.isa.lanes(),
            passes: planes.div_ceil(pass_planes),
            origins,
            split,
            pass_planes,
        };
        if keeps_transformed {
            let length = layer.panels() * PANEL / conv.group * conv.passes * conv.pass_weights();
            let mut transformed = Buffer::try_zeros(length)?;
            cpu.chunks(&mut transformed[..length], conv.pass_weights(), |index, target, _| {
                cpu.isa.dispatch(WeightTransform {
                    filters: conv.filters(layer, index / conv.passes, index % conv.passes),
                    target,
                });
            });
            (conv.weights, conv.are_weights_transformed) = (transformed, true);
        }
        Ok(conv)
    }

    // Each point's share of these three has one spare entry, which keeps the points out of each other's cache sets.

    fn pass_weights(&self) -> usize {
        POINTS * (self.pass_planes * BLOCK + 1) * self.group
    }

    fn point_inputs(&self) -> usize {
        (self.pass_planes * self.split.places_per_task + 1) * BLOCK
    }

    fn group_sums(&self) -> usize {
        POINTS * (self.split.places_per_task + 1) * self.group
    }

    fn planes(&self, layer: &Layer, pass: usize) -> Range<usize> {
        pass * self.pass_planes..layer.input.planes().min((pass + 1) * self.pass_planes)
    }

    /// The weights of one pass of one group, before their transform.
    fn filters(&self, layer: &Layer, group: usize, pass: usize) -> &[f32] {
        let (plane_length, planes) = (TAPS * BLOCK * self.group, self.planes(layer, pass));
        &self.weights[(group * layer.input.planes() + planes.start) * plane_length..][..planes.len() * plane_length]
    }

    fn inputs_length(&self) -> usize {
        POINTS * self.point_inputs() + MAX_POSITIONS * BLOCK
    }

    pub fn scratch_length(&self) -> usize {
        let groups = if self.passes == 1 { 1 } else { self.split.panels_per_task * PANEL / self.group };
        self.inputs_length() + self.pass_weights() + groups * self.group_sums()
    }

    pub fn run(&self, cpu: Cpu, run: &Run) {
        cpu.workers.for_each(self.split.tasks(), &|task, scratch| {
            let (tiles, channels) = self.split.task(task, run.layer.output);
            cpu.isa.dispatch((Task { conv: self, run, tiles, channels }, scratch));
        });
    }
}

fn task_cycles(layer: &Layer, tiles: f64, panels: f64, are_weights_transformed: bool) -> f64 {
    let (planes, vectors) = (layer.input.planes() as f64, panels * VECTORS as f64);
    let per_filter = POINTS as f64 * tiles + if are_weights_transformed { 0.5 } else { 1.0 } * TRANSFORM_CYCLES;
    planes * BLOCK as f64 * vectors * per_filter + TRANSFORM_CYCLES * tiles * (planes + vectors)
}

struct WeightTransform<'a> {
    filters: &'a [f32],
    target: &'a mut [f32],
}

impl VectorKernel for WeightTransform<'_> {
    #[inline(always)]
    fn run<S: Vector>(self, simd: S) {
        let (planes, target): (&[S::f32s], &mut [S::f32s]) = (cast_slice(self.filters), cast_slice_mut(self.target));
        let point_length = target.len() / POINTS;
        for (index, plane) in planes.as_chunks::<{ TAPS * BLOCK * VECTORS }>().0.iter().enumerate() {
            for vector in 0..BLOCK * VECTORS {
                let target = &mut target[index * BLOCK * VECTORS + vector..][..(POINTS - 1) * point_length + 1];
                for tap in 0..TAPS {
                    prefetch(plane.as_ptr().wrapping_add(plane.len() + vector * TAPS + tap));
                }
                transform_filter(
                    simd,
                    #[inline(always)]
                    |row, column| plane[(row * 3 + column) * BLOCK * VECTORS + vector],
                    #[inline(always)]
                    |column, points| spread(points, &mut target[column * INPUTS * point_length..], point_length),
                );
            }
        }
    }
}

struct Task<'a> {
    conv: &'a Winograd,
    run: &'a Run<'a>,
    tiles: Range<usize>,
    channels: Range<usize>,
}

impl VectorKernel for (Task<'_>, &mut [f32]) {
    #[inline(always)]
    fn run<S: Vector>(self, simd: S) {
        let (task @ Task { conv, run, .. }, scratch) = self;
        let (inputs, rest) = scratch.split_at_mut(conv.inputs_length());
        let (spare_weights, all_sums) = rest.split_at_mut(conv.pass_weights());
        for pass in 0..conv.passes {
            let planes = conv.planes(run.layer, pass);
            for (plane, offset) in planes.clone().zip(&conv.offsets) {
                task.transform_plane(simd, plane, cast_slice_mut(&mut inputs[*offset..]));
            }
            for (index, channel) in task.channels.clone().step_by(conv.group).enumerate() {
                let group = channel / conv.group;
                let weights: &[Sums<S>] = cast_slice(if conv.are_weights_transformed {
                    &conv.weights[(group * conv.passes + pass) * conv.pass_weights()..][..conv.pass_weights()]
                } else {
                    WeightTransform { filters: conv.filters(run.layer, group, pass), target: spare_weights }.run(simd);
                    spare_weights
                });
                let start = if conv.passes == 1 { 0 } else { index * conv.group_sums() };
                let sums: &mut [Sums<S>] = cast_slice_mut(&mut all_sums[start..][..conv.group_sums()]);
                let points =
                    weights.chunks(weights.len() / POINTS).zip(sums.chunks_mut(conv.split.places_per_task + 1));
                for (point, (weights, sums)) in points.enumerate() {
                    let strip = Strip {
                        dot: Floats(simd),
                        input: &inputs[point * conv.point_inputs()..],
                        offsets: &conv.offsets[..planes.len()],
                        weights,
                        initial: [simd.splat_f32s(0.0); VECTORS],
                        positions: task.tiles.len(),
                    };
                    strip.run::<BLOCK>(&mut SumWriter { simd, sums, adds: pass > 0 });
                }
                if pass + 1 == conv.passes {
                    for vector in 0..VECTORS.min((task.channels.end - channel) / S::F32_LANES) {
                        task.write_channels(simd, channel + vector * S::F32_LANES, &cast_slice(sums)[vector..]);
                    }
                }
            }
        }
    }
}

impl Task<'_> {
    /// The row and column of each tile's first output.
    #[inline(always)]
    fn origins(&self) -> impl Iterator<Item = [usize; 2]> {
        let [rows, columns] = &self.conv.origins;
        let (mut row, mut column) = (self.tiles.start / columns.len(), self.tiles.start % columns.len());
        self.tiles.clone().map(move |_| {
            let origin = [rows[row], columns[column]];
            (row, column) = if column + 1 == columns.len() { (row + 1, 0) } else { (row, column + 1) };
            origin
        })
    }

    #[inline(always)]
    fn transform_plane<S: Vector>(&self, simd: S, plane: usize, target: &mut [S::f32s]) {
        let Some(prologue) = &self.run.layer.prologue else {
            return self.transform_tiles(
                simd,
                plane,
                target,
                #[inline(always)]
                |_, value| value,
            );
        };
        let PlanePrologue { scale, shift, limits: [low, high], rounder } = prologue.of_plane(plane, BLOCK);
        let [low, high, rounder] = [simd.splat_f32s(low), simd.splat_f32s(high), simd.splat_f32s(rounder)];
        self.transform_tiles(
            simd,
            plane,
            target,
            #[inline(always)]
            |slot, value| {
                let lane = slot * S::F32_LANES;
                let normed = simd.multiply_add(value, simd.read(&scale[lane..]), simd.read(&shift[lane..]));
                simd.sub_f32s(simd.add_f32s(simd.min_f32s(high, simd.max_f32s(low, normed)), rounder), rounder)
            },
        );
    }

    #[inline(always)]
    fn transform_tiles<S: Vector>(
        &self,
        simd: S,
        plane: usize,
        target: &mut [S::f32s],
        prologue: impl Fn(usize, S::f32s) -> S::f32s,
    ) {
        let (Layer { input, sliding, .. }, slots) = (self.run.layer, BLOCK / S::F32_LANES);
        let plane: &[S::f32s] = cast_slice(&self.run.input[plane * input.plane_length()..][..input.plane_length()]);
        let (row_length, distance) = (input.width * slots, self.conv.point_inputs() / S::F32_LANES);
        for (tile, [top, left]) in self.origins().enumerate() {
            // Padding is whatever lies outside these rows; places before them wrap round to huge numbers.
            let (mut rows, mut columns): ([&[S::f32s]; INPUTS], _) = ([&[]; INPUTS], [0; INPUTS]);
            for index in 0..INPUTS {
                let y = (top + index * sliding.dilation[0]).wrapping_sub(sliding.padding[0]);
                if y < input.height {
                    rows[index] = &plane[y * row_length..][..row_length];
                }
                columns[index] =
                    (left + index * sliding.dilation[1]).wrapping_sub(sliding.padding[1]).wrapping_mul(slots);
            }
            for slot in 0..slots {
                let target = &mut target[tile * slots + slot..];
                transform_input(
                    simd,
                    #[inline(always)]
                    |row, column| match rows[row].get(columns[column] + slot) {
                        Some(&value) => prologue(slot, value),
                        None => simd.splat_f32s(0.0),
                    },
                    #[inline(always)]
                    |column, points| spread(points, &mut target[column * INPUTS * distance..], distance),
                );
            }
        }
    }

    /// Finishes one vector of output channels. `sums` starts with that vector's first sum.
    #[inline(always)]
    fn write_channels<S: Vector>(&self, simd: S, channel: usize, sums: &[S::f32s]) {
        let Run { layer: Layer { output: image, sliding, activation, .. }, residual, output, bias, .. } = self.run;
        let (bias, distance) = (simd.read(&bias[channel..]), (self.conv.split.places_per_task + 1) * VECTORS);
        let plane_start = channel / BLOCK * image.plane_length() + channel % BLOCK;
        for (tile, [top, left]) in self.origins().enumerate() {
            let sums = &sums[tile * VECTORS..];
            let mut values = transform_output(
                simd,
                #[inline(always)]
                |point| sums[point * distance],
            );
            let place = |index: usize| {
                let (y, x) =
                    (top + index / OUTPUTS * sliding.dilation[0], left + index % OUTPUTS * sliding.dilation[1]);
                (y < image.height && x < image.width).then_some(plane_start + (y * image.width + x) * BLOCK)
            };
            let values = values.as_flattened_mut();
            for (index, value) in values.iter_mut().enumerate() {
                *value = simd.add_f32s(*value, bias);
                if let (Some(residual), Some(start)) = (residual, place(index)) {
                    *value = simd.add_f32s(*value, simd.read(&residual[start..]));
                }
            }
            activation.apply(cast_slice_mut(values));
            for (index, &value) in values.iter().enumerate() {
                if let Some(start) = place(index) {
                    // SAFETY: a pixel belongs to one tile, and these channels of that tile to this
                    // task alone. The piece is dropped before the next one is taken.
                    #[allow(unsafe_code)]
                    simd.write(value, unsafe { output.piece(start..start + S::F32_LANES) });
                }
            }
        }
    }
}

struct SumWriter<'a, S: Vector> {
    simd: S,
    sums: &'a mut [Sums<S>],
    /// Whether earlier passes have left their sums.
    adds: bool,
}

impl<S: Vector> Sink<S> for SumWriter<'_, S> {
    #[inline(always)]
    fn prepare(&mut self, first_tile: usize, tiles: usize) {
        if self.adds {
            self.sums[first_tile..][..tiles]
                .as_flattened()
                .iter()
                .step_by(BLOCK / S::F32_LANES)
                .for_each(|line| prefetch(line));
        }
    }

    #[inline(always)]
    fn store(&mut self, first_tile: usize, sums: &[Sums<S>]) {
        for (total, &sum) in self.sums[first_tile..].as_flattened_mut().iter_mut().zip(sums.as_flattened()) {
            *total = if self.adds { self.simd.add_f32s(*total, sum) } else { sum };
        }
    }
}
