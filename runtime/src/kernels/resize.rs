//! Bilinear resizing: first along each source row, then between two such rows.

use super::layout::map_lanes;
use super::{Activation, BLOCK, Cpu, Image, TASK_VALUES};

/// The two source samples around one output sample.
#[derive(Clone, Copy, Debug)]
struct Tap {
    low: usize,
    high: usize,
    /// The share of `high`.
    weight: f32,
}

impl Tap {
    fn new(from: usize, to: usize, index: usize, align_corners: bool) -> Self {
        let position = match align_corners {
            true => index as f64 * (from - 1) as f64 / (to - 1).max(1) as f64,
            false => ((index as f64 + 0.5) * from as f64 / to as f64 - 0.5).max(0.0),
        };
        let low = (position as usize).min(from - 1);
        Self { low, high: (low + 1).min(from - 1), weight: (position - low as f64) as f32 }
    }

    #[inline(always)]
    fn blend(&self, low: f32, high: f32) -> f32 {
        low + self.weight * (high - low)
    }
}

/// A resize between two fixed sizes, in either layout.
#[derive(Debug)]
pub struct Bilinear {
    from: Image,
    rows: Vec<Tap>,
    columns: Vec<Tap>,
}

impl Bilinear {
    pub fn new(from: Image, [width, height]: [usize; 2], align_corners: bool) -> Self {
        let taps = |from: usize, to: usize| (0..to).map(|index| Tap::new(from, to, index, align_corners)).collect();
        Self { from, rows: taps(from.height, height), columns: taps(from.width, width) }
    }

    /// The output's width and height.
    pub fn size(&self) -> [usize; 2] {
        [self.columns.len(), self.rows.len()]
    }

    fn row_length(&self) -> usize {
        self.columns.len() * self.from.lanes
    }

    pub fn scratch_length(&self) -> usize {
        2 * self.row_length()
    }

    pub fn run(
        &self,
        cpu: Cpu,
        input: &[f32],
        (residual, activation): (Option<&[f32]>, Activation),
        output: &mut [f32],
    ) {
        let (row_length, plane_length) = (self.row_length(), self.from.plane_length());
        let lengths = [self.rows.len(), (4 * TASK_VALUES).div_ceil(row_length).max(16)].map(|rows| rows * row_length);
        cpu.bands(
            output,
            lengths,
            #[inline(always)]
            |[plane, start], output, scratch| {
                let mut cache = RowCache::new(self, &input[plane * plane_length..][..plane_length], scratch);
                for (y, row) in (start / row_length..).zip(output.chunks_mut(row_length)) {
                    cache.write_rows(y, row);
                    if let Some(residual) = residual {
                        row.iter_mut()
                            .zip(&residual[plane * lengths[0] + y * row_length..])
                            .for_each(|(value, added)| *value += added);
                    }
                    activation.apply(row);
                }
            },
        );
    }

    /// The transpose of the vertical blend: adds output row `y`'s gradient to its two source rows,
    /// which are still at the output's width.
    #[cfg(feature = "training")]
    #[inline(always)]
    pub fn spread_row(&self, y: usize, gradient: &[f32], stretched: &mut [f32]) {
        let tap = self.rows[y];
        for (row, share) in [(tap.low, 1.0 - tap.weight), (tap.high, tap.weight)] {
            for (sum, value) in stretched[row * gradient.len()..].iter_mut().zip(gradient) {
                *sum += share * value;
            }
        }
    }

    /// The transpose of the horizontal stretch, for rows in the plain layout.
    #[cfg(feature = "training")]
    pub fn shrink_rows(&self, stretched: &[f32], source: &mut [f32]) {
        for (sums, row) in source.chunks_mut(self.from.width).zip(stretched.chunks(self.columns.len())) {
            for (tap, value) in self.columns.iter().zip(row) {
                sums[tap.low] += (1.0 - tap.weight) * value;
                sums[tap.high] += tap.weight * value;
            }
        }
    }

    /// One output value of a plane in the plain layout, bit for bit as [`run`](Self::run) has it.
    pub fn sample(&self, plane: &[f32], x: usize, y: usize) -> f32 {
        let (column, row) = (self.columns[x], self.rows[y]);
        let along = |row: usize| {
            column.blend(plane[row * self.from.width + column.low], plane[row * self.from.width + column.high])
        };
        row.blend(along(row.low), along(row.high))
    }
}

/// Produces output rows of some planes, stretching each source row only once on the way down.
pub struct RowCache<'a> {
    resize: &'a Bilinear,
    planes: &'a [f32],
    /// The latest even and odd source row: its number, and its stretched values in each plane.
    stretched: [(usize, &'a mut [f32]); 2],
}

impl<'a> RowCache<'a> {
    /// `storage` holds at least [`Bilinear::scratch_length`] values for each plane.
    pub fn new(resize: &'a Bilinear, planes: &'a [f32], storage: &'a mut [f32]) -> Self {
        let length = planes.len() / resize.from.plane_length() * resize.row_length();
        let (even, odd) = storage[..2 * length].split_at_mut(length);
        Self { resize, planes, stretched: [(usize::MAX, even), (usize::MAX, odd)] }
    }

    /// Writes row `y` of each plane, one after another.
    #[inline(always)]
    pub fn write_rows(&mut self, y: usize, output: &mut [f32]) {
        let (from, tap) = (self.resize.from, self.resize.rows[y]);
        for row in [tap.low, tap.high] {
            let (held, stretched) = &mut self.stretched[row % 2];
            if *held != row {
                *held = row;
                let planes = self.planes.chunks(from.plane_length());
                for (plane, stretched) in planes.zip(stretched.chunks_mut(self.resize.row_length())) {
                    stretch(from.lanes, &self.resize.columns, &plane[row * from.row_length()..], stretched);
                }
            }
        }
        let (low, high) = (&*self.stretched[tap.low % 2].1, &*self.stretched[tap.high % 2].1);
        for ((value, &low), &high) in output.iter_mut().zip(low).zip(high) {
            *value = tap.blend(low, high);
        }
    }
}

#[inline(always)]
fn stretch(lanes: usize, columns: &[Tap], source: &[f32], output: &mut [f32]) {
    if lanes == BLOCK {
        let source = source.as_chunks().0;
        for (pixel, tap) in output.as_chunks_mut().0.iter_mut().zip(columns) {
            let high: [f32; BLOCK] = source[tap.high];
            *pixel = map_lanes(
                source[tap.low],
                #[inline(always)]
                |lane, low| tap.blend(low, high[lane]),
            );
        }
    } else {
        for (value, tap) in output.iter_mut().zip(columns) {
            *value = tap.blend(source[tap.low], source[tap.high]);
        }
    }
}
