//! What changes in training: the network, the optimiser's state and the averaged weights.

use anyhow::{Result, ensure};
use burn::module::Module;
use burn::tensor::{Device, Tensor, TensorData};
use noctule_models::{Network, Part, Precision, Weights};

use crate::checkpoint::{Checkpoint, State};
use crate::optimizer::{Optimizer, join_named, split_named};
use crate::ranks::Ranks;
use crate::recipe::Settings;

const PARTS: [Part; 2] = [Part::Trainable, Part::Statistics];
/// With averaging, a checkpoint's model is the average, and the optimiser's part has `NAME.live`.
const LIVE: &str = "live";

pub struct Learner<'a> {
    settings: &'a Settings,
    ranks: &'a Ranks,
    /// Outside autodiff.
    pub device: Device,
    network: Network,
    optimizer: Optimizer,
    /// Of each part that the network has; none without averaging.
    averages: Vec<(Part, Tensor<1>)>,
}

/// The mean over a step's batches on all ranks.
pub struct Gradient {
    pub loss: f64,
    values: Tensor<1>,
    statistics: Option<Tensor<1>>,
}

impl<'a> Learner<'a> {
    pub fn new(settings: &'a Settings, ranks: &'a Ranks, device: Device, checkpoint: &Checkpoint) -> Result<Self> {
        let mut network = checkpoint.network(&device.clone().autodiff(), settings.train.precision)?;
        let parts = PARTS.into_iter().filter(|_| settings.train.average_decay > 0.0);
        let averages = Vec::from_iter(parts.filter_map(|part| Some((part, network.flat(part)?))));
        for (part, _) in &averages {
            if let Some(live) = join_named(&checkpoint.optimizer, &network.layout(*part), LIVE, &device)? {
                network = network.with_flat(*part, &live);
            }
        }
        let optimizer = Optimizer::new(settings, &checkpoint.optimizer, network.layout(Part::Trainable), &device)?;
        Ok(Self { settings, ranks, device, network, optimizer, averages })
    }

    /// `next_loss` is called once for each of this rank's batches. Each batch starts from the same running
    /// statistics, and their results are averaged, so it does not matter which rank has it.
    pub fn gradient(&mut self, mut next_loss: impl FnMut(&Network) -> Result<Tensor<1>>) -> Result<Gradient> {
        let batches = self.settings.train.accumulate;
        let first_statistics = if batches > 1 { self.network.flat(Part::Statistics) } else { None };
        let (mut loss, mut values, mut statistics) = ([0.0], None, None);
        let add = |sum: Option<Tensor<1>>, more: Option<Tensor<1>>| {
            sum.into_iter().chain(more).reduce(|sum, more| sum + more)
        };
        for _ in 0..batches / self.ranks.count {
            let own = next_loss(&self.network)?;
            values = add(values, Some(self.network.flat_gradient(own.backward())));
            loss[0] += own.into_scalar::<f64>();
            if let Some(first) = &first_statistics {
                statistics = add(statistics, self.network.flat(Part::Statistics));
                self.replace(Part::Statistics, first);
            }
        }
        self.ranks.sum(&mut loss);
        let [values, statistics] = [values, statistics].map(|sum| sum.map(|sum| self.mean(sum)).transpose());
        Ok(Gradient {
            loss: loss[0] / batches as f64,
            values: values?.expect("each rank has a batch"),
            statistics: statistics?,
        })
    }

    fn mean(&self, mut sum: Tensor<1>) -> Result<Tensor<1>> {
        if self.ranks.count > 1 {
            let (shape, mut values) = (sum.dims(), sum.into_data().try_into_vec::<f32>()?);
            self.ranks.sum(&mut values);
            sum = Tensor::from_data(TensorData::new(values, shape), &self.device);
        }
        Ok(if self.settings.train.accumulate > 1 { sum / self.settings.train.accumulate as f64 } else { sum })
    }

