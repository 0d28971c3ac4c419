//! AdamW, Adam and SGD as PyTorch defines them, with their state kept by tensor name.

use std::collections::BTreeMap;

use burn::optim::decay::WeightDecayConfig;
use burn::optim::{AdamConfig, AdamState, AdamWConfig, AdamWState, AdaptiveMomentumState, Optimizer as _};
use burn::tensor::{Device, Tensor};
use noctule_configs::{Problems, broken_rules};
use noctule_models::Weights;
use serde::{Deserialize, Serialize};

/// The `[optimizer]` table of a recipe.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct OptimizerConfig {
    kind: Kind,
    pub lr: f64,
    weight_decay: f64,
    betas: [f64; 2],
    epsilon: f64,
    /// For SGD.
    momentum: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    AdamW,
    Adam,
    Sgd,
}

impl Default for OptimizerConfig {
    fn default() -> Self {
        Self { kind: Kind::AdamW, lr: 1e-3, weight_decay: 0.0, betas: [0.9, 0.999], epsilon: 1e-8, momentum: 0.9 }
    }
}

impl OptimizerConfig {
    pub fn problems(&self) -> Problems {
        broken_rules([
            (self.lr > 0.0 && self.lr.is_finite(), "optimizer.lr", "must be above 0"),
            ((0.0..f64::INFINITY).contains(&self.weight_decay), "optimizer.weight_decay", "must be 0 or more"),
            (
                self.betas.iter().all(|beta| (0.0..1.0).contains(beta)),
                "optimizer.betas",
                "must be at least 0 and below 1",
            ),
            (self.epsilon > 0.0 && self.epsilon <= 1.0, "optimizer.epsilon", "must be above 0 and at most 1"),
            ((0.0..1.0).contains(&self.momentum), "optimizer.momentum", "must be at least 0 and below 1"),
        ])
    }
}

pub struct Optimizer {
    config: OptimizerConfig,
    /// Under `NAME.velocity`, or `NAME.moment_1` and `NAME.moment_2`.
    state: BTreeMap<String, Tensor<1>>,
}

impl Optimizer {
    /// `state` is empty for a fresh start.
    pub fn new(config: OptimizerConfig, state: Weights, device: &Device) -> Self {
        Self { config, state: state.into_iter().map(|(name, data)| (name, Tensor::from_data(data, device))).collect() }
    }

    pub fn state(&self) -> Weights {
        self.state.iter().map(|(name, tensor)| (name.clone(), tensor.to_data())).collect()
    }

    /// One tensor's new values, after `steps_done` earlier updates.
    pub fn step(
        &mut self,
        steps_done: u64,
        rate: f64,
        name: &str,
        values: Tensor<1>,
        gradient: Tensor<1>,
    ) -> Tensor<1> {
        let OptimizerConfig { kind, weight_decay, betas, epsilon, momentum, .. } = self.config;
        if kind == Kind::Sgd {
            // Burn's SGD keeps its velocity private, so it could not go into a checkpoint.
            let (key, pull) = (format!("{name}.velocity"), gradient + values.clone() * weight_decay);
            let velocity = self.state.remove(&key).into_iter().fold(pull, |pull, velocity| velocity * momentum + pull);
            self.state.insert(key, velocity.clone());
            return values - velocity * rate;
        }

        let keys = ["moment_1", "moment_2"].map(|moment| format!("{name}.{moment}"));
        let [moment_1, moment_2] = keys.each_ref().map(|key| self.state.remove(key));
        let moments = moment_1
            .zip(moment_2)
            .map(|(first, second)| AdaptiveMomentumState::new(steps_done as usize, first, second));
        let ([beta_1, beta_2], epsilon, decay) = (betas.map(|beta| beta as f32), epsilon as f32, weight_decay as f32);
        let (values, moments) = if kind == Kind::AdamW {
            let rule = AdamWConfig::new()
                .with_beta_1(beta_1)
                .with_beta_2(beta_2)
                .with_epsilon(epsilon)
                .with_weight_decay(decay);
            let (values, state) = rule.build().step(rate, values, gradient, moments.map(AdamWState::new));
            (values, state.map(|state| state.momentum))
        } else {
            let decay = (decay > 0.0).then(|| WeightDecayConfig::new(decay));
            let rule = AdamConfig::new()
                .with_beta_1(beta_1)
                .with_beta_2(beta_2)
                .with_epsilon(epsilon)
                .with_weight_decay(decay);
            let (values, state) = rule.build().step(rate, values, gradient, moments.map(AdamState::new));
            (values, state.map(|state| state.momentum))
        };
        self.state.extend(keys.into_iter().zip(moments.into_iter().flat_map(|state| [state.moment_1, state.moment_2])));
        values
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The textbook rules, for one value.
    fn twin(kind: Kind, gradients: &[f64]) -> f64 {
        let (rate, decay, mut value, mut first, mut second) = (0.1, 0.05, 1.5, 0.0, 0.0);
        for (time, gradient) in (1..).zip(gradients) {
            let pull = if kind == Kind::AdamW { *gradient } else { gradient + decay * value };
            if kind == Kind::Sgd {
                first = 0.9 * first + pull;
                value -= rate * first;
                continue;
            }
            (first, second) = (0.9 * first + 0.1 * pull, 0.999 * second + 0.001 * pull * pull);
            value *= if kind == Kind::AdamW { 1.0 - rate * decay } else { 1.0 };
            value -= rate * first / (1.0 - 0.9f64.powi(time)) / ((second / (1.0 - 0.999f64.powi(time))).sqrt() + 1e-8);
        }
        value
    }

    #[test]
    fn every_rule_matches_its_twin_even_when_restored_between_steps() {
        let (device, gradients) = (Device::flex(), [0.3, -2.0, 1e-3, 0.7, 0.7]);
        for kind in [Kind::AdamW, Kind::Adam, Kind::Sgd] {
            let config = OptimizerConfig { kind, weight_decay: 0.05, ..OptimizerConfig::default() };
            let (mut value, mut state) = (Tensor::<1>::from_floats([1.5], &device), Weights::new());
            for (step, gradient) in (0..).zip(gradients) {
                let mut optimizer = Optimizer::new(config.clone(), state, &device);
                value = optimizer.step(step, 0.1, "w", value, Tensor::from_floats([gradient as f32], &device));
                state = optimizer.state();
            }
            assert!((value.into_scalar::<f64>() - twin(kind, &gradients)).abs() < 1e-5, "{kind:?}");
        }
    }
}
