//! Winograd's F(4×4, 3×3): 36 products for 16 outputs, where the direct way takes 144.
//!
//! Each transform works on whole vectors, whatever their lanes stand for. The interpolation points
//! are 0, ±A, ±B and infinity; with A·B = 1 rounding errors are smaller than with the usual ±1 and ±2.

use std::f32::consts::{FRAC_1_SQRT_2, SQRT_2};

use super::isa::Vector;

const A: f32 = FRAC_1_SQRT_2;
const B: f32 = SQRT_2;
const A_SQUARED: f32 = 0.5;
const B_SQUARED: f32 = 2.0;

/// Outputs along each side of a tile.
pub const OUTPUTS: usize = 4;
/// Inputs along each side of a tile.
pub const INPUTS: usize = 6;
/// A transformed tile's values.
pub const POINTS: usize = INPUTS * INPUTS;

/// Where tiles start along one axis. A dilated layer is an ordinary one on each of its sub-grids.
pub fn tile_origins(size: usize, dilation: usize) -> Vec<usize> {
    let of_block = |start: usize| start..size.min(start + dilation);
    (0..size).step_by(OUTPUTS * dilation).flat_map(of_block).collect()
}

#[inline(always)]
fn plus<S: Vector>(simd: S, base: S::f32s, factor: f32, value: S::f32s) -> S::f32s {
    simd.multiply_add(simd.splat_f32s(factor), value, base)
}

#[inline(always)]
fn times<S: Vector>(simd: S, factor: f32, value: S::f32s) -> S::f32s {
    simd.mul_f32s(simd.splat_f32s(factor), value)
}

#[inline(always)]
fn input_line<S: Vector>(simd: S, d: [S::f32s; INPUTS]) -> [S::f32s; INPUTS] {
    let (even_a, odd_a) = (plus(simd, d[4], -B_SQUARED, d[2]), plus(simd, d[3], -B_SQUARED, d[1]));
    let (even_b, odd_b) = (plus(simd, d[4], -A_SQUARED, d[2]), plus(simd, d[3], -A_SQUARED, d[1]));
    [
        plus(simd, simd.add_f32s(d[0], d[4]), -A_SQUARED - B_SQUARED, d[2]),
        plus(simd, even_a, A, odd_a),
        plus(simd, even_a, -A, odd_a),
        plus(simd, even_b, B, odd_b),
        plus(simd, even_b, -B, odd_b),
        plus(simd, simd.add_f32s(d[1], d[5]), -A_SQUARED - B_SQUARED, d[3]),
    ]
}

#[inline(always)]
fn filter_line<S: Vector>(simd: S, g: [S::f32s; 3]) -> [S::f32s; INPUTS] {
    const SHARE_A: f32 = 1.0 / (2.0 * A_SQUARED * (A_SQUARED - B_SQUARED));
    const SHARE_B: f32 = 1.0 / (2.0 * B_SQUARED * (B_SQUARED - A_SQUARED));
    let even_a = plus(simd, times(simd, SHARE_A, g[0]), SHARE_A * A_SQUARED, g[2]);
    let even_b = plus(simd, times(simd, SHARE_B, g[0]), SHARE_B * B_SQUARED, g[2]);
    [
        g[0],
        plus(simd, even_a, SHARE_A * A, g[1]),
        plus(simd, even_a, -SHARE_A * A, g[1]),
        plus(simd, even_b, SHARE_B * B, g[1]),
        plus(simd, even_b, -SHARE_B * B, g[1]),
        g[2],
    ]
}

#[inline(always)]
fn output_line<S: Vector>(simd: S, m: [S::f32s; INPUTS]) -> [S::f32s; OUTPUTS] {
    let (sum_a, difference_a) = (simd.add_f32s(m[1], m[2]), simd.sub_f32s(m[1], m[2]));
    let (sum_b, difference_b) = (simd.add_f32s(m[3], m[4]), simd.sub_f32s(m[3], m[4]));
    [
        simd.add_f32s(simd.add_f32s(m[0], sum_a), sum_b),
        plus(simd, times(simd, A, difference_a), B, difference_b),
        plus(simd, times(simd, A_SQUARED, sum_a), B_SQUARED, sum_b),
        plus(simd, plus(simd, m[5], A * A_SQUARED, difference_a), B * B_SQUARED, difference_b),
    ]
}

/// Applies a line's transform along the rows and then down the columns, with every loop written out
/// so that the tile stays in registers.
macro_rules! both_ways {
    ($line:ident, $simd:ident, $load:ident, $store:ident, $from:tt, [$($to:literal)*]) => {{
        let rows = both_ways!(@rows $line, $simd, $load, $from, $from);
        $($store($to, $line($simd, both_ways!(@column rows, $to, $from)));)*
    }};
    (@rows $line:ident, $simd:ident, $load:ident, [$($row:literal)*], $columns:tt) => {
        [$($line($simd, both_ways!(@row $load, $row, $columns))),*]
    };
    (@row $load:ident, $row:literal, [$($column:literal)*]) => { [$($load($row, $column)),*] };
    (@column $rows:ident, $column:literal, [$($row:literal)*]) => { [$($rows[$row][$column]),*] };
}

/// `load` gives the input at a row and column, and `store` takes one numbered column of points.
#[inline(always)]
pub fn transform_input<S: Vector>(
    simd: S,
    load: impl Fn(usize, usize) -> S::f32s,
    mut store: impl FnMut(usize, [S::f32s; INPUTS]),
) {
    both_ways!(input_line, simd, load, store, [0 1 2 3 4 5], [0 1 2 3 4 5]);
}

/// Like [`transform_input`], for a filter's weights.
#[inline(always)]
pub fn transform_filter<S: Vector>(
    simd: S,
    load: impl Fn(usize, usize) -> S::f32s,
    mut store: impl FnMut(usize, [S::f32s; INPUTS]),
) {
    both_ways!(filter_line, simd, load, store, [0 1 2], [0 1 2 3 4 5]);
}

/// `load` gives the product at a point, numbered `column * INPUTS + row`. Returns rows of outputs.
#[inline(always)]
pub fn transform_output<S: Vector>(simd: S, load: impl Fn(usize) -> S::f32s) -> [[S::f32s; OUTPUTS]; OUTPUTS] {
    let mut rows = [[simd.splat_f32s(0.0); OUTPUTS]; OUTPUTS];
    let (at, mut store) = (
        #[inline(always)]
        |column: usize, row: usize| load(column * INPUTS + row),
        #[inline(always)]
        |row: usize, values| rows[row] = values,
    );
    both_ways!(output_line, simd, at, store, [0 1 2 3 4 5], [0 1 2 3]);
    rows
}

/// Stores a column of points, `distance` apart.
#[inline(always)]
pub fn spread<V: Copy>(points: [V; INPUTS], target: &mut [V], distance: usize) {
    for (row, point) in points.into_iter().enumerate() {
        target[row * distance] = point;
    }
}