    /// Returns the gradient's length before clipping, if it is clipped at all.
    pub fn update(&mut self, steps_done: u64, rate: f64, gradient: Gradient) -> Result<Option<f64>> {
        let Gradient { mut values, statistics, .. } = gradient;
        let longest = self.settings.train.clip_norm;
        let norm = (longest > 0.0).then(|| values.clone().square().sum().into_scalar::<f64>().sqrt());
        if let Some(norm) = norm.filter(|&norm| norm > longest) {
            values = values * (longest / (norm + 1e-6));
        }
        let weights = self.network.flat(Part::Trainable).expect("every network has weights");
        let weights = self.optimizer.step(steps_done, rate, weights, values)?;
        self.replace(Part::Trainable, &weights);
        statistics.inspect(|statistics| self.replace(Part::Statistics, statistics));

        // Early on the average forgets faster, so that the random start does not linger in it.
        let decay = self.settings.train.average_decay.min((1 + steps_done) as f64 / (10 + steps_done) as f64);
        for (part, average) in &mut self.averages {
            let latest = if *part == Part::Trainable { Some(weights.clone()) } else { self.network.flat(*part) };
            latest.into_iter().for_each(|latest| *average = average.clone() * decay + latest * (1.0 - decay));
        }
        Ok(norm)
    }

    fn replace(&mut self, part: Part, values: &Tensor<1>) {
        self.network = self.network.clone().with_flat(part, values);
    }

    /// What is validated and exported, outside autodiff.
    pub fn result(&self) -> Network {
        self.averages.iter().fold(self.network.valid(), |network, (part, average)| network.with_flat(*part, average))
    }

    pub fn snapshot(&self, state: &State) -> Result<Checkpoint> {
        let mut optimizer: Weights = self.optimizer.state()?;
        for (part, live) in self.averages.iter().filter_map(|(part, _)| Some((*part, self.network.flat(*part)?))) {
            optimizer.extend(split_named(live, &self.network.layout(part), LIVE)?);
        }
        Ok(Checkpoint { state: state.clone(), weights: self.result().weights(), optimizer })
    }
}

