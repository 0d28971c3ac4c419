//! A sweep's file, checked and turned into jobs.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail, ensure};
use noctule_configs::{Config, builtin, hint};
use noctule_sim::TrialConfig;
use noctule_train::{DeviceName, Monitor, Recipe};
use serde::Deserialize;
use toml::Table;

use crate::Job;
use crate::launch::SlurmSettings;
use crate::variants::{NamedVariant, Variant, combine, overrides_of};

const MOST_RUNS: usize = 10_000;
const OWN_KEYS: [&str; 10] =
    ["base", "seeds", "baseline", "split", "trials", "devices", "set", "variants", "grid", "slurm"];

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct SweepFile {
    /// A recipe or a navigation config: a built-in name, or a file beside the sweep's.
    base: String,
    seeds: Option<Vec<u32>>,
    baseline: Option<String>,
    split: Option<String>,
    trials: Option<u32>,
    #[serde(default)]
    devices: Vec<DeviceName>,
    #[serde(default)]
    set: Table,
    #[serde(default)]
    variants: Vec<NamedVariant>,
    #[serde(default)]
    grid: Table,
    #[serde(default)]
    slurm: SlurmSettings,
}

/// Every run of it is known to be able to start.
#[derive(Debug)]
pub struct Sweep {
    pub(crate) baseline: String,
    pub(crate) variants: Vec<CheckedVariant>,
    /// The local launcher runs one job on each. Empty for one job at a time, on its recipe's device.
    pub(crate) devices: Vec<DeviceName>,
    pub(crate) slurm: SlurmSettings,
}

#[derive(Debug)]
pub(crate) struct CheckedVariant {
    pub name: String,
    pub folder: String,
    /// By seed.
    pub jobs: Vec<(u32, Job)>,
}

impl Sweep {
    /// Overrides of keys that are not the sweep's own go to its `[set]`. `group` names it in W&B.
    pub fn load(source: &str, overrides: &[String], group: &str, monitor: &dyn Monitor) -> Result<Self> {
        let is_own = |assignment: &&String| {
            OWN_KEYS.iter().any(|key| {
                assignment.split(['.', '=']).next().is_some_and(|first| first.trim().eq_ignore_ascii_case(key))
            })
        };
        let (own, passed_on): (Vec<&String>, Vec<&String>) = overrides.iter().partition(is_own);
        ensure!(
            builtin(source).ok().is_none_or(|config| config.group == "sweeps"),
            "{source} is not a sweep; `noctule configs` lists those, or write one with base = \"{source}\""
        );
        let config = Config::load(source, &Vec::from_iter(own.into_iter().cloned()))?;
        let file: SweepFile = config.parse()?;
        let (variants, seeds) = (
            combine(&file.variants, &file.grid).with_context(|| source.to_owned())?,
            file.seeds.clone().unwrap_or(vec![0]),
        );
        let baseline = file.baseline.as_deref().unwrap_or(&variants[0].name);
        let names = variants.iter().map(|variant| variant.name.as_str());
        let baseline = names
            .clone()
            .find(|name| name.eq_ignore_ascii_case(baseline))
            .with_context(|| config.problem("baseline", &hint(baseline, names)))?;
        ensure!(
            !seeds.is_empty() && BTreeSet::from_iter(&seeds).len() == seeds.len(),
            config.problem("seeds", "list at least one, and none twice")
        );
        ensure!(
            variants.len() * seeds.len() <= MOST_RUNS,
            config.problem("seeds", "a sweep may have 10,000 runs; split it")
        );
        ensure!(
            file.trials.is_none_or(|trials| (1..=100).contains(&trials)),
            config.problem("trials", "must be 1 to 100; add seeds for more")
        );
        file.devices.iter().try_for_each(|device| device.check_built_in())?;

        let shared = Vec::from_iter(overrides_of(&file.set).into_iter().chain(passed_on.into_iter().cloned()));
        let (checker, mut checked, mut problems) = (
            Checker { config: &config, file: &file, seeds: &seeds, shared, group },
            Vec::new(),
            Vec::<(String, String)>::new(),
        );
        monitor.begin("checking variants", 0, variants.len() as u64);
        for variant in &variants {
            match checker.check(variant, &checked) {
                Ok(variant) => checked.push(variant),
                Err(error) => problems.push((variant.name.clone(), format!("{error:#}"))),
            }
            monitor.advance_or_stop()?;
        }
        let lines = problems.chunk_by(|a, b| a.1 == b.1).map(|same| {
            let others = if same.len() > 1 { format!(" and {} more", same.len() - 1) } else { String::new() };
            format!("{source}, variant `{}`{others}: {}", same[0].0, same[0].1)
        });
        ensure!(problems.is_empty(), "{}\nNothing was started.", Vec::from_iter(lines).join("\n"));
        if checked.iter().any(|variant| matches!(variant.jobs[0].1, Job::Training { is_split_trained_on: true, .. })) {
            monitor.note("note: the split that is scored is also trained on, which will flatter the networks");
        }
        Ok(Self { baseline: baseline.to_owned(), variants: checked, devices: file.devices, slurm: file.slurm })
    }

    pub fn lists_devices(&self) -> bool {
        !self.devices.is_empty()
    }
}

struct Checker<'a> {
    config: &'a Config,
    file: &'a SweepFile,
    seeds: &'a [u32],
    shared: Vec<String>,
    group: &'a str,
}

