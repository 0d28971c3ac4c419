//! 3×3×3 convolution of stride 1 by Winograd's method across slices and rows.
//!
//! Vectors run along the rows, where the three taps stay direct, so the transforms never move a
//! value between lanes. A tile is 4 slices by 4 whole rows. Volumes outgrow every cache, so while the
//! products are summed, the tile's output and the next tile's input are fetched.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use pulp::{Scalar128b, Simd};

use super::tiles::{MOST_CHANNELS, Pass, WIDEST_STEP, channel_tiles, interleave_filters};
use super::{ConvShape, Destination};
use crate::kernels::isa::{Vector, VectorKernel, prefetch};
use crate::kernels::winograd::{
    INPUTS, OUTPUTS, POINTS, spread, tile_origins, transform_filter, transform_input, transform_output,
};
use crate::kernels::{BLOCK, Cpu, InstructionSet};

/// Columns that are summed and transformed back together, which keeps the sums near the first-level cache.
const SPAN: usize = 2 * WIDEST_STEP;

pub struct Winograd {
    shape: ConvShape,
    /// Where the tiles start, in slices and in rows.
    origins: [Vec<usize>; 2],
    tiles: Vec<Range<usize>>,
    /// For each point, `[tile][input channel and tap][channel in tile]`.
    weights: Vec<f32>,
    bias: Vec<f32>,
    /// The zeros before each transformed row, in whole vectors.
    margin: usize,
    /// From one transformed row to the next.
    pitch: usize,
    /// Of each input channel and tap within one point.
    offsets: Vec<usize>,
}

impl Winograd {
    /// Whether it is quicker than the direct way, by a rough count of cycles for each vector of a row.
    pub fn pays(shape: &ConvShape) -> bool {
        const TRANSFORM_CYCLES: f64 = 300.0;
        let (ConvShape { inputs, outputs, to, sliding, .. }, tiles) =
            (*shape, Self::origins(shape).map(|origins| origins.len()));
        let products = (3 * inputs * outputs) as f64;
        let per_tile = POINTS as f64 * products + TRANSFORM_CYCLES * (inputs + outputs) as f64;
        let own = (tiles[0] * tiles[1] * to[2].next_multiple_of(WIDEST_STEP)) as f64 * per_tile;
        let fits = shape.groups == 1 && sliding.kernel == [3; 3] && sliding.stride == [1; 3];
        fits && own < to.iter().product::<usize>() as f64 * 9.0 * products
    }

    fn origins(shape: &ConvShape) -> [Vec<usize>; 2] {
        [0, 1].map(|axis| tile_origins(shape.to[axis], shape.sliding.dilation[axis]))
    }

    pub fn new(isa: InstructionSet, shape: ConvShape, [weights, bias]: [&[f32]; 2]) -> Self {
        let (tiles, filters) = (channel_tiles(isa, shape.outputs, shape.outputs), weights.len() / 9);
        let mut transformed = vec![0.0; POINTS * filters];
        for (filter, window) in weights.as_chunks::<27>().0.iter().enumerate() {
            // The lanes are the taps along the row.
            let taps = |slice: usize, row: usize| Scalar128b.partial_load_f32s(&window[(slice * 3 + row) * 3..][..3]);
            transform_filter(Scalar128b, taps, |column, points| {
                for (point, taps) in (column * INPUTS..).zip(points) {
                    Scalar128b.partial_store_f32s(&mut transformed[point * filters + 3 * filter..][..3], taps);
                }
            });
        }
        let (left, dilation) = (shape.sliding.padding[2], shape.sliding.dilation[2]);
        let margin = left.next_multiple_of(BLOCK);
        let last_read = shape.to[2].next_multiple_of(WIDEST_STEP) + 2 * dilation - left;
        let pitch = margin + last_read.max(shape.from[2]).next_multiple_of(BLOCK);
        Self {
            origins: Self::origins(&shape),
            weights: transformed.chunks(filters).flat_map(|point| interleave_filters(&tiles, point)).collect(),
            bias: bias.to_vec(),
            offsets: (0..3 * shape.inputs)
                .map(|index| index / 3 * pitch + margin - left + index % 3 * dilation)
                .collect(),
            shape,
            tiles,
            margin,
            pitch,
        }
    }

