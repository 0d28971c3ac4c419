//! Camera frames, and the resampling that training and inference share.

use crate::error::{Result, require};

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
    pub fn resample(&self, scaled: [usize; 2], window: Window, planes: &mut [f32]) {
        let [width, height] = window.size;
        assert!((0..2).all(|axis| window.size[axis] > 0 && window.origin[axis] + window.size[axis] <= scaled[axis]));
        assert_eq!(planes.len(), 3 * width * height);
        let (red, rest) = planes.split_at_mut(width * height);
        let (green, blue) = rest.split_at_mut(width * height);
        let rows = red.chunks_mut(width).zip(green.chunks_mut(width)).zip(blue.chunks_mut(width));
        let source_row = |row: usize| &self.pixels[row * self.size[0]..][..self.size[0]];

        if scaled == self.size {
            for (y, ((red, green), blue)) in rows.enumerate() {
                let source = &source_row(window.origin[1] + y)[window.origin[0]..];
                for (((red, green), blue), pixel) in red.iter_mut().zip(green).zip(blue).zip(source) {
                    [*red, *green, *blue] = pixel.map(f32::from);
                }
            }
            return;
        }

        let filter =
            |axis: usize, index: usize| Triangle::new(self.size[axis], scaled[axis], window.origin[axis] + index);
        let columns: Vec<Triangle> = (0..width).map(|x| filter(0, x)).collect();
        let mut blended = vec![[0.0f32; 3]; self.size[0]];
        for (y, ((red, green), blue)) in rows.enumerate() {
            let vertical = filter(1, y);
            blended.fill([0.0; 3]);
            for (row, weight) in (vertical.first..).zip(&vertical.weights) {
                for (sum, &value) in blended.as_flattened_mut().iter_mut().zip(source_row(row).as_flattened()) {
                    *sum += weight * f32::from(value);
                }
            }
            for (x, horizontal) in columns.iter().enumerate() {
                let taps = blended[horizontal.first..].iter().zip(&horizontal.weights);
                [red[x], green[x], blue[x]] =
                    taps.fold([0.0; 3], |sum, (pixel, weight)| std::array::from_fn(|c| sum[c] + weight * pixel[c]));
            }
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
