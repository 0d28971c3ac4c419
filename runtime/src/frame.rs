//! Camera frames, and the resampling that training and inference share.

use crate::error::{Result, require};
use crate::kernels::{Cpu, Disjoint, TASK_VALUES};

/// The longest side of a frame or of a model's input, in pixels.
pub const MAX_SIDE: usize = 16_384;

/// A borrowed 8-bit RGB image, row by row from the top left.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    size: [usize; 2],
    pixels: &'a [[u8; 3]],
}

/// A rectangle of pixels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    /// The column and row of its top-left pixel.
    pub origin: [usize; 2],
    /// Its width and height.
    pub size: [usize; 2],
}

impl<'a> Frame<'a> {
    /// Wraps `width * height * 3` bytes. Each side is 1 to [`MAX_SIDE`] pixels.
    pub fn rgb(width: usize, height: usize, bytes: &'a [u8]) -> Result<Self> {
        require!(
            [width, height].iter().all(|side| (1..=MAX_SIDE).contains(side)),
            InvalidInput,
            "a frame of {width}x{height} pixels is outside the limit of 1 to {MAX_SIDE} a side"
        );
        let (expected, given) = (width * height * 3, bytes.len());
        require!(given == expected, InvalidInput, "a {width}x{height} RGB frame has {expected} bytes, not {given}");
        Ok(Self { size: [width, height], pixels: bytes.as_chunks().0 })
    }

    /// Width and height in pixels.
    pub fn size(&self) -> [usize; 2] {
        self.size
    }

    /// Scales the frame to `scaled` (width, height) and writes one window of the result to `planes`:
    /// all red values, then green, then blue, in 0..255.
    ///
    /// Enlarging is bilinear between pixel centres. Shrinking widens the filter, so it does not alias.
    ///
    /// # Panics
    /// If the window is empty or leaves the scaled frame, or `planes` does not hold three values for
    /// each of its pixels.
    #[doc(hidden)]
    pub fn resample(&self, scaled: [usize; 2], window: Window, planes: &mut [f32]) {
        let [width, height] = window.size;
        assert!((0..2).all(|axis| window.size[axis] > 0 && window.origin[axis] + window.size[axis] <= scaled[axis]));
        assert_eq!(planes.len(), 3 * width * height);
        let (red, rest) = planes.split_at_mut(width * height);
        let (green, blue) = rest.split_at_mut(width * height);
        let rows = red.chunks_mut(width).zip(green.chunks_mut(width)).zip(blue.chunks_mut(width));
        let resampler = Resampler::new(self.size, scaled, window);
        let mut scratch = vec![0.0; resampler.scratch_length()];
        for (y, ((red, green), blue)) in rows.enumerate() {
            resampler.write_row(self, y, [red, green, blue], &mut scratch);
        }
    }
}

/// [`Frame::resample`] for frames of one size, row by row.
pub(crate) struct Resampler {
    frame_size: [usize; 2],
    window: Window,
    /// For the window's columns and rows; `None` if the frame keeps its size.
    filters: Option<[Vec<Triangle>; 2]>,
}

impl Resampler {
    pub fn new(frame_size: [usize; 2], scaled: [usize; 2], window: Window) -> Self {
        let along = |axis: usize| {
            (window.origin[axis]..)
                .take(window.size[axis])
                .map(|index| Triangle::new(frame_size[axis], scaled[axis], index))
                .collect()
        };
        Self { frame_size, window, filters: (scaled != frame_size).then(|| [0, 1].map(along)) }
    }

    pub fn scratch_length(&self) -> usize {
        3 * self.frame_size[0]
    }