    // The spare vector in each point keeps the points out of each other's cache sets.

    fn point_inputs(&self) -> usize {
        self.shape.inputs * self.pitch + BLOCK
    }

    const POINT_SUMS: usize = MOST_CHANNELS * SPAN + BLOCK;

    pub fn scratch_length(&self) -> usize {
        POINTS * (self.point_inputs() + Self::POINT_SUMS) + OUTPUTS * OUTPUTS * SPAN
    }

    pub fn run(&self, cpu: Cpu, input: &[f32], destination: &Destination) {
        let [slices, rows] = &self.origins;
        let count = slices.len() * rows.len();
        let per_task = (count / (16 * cpu.workers.threads())).max(1);
        let origin = |tile: usize| [slices[tile / rows.len()], rows[tile % rows.len()]];
        cpu.workers.for_each(count.div_ceil(per_task), &|task, scratch| {
            for tile in task * per_task..count.min((task + 1) * per_task) {
                let (sources, next_sources) =
                    (self.input_rows(origin(tile)), self.input_rows(origin((tile + 1) % count)));
                let tile = Tile {
                    conv: self,
                    input,
                    destination,
                    sources,
                    next_sources,
                    targets: self.output_rows(origin(tile)),
                };
                cpu.isa.dispatch((tile, &mut *scratch));
            }
        });
    }

    fn input_rows(&self, origin: [usize; 2]) -> [Option<usize>; POINTS] {
        self.row_starts(self.shape.from, [0, 1].map(|axis| origin[axis].wrapping_sub(self.shape.sliding.padding[axis])))
    }

    fn output_rows(&self, origin: [usize; 2]) -> [Option<usize>; OUTPUTS * OUTPUTS] {
        self.row_starts(self.shape.to, origin)
    }

    /// Where each row of a square tile starts within a channel, slice by slice; `None` outside the volume.
    fn row_starts<const ROWS: usize>(
        &self,
        [depth, height, width]: [usize; 3],
        first: [usize; 2],
    ) -> [Option<usize>; ROWS] {
        let (side, dilation) = (ROWS.isqrt(), self.shape.sliding.dilation);
        std::array::from_fn(|row| {
            let (z, y) =
                (first[0].wrapping_add(row / side * dilation[0]), first[1].wrapping_add(row % side * dilation[1]));
            (z < depth && y < height).then(|| (z * height + y) * width)
        })
    }
}

struct Tile<'a> {
    conv: &'a Winograd,
    input: &'a [f32],
    destination: &'a Destination<'a>,
    sources: [Option<usize>; POINTS],
    next_sources: [Option<usize>; POINTS],
    targets: [Option<usize>; OUTPUTS * OUTPUTS],
}

impl VectorKernel for (Tile<'_>, &mut [f32]) {
    #[inline(always)]
    fn run<S: Vector>(self, simd: S) {
        let (tile @ Tile { conv, .. }, scratch) = self;
        let (inputs, rest) = scratch.split_at_mut(POINTS * conv.point_inputs());
        let (sums, rows) = rest.split_at_mut(POINTS * Winograd::POINT_SUMS);
        for channel in 0..conv.shape.inputs {
            tile.transform_channel(simd, channel, cast_slice_mut(&mut inputs[channel * conv.pitch..]));
        }
        let width = conv.shape.to[2];
        for columns in (0..width).step_by(SPAN).map(|first| first..width.min(first + SPAN)) {
            for channels in &conv.tiles {
                let points = inputs.chunks(conv.point_inputs()).zip(conv.weights.chunks(conv.weights.len() / POINTS));
                for (point, ((input, weights), sums)) in points.zip(sums.chunks_mut(Winograd::POINT_SUMS)).enumerate() {
                    tile.fetch_ahead(point, channels, &columns);
                    let pass = Pass {
                        input: &input[columns.start..],
                        offsets: &conv.offsets,
                        weights: &weights[channels.start * conv.offsets.len()..],
                        bias: &[0.0; MOST_CHANNELS][..channels.len()],
                        positions: columns.len(),
                    };
                    pass.run(simd, sums, SPAN);
                }
                for (index, channel) in channels.clone().enumerate() {
                    tile.write_channel(simd, channel, &columns, cast_slice(&sums[index * SPAN..]), rows);
                }
            }
        }
    }
}

