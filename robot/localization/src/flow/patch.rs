//! Finds a patch of one image in another by Lucas and Kanade's method, whatever the change in exposure.

use crate::image::{Gray, with_vectors};

const SIDE: usize = 16;
const AREA: f32 = (SIDE * SIDE) as f32;
const LEAST_LEVEL_SIDE: usize = 20;
const MOST_LEVELS: usize = 5;
const ITERATIONS: usize = 12;
const SETTLED_PX: f32 = 0.02;
/// The mean squared slope in a patch's weakest direction, in grey levels to a pixel.
const LEAST_TEXTURE: f32 = 0.7;
const LEAST_CORRELATION: f32 = 0.8;
/// The way back must end this near to the start.
const ROUND_TRIP_PX: f32 = 0.5;

type Patch = [[f32; SIDE]; SIDE];

/// An image, and then each half the size of the last.
pub struct Pyramid(Vec<Gray>);

impl Pyramid {
    pub fn new(image: Gray) -> Self {
        let halve = |image: &Gray| (image.width.min(image.height) >= 2 * LEAST_LEVEL_SIDE).then(|| image.halved());
        Self(std::iter::successors(Some(image), halve).take(MOST_LEVELS).collect())
    }

    pub fn image(&self) -> &Gray {
        &self.0[0]
    }

    /// Where another image shows the patch around a pixel, searched for around a guess.
    pub fn find(&self, pixel: [f32; 2], other: &Self, guess: [f32; 2]) -> Option<[f32; 2]> {
        // Coarse levels reach further, but mislead where near and far things meet.
        [self.0.len(), 2].into_iter().find_map(|levels| {
            let found = self.descend(pixel, other, guess, levels)?;
            let back = other.descend(found, self, pixel, 2)?;
            ((back[0] - pixel[0]).hypot(back[1] - pixel[1]) < ROUND_TRIP_PX).then_some(found)
        })
    }

    pub fn has_texture_at(&self, pixel: [f32; 2]) -> bool {
        self.descend(pixel, self, pixel, 1).is_some()
    }

    fn descend(&self, pixel: [f32; 2], other: &Self, mut guess: [f32; 2], levels: usize) -> Option<[f32; 2]> {
        let mut correlation = 0.0;
        with_vectors!(for (level, (from, to)) in self.0.iter().zip(&other.0).enumerate().take(levels).rev() {
            let scale = (1 << level) as f32;
            let [own, start] = [pixel, guess].map(|pixel| pixel.map(|place| (place + 0.5) / scale - 0.5));
            correlation = 0.0;
            if let Some((found, own_correlation)) = align(from, own, to, start) {
                (guess, correlation) = (found.map(|place| (place + 0.5) * scale - 0.5), own_correlation);
            }
        });
        let (Gray { width, height, .. }, margin) = (other.image(), (SIDE / 2) as f32);
        let is_inside = (margin..*width as f32 - 1.0 - margin).contains(&guess[0])
            && (margin..*height as f32 - 1.0 - margin).contains(&guess[1]);
        (is_inside && correlation >= LEAST_CORRELATION).then_some(guess)
    }
}

/// On one level. Also returns how well the two patches correlate.
#[inline(always)]
fn align(from: &Gray, [x, y]: [f32; 2], to: &Gray, start: [f32; 2]) -> Option<([f32; 2], f32)> {
    let own = centred(sample(from, [x, y]));
    let along_x = centred(slope(sample(from, [x - 1.0, y]), &sample(from, [x + 1.0, y])));
    let along_y = centred(slope(sample(from, [x, y - 1.0]), &sample(from, [x, y + 1.0])));
    let (xx, xy, yy) = (dot(&along_x, &along_x), dot(&along_x, &along_y), dot(&along_y, &along_y));
    if xx + yy - (xx - yy).hypot(2.0 * xy) < 2.0 * AREA * LEAST_TEXTURE {
        return None;
    }
    let (contrast, own_x, own_y, mut place) = (dot(&own, &own), dot(&along_x, &own), dot(&along_y, &own), start);
    let (mut correlation, determinant) = (0.0, xx * yy - xy * xy);
    for _ in 0..ITERATIONS {
        let other = centred(sample(to, place));
        let gain = (contrast / dot(&other, &other).max(1.0)).sqrt();
        let (miss_x, miss_y) = (gain * dot(&along_x, &other) - own_x, gain * dot(&along_y, &other) - own_y);
        let step = [(yy * miss_x - xy * miss_y) / determinant, (xx * miss_y - xy * miss_x) / determinant];
        (place, correlation) = ([place[0] - step[0], place[1] - step[1]], gain * dot(&own, &other) / contrast);
        if step[0].abs() + step[1].abs() < SETTLED_PX {
            break;
        }
    }
    let is_near = (place[0] - start[0]).abs().max((place[1] - start[1]).abs()) < SIDE as f32;
    (is_near && correlation > LEAST_CORRELATION / 2.0).then_some((place, correlation))
}

