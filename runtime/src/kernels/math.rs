//! Functions of one value, free of branches and library calls so that loops over them vectorise.

use std::f32::consts::{FRAC_1_SQRT_2, LOG2_E};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Activation {
    None,
    Relu,
    LeakyRelu(f32),
    Sigmoid,
    Gelu,
    Erf,
    /// To the nearest value that a byte can stand for.
    Quantise(Quantisation),
}

/// A byte `b` stands for `(b - zero) * step`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quantisation {
    pub step: f32,
    pub zero: u8,
}

impl Quantisation {
    /// The lowest and the highest value, in steps.
    #[inline(always)]
    pub fn limits(self) -> [f32; 2] {
        [0.0 - f32::from(self.zero), 255.0 - f32::from(self.zero)]
    }
}

/// Adding 1.5 * 2^23 rounds to a whole number, ties to even, and leaves it in the low bits.
pub const ROUNDER: f32 = 12_582_912.0;

/// Unlike `f32::clamp` this cannot panic, and unlike `max` and `min` it keeps a NaN.
#[inline(always)]
pub fn limit(x: f32, [low, high]: [f32; 2]) -> f32 {
    let x = if x < low { low } else { x };
    if x > high { high } else { x }
}

impl Activation {
    #[inline(always)]
    pub fn apply(self, values: &mut [f32]) {
        match self {
            Self::None => {}
            Self::Relu => {
                for x in values {
                    *x = if *x < 0.0 { 0.0 } else { *x };
                }
            }
            Self::LeakyRelu(slope) => {
                for x in values {
                    *x = if *x < 0.0 { slope * *x } else { *x };
                }
            }
            Self::Sigmoid => {
                for x in values {
                    let small = exp(-x.abs());
                    *x = if *x < 0.0 { small } else { 1.0 } / (1.0 + small);
                }
            }
            Self::Gelu => {
                for x in values {
                    *x *= 0.5 + 0.5 * erf(*x * FRAC_1_SQRT_2);
                }
            }
            Self::Erf => {
                for x in values {
                    *x = erf(*x);
                }
            }
            Self::Quantise(quantisation) => {
                for x in values {
                    *x = (limit(*x / quantisation.step, quantisation.limits()) + ROUNDER - ROUNDER) * quantisation.step;
                }
            }
        }
    }
}

/// eˣ for x ≤ 0, within 3e-7 relative. Results under 1e-26 become 0, which keeps slow denormal
/// numbers out of the products that follow a softmax.
#[inline(always)]
pub fn exp(x: f32) -> f32 {
    // ln 2 in two parts, the first so short that multiples of it are exact.
    const LN_2_HIGH: f32 = 355.0 / 512.0;
    const LN_2_LOW: f32 = (std::f64::consts::LN_2 - 355.0 / 512.0) as f32;

    let shifted = x * LOG2_E + ROUNDER;
    let doublings = shifted - ROUNDER;
    let r = x - doublings * LN_2_HIGH - doublings * LN_2_LOW;
    let taylor =
        1.0 + r * (1.0 + r * (0.5 + r * (1.0 / 6.0 + r * (1.0 / 24.0 + r * (1.0 / 120.0 + r * (1.0 / 720.0))))));
    let power_of_two = f32::from_bits(shifted.to_bits().wrapping_add(127) << 23);
    if x < -60.0 { 0.0 } else { taylor * power_of_two }
}

/// Abramowitz and Stegun's formula 7.1.26.
#[inline(always)]
fn erf(x: f32) -> f32 {
    let t = 1.0 / (1.0 + 0.327_591_1 * x.abs());
    let series = t * (0.254_829_6 + t * (-0.284_496_72 + t * (1.421_413_8 + t * (-1.453_152_1 + t * 1.061_405_4))));
    (1.0 - series * exp(-x * x)).copysign(x)
}

#[cfg(test)]
mod tests {
    #[test]
    fn exp_matches_the_standard_library() {
        for step in 0..60_000 {
            let x = step as f32 * -1e-3;
            let exact = f64::from(x).exp();
            assert!((f64::from(super::exp(x)) / exact - 1.0).abs() < 3e-7, "{x}");
        }
        assert_eq!(super::exp(-1e30), 0.0);
        assert_eq!(super::exp(f32::NEG_INFINITY), 0.0);
    }
}
