//! FAST corners (Rosten and Drummond 2006), spread over the image.

use crate::image::{Gray, with_vectors};

const RING: [[isize; 2]; 16] = [
    [0, -3],
    [1, -3],
    [2, -2],
    [3, -1],
    [3, 0],
    [3, 1],
    [2, 2],
    [1, 3],
    [0, 3],
    [-1, 3],
    [-2, 2],
    [-3, 1],
    [-3, 0],
    [-3, -1],
    [-2, -2],
    [-1, -3],
];
const LANES: usize = 64;
/// Weaker corners are taken only where there is none of this score.
const STRONG: u8 = 20;
const WEAKEST: u8 = 7;

#[derive(Clone, Copy)]
pub struct Corner {
    pub pixel: [usize; 2],
    /// From the pixel's centre to the peak of the scores.
    pub offset: [f32; 2],
    score: u8,
}

/// The corners at least `border` pixels inside the image: first the best of each of about `cells` cells, then
/// the second best, and so on.
pub fn corners(image: &Gray, border: usize, cells: usize) -> Vec<Corner> {
    let mut found = peaks(&scores(image, border - 1), border);
    found.sort_by_key(|corner| u8::MAX - corner.score);
    let side = (image.width * image.height / cells.max(1)).isqrt().max(1);
    let columns = image.width.div_ceil(side);
    let (mut taken, mut ranks) = (vec![(0, false); columns * image.height.div_ceil(side)], Vec::<Vec<Corner>>::new());
    for corner in found {
        let (count, has_strong) = &mut taken[corner.pixel[1] / side * columns + corner.pixel[0] / side];
        *has_strong |= corner.score > STRONG;
        if corner.score > STRONG || !*has_strong {
            ranks.resize_with(ranks.len().max(*count + 1), Vec::new);
            ranks[*count].push(corner);
            *count += 1;
        }
    }
    ranks.concat()
}

/// By how much nine neighbours on each pixel's ring are all brighter, or all darker, than the pixel.
fn scores(image: &Gray, border: usize) -> Gray {
    let (width, mut scores) = (image.width, Gray::black(image.width, image.height));
    let offsets = RING.map(|[x, y]| x + y * width as isize);
    with_vectors!(for start in (border * width..(image.height - border) * width).step_by(LANES) {
        let mut ring = [[0; LANES]; 16];
        for (values, offset) in ring.iter_mut().zip(offsets) {
            values.copy_from_slice(&image.pixels[start.wrapping_add_signed(offset)..][..LANES]);
        }
        let mut centres = [0; LANES];
        centres.copy_from_slice(&image.pixels[start..][..LANES]);
        for (lane, centre) in centres.iter_mut().enumerate() {
            let brightest = best_arc(&ring, lane, u8::min, u8::max);
            let darkest = best_arc(&ring, lane, u8::max, u8::min);
            *centre = brightest.saturating_sub(*centre).max(centre.saturating_sub(darkest));
        }
        scores.pixels[start..][..LANES].copy_from_slice(&centres);
    });
    scores
}

/// Without branches, so that all lanes go together. Two arcs of nine share each run of eight.
#[inline(always)]
fn best_arc(ring: &[[u8; LANES]; 16], lane: usize, worse: impl Fn(u8, u8) -> u8, better: impl Fn(u8, u8) -> u8) -> u8 {
    let (mut twos, mut fours) = ([0; 8], [0; 8]);
    for run in 0..8 {
        twos[run] = worse(ring[2 * run][lane], ring[2 * run + 1][lane]);
    }
    for run in 0..8 {
        fours[run] = worse(twos[run], twos[(run + 1) % 8]);
    }
    let mut best = 0;
    for run in 0..8 {
        let ninth = better(ring[(2 * run + 15) % 16][lane], ring[(2 * run + 8) % 16][lane]);
        let arc = worse(worse(fours[run], fours[(run + 2) % 8]), ninth);
        best = if run == 0 { arc } else { better(best, arc) };
    }
    best
}

fn peaks(scores: &Gray, border: usize) -> Vec<Corner> {
    let (width, length) = (scores.width, scores.width - 2 * border);
    let (mut found, mut is_peak) = (Vec::new(), vec![0u8; length.next_multiple_of(8)]);
    with_vectors!(for y in border..scores.height - border {
        let [above, row, below] = [y - 1, y, y + 1].map(|y| &scores.pixels[y * width + border - 1..][..length + 2]);
        for (x, is_peak) in is_peak[..length].iter_mut().enumerate() {
            let earlier = above[x].max(above[x + 1]).max(above[x + 2]).max(row[x]).max(WEAKEST);
            let later = row[x + 2].max(below[x]).max(below[x + 1]).max(below[x + 2]);
            *is_peak = u8::from((row[x + 1] > earlier) & (row[x + 1] >= later));
        }
        for (group, flags) in is_peak.as_chunks().0.iter().enumerate() {
            let mut flags = u64::from_le_bytes(*flags);
            while flags != 0 {
                let x = 8 * group + flags.trailing_zeros() as usize / 8;
                let offset =
                    [[row[x], row[x + 2]], [above[x + 1], below[x + 1]]].map(|sides| vertex(row[x + 1], sides));
                found.push(Corner { pixel: [x + border, y], offset, score: row[x + 1] });
                flags &= flags - 1;
            }
        }
    });
    found
}

/// Of the parabola through a peak and its two neighbours.
fn vertex(peak: u8, sides: [u8; 2]) -> f32 {
    let [before, after] = sides.map(|side| f32::from(peak - side));
    (before - after) / (before + after) / 2.0
}

#[cfg(test)]
mod tests {
    use rand::rngs::ChaCha8Rng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::image::tests::drawn;

    #[test]
    fn scores_equal_those_of_trying_every_arc() {
        let mut random = ChaCha8Rng::seed_from_u64(0);
        let image = drawn(75, 40, |_, _| random.random());
        let (scores, at) = (scores(&image, 4), |x: isize, y: isize| i32::from(image.pixels[(y * 75 + x) as usize]));
        for (x, y) in (4..71).flat_map(|x| (4..36).map(move |y| (x, y))) {
            let ring = RING.map(|[right, down]| at(x + right, y + down) - at(x, y));
            let arcs = (0..32).map(|arc| (0..9).map(|step| ring[(arc + step) % 16] * [1, -1][arc / 16]).min().unwrap());
            assert_eq!(i32::from(scores.pixels[(y * 75 + x) as usize]), arcs.max().unwrap().max(0));
        }
    }

    #[test]
    fn a_faint_spot_comes_before_the_second_of_a_bright_crowd() {
        let spots = [([20, 20], 250), ([28, 20], 240), ([80, 80], 12)];
        let image = drawn(100, 100, |x, y| spots.iter().find(|spot| spot.0 == [x, y]).map_or(0, |spot| spot.1));
        assert_eq!(
            Vec::from_iter(corners(&image, 16, 4).iter().map(|corner| corner.pixel)),
            [[20, 20], [80, 80], [28, 20]]
        );
    }
}
