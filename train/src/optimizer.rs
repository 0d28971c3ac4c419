//! AdamW, Adam and SGD as PyTorch defines them, on all weights as one vector.

use anyhow::{Result, ensure};
use burn::tensor::{Device, Tensor, TensorData};
use noctule_configs::{Problems, broken_rules};
use noctule_models::Weights;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::DeviceName;
use crate::recipe::Settings;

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
    /// Whether tensors lie in this process's memory, where one loop is quicker than a dozen operations.
    is_on_host: bool,
    layout: Vec<(String, usize)>,
    /// In the order of [`Kind::state_names`].
    state: Vec<Tensor<1>>,
}

impl Kind {
    /// A checkpoint has each tensor's state under `NAME.` and these.
    fn state_names(self) -> &'static [&'static str] {
        if self == Self::Sgd { &["velocity"] } else { &["moment_1", "moment_2"] }
    }
}

/// One step's numbers. A weight is first multiplied by `kept`, and `pull` times it joins its gradient.
#[derive(Clone, Copy)]
struct Factors {
    kept: f32,
    pull: f32,
    rate: f32,
    betas: [f32; 2],
    /// Undoes the second moment's bias towards zero; `rate` does the first's.
    boost: f32,
    epsilon: f32,
}

impl Optimizer {
    /// `saved` is empty for a fresh start.
    pub fn new(settings: &Settings, saved: &Weights, layout: Vec<(String, usize)>, device: &Device) -> Result<Self> {
        let zeros = || Tensor::zeros([layout.iter().map(|(_, length)| length).sum::<usize>()], device);
        let names = settings.optimizer.kind.state_names().iter();
        let state = names
            .map(|name| Ok(join_named(saved, &layout, name, device)?.unwrap_or_else(zeros)))
            .collect::<Result<_>>()?;
        Ok(Self { config: settings.optimizer.clone(), is_on_host: settings.device == DeviceName::Cpu, layout, state })
    }

    pub fn state(&self) -> Result<Weights> {
        let parts = self.state.iter().zip(self.config.kind.state_names());
        let parts =
            parts.map(|(values, name)| split_named(values.clone(), &self.layout, name)).collect::<Result<Vec<_>>>()?;
        Ok(parts.into_iter().flatten().collect())
    }

    /// The new weights, after `steps_done` earlier updates.
    pub fn step(&mut self, steps_done: u64, rate: f64, weights: Tensor<1>, gradient: Tensor<1>) -> Result<Tensor<1>> {
        let (Factors { kept, pull, rate, betas, boost, epsilon }, device) =
            (self.factors(steps_done, rate), weights.device());
        let mut state = std::mem::take(&mut self.state).into_iter();
        let (first, second) = (state.next().expect("every rule has a state"), state.next());
        let (weights, first, second) = match second {
            Some(second) if self.is_on_host => {
                let [weights, gradient, first, second] =
                    [weights, gradient, first, second].map(|tensor| tensor.into_data().try_into_vec::<f32>());
                let (mut weights, mut first, mut second) = (weights?, first?, second?);
                (&mut weights, &gradient?, &mut first, &mut second).into_par_iter().with_min_len(1 << 14).for_each(
                    |(weight, gradient, first, second)| {
                        let gradient = gradient + pull * *weight;
                        *first = betas[0] * *first + (1.0 - betas[0]) * gradient;
                        *second = betas[1] * *second + (1.0 - betas[1]) * gradient * gradient;
                        *weight = kept * *weight - rate * *first / (second.sqrt() * boost + epsilon);
                    },
                );
                let tensor = |values: Vec<f32>| {
                    Tensor::from_data(
                        TensorData::new(values, [self.layout.iter().map(|(_, length)| length).sum::<usize>()]),
                        &device,
                    )
                };
                (tensor(weights), tensor(first), Some(tensor(second)))
            }
            second => {
                let gradient = if pull > 0.0 { gradient + weights.clone() * pull } else { gradient };
                let second = second.map(|second| second * betas[1] + gradient.clone().square() * (1.0 - betas[1]));
                let first = first * betas[0] + if second.is_some() { gradient * (1.0 - betas[0]) } else { gradient };
                let change = second
                    .iter()
                    .fold(first.clone() * rate, |change, second| change / (second.clone().sqrt() * boost + epsilon));
                (weights * kept - change, first, second)
            }
        };
        self.state = [first].into_iter().chain(second).collect();
        Ok(weights)
    }

    fn factors(&self, steps_done: u64, rate: f64) -> Factors {
        let OptimizerConfig { kind, weight_decay, betas, epsilon, momentum, .. } = self.config;
        let (kept, pull) = if kind == Kind::AdamW { (1.0 - rate * weight_decay, 0.0) } else { (1.0, weight_decay) };
        let (betas, [first_share, second_share]) = if kind == Kind::Sgd {
            ([momentum, 0.0], [1.0; 2])
        } else {
            (betas, betas.map(|beta| 1.0 - beta.powf((steps_done + 1) as f64)))
        };
        let [kept, pull, rate, boost, epsilon] =
            [kept, pull, rate / first_share, second_share.sqrt().recip(), epsilon].map(|factor| factor as f32);
        Factors { kept, pull, rate, betas: betas.map(|beta| beta as f32), boost, epsilon }
    }
}

/// The tensors `NAME.suffix` as one vector, with zeros for any that are missing; `None` if all are.
pub fn join_named(
    saved: &Weights,
    layout: &[(String, usize)],
    suffix: &str,
    device: &Device,
) -> Result<Option<Tensor<1>>> {
    let (mut values, mut has_any) = (Vec::new(), false);
    for (name, length) in layout {
        let (end, found) = (values.len() + length, saved.get(&format!("{name}.{suffix}")));
        values.extend(found.iter().flat_map(|data| data.iter::<f32>()));
        ensure!(found.is_none() || values.len() == end, "the checkpoint's `{name}.{suffix}` does not fit its network");
        values.resize(end, 0.0);
        has_any |= found.is_some();
    }
    let shape = [values.len()];
    Ok(has_any.then(|| Tensor::from_data(TensorData::new(values, shape), device)))
}

/// The reverse of [`join_named`].
pub fn split_named(vector: Tensor<1>, layout: &[(String, usize)], suffix: &str) -> Result<Weights> {
    let mut values = vector.into_data().try_into_vec::<f32>()?.into_iter();
    let piece = |(name, length): &(String, usize)| {
        (format!("{name}.{suffix}"), TensorData::new(values.by_ref().take(*length).collect(), [*length]))
    };
    Ok(layout.iter().map(piece).collect())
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
        for (kind, is_on_host) in
            [Kind::AdamW, Kind::Adam, Kind::Sgd].into_iter().flat_map(|kind| [(kind, true), (kind, false)])
        {
            let settings = Settings {
                optimizer: OptimizerConfig { kind, weight_decay: 0.05, ..OptimizerConfig::default() },
                ..Settings::default()
            };
            let (mut value, mut state) = (Tensor::<1>::from_floats([1.5], &device), Weights::new());
            for (step, gradient) in (0..).zip(gradients) {
                let mut optimizer = Optimizer {
                    is_on_host,
                    ..Optimizer::new(&settings, &state, vec![("w".to_owned(), 1)], &device).unwrap()
                };
                value = optimizer.step(step, 0.1, value, Tensor::from_floats([gradient as f32], &device)).unwrap();
                state = optimizer.state().unwrap();
            }
            assert!((value.into_scalar::<f64>() - twin(kind, &gradients)).abs() < 1e-5, "{kind:?}");
        }
    }
}
