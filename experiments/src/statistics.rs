//! Means and 95 % intervals of a few repeats.

use statrs::distribution::{ContinuousCDF, StudentsT};
use statrs::statistics::Statistics;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    pub count: usize,
    /// NaN without values.
    pub mean: f64,
    /// NaN with fewer than two.
    pub deviation: f64,
}

impl Sample {
    pub fn of(values: &[f64]) -> Self {
        Self { count: values.len(), mean: values.mean(), deviation: values.std_dev() }
    }

    fn variance_of_mean(self) -> f64 {
        self.deviation.powi(2) / self.count as f64
    }

    /// Half the interval of the mean; NaN with too few values.
    pub fn reach(self) -> f64 {
        student(self.count as f64 - 1.0) * self.variance_of_mean().sqrt()
    }

    /// Half the interval of the difference of two means, by Welch's method; NaN with too few values.
    pub fn reach_of_difference(self, other: Self) -> f64 {
        let variance = self.variance_of_mean() + other.variance_of_mean();
        let share = |sample: Self| sample.variance_of_mean().powi(2) / (sample.count as f64 - 1.0);
        if variance == 0.0 { 0.0 } else { student(variance.powi(2) / (share(self) + share(other))) * variance.sqrt() }
    }
}

fn student(freedom: f64) -> f64 {
    StudentsT::new(0.0, 1.0, freedom).map_or(f64::NAN, |distribution| distribution.inverse_cdf(0.975))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_agree_with_tables() {
        let ten = Sample::of(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0]);
        assert!(ten.mean == 5.5 && (ten.reach() - 2.262 * 0.957_427).abs() < 1e-3);
        // Equal spreads give four degrees of freedom; against a constant, two are left.
        let [spread, constant, lone] = [&[1.0, 2.0, 3.0][..], &[5.0; 3], &[3.0]].map(Sample::of);
        assert!((spread.reach_of_difference(spread) - 2.776 * (2.0f64 / 3.0).sqrt()).abs() < 1e-3);
        assert!((spread.reach_of_difference(constant) - 4.303 / 3.0f64.sqrt()).abs() < 1e-3);
        assert!(
            constant.reach_of_difference(constant) == 0.0
                && lone.reach().is_nan()
                && spread.reach_of_difference(lone).is_nan()
        );
    }
}
