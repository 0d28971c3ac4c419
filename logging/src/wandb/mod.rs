//! Curves as an offline log of Weights & Biases, which `wandb sync` uploads.

mod framing;
mod records;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use noctule_configs::{Problems, broken_rules};
use prost::Message;
use records::{Exit, History, Item, Record, Run, Step, Timestamp, Updates};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Event, Logger, Moment};

/// A killed run keeps the summary of at most this many rows before its end.
const ROWS_PER_SUMMARY: u64 = 100;

/// Where W&B files a run: the `[wandb]` table of a recipe.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct WandbConfig {
    /// The project's name.
    pub project: String,
    /// A user or a team; empty for whoever uploads the log.
    pub entity: String,
    /// Empty for the run's name, which keeps the parts of a resumed run together.
    pub group: String,
    /// Sorts the runs within a group.
    pub job_type: String,
    /// Empty for the name of the run's folder.
    pub name: String,
}

impl Default for WandbConfig {
    fn default() -> Self {
        let [entity, group, name] = [const { String::new() }; 3];
        Self { project: "noctule".to_owned(), entity, group, job_type: "train".to_owned(), name }
    }
}

impl WandbConfig {
    /// The keys that W&B would refuse, each with its rule.
    pub fn problems(&self) -> Problems {
        let is_usable = (1..=128).contains(&self.project.chars().count())
            && !self.project.contains(['/', '\\', '#', '?', '%', ':']);
        broken_rules([(is_usable, "wandb.project", "must be 1 to 128 characters, none of them / \\ # ? % or :")])
    }
}

/// One attempt at a run. W&B cannot reliably join the parts of a resumed offline run, so each has its own id.
#[derive(Debug)]
pub struct WandbLog {
    path: PathBuf,
    /// Written with the first row, so that an attempt with nothing to do leaves no log.
    opening: Option<Box<Record>>,
    file: Option<File>,
    length: usize,
    started: jiff::Timestamp,
    /// The latest step and its values. They are one row, so they wait for a later step.
    row: Option<(u64, BTreeMap<String, String>)>,
    rows: u64,
    summary: BTreeMap<String, String>,
}

impl WandbLog {
    /// Prepares a log in `RUN/wandb`. `settings` is an object.
    pub fn new(run_folder: &Path, config: &WandbConfig, settings: &Value) -> Self {
        let (started, run_id) = (jiff::Timestamp::now(), format!("{:016x}", RandomState::new().hash_one(run_folder)));
        let or = |given: &str, usual: &str| if given.is_empty() { usual } else { given }.to_owned();
        let folder_name = std::path::absolute(run_folder)
            .unwrap_or_default()
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        let (display_name, settings) = (or(&config.name, &folder_name), settings.as_object().into_iter().flatten());
        let path = format!("wandb/offline-run-{}-{run_id}/run-{run_id}.wandb", started.strftime("%Y%m%d_%H%M%S"));
        let run = Run {
            run_id,
            entity: config.entity.clone(),
            project: config.project.clone(),
            config: Some(Updates { update: items(settings.map(|(key, value)| (key.clone(), value.to_string()))) }),
            run_group: or(&config.group, &display_name),
            job_type: config.job_type.clone(),
            display_name,
            start_time: Some(Timestamp { seconds: started.as_second() }),
        };
        let opening = Some(Box::new(Record { run: Some(run), ..Record::default() }));
        Self {
            path: run_folder.join(path),
            opening,
            file: None,
            length: 0,
            started,
            row: None,
            rows: 0,
            summary: BTreeMap::new(),
        }
    }

    /// Ends the log with a process's exit code. Without this, W&B shows the run as crashed.
    pub fn finish(mut self, exit_code: i32) -> Result<()> {
        self.flush()?;
        if self.file.is_some() {
            self.append(&Record { exit: Some(Exit { exit_code }), ..Record::default() })?;
        }
        Ok(())
    }

    fn append(&mut self, record: &Record) -> Result<()> {
        let framed = framing::frame(self.length, &record.encode_to_vec());
        self.length += framed.len();
        self.file
            .iter_mut()
            .try_for_each(|file| file.write_all(&framed))
            .with_context(|| format!("cannot write {}", self.path.display()))
    }

    fn write_row(&mut self) -> Result<()> {
        let Some((step, values)) = self.row.take() else { return Ok(()) };
        if let Some(opening) = self.opening.take() {
            let created =
                self.path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| File::create_new(&self.path));
            let begun = created.and_then(|mut file| file.write_all(framing::HEADER).map(|()| file));
            (self.file, self.length) =
                (Some(begun.with_context(|| format!("cannot write {}", self.path.display()))?), framing::HEADER.len());
            self.append(&opening)?;
        }
        self.summary.extend(values.clone());
        self.rows += 1;
        self.append(&Record {
            history: Some(History { item: items(values), step: Some(Step { num: step as i64 }) }),
            ..Record::default()
        })?;
        if self.rows.is_multiple_of(ROWS_PER_SUMMARY) { self.write_summary() } else { Ok(()) }
    }

    fn write_summary(&mut self) -> Result<()> {
        self.append(&Record { summary: Some(Updates { update: items(self.summary.clone()) }), ..Record::default() })
    }
}

fn items(values: impl IntoIterator<Item = (String, String)>) -> Vec<Item> {
    values.into_iter().map(|(key, value_json)| Item { key, value_json }).collect()
}

/// W&B extends JSON as Python does.
fn number_json(value: f64) -> String {
    if value.is_finite() { Value::from(value).to_string() } else { value.to_string().replace("inf", "Infinity") }
}

impl Logger for WandbLog {
    fn log(&mut self, moment: Moment, event: &Event) -> Result<()> {
        let (Event::Scalars(scalars), (_, step)) = (event, moment.timeline()) else { return Ok(()) };
        if self.row.as_ref().is_some_and(|(own, _)| *own != step) {
            self.write_row()?;
        }
        let (now, (_, row)) = (jiff::Timestamp::now(), self.row.get_or_insert_with(|| (step, BTreeMap::new())));
        let clock = [("_runtime", now.duration_since(self.started)), ("_timestamp", now.as_duration())];
        let clock = clock.map(|(name, time)| (name.to_owned(), time.as_secs_f64()));
        row.extend(scalars.iter().chain(&clock).map(|(name, value)| (name.clone(), number_json(*value))));
        row.insert("_step".to_owned(), step.to_string());
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        if self.row.is_none() {
            return Ok(());
        }
        self.write_row().and_then(|()| self.write_summary())
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_that_json_lacks_are_written_as_python_writes_them() {
        assert_eq!([0.5, f64::NAN, f64::NEG_INFINITY].map(super::number_json), ["0.5", "NaN", "-Infinity"]);
    }
}
