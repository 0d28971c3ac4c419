//! Batched matrix products.

use rayon::prelude::*;

use super::buffer::Disjoint;
use super::isa::{Vector, VectorKernel};
use super::tile::{MAX_POSITIONS, Sink, Strip, Sums, VECTORS};
use super::{BLOCK, InstructionSet, Scratch};

/// Each task transposes the left matrix, so it needs many columns to repay that.
const TASK_COLUMNS: usize = 1024;
const TASK_ROWS: usize = 20 * MAX_POSITIONS;
const BAND_VALUES: usize = 96 << 10;
const WIDEST_PANEL: usize = VECTORS * BLOCK;

/// `[batch][rows][depth]` times `[batch][depth][columns]`.
pub struct MatMul {
    isa: InstructionSet,
    /// `None` for one matrix whose rows change from run to run.
    rows: Option<usize>,
    band_rows: usize,
    depth: usize,
    columns: usize,
    /// Where each column of the left matrix starts in its transposed copy.
    offsets: Vec<usize>,
}

impl MatMul {
    pub fn new(isa: InstructionSet, rows: Option<usize>, depth: usize, columns: usize) -> Self {
        // A long left matrix is taken in small bands, so that its transposed copy stays in cache.
        let band_rows = (BAND_VALUES / depth).clamp(2 * MAX_POSITIONS, TASK_ROWS) / MAX_POSITIONS * MAX_POSITIONS;
        let band_rows = band_rows.min(rows.unwrap_or(band_rows));
        // An odd distance keeps the copy's columns out of each other's cache sets.
        Self {
            isa,
            rows,
            band_rows,
            depth,
            columns,
            offsets: (0..depth).map(|index| index * (band_rows | 1)).collect(),
        }
    }

    pub fn scratch_length(&self) -> usize {
        self.depth * (WIDEST_PANEL + (self.band_rows | 1)) + MAX_POSITIONS
    }

    pub fn run(&self, left: &[f32], right: &[f32], output: &mut [f32], scratch: &Scratch) {
        let rows = self.rows.unwrap_or(left.len() / self.depth);
        let products = output.par_chunks_mut(rows * self.columns);
        let factors = left.par_chunks(rows * self.depth).zip(right.par_chunks(self.depth * self.columns));
        products.zip(factors).for_each(|(output, (left, right))| {
            let bands =
                output.par_chunks_mut(self.band_rows * self.columns).zip(left.par_chunks(self.band_rows * self.depth));
            bands.for_each(|(output, left)| {
                let output = Disjoint::new(output);
                (0..self.columns.div_ceil(TASK_COLUMNS)).into_par_iter().for_each(|task| {
                    let first_column = task * TASK_COLUMNS;
                    self.isa.dispatch(Task {
                        product: self,
                        left,
                        right,
                        output: &output,
                        first_column,
                        scratch: &mut scratch.borrow(),
                    });
                });
            });
        });
    }
}

struct Task<'a> {
    product: &'a MatMul,
    left: &'a [f32],
    right: &'a [f32],
    output: &'a Disjoint<'a>,
    first_column: usize,
    scratch: &'a mut [f32],
}

impl VectorKernel for Task<'_> {
    #[inline(always)]
    fn run<S: Vector>(self, simd: S) {
        let &MatMul { depth, columns, ref offsets, .. } = self.product;
        let (panel, transposed) = self.scratch.split_at_mut(depth * WIDEST_PANEL);
        // A few columns at a time, so that the lines being written stay in the first-level cache.
        for (block, offsets) in offsets.chunks(2 * BLOCK).enumerate() {
            for (index, row) in self.left.chunks(depth).enumerate() {
                for (offset, &value) in offsets.iter().zip(&row[block * 2 * BLOCK..]) {
                    transposed[offset + index] = value;
                }
            }
        }
        let panel_width = VECTORS * S::F32_LANES;
        for column in (self.first_column..columns.min(self.first_column + TASK_COLUMNS)).step_by(panel_width) {
            let width = panel_width.min(columns - column);
            for (packed, row) in panel.chunks_exact_mut(panel_width).zip(self.right.chunks(columns)) {
                copy_columns::<S>(&row[column..], packed, width);
            }
            let strip = Strip {
                simd,
                input: transposed,
                offsets,
                weights: bytemuck::cast_slice(&panel[..depth * panel_width]),
                initial: [simd.splat_f32s(0.0); VECTORS],
                positions: self.left.len() / depth,
            };
            strip.run::<1>(&mut PanelWriter { output: self.output, columns, column, width });
        }
    }
}

/// A full panel has a length known at compile time, which turns the copy into vector moves.
#[inline(always)]
fn copy_columns<S: Vector>(from: &[f32], to: &mut [f32], width: usize) {
    if width == VECTORS * S::F32_LANES {
        to[..VECTORS * S::F32_LANES].copy_from_slice(&from[..VECTORS * S::F32_LANES]);
    } else {
        to[..width].copy_from_slice(&from[..width]);
        to[width..].fill(0.0);
    }
}

struct PanelWriter<'a> {
    output: &'a Disjoint<'a>,
    columns: usize,
    column: usize,
    width: usize,
}

impl<S: Vector> Sink<S> for PanelWriter<'_> {
    #[inline(always)]
    fn store(&mut self, first_row: usize, sums: &[Sums<S>]) {
        for (row, sums) in (first_row..).zip(sums) {
            let start = row * self.columns + self.column;
            // SAFETY: the range lies in this task's columns, which no other task has, and the piece
            // is dropped before the next one is taken.
            #[allow(unsafe_code)]
            let target = unsafe { self.output.piece(start..start + self.width) };
            copy_columns::<S>(bytemuck::cast_slice(sums), target, self.width);
        }
    }
}
