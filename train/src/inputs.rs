//! The data that a recipe trains and validates on.

use anyhow::{Context, Result, ensure};
use noctule_data::{Dataset, Sample, check};

use crate::Monitor;
use crate::recipe::DataConfig;

/// A dataset may lack one of these. Any other name that it lacks is taken for a typing mistake.
const USUAL_SPLITS: [&str; 3] = ["train", "val", "test"];

pub struct Inputs {
    pub training: Dataset,
    pub validation: Option<Dataset>,
    /// Both of the above.
    pub all: Dataset,
}

impl Inputs {
    pub fn open(config: &DataConfig, monitor: &dyn Monitor) -> Result<Self> {
        let root =
            config.root.as_ref().context("the recipe does not say where the data is; add --set data.root=FOLDER")?;
        let dataset = Dataset::open(root, config.camvid_classes)?;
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

    /// Reads every sample, so that none can fail hours later. Returns the usual width and height.
    pub fn check(&self, monitor: &dyn Monitor) -> Result<[usize; 2]> {
        monitor.begin("checking data", 0, self.all.samples().len() as u64);
        let report = check(&self.all, || monitor.advance());
        report.require_no_problems()?;
        report.warnings.iter().for_each(|warning| monitor.note(&format!("note: {warning}")));
        Ok(report.usual_size().context("there are no samples")?.map(|side| side as usize))
    }

    /// The sample whose prediction is logged as training goes on.
    pub fn preview(&self) -> Result<Sample> {
        let dataset = self.validation.as_ref().unwrap_or(&self.training);
        dataset.read(dataset.samples().first().context("there are no samples")?)
    }
}
