//! One run of a sweep: what it is to do, and the files that it leaves.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use noctule_configs::{read_text, write_atomic};
use noctule_train::Recipe;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// The samples that a training job draws, and the views of each.
pub const SAMPLES: usize = 3;
pub const SAMPLE_VIEWS: [&str; 3] = ["input", "truth", "prediction"];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Job {
    /// Trains, exports, and scores the export. The recipe is TOML with every key filled in.
    Training { recipe: String, data_fingerprint: String, split: String, is_split_trained_on: bool },
    /// `settings` are what `base` and `overrides` came to when the sweep was checked.
    Navigation { base: String, overrides: Vec<String>, settings: String, first_world: u64, trials: u64 },
}

impl Job {
    pub(crate) fn split(&self) -> Option<&str> {
        if let Self::Training { split, .. } = self { Some(split) } else { None }
    }

    /// The differences that would change a result, but for the split, which only takes scoring again.
    pub(crate) fn changes_to(&self, later: &Self) -> Result<Vec<String>> {
        Ok(match (self, later) {
            (
                Self::Training { recipe, data_fingerprint, .. },
                Self::Training { recipe: later, data_fingerprint: later_data, .. },
            ) => {
                let (recipe, later) = (Recipe::from_toml(recipe)?, Recipe::from_toml(later)?);
                // A lone run may resume with another precision or copy of the data, but runs that are pooled must agree.
                let others = [
                    (recipe.precision() != later.precision(), "`train.precision` differs"),
                    (data_fingerprint != later_data, "the dataset's files differ"),
                ];
                let others = others.into_iter().filter(|(differs, _)| *differs).map(|(_, change)| change.to_owned());
                later.changes_since(&recipe)?.into_iter().chain(others).collect()
            }
            (
                Self::Navigation { settings, trials, .. },
                Self::Navigation { settings: later, trials: later_trials, .. },
            ) if (settings, trials) == (later, later_trials) => Vec::new(),
            _ => vec!["its settings differ".to_owned()],
        })
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct JobResult {
    /// Under the names of `eval`'s or `navigate`'s JSON fields.
    pub scores: BTreeMap<String, f64>,
    pub parameters: Option<u64>,
}

/// A job's folder.
#[derive(Clone, Debug)]
pub struct JobFiles(pub PathBuf);

impl JobFiles {
    pub fn job(&self) -> Result<Job> {
        read_json(&self.job_file())
    }

    pub(crate) fn job_file(&self) -> PathBuf {
        self.0.join("job.json")
    }

    /// What the job printed, over all its attempts.
    pub fn log(&self) -> PathBuf {
        self.0.join("log.txt")
    }

    pub fn run(&self) -> PathBuf {
        self.0.join("run")
    }

    pub fn model(&self) -> PathBuf {
        self.0.join("model.onnx")
    }

    pub fn sample(&self, number: usize, view: &str) -> PathBuf {
        self.0.join(format!("sample-{number}-{view}.png"))
    }

    /// It is written last, so a job that has one is finished.
    pub(crate) fn result_file(&self) -> PathBuf {
        self.0.join("result.json")
    }

    pub fn is_finished(&self) -> bool {
        self.result_file().exists()
    }

    pub fn result(&self) -> Result<Option<JobResult>> {
        self.is_finished().then(|| read_json(&self.result_file())).transpose()
    }

    pub fn finish(&self, result: &JobResult) -> Result<()> {
        write_json(&self.result_file(), result)
    }

    /// The last error in its log, or else its last line.
    pub(crate) fn last_words(&self) -> String {
        let text = String::from_utf8_lossy(&std::fs::read(self.log()).unwrap_or_default()).into_owned();
        let last_attempt = text.rsplit(crate::launch::ATTEMPT_MARK).next().unwrap_or_default();
        let error = last_attempt.lines().rev().find_map(|line| line.strip_prefix("error: "));
        error.or(last_attempt.lines().next_back()).unwrap_or("it never started").to_owned()
    }
}

pub(crate) fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    serde_json::from_str(&read_text(path)?)
        .with_context(|| format!("{} is damaged; restore it, or remove it and run the sweep again", path.display()))
}

pub(crate) fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    write_atomic(path, serde_json::to_string_pretty(value)?.as_bytes())
}
