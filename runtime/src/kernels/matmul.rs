//! Matrix products. A tile reads the left matrix's rows where they lie, and the right one in packed panels.

use bytemuck::cast_slice;

use super::isa::{Vector, VectorKernel};
use super::tile::{MAX_POSITIONS, Sums, VECTORS};
use super::{Activation, BLOCK, Buffer, Cpu, Disjoint};
use crate::error::Result;

const WIDEST_PANEL: usize = VECTORS * BLOCK;
const TASK_COLUMNS: usize = 16 * WIDEST_PANEL;
/// A task packs its panels anew, so it needs many rows to repay that.
const TASK_ROWS: usize = 20 * MAX_POSITIONS;

/// Rows that are each made of `pieces` equal pieces, times one panel.
pub(super) struct Product<'a, S: Vector, Piece> {
    pub simd: S,
    pub rows: usize,
    pub pieces: usize,
    /// From a row's and a piece's number to values that start with that piece.
    pub piece: Piece,
    pub panel: &'a [Sums<S>],
    pub initial: Sums<S>,
}

impl<'a, S: Vector, Piece: Fn(usize, usize) -> &'a [f32]> Product<'a, S, Piece> {
    /// `store` takes a row's number and its sums.
    #[inline(always)]
    pub fn run(&self, mut store: impl FnMut(usize, Sums<S>)) {
        let mut done = 0;
        while done < self.rows {
            done += match (S::HAS_MANY_REGISTERS, self.rows - done) {
                (true, 7..) => self.tile::<8>(done, &mut store),
                (_, 5..) => self.tile::<6>(done, &mut store),
                _ => self.tile::<4>(done, &mut store),
            };
        }
    }

    /// A tile that overhangs repeats the last row, and the repeats are dropped.
    #[inline(always)]
    fn tile<const ROWS: usize>(&self, first: usize, store: &mut impl FnMut(usize, Sums<S>)) -> usize {
        let (simd, mut sums) = (self.simd, [self.initial; ROWS]);
        for (piece, weights) in self.panel.chunks_exact(self.panel.len() / self.pieces).enumerate() {
            let mut rows: [&[f32]; ROWS] = [&[]; ROWS];
            for (index, row) in rows.iter_mut().enumerate() {
                *row = &(self.piece)((first + index).min(self.rows - 1), piece)[..weights.len()];
            }
            for (column, weights) in weights.iter().enumerate() {
                for (sums, row) in sums.iter_mut().zip(rows) {
                    let value = simd.splat_f32s(row[column]);
                    *sums =
                        [simd.multiply_add(value, weights[0], sums[0]), simd.multiply_add(value, weights[1], sums[1])];
                }
            }
        }
        // The copy is what gets indexed at run time, so the sums themselves stay in registers.
        let finished = sums;
        for (row, &sums) in (first..self.rows).zip(&finished) {
            store(row, sums);
        }
        ROWS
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

/// `[batch][rows][depth]` times `[batch][depth][columns]`.
pub struct MatMul {
    /// `None` for one matrix whose rows change from run to run.
    pub rows: Option<usize>,
    pub depth: usize,
    pub columns: usize,
}

impl MatMul {
    pub fn scratch_length(&self) -> usize {
        self.depth * WIDEST_PANEL
    }

    pub fn run(&self, cpu: Cpu, left: &[f32], right: &[f32], output: &mut [f32]) {
        let Self { depth, columns, .. } = *self;
        let (rows, output) = (self.rows.unwrap_or(left.len() / depth), Disjoint::new(output));
        let (bands, strips) = (rows.div_ceil(TASK_ROWS), columns.div_ceil(TASK_COLUMNS));
        cpu.workers.for_each(left.len() / (rows * depth) * bands * strips, &|task, panel| {
            let (sample, row) = (task / strips / bands, task / strips % bands * TASK_ROWS);
            let first_row = sample * rows + row;
            cpu.isa.dispatch(MatMulTask {
                product: self,
                left: &left[first_row * depth..][..TASK_ROWS.min(rows - row) * depth],
                right: &right[sample * depth * columns..][..depth * columns],
                output: &output,
                first: [first_row, task % strips * TASK_COLUMNS],
                panel,
            });
        });
    }
}

struct MatMulTask<'a> {
    product: &'a MatMul,
    left: &'a [f32],
    right: &'a [f32],
    output: &'a Disjoint<'a>,
    /// The row and column of the output.
    first: [usize; 2],
    panel: &'a mut [f32],
}