/// Bilinear. Beyond the image, its edge goes on.
#[inline(always)]
fn sample(image: &Gray, centre: [f32; 2]) -> Patch {
    let [x, y] = [centre[0] - (SIDE - 1) as f32 / 2.0, centre[1] - (SIDE - 1) as f32 / 2.0];
    let (left, top, right, down) = (x.floor() as i32 as isize, y.floor() as i32 as isize, x - x.floor(), y - y.floor());
    let (width, mut rows, mut patch) = (image.width as isize, [[0.0; SIDE]; SIDE + 1], [[0.0; SIDE]; SIDE]);
    let mut edge = [0; SIDE + 1];
    for (y, row) in (top..).zip(&mut rows) {
        let line = &image.pixels[(y.clamp(0, image.height as isize - 1) * width) as usize..];
        let values = if left >= 0 && left + (SIDE as isize) < width {
            &line[left as usize..][..SIDE + 1]
        } else {
            (left..).zip(&mut edge).for_each(|(x, value)| *value = line[x.clamp(0, width - 1) as usize]);
            &edge[..]
        };
        // Seen to overlap, the two loads would be put together byte by byte.
        let (own, next) = (&values[..SIDE], &std::hint::black_box(values)[1..][..SIDE]);
        for x in 0..SIDE {
            row[x] = f32::from(own[x]) * (1.0 - right) + f32::from(next[x]) * right;
        }
    }
    // In one run, since nested loops are turned into slow gathers down the columns.
    let rows = rows.as_flattened();
    for (value, (above, below)) in patch.as_flattened_mut().iter_mut().zip(rows.iter().zip(&rows[SIDE..])) {
        *value = above * (1.0 - down) + below * down;
    }
    patch
}

#[inline(always)]
fn slope(mut before: Patch, after: &Patch) -> Patch {
    for (value, after) in before.as_flattened_mut().iter_mut().zip(after.as_flattened()) {
        *value = (after - *value) / 2.0;
    }
    before
}

#[inline(always)]
fn centred(mut patch: Patch) -> Patch {
    let mean = dot(&patch, &[[1.0; SIDE]; SIDE]) / AREA;
    for value in patch.as_flattened_mut() {
        *value -= mean;
    }
    patch
}

/// Column by column, so that the sums fill vectors.
#[inline(always)]
fn dot(a: &Patch, b: &Patch) -> f32 {
    let mut sums = [0.0; SIDE];
    for (a, b) in a.iter().zip(b) {
        for x in 0..SIDE {
            sums[x] += a[x] * b[x];
        }
    }
    sums.iter().sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::tests::drawn;

    fn waves([right, down]: [f32; 2], gain: f32) -> Pyramid {
        Pyramid::new(drawn(320, 240, |x, y| {
            let wave = |number: u8| {
                let ((sin, cos), length) = ((f32::from(number) * 2.4).sin_cos(), 1.5 * 1.27f32.powi(number.into()));
                (((x as f32 - right) * cos + (y as f32 - down) * sin) / length).sin()
            };
            (gain * (128.0 + 12.0 * (0..14).map(wave).sum::<f32>())) as u8
        }))
    }

    #[test]
    fn a_shift_of_many_pixels_is_found_to_a_tenth_of_one_in_other_light() {
        for shift in [[0.3, -0.6], [7.5, 3.2], [-22.4, 11.7]] {
            let (before, after) = (waves([0.0; 2], 1.0), waves(shift, 0.6));
            for pixel in [[100.0, 100.0], [201.3, 60.8], [50.5, 190.2]] {
                let found = before.find(pixel, &after, pixel).unwrap();
                assert!(
                    (0..2).all(|axis| (found[axis] - pixel[axis] - shift[axis]).abs() < 0.1),
                    "{shift:?} {found:?}"
                );
            }
        }
    }

    #[test]
    fn nothing_is_found_on_an_edge_in_a_blank_image_or_outside_it() {
        let (edge, textured) =
            (Pyramid::new(drawn(320, 240, |x, _| if x < 99 { 9 } else { 200 })), waves([0.0; 2], 1.0));
        assert!(!edge.has_texture_at([99.0, 99.0]) && textured.has_texture_at([99.0, 99.0]));
        assert_eq!(textured.find([99.0; 2], &waves([0.0; 2], 0.0), [99.0; 2]), None);
        assert_eq!(textured.find([12.0, 99.0], &waves([-9.0, 0.0], 1.0), [3.0, 99.0]), None);
        assert_eq!(textured.find([99.0; 2], &textured, [f32::NAN, 1e30]), None);
    }
}
