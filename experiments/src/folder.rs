//! The folder that a sweep writes: `sweep.json`, and `runs/VARIANT/seed-N/` for each job.

use std::fs::{self, File};
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, ensure};
use noctule_configs::PartialFile;
use noctule_train::lock_folder;
use serde::{Deserialize, Serialize};

use crate::job::{read_json, write_json};
use crate::{Job, JobFiles, Sweep};

const FORMAT_VERSION: u64 = 1;
const INDEX: &str = "sweep.json";
const LOCK: &str = ".lock";

pub struct SweepFolder {
    pub(crate) path: PathBuf,
    pub(crate) index: Index,
    /// Held by the one process that launches its jobs.
    _lock: Option<File>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Index {
    format_version: u64,
    pub baseline: String,
    pub variants: Vec<Entry>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Entry {
    pub name: String,
    folder: String,
    pub seeds: Vec<u32>,
}

impl SweepFolder {
    /// What a sweep in this folder is called.
    pub fn name_of(path: &Path) -> String {
        let path = path.canonicalize().or_else(|_| std::path::absolute(path)).unwrap_or_default();
        path.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// To read it, even while its jobs run.
    pub fn open(path: &Path) -> Result<Self> {
        let file = path.join(INDEX);
        ensure!(file.exists(), "{} has no {INDEX}; give the folder that `noctule sweep` had as --out", path.display());
        let version = read_json::<serde_json::Value>(&file)?["format_version"].as_u64().unwrap_or(FORMAT_VERSION);
        ensure!(
            version <= FORMAT_VERSION,
            "{} has format version {version} and this release reads version {FORMAT_VERSION}; upgrade Noctule",
            file.display()
        );
        let index: Index = read_json(&file)?;
        let is_inside =
            |entry: &Entry| Path::new(&entry.folder).components().all(|part| matches!(part, Component::Normal(_)));
        let is_whole =
            index.variants.iter().all(is_inside) && index.variants.iter().any(|entry| entry.name == index.baseline);
        ensure!(is_whole, "{} is damaged; remove it and run the sweep again", file.display());
        Ok(Self { path: path.to_owned(), index, _lock: None })
    }

    /// The folder as a sweep would make it, with nothing written. Variants and seeds may come and go,
    /// but a job that has begun keeps its settings.
    pub fn plan(path: &Path, sweep: &Sweep) -> Result<Self> {
        if path.join(INDEX).exists() {
            Self::open(path)?;
        } else if path.exists() && !(path.join("runs").exists() && path.join(LOCK).exists()) {
            let mut entries = fs::read_dir(path)
                .with_context(|| format!("{} cannot be a sweep's folder; choose another --out", path.display()))?
                .flatten();
            ensure!(
                entries.all(|entry| entry.file_name() == LOCK || PartialFile::is_named(&entry.file_name())),
                "{} already exists and is not a sweep's; choose another --out",
                path.display()
            );
        }
        let entry = |variant: &crate::sweep::CheckedVariant| Entry {
            name: variant.name.clone(),
            folder: variant.folder.clone(),
            seeds: variant.jobs.iter().map(|(seed, _)| *seed).collect(),
        };
        let index = Index {
            format_version: FORMAT_VERSION,
            baseline: sweep.baseline.clone(),
            variants: sweep.variants.iter().map(entry).collect(),
        };
        let folder = Self { path: path.to_owned(), index, _lock: None };
        for (files, job) in folder
            .with_jobs(sweep)
            .filter(|(files, _)| files.job_file().exists() && (files.run().exists() || files.is_finished()))
        {
            let changes = files.job()?.changes_to(job)?.join(", ");
            ensure!(
                changes.is_empty(),
                "{} has begun with other settings: {changes}; put them back, rename the variant, or choose another --out",
                files.0.display()
            );
        }
        Ok(folder)
    }

    /// Makes the folder or brings it up to date. A finished job is scored again if the split has changed.
    pub fn prepare(path: &Path, sweep: &Sweep) -> Result<Self> {
        let mut folder = Self::plan(path, sweep)?;
        folder._lock = Some(lock_folder(path, LOCK, "running the sweep")?);
        write_json(&path.join(INDEX), &folder.index)?;
        for (files, job) in folder.with_jobs(sweep) {
            let saved = files.job().ok();
            if files.is_finished() && saved.as_ref().is_some_and(|saved| saved.split() != job.split()) {
                fs::remove_file(files.result_file())
                    .with_context(|| format!("cannot write in {}", files.0.display()))?;
            }
            if saved.is_none_or(|saved| &saved != job && !files.is_finished()) {
                write_json(&files.job_file(), job)?;
            }
        }
        Ok(folder)
    }

    fn with_jobs<'a>(&self, sweep: &'a Sweep) -> impl Iterator<Item = (JobFiles, &'a Job)> {
        self.jobs().zip(sweep.variants.iter().flat_map(|variant| &variant.jobs).map(|(_, job)| job))
    }

    pub(crate) fn files(&self, variant: &Entry, seed: u32) -> JobFiles {
        JobFiles(self.path.join("runs").join(&variant.folder).join(format!("seed-{seed}")))
    }

    /// Variant by variant.
    pub fn jobs(&self) -> impl Iterator<Item = JobFiles> {
        self.index.variants.iter().flat_map(|variant| variant.seeds.iter().map(|&seed| self.files(variant, seed)))
    }

    /// Seed by seed, so that a sweep that is cut short has some of every variant.
    pub fn unfinished(&self) -> Vec<JobFiles> {
        let mut jobs =
            Vec::from_iter(self.index.variants.iter().flat_map(|variant| {
                (0..).zip(&variant.seeds).map(|(place, &seed)| (place, self.files(variant, seed)))
            }));
        jobs.sort_by_key(|(place, _): &(usize, _)| *place);
        jobs.into_iter().map(|(_, files)| files).filter(|files| !files.is_finished()).collect()
    }
}