/// Fails unless every rank can have as many of a step's batches as the others.
pub fn check_shares(settings: &Settings, ranks: &Ranks) -> Result<()> {
    let (batches, count) = (settings.train.accumulate, ranks.count);
    ensure!(
        batches.is_multiple_of(count),
        "{count} ranks cannot share the {batches} batch(es) of a step; set `train.accumulate` to a multiple of {count}, and lower `train.batch` to match"
    );
    ensure!(
        settings.train.precision == Precision::F32 || settings.device.is_libtorch(),
        "`train.precision` can be bf16 on tch-cpu and tch-cuda only; set it to f32"
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use noctule_data::{Purpose, generator};
    use noctule_runtime::Class;
    use rand::RngExt;

    use super::*;
    use crate::Recipe;

    const RATE: f64 = 0.5;

    /// Plain gradient descent, so that a step shows its gradient.
    fn settings(overrides: &[&str]) -> Settings {
        let usual = ["optimizer.kind=sgd", "optimizer.momentum=0", "optimizer.weight_decay=0"];
        Recipe::load("batnet-smoke", &Vec::from_iter(usual.iter().chain(overrides).map(ToString::to_string))).unwrap().0
    }

    fn start(settings: &Settings) -> Checkpoint {
        let classes = ["a", "b"].map(|name| Class::new(name, [0; 3])).to_vec().try_into().unwrap();
        let network =
            Network::new(&settings.model, 2, None, generator(0, Purpose::Weights, 0), &Device::flex()).unwrap();
        let (model, eval) = (settings.model.clone(), settings.eval.clone());
        let state = State {
            model,
            classes,
            grid: None,
            eval,
            image_size: [0; 2],
            step: 0,
            steps: 9,
            loss: None,
            validated_step: 0,
            best_miou: None,
        };
        Checkpoint { state, weights: network.weights(), optimizer: Weights::new() }
    }

    /// Takes one step on these batches. Returns the checkpoint after it, and the gradient's length.
    fn step(settings: &Settings, from: &Checkpoint, batches: &[u64]) -> (Checkpoint, Option<f64>) {
        let (ranks, mut batches) = (Ranks::alone(), batches.iter());
        let mut learner = Learner::new(settings, &ranks, Device::flex(), from).unwrap();
        let gradient = learner.gradient(|network| {
            let mut random = generator(0, Purpose::Step, *batches.next().unwrap());
            let images = TensorData::new(
                Vec::from_iter((0..6 * 64 * 64).map(|_| random.random_range(0.0..255.0f32))),
                [2, 3, 64, 64],
            );
            let labels = Vec::from_iter((0..2 * 64 * 64).map(|_| random.random_range(0..2)));
            network.loss(Tensor::from_data(images, &Device::flex().autodiff()), &labels, &settings.loss, random)
        });
        let norm = learner.update(from.state.step, RATE, gradient.unwrap()).unwrap();
        (learner.snapshot(&State { step: from.state.step + 1, ..from.state.clone() }).unwrap(), norm)
    }

    fn assert_blend(found: &Checkpoint, parts: [(&Checkpoint, f32); 2], is_compared: impl Fn(&str) -> bool) {
        for (name, found) in found.weights.iter().filter(|(name, _)| is_compared(name)) {
            let [first, second] =
                parts.map(|(checkpoint, share)| checkpoint.weights[name].iter::<f32>().map(move |value| share * value));
            let is_close = |(found, (first, second)): (f32, (f32, f32))| {
                (found - first - second).abs() < 1e-5 * (1.0 + first.abs() + second.abs())
            };
            assert!(found.iter::<f32>().zip(first.zip(second)).all(is_close), "{name}");
        }
    }

    #[test]
    fn an_accumulated_step_is_the_mean_of_its_batches_own_steps() {
        let (single, double) = (settings(&[]), settings(&["train.accumulate=2"]));
        let [first, second] = [0, 1].map(|batch| step(&single, &start(&single), &[batch]).0);
        assert_blend(&step(&double, &start(&double), &[0, 1]).0, [(&first, 0.5), (&second, 0.5)], |_| true);
    }

    #[test]
    fn clipping_shortens_a_long_gradient_to_the_limit_and_leaves_a_short_one() {
        let (before, (free, norm)) =
            (start(&settings(&[])), step(&settings(&["train.clip_norm=1e9"]), &start(&settings(&[])), &[0]));
        let moved = before
            .weights
            .iter()
            .filter(|(name, _)| !name.contains(".running_"))
            .flat_map(|(name, data)| data.iter::<f64>().zip(free.weights[name].iter::<f64>()));
        let (length, norm) =
            (moved.map(|(before, after)| (after - before).powi(2)).sum::<f64>().sqrt() / RATE, norm.unwrap());
        assert!((length / norm - 1.0).abs() < 1e-3, "{length} {norm}");
        let clipped = step(&settings(&[&format!("train.clip_norm={}", norm / 4.0)]), &before, &[0]).0;
        assert_blend(&clipped, [(&before, 0.75), (&free, 0.25)], |name| !name.contains(".running_"));
    }

    #[test]
    fn the_average_trails_the_weights_and_does_not_steer_them() {
        let (plain, averaged) = (settings(&[]), settings(&["train.average_decay=0.15"]));
        let (mut live, mut average) = (start(&plain), start(&averaged));
        for (batch, decay) in [(0, 0.1), (1, 0.15)] {
            let later = step(&averaged, &average, &[batch]).0;
            live = step(&plain, &live, &[batch]).0;
            assert_blend(&later, [(&average, decay), (&live, 1.0 - decay)], |_| true);
            average = later;
        }
    }
}
