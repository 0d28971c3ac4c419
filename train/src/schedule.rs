//! The learning rate as a function of the step.

use noctule_configs::{Problems, broken_rules};
use serde::{Deserialize, Serialize};

/// The `[schedule]` table of a recipe.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Schedule {
    kind: Kind,
    power: f64,
    /// Where poly ends.
    end_lr: f64,
    /// The exponential schedule's factor for each epoch.
    decay: f64,
    warmup_steps: u64,
    /// Where the warm-up starts.
    warmup_lr: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Poly,
    Exponential,
    Constant,
}

impl Default for Schedule {
    fn default() -> Self {
        Self { kind: Kind::Poly, power: 0.9, end_lr: 0.0, decay: 0.98, warmup_steps: 0, warmup_lr: 1e-6 }
    }
}

impl Schedule {
    pub fn problems(&self) -> Problems {
        broken_rules([
            ((0.0..=100.0).contains(&self.power), "schedule.power", "must be 0 to 100"),
            ((0.0..f64::INFINITY).contains(&self.end_lr), "schedule.end_lr", "must be 0 or more"),
            (self.decay > 0.0 && self.decay <= 1.0, "schedule.decay", "must be above 0 and at most 1"),
            ((0.0..f64::INFINITY).contains(&self.warmup_lr), "schedule.warmup_lr", "must be 0 or more"),
        ])
    }

    /// The rate of `step`, counted from 0 of `steps`, after `epoch` whole passes over the data.
    pub fn rate(&self, base: f64, step: u64, steps: u64, epoch: u64) -> f64 {
        let scheduled = match self.kind {
            Kind::Poly => (base - self.end_lr) * (1.0 - step as f64 / steps as f64).powf(self.power) + self.end_lr,
            Kind::Exponential => base * self.decay.powf(epoch as f64),
            Kind::Constant => base,
        };
        if step >= self.warmup_steps {
            return scheduled;
        }
        self.warmup_lr + (scheduled - self.warmup_lr) * step as f64 / self.warmup_steps as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn worked_examples() {
        let poly = Schedule { power: 2.0, end_lr: 0.2, warmup_steps: 10, warmup_lr: 0.1, ..Schedule::default() };
        let exponential = Schedule { kind: Kind::Exponential, decay: 0.5, ..Schedule::default() };
        let constant = Schedule { kind: Kind::Constant, ..poly.clone() };
        for (rate, expected) in [
            (poly.rate(1.0, 0, 100, 0), 0.1),
            (poly.rate(1.0, 5, 100, 0), (0.1 + 0.922) / 2.0),
            (poly.rate(1.0, 50, 100, 0), 0.4),
            (exponential.rate(1.0, 70, 100, 3), 0.125),
            (constant.rate(1.0, 5, 100, 0), 0.55),
            (constant.rate(1.0, 99, 100, 9), 1.0),
        ] {
            assert!((rate - expected).abs() < 1e-12, "{rate} should be {expected}");
        }
    }
}
