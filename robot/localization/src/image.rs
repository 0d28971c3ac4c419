//! Grey images, and the plain loops over them that the compiler turns into vector instructions.

/// Lets a vector's load begin at any pixel.
pub const PADDING: usize = 128;

pub struct Gray {
    pub width: usize,
    pub height: usize,
    /// Row by row, and then the padding.
    pub pixels: Vec<u8>,
}

/// Compiles `$work`, and the `#[inline(always)]` functions that it calls, for each of the CPU's instruction sets.
macro_rules! with_vectors {
    ($work:expr) => {
        noctule_runtime::vectorized(
            #[inline(always)]
            || $work,
        )
    };
}
pub(crate) use with_vectors;

impl Gray {
    pub fn black(width: usize, height: usize) -> Self {
        Self { width, height, pixels: vec![0; width * height + PADDING] }
    }

    pub fn from_rgb(rgb: &[u8], [width, height]: [usize; 2]) -> Self {
        let mut gray = Self::black(width, height);
        with_vectors!(for (value, &[red, green, blue]) in gray.pixels.iter_mut().zip(rgb.as_chunks().0) {
            *value = ((77 * u16::from(red) + 150 * u16::from(green) + 29 * u16::from(blue) + 128) >> 8) as u8;
        });
        gray
    }

    pub fn from_gray(pixels: &[u8], [width, height]: [usize; 2]) -> Self {
        Self { width, height, pixels: [pixels, &[0; PADDING]].concat() }
    }

    /// Half the size, smoothed. Pixel `x` shows `2 x + 0.5` of this image.
    pub fn halved(&self) -> Self {
        let (width, mut half) = (self.width, Self::black(self.width / 2, self.height / 2));
        let mut sums = vec![0u16; width + 2];
        with_vectors!(for y in 0..half.height {
            let row = |below: usize| &self.pixels[((2 * y + below).clamp(1, self.height) - 1) * width..][..width];
            let (inner, [a, b, c, d]) = (&mut sums[1..][..width], [row(0), row(1), row(2), row(3)]);
            for x in 0..width {
                inner[x] = u16::from(a[x]) + 3 * (u16::from(b[x]) + u16::from(c[x])) + u16::from(d[x]);
            }
            (sums[0], sums[width + 1]) = (sums[1], sums[width]);
            let pairs = sums.as_chunks::<2>().0;
            for (value, ([a, b], [c, d])) in
                half.pixels[y * half.width..][..half.width].iter_mut().zip(pairs.iter().zip(&pairs[1..]))
            {
                *value = ((a + 3 * (b + c) + d + 32) >> 6) as u8;
            }
        });
        half
    }

    /// Five sixths of the size, by bilinear interpolation. Pixel `x` shows `1.2 x + 0.1` of this image.
    pub fn shrunk(&self) -> Self {
        // In tenths, the weight of the second of the two pixels that each of five is made from.
        const WEIGHTS: [u16; 5] = [1, 3, 5, 7, 9];
        let mut small = Self::black(self.width * 5 / 6, self.height * 5 / 6);
        let mut blended = vec![0u16; self.width + 6];
        with_vectors!(for y in 0..small.height {
            let (above, below) = self.pixels[(y / 5 * 6 + y % 5) * self.width..].split_at(self.width);
            for ((sum, &above), &below) in blended.iter_mut().zip(above).zip(below) {
                *sum = u16::from(above) * (10 - WEIGHTS[y % 5]) + u16::from(below) * WEIGHTS[y % 5];
            }
            // The last group runs into the next row, which is written later.
            let row = &mut small.pixels[y * small.width..][..small.width.next_multiple_of(5)];
            for (five, six) in row.as_chunks_mut::<5>().0.iter_mut().zip(blended.as_chunks::<6>().0) {
                for x in 0..5 {
                    five[x] = ((six[x] * (10 - WEIGHTS[x]) + six[x + 1] * WEIGHTS[x] + 50) / 100) as u8;
                }
            }
        });
        small
    }

    /// Near a Gaussian of 1.5 pixels. The outer three pixels are not valid.
    pub fn blurred(&self) -> Self {
        const TAPS: [u16; 7] = [1, 2, 3, 4, 3, 2, 1];
        let (width, mut blurred) = (self.width, Self::black(self.width, self.height));
        let mut sums = vec![0u16; width + 6];
        with_vectors!(for y in 3..self.height.saturating_sub(3) {
            sums.fill(0);
            for (row, tap) in self.pixels[(y - 3) * width..].chunks(width).zip(TAPS) {
                sums[3..].iter_mut().zip(row).for_each(|(sum, &value)| *sum += tap * u16::from(value));
            }
            for (value, near) in blurred.pixels[y * width..][..width].iter_mut().zip(sums.array_windows::<7>()) {
                let sum = near[0] + near[6] + 2 * (near[1] + near[5]) + 3 * (near[2] + near[4]) + 4 * near[3];
                *value = ((sum + 128) >> 8) as u8;
            }
        });
        blurred
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    pub fn drawn(width: usize, height: usize, mut value: impl FnMut(usize, usize) -> u8) -> Gray {
        let mut image = Gray::black(width, height);
        (0..width * height).for_each(|index| image.pixels[index] = value(index % width, index / width));
        image
    }

    #[test]
    fn a_ramp_is_shrunk_and_blurred_in_its_place() {
        let ramp = drawn(47, 20, |x, y| (3 * x + 5 * y) as u8);
        let (small, blurred) = (ramp.shrunk(), ramp.blurred());
        assert_eq!((small.width, small.height), (39, 16));
        for index in 0..39 * 16 {
            let [x, y] = [index % 39, index / 39].map(|place| 1.2 * place as f64 + 0.1);
            assert!((f64::from(small.pixels[index]) - 3.0 * x - 5.0 * y).abs() < 0.51);
        }
        assert_eq!(ramp.halved().pixels[23 * 4 + 7], 86);
        assert_eq!(blurred.pixels[47 * 9..][3..44], ramp.pixels[47 * 9..][3..44]);
    }
}