impl Tile<'_> {
    #[inline(always)]
    fn transform_channel<S: Vector>(&self, simd: S, channel: usize, target: &mut [S::f32s]) {
        let (ConvShape { from: [depth, height, width], .. }, lanes) = (self.conv.shape, S::F32_LANES);
        let mut rows: [&[f32]; POINTS] = [&[]; POINTS];
        for (row, start) in rows.iter_mut().zip(self.sources) {
            *row = start.map_or(&[], |start| &self.input[channel * depth * height * width + start..][..width]);
        }
        let (distance, first, end) =
            (self.conv.point_inputs() / lanes, self.conv.margin / lanes, self.conv.pitch / lanes);
        for point in target.chunks_mut(distance).take(POINTS) {
            point[..first].fill(simd.splat_f32s(0.0));
            point[first + width.div_ceil(lanes)..end].fill(simd.splat_f32s(0.0));
        }
        for (vector, x) in (first..).zip((0..width).step_by(lanes)) {
            transform_input(
                simd,
                #[inline(always)]
                |slice, row| match rows[slice * INPUTS + row].get(x..) {
                    Some(rest) if rest.len() >= lanes => simd.read(rest),
                    Some(rest) => simd.partial_load_f32s(rest),
                    None => simd.splat_f32s(0.0),
                },
                #[inline(always)]
                |column, points| spread(points, &mut target[column * INPUTS * distance + vector..], distance),
            );
        }
    }

    /// One point's share of the fetching: one row of the next input, and part of one row of the output.
    #[inline(always)]
    fn fetch_ahead(&self, point: usize, channels: &Range<usize>, columns: &Range<usize>) {
        let shape = &self.conv.shape;
        let (from, to): (usize, usize) = (shape.from.iter().product(), shape.to.iter().product());
        if let (0, Some(start)) = (channels.start, self.next_sources[point]) {
            for channel in 0..shape.inputs {
                columns
                    .clone()
                    .step_by(BLOCK)
                    .for_each(|x| prefetch(self.input.as_ptr().wrapping_add(channel * from + start + x)));
            }
        }
        if let Some(Some(start)) = self.targets.get(point / 2) {
            for channel in channels.clone().skip(point % 2).step_by(2) {
                columns.clone().step_by(BLOCK).for_each(|x| self.destination.prefetch(channel * to + start + x));
            }
        }
    }

    #[inline(always)]
    fn write_channel<S: Vector>(
        &self,
        simd: S,
        channel: usize,
        columns: &Range<usize>,
        sums: &[S::f32s],
        rows: &mut [f32],
    ) {
        let (lanes, bias) = (S::F32_LANES, simd.splat_f32s(self.conv.bias[channel]));
        for vector in 0..columns.len().div_ceil(lanes) {
            let values = transform_output(
                simd,
                #[inline(always)]
                |point| sums[point * Winograd::POINT_SUMS / lanes + vector],
            );
            for (index, &value) in values.as_flattened().iter().enumerate() {
                simd.write(simd.add_f32s(value, bias), &mut rows[index * SPAN + vector * lanes..]);
            }
        }
        let first = channel * self.conv.shape.to.iter().product::<usize>() + columns.start;
        for (start, row) in self.targets.into_iter().zip(rows.chunks(SPAN)) {
            // SAFETY: a row belongs to one tile, and so to this task alone, in every channel.
            #[allow(unsafe_code)]
            unsafe {
                match (start, columns.len()) {
                    // With its length known, the compiler writes the loops out.
                    (Some(start), SPAN) => self.destination.write(first + start, [1, SPAN], row, SPAN),
                    (Some(start), length) => self.destination.write(first + start, [1, length], row, SPAN),
                    (None, _) => {}
                }
            }
        }
    }
}
