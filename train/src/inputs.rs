//! The data that a recipe trains and validates on.

use anyhow::{Context, Result, ensure};
use noctule_data::{Dataset, check};
use noctule_models::ModelConfig;

use crate::Monitor;
use crate::recipe::DataConfig;
use crate::task::needs_of;

/// A dataset may lack one of these. Any other name that it lacks is taken for a typing mistake.
const USUAL_SPLITS: [&str; 3] = ["train", "val", "test"];

const MOST_WARNINGS: usize = 10;

pub struct Inputs {
    pub training: Dataset,
    pub validation: Option<Dataset>,
    /// Both of the above.
    pub all: Dataset,
}

impl Inputs {
    pub fn open(config: &DataConfig, monitor: &dyn Monitor) -> Result<Self> {
        let dataset = config.open()?;
        let root = dataset.root();
        let is_wanted = |split: &&String| {
            let is_skipped = USUAL_SPLITS.contains(&split.as_str()) && !dataset.has_split(split);
            if is_skipped {
                monitor.note(&format!("note: {} has no `{split}` split; going on without it", root.display()));
            }
            !is_skipped && !split.is_empty()
        };
        let mut splits: Vec<&String> = config.train_splits.iter().filter(is_wanted).collect();
        ensure!(
            !splits.is_empty(),
            "{} has none of `data.train_splits`; choose from: {}",
            root.display(),
            Vec::from_iter(dataset.splits()).join(", ")
        );
        let training = dataset.subset(&splits).context("`data.train_splits`")?;

        let val_split = Some(&config.val_split).filter(is_wanted);
        let validation = val_split.map(|split| dataset.subset(&[split]).context("`data.val_split`")).transpose()?;
        if val_split.is_some_and(|split| training.has_split(split)) {
            monitor.note("note: the validation split is also trained on, so its scores will flatter the network");
        }
        splits.extend(val_split);
        Ok(Self { training, validation, all: dataset.subset(&splits)? })
    }

    /// Reads every sample, so that none can fail hours later. Returns the images' usual width and height.
    pub fn check(&self, model: &ModelConfig, monitor: &dyn Monitor) -> Result<Option<[usize; 2]>> {
        self.all.require_targets(|_| true)?;
        for (dataset, is_training) in [(&self.training, true), (&self.all, false)] {
            dataset.samples().iter().try_for_each(|files| files.require(needs_of(model, is_training)))?;
        }
        monitor.begin("checking data", 0, self.all.samples().len() as u64);
        let report = check(&self.all, || monitor.advance_or_stop())?;
        report.require_no_problems()?;
        report.warnings.iter().take(MOST_WARNINGS).for_each(|warning| monitor.note(&format!("note: {warning}")));
        if report.warnings.len() > MOST_WARNINGS {
            monitor.note(&format!(
                "note: `noctule data check` lists {} more warnings",
                report.warnings.len() - MOST_WARNINGS
            ));
        }
        Ok(report.usual_size().map(|size| size.map(|side| side as usize)))
    }
}
