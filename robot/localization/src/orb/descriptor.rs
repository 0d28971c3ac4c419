//! BRIEF descriptors, turned with the patch's centre of brightness (Rublee et al. 2011).

use std::f32::consts::TAU;
use std::sync::LazyLock;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use crate::image::Gray;

pub const PATCH_RADIUS: usize = 15;
const SIDE: usize = 32;
const TURNS: usize = 60;
const TEST_RADIUS: f32 = 13.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Descriptor(pub [u64; 4]);

impl Descriptor {
    #[inline(always)]
    pub fn distance(&self, other: &Self) -> u32 {
        let [own, other] = [self.0, other.0];
        let differing = [own[0] ^ other[0], own[1] ^ other[1], own[2] ^ other[2], own[3] ^ other[3]];
        differing[0].count_ones() + differing[1].count_ones() + differing[2].count_ones() + differing[3].count_ones()
    }
}

/// For each turn, the two places in a patch that each bit compares.
static TESTS: LazyLock<Vec<[[u16; 2]; 256]>> = LazyLock::new(|| {
    let tests = draw_tests();
    let turned = |turn: usize| {
        let (sin, cos) = (TAU * turn as f32 / TURNS as f32).sin_cos();
        let place = |coordinate: f32| (coordinate + PATCH_RADIUS as f32).round() as u16;
        std::array::from_fn(|bit| {
            tests[bit].map(|[x, y]| place(sin * x + cos * y) * SIDE as u16 + place(cos * x - sin * y))
        })
    };
    (0..TURNS).map(turned).collect()
});

/// A turned patch always gets brighter along x, so tests along x would say the same of every patch. These run
/// mostly along y, and no two have both ends in nearly the same places.
fn draw_tests() -> Vec<[[f32; 2]; 2]> {
    let (mut random, mut tests) = (ChaCha8Rng::seed_from_u64(0), Vec::<[[f32; 2]; 2]>::new());
    let apart = |a: [f32; 2], b: [f32; 2]| (a[0] - b[0]).hypot(a[1] - b[1]);
    while tests.len() < 256 {
        let first = [(); 2].map(|()| random.random_range(-TEST_RADIUS..TEST_RADIUS));
        let second = [first[0] + random.random_range(-4.0..4.0), first[1] + random.random_range(4.0..20.0)];
        let is_inside = [first, second].iter().all(|&end| apart(end, [0.0; 2]) <= TEST_RADIUS);
        if is_inside && tests.iter().all(|other| apart(other[0], first) + apart(other[1], second) > 3.5) {
            tests.push([first, second]);
        }
    }
    tests
}

/// For each row of a patch, 1 inside the circle.
const DISC: [[i16; SIDE]; SIDE - 1] = {
    let (mut disc, mut index) = ([[0; SIDE]; SIDE - 1], 0);
    while index < SIDE * (SIDE - 1) {
        let (x, y) = ((index % SIDE).abs_diff(PATCH_RADIUS), (index / SIDE).abs_diff(PATCH_RADIUS));
        disc[index / SIDE][index % SIDE] = (x * x + y * y <= PATCH_RADIUS * (PATCH_RADIUS + 1)) as i16;
        index += 1;
    }
    disc
};

/// The pixel must be further than [`PATCH_RADIUS`] from the edges.
#[inline(always)]
pub fn describe(blurred: &Gray, [x, y]: [usize; 2]) -> Descriptor {
    let (mut patch, mut columns, mut moments) = ([0u8; SIDE * SIDE], [0i16; SIDE], [0i32; SIDE]);
    for (row, (values, disc)) in patch.as_chunks_mut::<SIDE>().0.iter_mut().zip(&DISC).enumerate() {
        values.copy_from_slice(&blurred.pixels[(y + row - PATCH_RADIUS) * blurred.width + x - PATCH_RADIUS..][..SIDE]);
        for column in 0..SIDE {
            let value = i16::from(values[column]) * disc[column];
            columns[column] += value;
            moments[column] += i32::from(value * (row as i16 - PATCH_RADIUS as i16));
        }
    }
    let along_x: i32 = (-(PATCH_RADIUS as i32)..).zip(columns).map(|(x, sum)| x * i32::from(sum)).sum();
    let angle = (moments.iter().sum::<i32>() as f32).atan2(along_x as f32);
    let (tests, mut bits) = (&TESTS[((angle / TAU + 1.0) * TURNS as f32 + 0.5) as usize % TURNS], [0; 4]);
    for (word, tests) in bits.iter_mut().zip(tests.as_chunks::<64>().0) {
        for [first, second] in tests {
            *word = *word << 1
                | u64::from(patch[usize::from(*first) % patch.len()] < patch[usize::from(*second) % patch.len()]);
        }
    }
    Descriptor(bits)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::tests::drawn;

    #[test]
    fn a_turned_patch_keeps_its_descriptor_and_another_patch_does_not() {
        let of = |seed: u64, angle: f32| {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            let waves: [[f32; 3]; 12] =
                std::array::from_fn(|_| [0.5, 0.5, 3.0].map(|most| random.random_range(-most..most)));
            let image = drawn(41, 41, |x, y| {
                let ((sin, cos), x, y) = (angle.sin_cos(), x as f32 - 20.0, y as f32 - 20.0);
                let (x, y) = (cos * x + sin * y, cos * y - sin * x);
                (128.0 + 2.0 * x + waves.iter().map(|[a, b, phase]| 12.0 * (a * x + b * y + phase).sin()).sum::<f32>())
                    as u8
            });
            describe(&image.blurred(), [20, 20])
        };
        for seed in 0..20 {
            assert!(of(seed, 0.0).distance(&of(seed, 0.3 * seed as f32 + 0.2)) < 40);
            assert!(of(seed, 0.0).distance(&of(seed + 100, 0.0)) > 64);
        }
    }
}