impl Checker<'_> {
    fn check(&self, variant: &Variant, earlier: &[CheckedVariant]) -> Result<CheckedVariant> {
        let base = variant.base.as_ref().unwrap_or(&self.file.base);
        let named_in = self.config.file_of(if variant.base.is_some() { "variants" } else { "base" });
        let beside = named_in.map_or(base.into(), |file| file.with_file_name(base));
        let base = if beside.is_file() { beside.to_string_lossy().into_owned() } else { base.clone() };
        let overrides = [&self.shared[..], &variant.overrides].concat();
        ensure!(
            !overrides.iter().any(|set| set.to_lowercase().replace(' ', "").starts_with("seed=")),
            "`seed` would make every run alike; list `seeds` instead"
        );
        let is_navigation = Config::load(&base, &[])?.parse::<Table>()?.contains_key("trial");
        let jobs = if is_navigation {
            self.trials(base, overrides)?
        } else {
            self.training(&base, &overrides, &variant.name)?
        };
        let jobs = Vec::from_iter(self.seeds.iter().copied().zip(jobs));
        for other in earlier {
            ensure!(
                std::mem::discriminant(&other.jobs[0].1) == std::mem::discriminant(&jobs[0].1),
                "a sweep either trains or navigates; put this variant in one of its own"
            );
            ensure!(
                other.jobs[0].1.split() == jobs[0].1.split(),
                "it would be scored on another split than `{}`; set `split` for the whole sweep",
                other.name
            );
            if other.jobs[0].1.changes_to(&jobs[0].1)?.is_empty() {
                bail!(
                    "it has the same settings as `{}`, so comparing them would show nothing; change or remove one",
                    other.name
                );
            }
        }
        Ok(CheckedVariant { name: variant.name.clone(), folder: variant.folder(), jobs })
    }

    fn training(&self, base: &str, overrides: &[String], name: &str) -> Result<Vec<Job>> {
        ensure!(self.file.trials.is_none(), "`trials` applies to navigation only; leave it out");
        let recipe_of = |seed: u32| {
            let labels = [
                ("group", self.group.to_owned()),
                ("job_type", name.to_owned()),
                ("name", format!("{name}, seed {seed}")),
            ];
            let labels = labels.map(|(key, text)| format!("wandb.{key}={}", toml::Value::from(text)));
            Recipe::load(base, &[&labels[..], overrides, &[format!("seed={seed}")]].concat())
        };
        let recipe = recipe_of(self.seeds[0])?;
        match &self.file.devices[..] {
            [] => noctule_train::check(&recipe)?,
            devices => devices.iter().try_for_each(|&device| noctule_train::check(&recipe.clone().on(device)))?,
        }
        let dataset = recipe.dataset()?;
        let validated = recipe.validation_split().filter(|split| dataset.has_split(split));
        let split = self.file.split.as_deref().or(validated).unwrap_or(dataset.scoring_split());
        dataset
            .subset(&[split])
            .and_then(|scored| scored.require_targets(|_| true))
            .context("choose another `split` to score on")?;
        let (fingerprint, is_split_trained_on) = (dataset.fingerprint()?, recipe.trains_on(split));
        let job = |&seed: &u32| {
            Ok(Job::Training {
                recipe: recipe_of(seed)?.to_toml()?,
                data_fingerprint: fingerprint.clone(),
                split: split.to_owned(),
                is_split_trained_on,
            })
        };
        self.seeds.iter().map(job).collect()
    }

    fn trials(&self, base: String, overrides: Vec<String>) -> Result<Vec<Job>> {
        ensure!(
            self.file.split.is_none() && self.file.devices.iter().all(|&device| device == DeviceName::Cpu),
            "navigation runs on the CPU and has no data; leave out `split` and other `devices`"
        );
        let config = TrialConfig::load(&base, &overrides)?;
        noctule_robot::load_model(config.navigation.model(), noctule_runtime::Options::default().threads(1))?;
        let (trials, settings) =
            (u64::from(self.file.trials.unwrap_or(10)), Config::load(&base, &overrides)?.to_toml());
        let job = |&seed: &u32| Job::Navigation {
            base: base.clone(),
            overrides: overrides.clone(),
            settings: settings.clone(),
            first_world: u64::from(seed) * trials,
            trials,
        };
        Ok(self.seeds.iter().map(job).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_variant_of_every_built_in_sweep_is_valid_and_differs_from_the_others() {
        for sweep in noctule_configs::builtins().iter().filter(|config| config.group == "sweeps") {
            let file: SweepFile = Config::load(sweep.name, &[]).unwrap().parse().unwrap();
            let variants = combine(&file.variants, &file.grid).unwrap();
            assert!(variants.iter().any(|variant| Some(&variant.name) == file.baseline.as_ref()), "{}", sweep.name);
            if file.trials.is_some() {
                Sweep::load(sweep.name, &[], "", &()).unwrap();
                continue;
            }
            let recipe = |variant: &Variant| {
                let overrides = [overrides_of(&file.set), variant.overrides.clone()].concat();
                Recipe::load(variant.base.as_ref().unwrap_or(&file.base), &overrides).unwrap().to_toml().unwrap()
            };
            assert_eq!(BTreeSet::from_iter(variants.iter().map(recipe)).len(), variants.len(), "{}", sweep.name);
        }
    }
}
