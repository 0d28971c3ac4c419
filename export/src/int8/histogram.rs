//! What values a layer's input takes, and the range of bytes that suits them best.

/// A bin is the floats that share their top 16 bits: under 1 % wide at any magnitude, so one pass is enough.
pub struct Histogram(Vec<u64>);

/// A byte `b` stands for `(b - zero) * step`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    pub step: f32,
    pub zero: u8,
}

impl Default for Histogram {
    fn default() -> Self {
        Self(vec![0; 1 << 16])
    }
}

impl Histogram {
    pub fn add(&mut self, values: &[f32]) {
        // Every scale holds 0 exactly, so zeros have no say.
        values.iter().filter(|&&value| value != 0.0).for_each(|value| self.0[(value.to_bits() >> 16) as usize] += 1);
    }

    /// The scale with the least squared error, from rounding and clipping together; `None` if a value was not finite.
    pub fn best_scale(&self) -> Option<Scale> {
        const CANDIDATES: i32 = 48;
        let filled = (0u32..).zip(&self.0).filter(|(_, count)| **count > 0);
        let bins =
            Vec::from_iter(filled.map(|(bin, &count)| (f64::from(f32::from_bits(bin << 16 | 0x8000)), count as f64)));
        if bins.iter().any(|(value, _)| !value.is_finite()) {
            return None;
        }
        let (lowest, highest) =
            bins.iter().fold((0.0f64, 0.0f64), |(low, high), &(value, _)| (low.min(value), high.max(value)));
        let error = |scale: &Scale| {
            let (step, zero) = (f64::from(scale.step), f64::from(scale.zero));
            let clipped = |value: f64| value - value.clamp(-zero * step, (255.0 - zero) * step);
            bins.iter().map(|&(value, count)| count * (clipped(value).powi(2) + step * step / 12.0)).sum::<f64>()
        };
        let shares = (0..CANDIDATES).map(|index| 0.94f64.powi(index));
        let scales = shares.clone().flat_map(|low_share| {
            shares.clone().map(move |high_share| {
                let step = ((highest * high_share - lowest * low_share) / 255.0).max(1e-20);
                Scale { step: step as f32, zero: (-lowest * low_share / step).round() as u8 }
            })
        });
        scales.map(|scale| (error(&scale), scale)).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, scale)| scale)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scale_of(values: impl IntoIterator<Item = f32>) -> Option<Scale> {
        let mut histogram = Histogram::default();
        histogram.add(&Vec::from_iter(values));
        histogram.best_scale()
    }

    #[test]
    fn even_values_fill_the_bytes_and_a_rare_outlier_is_clipped() {
        let even = || (0..4_000_000).map(|index| index as f32 * 1e-6 - 1.0);
        let Scale { step, zero } = scale_of(even()).unwrap();
        assert!((step * 255.0 / 4.0 - 1.0).abs() < 0.01 && zero == 64, "{step} {zero}");
        assert!(scale_of(even().chain([30.0])).unwrap().step * 255.0 < 10.0);
        assert_eq!(scale_of(even().map(f32::abs)).unwrap().zero, 0);
    }

    #[test]
    fn zeros_get_a_usable_scale_and_a_nan_or_an_infinity_gets_none() {
        assert!(scale_of([0.0]).unwrap().step.is_normal());
        assert_eq!([f32::NAN, f32::INFINITY].map(|value| scale_of([1.0, value])), [None; 2]);
    }
}
