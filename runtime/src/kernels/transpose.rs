//! Reorders a tensor's axes.

use rayon::prelude::*;

use super::buffer::Disjoint;
use super::{Around, TASK_VALUES};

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

    pub fn run<T: Copy + Default + Send + Sync>(&self, input: &[T], output: &mut [T]) {
        let (Self { line, across, others }, output) = (self, Disjoint::new(output));
        let tiles = across.size.div_ceil(TILE);
        let tasks = tiles * others.iter().map(|axis| axis.size).product::<usize>();
        (0..tasks).into_par_iter().with_min_len(TASK_VALUES.div_ceil(line.size * across.size.min(TILE))).for_each(
            |task| {
                let (first, mut rest) = (task % tiles * TILE, task / tiles);
                let (mut from, mut to) = (first * across.input_stride, first * across.output_stride);
                for axis in others {
                    (from, to) =
                        (from + rest % axis.size * axis.input_stride, to + rest % axis.size * axis.output_stride);
                    rest /= axis.size;
                }
                // SAFETY: every line of the output belongs to one task, and each piece is dropped before
                // the next one is taken.
                #[allow(unsafe_code)]
                let piece = |start: usize, length: usize| unsafe { output.piece(start..start + length) };
                if line.input_stride == 1 {
                    return piece(to, line.size).copy_from_slice(&input[from..][..line.size]);
                }
                let (lines, mut tile) = (TILE.min(across.size - first), [[T::default(); TILE]; TILE]);
                for column in (0..line.size).step_by(TILE) {
                    let columns = TILE.min(line.size - column);
                    for offset in 0..columns {
                        let values = &input[from + (column + offset) * line.input_stride..][..lines];
                        tile.iter_mut().zip(values).for_each(|(row, &value)| row[offset] = value);
                    }
                    for (index, row) in tile[..lines].iter().enumerate() {
                        piece(to + index * across.output_stride + column, columns).copy_from_slice(&row[..columns]);
                    }
                }
            },
        );
    }
}
