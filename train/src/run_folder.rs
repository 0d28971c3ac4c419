//! The folder that a run writes.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use noctule_configs::{PartialFile, has_extension, read_text, write_atomic};
use noctule_logging::{JsonLines, Logger, Recording};
use serde::{Deserialize, Serialize};

use crate::lock_folder;
use crate::recipe::{Recipe, Settings};

pub const LAST: &str = "last.safetensors";
pub const BEST: &str = "best.safetensors";
const CONFIG: &str = "config.toml";
/// Written after the config: a folder that has it is a run.
const RECORD: &str = "run.json";
const LOCK: &str = ".lock";
const FORMAT_VERSION: u64 = 1;

/// A checkpoint file itself, or a run folder's best checkpoint if it has one and else its last.
pub fn best_checkpoint(source: &Path) -> Result<PathBuf> {
    ensure!(source.exists(), "{} does not exist; give a run folder or a checkpoint", source.display());
    ensure!(
        source.is_dir() || !has_extension(source, "onnx"),
        "{} is an export; give the run folder that it came from",
        source.display()
    );
    let found = [source.to_owned(), source.join(BEST), source.join(LAST)].into_iter().find(|path| path.is_file());
    found.with_context(|| {
        format!("{} has no {LAST}; give a folder in which `noctule train` has saved a checkpoint", source.display())
    })
}

/// The content of `run.json`.
#[derive(Debug, Serialize, Deserialize)]
pub struct Record {
    format_version: u64,
    noctule_version: String,
    burn_version: String,
    device: String,
    dataset: String,
    pub data_fingerprint: String,
    recording_id: String,
}

/// A run folder that this process alone may write.
pub struct RunFolder {
    path: PathBuf,
    record: Record,
    _lock: File,
}

impl RunFolder {
    /// Fails if starting a run at `path` could overwrite anything.
    pub fn check_vacant(path: &Path) -> Result<()> {
        let place = path.display();
        ensure!(
            !path.join(RECORD).exists(),
            "{place} already holds a run; add --resume to continue it, or choose another --out"
        );
        if !path.exists() {
            return Ok(());
        }
        // A run that was killed while making its folder leaves its lock, and perhaps its config.
        let was_ours = path.join(LOCK).exists();
        for entry in
            fs::read_dir(path).with_context(|| format!("{place} cannot be a run folder; choose another --out"))?
        {
            let name = entry?.file_name();
            ensure!(
                was_ours && (name == LOCK || name == CONFIG || PartialFile::is_named(&name)),
                "{place} already exists and is not empty; choose another --out"
            );
        }
        Ok(())
    }

    pub fn create(
        path: &Path,
        settings: &Settings,
        [device, dataset]: [&str; 2],
        data_fingerprint: String,
    ) -> Result<Self> {
        fs::create_dir_all(path).with_context(|| format!("cannot create {}", path.display()))?;
        let lock = lock_folder(path, LOCK, "training")?;
        Self::check_vacant(path)?;
        let record = Record {
            format_version: FORMAT_VERSION,
            noctule_version: env!("CARGO_PKG_VERSION").to_owned(),
            burn_version: "0.22.1".to_owned(),
            device: device.to_owned(),
            dataset: dataset.to_owned(),
            data_fingerprint,
            recording_id: format!(
                "run-{:x}",
                SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos()
            ),
        };
        write_atomic(&path.join(CONFIG), toml::to_string(settings)?.as_bytes())?;
        write_atomic(&path.join(RECORD), serde_json::to_string_pretty(&record)?.as_bytes())?;
        Ok(Self { path: path.to_owned(), record, _lock: lock })
    }

    /// Opens the run at `path` with the settings that it started with, if there is one.
    pub fn reopen(path: &Path) -> Result<Option<(Self, Settings)>> {
        let record_path = path.join(RECORD);
        if !record_path.exists() {
            return Ok(None);
        }
        let lock = lock_folder(path, LOCK, "training")?;
        let damaged = || format!("{} is damaged; restore it from a copy", record_path.display());
        let record: serde_json::Value = read_text(&record_path)?.parse().with_context(damaged)?;
        let version = record["format_version"].as_u64().with_context(damaged)?;
        ensure!(
            version <= FORMAT_VERSION,
            "{} has format version {version} and this release reads version {FORMAT_VERSION}; upgrade Noctule",
            record_path.display()
        );
        let Recipe(settings) = Recipe::load(&path.join(CONFIG).to_string_lossy(), &[])?;
        for entry in fs::read_dir(path)?.flatten().filter(|entry| PartialFile::is_named(&entry.file_name())) {
            fs::remove_file(entry.path())?;
        }
        Ok(Some((
            Self { path: path.to_owned(), record: serde_json::from_value(record).with_context(damaged)?, _lock: lock },
            settings,
        )))
    }

    pub fn record(&self) -> &Record {
        &self.record
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    /// The metrics file and a recording, both going on after `step`.
    pub fn loggers<'a>(&self, step: u64) -> Result<Vec<Box<dyn Logger + 'a>>> {
        // A killed run's recording may end mid-message, so every start writes a part of its own.
        let mut recording = self.file("recording.rrd");
        for part in 2.. {
            if !recording.exists() {
                break;
            }
            recording = self.file(&format!("recording-{part}.rrd"));
        }
        Ok(vec![
            Box::new(JsonLines::continue_after(&self.file("metrics.jsonl"), step)?),
            Box::new(Recording::create(&recording, Some(&self.record.recording_id))?),
        ])
    }
}
