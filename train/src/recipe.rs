//! Everything that decides a training run.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use noctule_configs::Config;
use noctule_configs::{Problems, broken_rules};
use noctule_data::{Augmentation, CamVidClasses, Dataset, Protocol, scene_classes};
use noctule_logging::WandbConfig;
use noctule_models::{LossConfig, ModelConfig, Precision};
use noctule_runtime::Grid;
use serde::{Deserialize, Serialize};

use crate::device::DeviceName;
use crate::optimizer::OptimizerConfig;
use crate::schedule::Schedule;

/// These change no result but for rounding, so a resumed run may have others. Each is the start of a key.
const FREE_ON_RESUME: [&str; 7] = [
    "device",
    "data.root",
    "data.workers",
    "data.nominal_classes",
    "train.checkpoint_every",
    "train.precision",
    "wandb.",
];
const MAX_BATCH_PIXELS: usize = 1 << 28;

/// A checked training config.
#[derive(Clone, Debug, PartialEq)]
pub struct Recipe(pub(crate) Settings);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    pub seed: u64,
    pub device: DeviceName,
    /// Another run to take the first weights from.
    pub init_from: Option<PathBuf>,
    /// Torchvision's ResNet-50, for the backbone's first weights.
    pub backbone_weights: Option<PathBuf>,
    pub model: ModelConfig,
    pub loss: LossConfig,
    pub data: DataConfig,
    pub augment: Augmentation,
    pub train: LoopConfig,
    pub optimizer: OptimizerConfig,
    pub schedule: Schedule,
    pub eval: Protocol,
    pub wandb: WandbConfig,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct DataConfig {
    pub root: Option<PathBuf>,
    pub train_splits: Vec<String>,
    /// Empty for none, since TOML cannot unset an inherited key.
    pub val_split: String,
    pub camvid_classes: CamVidClasses,
    pub workers: usize,
    /// The class count to describe an image network with while there is no `root` to look at.
    pub nominal_classes: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct LoopConfig {
    pub steps: u64,
    pub batch: usize,
    /// The batches whose gradients make one step, on all ranks together.
    pub accumulate: usize,
    /// The longest gradient; 0 for any.
    pub clip_norm: f64,
    /// Of the weights' running average; 0 for none.
    pub average_decay: f64,
    pub precision: Precision,
    /// 0 for only at the end, as for `validate_every`.
    pub checkpoint_every: u64,
    pub validate_every: u64,
}

impl DataConfig {
    pub fn open(&self) -> Result<Dataset> {
        let root =
            self.root.as_ref().context("the recipe does not say where the data is; add --set data.root=FOLDER")?;
        Dataset::open(root, self.camvid_classes)
    }
}

impl Default for DataConfig {
    fn default() -> Self {
        let train_splits = vec!["train".to_owned()];
        Self {
            root: None,
            train_splits,
            val_split: String::new(),
            camvid_classes: CamVidClasses::Grouped,
            workers: 2,
            nominal_classes: 19,
        }
    }
}

impl Default for LoopConfig {
    fn default() -> Self {
        Self {
            steps: 1000,
            batch: 4,
            accumulate: 1,
            clip_norm: 0.0,
            average_decay: 0.0,
            precision: Precision::F32,
            checkpoint_every: 100,
            validate_every: 200,
        }
    }
}

impl Recipe {
    /// Loads a TOML file or a built-in name with `key=value` overrides, and reports every bad value.
    pub fn load(source: &str, overrides: &[String]) -> Result<Self> {
        Self::checked(&Config::load(source, overrides)?)
    }

    /// The reverse of [`to_toml`](Self::to_toml).
    pub fn from_toml(text: &str) -> Result<Self> {
        Self::checked(&Config::from_text("the recipe", text)?)
    }

    fn checked(config: &Config) -> Result<Self> {
        let settings: Settings = config.parse()?;
        let problems: Vec<String> = settings.problems().iter().map(|(key, rule)| config.problem(key, rule)).collect();
        ensure!(problems.is_empty(), "{}", problems.join("\n"));
        Ok(Self(settings))
    }

    /// The network's settings.
    pub fn model(&self) -> &ModelConfig {
        &self.0.model
    }

    /// The width and height of a training crop.
    pub fn crop(&self) -> [usize; 2] {
        self.0.augment.crop
    }

    /// The same recipe on another device.
    #[must_use]
    pub fn on(self, device: DeviceName) -> Self {
        Self(Settings { device, ..self.0 })
    }

    /// What its convolutions compute in.
    pub fn precision(&self) -> Precision {
        self.0.train.precision
    }

    /// Whether it learns from this split.
    pub fn trains_on(&self, split: &str) -> bool {
        self.0.data.train_splits.iter().any(|own| own == split)
    }

    /// Opens its dataset, with all splits.
    pub fn dataset(&self) -> Result<Dataset> {
        self.0.data.open()
    }

    /// The split that picks the best checkpoint, if it names one.
    pub fn validation_split(&self) -> Option<&str> {
        Some(self.0.data.val_split.as_str()).filter(|split| !split.is_empty())
    }

    /// The differences from an earlier recipe that would change a result.
    pub fn changes_since(&self, earlier: &Self) -> Result<Vec<String>> {
        self.0.changes_since(&earlier.0)
    }

    /// The settings of the loss.
    pub fn loss(&self) -> &LossConfig {
        &self.0.loss
    }

    /// The dataset's class count and grid. If the recipe names no dataset, they are
    /// `data.nominal_classes` for an image network, and SemanticKITTI's for a completion network.
    pub fn classes_and_grid(&self) -> Result<(usize, Option<Grid>)> {
        let data = &self.0.data;
        Ok(match &data.root {
            Some(_) => data.open().map(|dataset| (dataset.classes().count(), dataset.grid().copied()))?,
            None if self.0.model.completes_scenes() => (scene_classes().count(), Some(Grid::default())),
            None => (data.nominal_classes, None),
        })
    }

    /// Every key with its value, defaults included.
    pub fn to_toml(&self) -> Result<String> {
        Ok(toml::to_string(&self.0)?)
    }
}

impl Settings {
    fn problems(&self) -> Problems {
        let (data, train) = (&self.data, &self.train);
        let batch_pixels = self.augment.crop.iter().fold(train.batch, |pixels, &side| pixels.saturating_mul(side));
        let own = broken_rules([
            (!data.train_splits.is_empty(), "data.train_splits", "name at least one split"),
            ((1..=256).contains(&data.workers), "data.workers", "must be 1 to 256"),
            ((2..=255).contains(&data.nominal_classes), "data.nominal_classes", "must be 2 to 255"),
            ((1..=65_536).contains(&train.accumulate), "train.accumulate", "must be 1 to 65,536"),
            (
                (0.0..f64::INFINITY).contains(&train.clip_norm),
                "train.clip_norm",
                "must be above 0, or 0 for no clipping",
            ),
            (
                (0.0..1.0).contains(&train.average_decay),
                "train.average_decay",
                "must be below 1, such as 0.999, or 0 for no averaging",
            ),
            ((1..=1_000_000_000).contains(&train.steps), "train.steps", "must be 1 to 1,000,000,000"),
            (
                train.batch >= self.model.least_batch(),
                "train.batch",
                "must be at least 1, or 2 where batch norm follows a global pooling",
            ),
            (
                self.init_from.is_none() || self.backbone_weights.is_none(),
                "init_from",
                "give this or `backbone_weights`, not both",
            ),
            (
                !self.model.completes_scenes() || self.eval == Protocol::default(),
                "eval",
                "applies to images only; leave it out",
            ),
            (
                !self.augment.is_misplaced(self.model.completes_scenes()),
                "augment",
                "scenes take only `flip` and `shift_voxels`, and images all but `shift_voxels`; leave the others out",
            ),
            (
                batch_pixels <= MAX_BATCH_PIXELS,
                "train.batch",
                "a batch's crops may have 2^28 pixels at the most; lower it or `augment.crop`",
            ),
        ]);
        [
            self.model.problems(),
            own,
            self.loss.problems(),
            self.eval.problems(),
            self.augment.problems(),
            self.optimizer.problems(),
            self.schedule.problems(),
            self.wandb.problems(),
        ]
        .concat()
    }

    /// The changes from `earlier` that would make a resumed run differ from an unbroken one.
    pub fn changes_since(&self, earlier: &Self) -> Result<Vec<String>> {
        let (mut before, mut now) = (BTreeMap::new(), BTreeMap::new());
        flatten("", toml::Table::try_from(earlier)?, &mut before);
        flatten("", toml::Table::try_from(self)?, &mut now);
        let keys: BTreeSet<&String> = before
            .keys()
            .chain(now.keys())
            .filter(|key| !FREE_ON_RESUME.iter().any(|free| key.starts_with(free)))
            .collect();
        let changed = keys.into_iter().map(|key| {
            (key, [&before, &now].map(|flat| flat.get(key).map_or("not set".to_owned(), ToString::to_string)))
        });
        Ok(changed
            .filter(|(_, [old, new])| old != new)
            .map(|(key, [old, new])| format!("`{key}` was {old} and is now {new}"))
            .collect())
    }
}

fn flatten(prefix: &str, table: toml::Table, flat: &mut BTreeMap<String, toml::Value>) {
    for (key, value) in table {
        match value {
            toml::Value::Table(inner) => flatten(&format!("{prefix}{key}."), inner, flat),
            _ => drop(flat.insert(format!("{prefix}{key}"), value)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_built_in_recipe_is_valid_and_survives_being_written_out() {
        for builtin in noctule_configs::builtins().iter().filter(|builtin| builtin.group == "recipes") {
            let recipe = Recipe::load(builtin.name, &[]).unwrap();
            assert_eq!(toml::from_str::<Settings>(&recipe.to_toml().unwrap()).unwrap(), recipe.0);
        }
    }

    #[test]
    fn all_bad_values_are_reported_together() {
        let overrides = ["train.batch=1", "optimizer.lr=nan", "augment.scales=[]"].map(String::from);
        let error = Recipe::load("batnet-smoke", &overrides).unwrap_err().to_string();
        assert!(overrides.iter().all(|set| error.contains(&format!("--set {set}: "))), "{error}");
    }
}