impl VectorKernel for MatMulTask<'_> {
    #[inline(always)]
    fn run<S: Vector>(self, simd: S) {
        let (&MatMul { depth, columns, .. }, [first_row, first_column]) = (self.product, self.first);
        let panel_width = VECTORS * S::F32_LANES;
        for column in (first_column..columns.min(first_column + TASK_COLUMNS)).step_by(panel_width) {
            let width = panel_width.min(columns - column);
            for (packed, row) in self.panel.chunks_exact_mut(panel_width).zip(self.right.chunks(columns)) {
                copy_columns::<S>(&row[column..], packed, width);
            }
            let product = Product {
                simd,
                rows: self.left.len() / depth,
                pieces: 1,
                piece: |row: usize, _| &self.left[row * depth..],
                panel: cast_slice(&self.panel[..depth * panel_width]),
                initial: [simd.splat_f32s(0.0); VECTORS],
            };
            product.run(
                #[inline(always)]
                |row, sums| {
                    let start = (first_row + row) * columns + column;
                    // SAFETY: the range lies in this task's rows and columns, which no other task has, and
                    // the piece is dropped before the next one is taken.
                    #[allow(unsafe_code)]
                    let target = unsafe { self.output.piece(start..start + width) };
                    copy_columns::<S>(cast_slice(&sums), target, width);
                },
            );
        }
    }
}

/// A matrix times constant weights, with a bias and an activation.
///
/// With a table, each row of the left matrix is the listed rows side by side, which is a sparse convolution.
pub struct Dense {
    depth: usize,
    columns: usize,
    /// Entries in each row of the table, or 1.
    pieces: usize,
    /// `[panel][depth][column in panel]`
    weights: Buffer,
    bias: Buffer,
    activation: Activation,
}

impl Dense {
    /// `weights` are `[depth][column]`.
    pub fn new(cpu: Cpu, [weights, bias]: [&[f32]; 2], pieces: usize, activation: Activation) -> Result<Self> {
        let (columns, depth, width) = (bias.len(), weights.len() / bias.len(), VECTORS * cpu.isa.lanes());
        let mut packed = Buffer::try_zeros(depth * columns.next_multiple_of(width))?;
        for (index, row) in weights.chunks(columns).enumerate() {
            for (panel, values) in row.chunks(width).enumerate() {
                packed[(panel * depth + index) * width..][..values.len()].copy_from_slice(values);
            }
        }
        let bias = Buffer::padded(bias, columns.next_multiple_of(WIDEST_PANEL))?;
        Ok(Self { depth, columns, pieces, weights: packed, bias, activation })
    }

    /// Room for a row of zeros.
    pub fn scratch_length(&self) -> usize {
        self.depth / self.pieces
    }

    /// A listed row that does not exist reads as zeros.
    pub fn run(&self, cpu: Cpu, left: &[f32], table: Option<&[u32]>, output: &mut [f32]) {
        const BAND_ROWS: usize = 96;
        cpu.chunks(output, BAND_ROWS * self.columns, |band, output, scratch| {
            let zeros = &mut scratch[..self.scratch_length()];
            zeros.fill(0.0);
            cpu.isa.dispatch(DenseTask { layer: self, left, table, zeros, first_row: band * BAND_ROWS, output });
        });
    }
}

struct DenseTask<'a> {
    layer: &'a Dense,
    left: &'a [f32],
    table: Option<&'a [u32]>,
    zeros: &'a [f32],
    first_row: usize,
    output: &'a mut [f32],
}

impl VectorKernel for DenseTask<'_> {
    #[inline(always)]
    fn run<S: Vector>(self, simd: S) {
        let Self {
            layer: &Dense { depth, columns, pieces, ref weights, ref bias, activation },
            left,
            table,
            zeros,
            first_row,
            output,
        } = self;
        let piece = |row: usize, piece: usize| {
            let listed = table.map_or(first_row + row, |table| table[(first_row + row) * pieces + piece] as usize);
            left.get(listed * zeros.len()..(listed + 1) * zeros.len()).unwrap_or(zeros)
        };
        let (panels, panel_width) = (cast_slice(weights).chunks(depth), VECTORS * S::F32_LANES);
        for ((column, panel), &initial) in (0..columns).step_by(panel_width).zip(panels).zip(cast_slice(bias)) {
            let width = panel_width.min(columns - column);
            Product { simd, rows: output.len() / columns, pieces, piece, panel, initial }.run(
                #[inline(always)]
                |row, sums| {
                    copy_columns::<S>(cast_slice(&sums), &mut output[row * columns + column..][..width], width);
                },
            );
        }
        activation.apply(output);
    }
}