    /// Fills the whole window, as [`Frame::resample`] does.
    pub fn run(&self, cpu: Cpu, frame: Frame<'_>, planes: &mut [f32]) {
        let ([width, height], planes) = (self.window.size, Disjoint::new(planes));
        let band_rows = TASK_VALUES.div_ceil(width);
        cpu.tasks(
            height.div_ceil(band_rows),
            #[inline(always)]
            |band, scratch| {
                for y in band * band_rows..height.min((band + 1) * band_rows) {
                    // SAFETY: the row belongs to this task alone, and its three colours lie apart.
                    #[allow(unsafe_code)]
                    let row = |colour: usize| unsafe {
                        planes.piece((colour * height + y) * width..(colour * height + y + 1) * width)
                    };
                    self.write_row(&frame, y, [row(0), row(1), row(2)], scratch);
                }
            },
        );
    }

    #[inline(always)]
    fn write_row(&self, frame: &Frame<'_>, y: usize, [red, green, blue]: [&mut [f32]; 3], scratch: &mut [f32]) {
        let source_row = |row: usize| &frame.pixels[row * frame.size[0]..][..frame.size[0]];
        let targets = red.iter_mut().zip(green).zip(blue);
        let Some([columns, rows]) = &self.filters else {
            for (((red, green), blue), pixel) in
                targets.zip(&source_row(self.window.origin[1] + y)[self.window.origin[0]..])
            {
                [*red, *green, *blue] = pixel.map(f32::from);
            }
            return;
        };
        let blended = &mut scratch[..self.scratch_length()];
        blended.fill(0.0);
        for (row, weight) in (rows[y].first..).zip(&rows[y].weights) {
            for (sum, &value) in blended.iter_mut().zip(source_row(row).as_flattened()) {
                *sum += weight * f32::from(value);
            }
        }
        for (((red, green), blue), horizontal) in targets.zip(columns) {
            let taps = blended.as_chunks::<3>().0[horizontal.first..].iter().zip(&horizontal.weights);
            [*red, *green, *blue] =
                taps.fold([0.0; 3], |sum, (pixel, weight)| std::array::from_fn(|c| sum[c] + weight * pixel[c]));
        }
    }
}

/// The source pixels, along one axis, behind one output pixel.
struct Triangle {
    first: usize,
    weights: Vec<f32>,
}

impl Triangle {
    fn new(from: usize, to: usize, index: usize) -> Self {
        let scale = from as f64 / to as f64;
        let (centre, radius) = ((index as f64 + 0.5) * scale, scale.max(1.0));
        let first = (centre - radius + 0.5).max(0.0) as usize;
        let end = ((centre + radius + 0.5) as usize).min(from);
        let heights = (first..end).map(|source| (1.0 - (source as f64 + 0.5 - centre).abs() / radius).max(0.0));
        let total: f64 = heights.clone().sum();
        Self { first, weights: heights.map(|height| (height / total) as f32).collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn red_row(source: &[u8], width: usize, origin: usize, length: usize) -> Vec<f32> {
        let bytes: Vec<u8> = source.iter().flat_map(|&red| [red, 1, 2]).collect();
        let mut planes = vec![0.0; 3 * length];
        let window = Window { origin: [origin, 0], size: [length, 1] };
        Frame::rgb(source.len(), 1, &bytes).unwrap().resample([width, 1], window, &mut planes);
        assert!(planes[2 * length..].iter().all(|blue| (blue - 2.0).abs() < 1e-5));
        planes[..length].iter().map(|value| value.round()).collect()
    }

    #[test]
    fn worked_examples() {
        assert_eq!(red_row(&[0, 100], 4, 0, 4), [0.0, 25.0, 75.0, 100.0]);
        assert_eq!(red_row(&[0, 100], 4, 1, 2), [25.0, 75.0]);
        assert_eq!(red_row(&[5, 6, 7], 3, 1, 2), [6.0, 7.0]);
        // Halving weighs its neighbours 3:3:1 at the border.
        assert_eq!(red_row(&[0, 70, 140, 210], 2, 0, 2), [50.0, 160.0]);
    }

    #[test]
    fn a_buffer_of_the_wrong_length_is_refused() {
        assert!(Frame::rgb(2, 2, &[0; 16]).unwrap_err().to_string().contains("12 bytes, not 16"));
        assert!(Frame::rgb(0, 2, &[]).is_err());
    }
}
