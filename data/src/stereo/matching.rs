//! Semi-global matching (Hirschmüller 2008) of census transforms, along the five paths that one pass can follow.

use image::GrayImage;
use rayon::prelude::*;

const MOST_DISPARITIES: usize = 128;
/// In differing bits: for a step of one pixel in disparity, and for a larger one.
const PENALTIES: [u8; 2] = [8, 48];
/// What a pixel costs whose partner would be outside the image.
const OUTSIDE: u8 = 12;
/// The best disparity must cost under this share of any but its neighbours.
const UNIQUE: f32 = 0.9;
/// A window with less between its darkest and its brightest pixel, such as the sky's, gets no disparity.
const LEAST_CONTRAST: u8 = 4;
/// Each band of rows is matched by itself, after a run-up through the rows above.
const BAND_ROWS: usize = 96;
const RUN_UP_ROWS: usize = 12;
/// A smaller patch of like disparities is a mismatch.
const LEAST_PATCH_PX: usize = 100;

/// For each pixel of the left image; 0 where there is none. No disparity reaches beyond the image's left edge.
pub fn disparities(left: &GrayImage, right: &GrayImage) -> Vec<f32> {
    let (width, (own, other)) = (left.width() as usize, rayon::join(|| census(left), || census(right)));
    let (range, mut found) = ((width / 4).next_multiple_of(16).min(MOST_DISPARITIES), vec![0.0; own.len()]);
    found.par_chunks_mut(BAND_ROWS * width).enumerate().for_each(|(band, found)| {
        let (first, mut paths) = (band * BAND_ROWS, Paths::new(width, range));
        for y in first.saturating_sub(RUN_UP_ROWS)..first + found.len() / width {
            let [own, other] = [&own, &other].map(|codes| &codes[y * width..][..width]);
            paths.advance(&costs(own, other, range));
            if y >= first {
                choose(&paths.sums, own, &mut found[(y - first) * width..][..width]);
            }
        }
    });
    remove_speckles(&mut found, width);
    found
}

/// A bit for each of a 5×5 window's pixels that is darker than its middle. `None` at the edge and without contrast.
fn census(image: &GrayImage) -> Vec<Option<u32>> {
    let (width, pixels) = (image.width() as usize, image.as_raw());
    let mut codes = vec![None; pixels.len()];
    for y in 2..image.height() as usize - 2 {
        let (middles, mut bits) = (&pixels[y * width + 2..][..width - 4], vec![0u32; width - 4]);
        let (mut darkest, mut brightest) = (middles.to_vec(), middles.to_vec());
        for place in 0..25 {
            let others = &pixels[(y + place / 5 - 2) * width + place % 5..][..width - 4];
            for x in 0..width - 4 {
                bits[x] = bits[x] << 1 | u32::from(others[x] < middles[x]);
                (darkest[x], brightest[x]) = (darkest[x].min(others[x]), brightest[x].max(others[x]));
            }
        }
        for (x, bits) in bits.into_iter().enumerate() {
            codes[y * width + 2 + x] = (brightest[x] - darkest[x] >= LEAST_CONTRAST).then_some(bits);
        }
    }
    codes
}

/// For each pixel of a row, and each disparity.
fn costs(own: &[Option<u32>], other: &[Option<u32>], range: usize) -> Vec<u8> {
    let (mut costs, backwards) =
        (vec![OUTSIDE; own.len() * range], Vec::from_iter(other.iter().rev().map(|code| code.unwrap_or(0))));
    for (x, (costs, code)) in costs.chunks_mut(range).zip(own).enumerate() {
        let Some(code) = code else { continue };
        costs
            .iter_mut()
            .zip(&backwards[own.len() - 1 - x..])
            .for_each(|(cost, other)| *cost = (code ^ other).count_ones() as u8);
    }
    costs
}

struct Paths {
    range: usize,
    /// The last row's costs along the paths from the upper left, from above, and from the upper right.
    above: [Vec<u8>; 3],
    /// This row's, over all paths.
    sums: Vec<i16>,
}

impl Paths {
    fn new(width: usize, range: usize) -> Self {
        Self { range, above: [(); 3].map(|()| vec![0; width * range]), sums: vec![0; width * range] }
    }

    fn advance(&mut self, costs: &[u8]) {
        let (range, width) = (self.range, costs.len() / self.range);
        let (mut row, mut last) = (vec![0; costs.len()], vec![0; range]);
        let add =
            |sums: &mut [i16], row: &[u8]| sums.iter_mut().zip(row).for_each(|(sum, &cost)| *sum += i16::from(cost));
        self.sums.fill(0);
        for (slant, above) in self.above.iter_mut().enumerate() {
            for (x, (next, costs)) in row.chunks_mut(range).zip(costs.chunks(range)).enumerate() {
                step(&above[((x + slant).clamp(1, width) - 1) * range..][..range], costs, next);
            }
            add(&mut self.sums, &row);
            std::mem::swap(above, &mut row);
        }
        for is_leftwards in [false, true] {
            last.fill(0);
            for start in (0..width).map(|x| range * if is_leftwards { width - 1 - x } else { x }) {
                step(&last, &costs[start..][..range], &mut row[start..][..range]);
                last.copy_from_slice(&row[start..][..range]);
            }
            add(&mut self.sums, &row);
        }
    }
}

/// One pixel further along a path. No cost exceeds 24 bits and the larger penalty, so bytes hold them.
fn step(last: &[u8], costs: &[u8], next: &mut [u8]) {
    let (least, count, mut padded) =
        (last.iter().fold(u8::MAX, |least, &cost| least.min(cost)), last.len(), [128; MOST_DISPARITIES + 2]);
    padded[1..][..count].copy_from_slice(last);
    let (lower, higher) = (&padded[..count], &padded[2..][..count]);
    for (disparity, (next, cost)) in next[..count].iter_mut().zip(&costs[..count]).enumerate() {
        let stepped = lower[disparity].min(higher[disparity]) + PENALTIES[0];
        *next = cost + (last[disparity].min(stepped).min(least + PENALTIES[1]) - least);
    }
}

/// Keeps a disparity that is unique, and that the right image would choose too.
fn choose(sums: &[i16], codes: &[Option<u32>], found: &mut [f32]) {
    let (range, least_of) =
        (sums.len() / found.len(), |sums: &[i16]| sums.iter().fold(i16::MAX, |least, &sum| least.min(sum)));
    let mut claims = vec![(i16::MAX, 0); found.len()];
    for (x, sums) in sums.chunks(range).enumerate().filter(|(x, _)| codes[*x].is_some()) {
        let least = least_of(sums);
        let best = sums.iter().position(|&sum| sum == least).unwrap_or(0);
        if !(1..x.min(range - 1)).contains(&best) {
            continue;
        }
        if f32::from(least) < UNIQUE * f32::from(least_of(&sums[..best - 1]).min(least_of(&sums[best + 2..]))) {
            // Census costs fall to their least in a V, not in a parabola.
            let [before, after] = [best - 1, best + 1].map(|place| f32::from(sums[place] - least));
            found[x] = best as f32 + (before - after) / (2.0 * before.max(after).max(1.0));
            claims[x - best] = claims[x - best].min((least, best));
        }
    }
    for (x, disparity) in found.iter_mut().enumerate() {
        let best = (*disparity - 0.5).ceil().max(0.0) as usize;
        *disparity = if claims[x - best].1.abs_diff(best) <= 1 { *disparity } else { 0.0 };
    }
}

fn remove_speckles(found: &mut [f32], width: usize) {
    let (mut is_visited, mut patch) = (vec![false; found.len()], Vec::new());
    for seed in 0..found.len() {
        if found[seed] == 0.0 || std::mem::replace(&mut is_visited[seed], true) {
            continue;
        }
        patch.splice(.., [seed]);
        let mut done = 0;
        while let Some(&pixel) = patch.get(done) {
            // The image's rim has no disparities, so a pixel that has one has all four neighbours.
            for next in [pixel - 1, pixel + 1, pixel - width, pixel + width] {
                if found[next] > 0.0
                    && (found[next] - found[pixel]).abs() <= 1.0
                    && !std::mem::replace(&mut is_visited[next], true)
                {
                    patch.push(next);
                }
            }
            done += 1;
        }
        if patch.len() < LEAST_PATCH_PX {
            patch.iter().for_each(|&pixel| found[pixel] = 0.0);
        }
    }
}
