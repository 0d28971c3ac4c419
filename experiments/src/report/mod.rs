//! What a sweep has found so far.

mod chart;
mod curves;
mod html;
mod tables;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use curves::Curves;
use noctule_configs::write_atomic;
use serde::Serialize;

use crate::statistics::Sample;
use crate::{Job, JobFiles, JobResult, SweepFolder};

/// A score, in the order of the columns.
#[derive(Clone, Copy)]
struct Measure {
    key: &'static str,
    title: &'static str,
    digits: usize,
    /// Whether the table shows its difference from the baseline.
    is_compared: bool,
}

const MEASURES: [Measure; 7] = [
    Measure { key: "miou", title: "mIoU", digits: 2, is_compared: true },
    Measure { key: "completion_iou", title: "Completion IoU", digits: 2, is_compared: true },
    Measure { key: "pixel_accuracy", title: "Pixel accuracy", digits: 2, is_compared: false },
    Measure { key: "success_rate", title: "Success rate", digits: 2, is_compared: true },
    Measure { key: "energy_j", title: "Energy, J", digits: 0, is_compared: true },
    Measure { key: "time_s", title: "Time, s", digits: 1, is_compared: false },
    Measure { key: "plan_ms", title: "Replan, ms", digits: 2, is_compared: false },
];

pub struct Report {
    name: String,
    /// What was scored, in a sentence.
    method: String,
    measures: Vec<Measure>,
    pub rows: Vec<Row>,
}

#[derive(Serialize)]
pub struct Row {
    variant: String,
    is_baseline: bool,
    runs: usize,
    finished: usize,
    /// In the order of the report's measures.
    scores: Vec<Score>,
    parameters: Option<u64>,
    latency_ms: Option<f64>,
    #[serde(skip)]
    curves: Vec<Curves>,
    /// Its first finished job.
    #[serde(skip)]
    example: Option<JobFiles>,
}

/// What cannot be known from so few runs is NaN, and `null` in JSON.
#[derive(Serialize)]
struct Score {
    name: &'static str,
    values: Vec<f64>,
    mean: f64,
    deviation: f64,
    /// From the baseline, with its 95 % interval.
    difference: f64,
    interval: [f64; 2],
}

impl Score {
    fn exceeds_noise(&self) -> bool {
        self.interval[0] > 0.0 || self.interval[1] < 0.0
    }
}

impl Report {
    /// `time_ms` gives an export's latency, and `timed_how` says on what.
    pub fn gather(
        folder: &SweepFolder,
        timed_how: &str,
        mut time_ms: impl FnMut(&Path) -> Option<f64>,
    ) -> Result<Self> {
        let mut variants = Vec::new();
        for entry in &folder.index.variants {
            let jobs = Vec::from_iter(entry.seeds.iter().map(|&seed| folder.files(entry, seed)));
            let results: Vec<Option<JobResult>> = jobs.iter().map(JobFiles::result).collect::<Result<_>>()?;
            variants.push((entry, jobs, Vec::from_iter(results.into_iter().flatten())));
        }
        let values = |results: &[JobResult], key: &str| {
            Vec::from_iter(results.iter().filter_map(|result| result.scores.get(key).copied()))
        };
        let measures = Vec::from_iter(
            MEASURES
                .into_iter()
                .filter(|measure| variants.iter().any(|(.., results)| !values(results, measure.key).is_empty())),
        );
        ensure!(
            !measures.is_empty(),
            "no run in {} has finished yet; run the sweep, or wait for it",
            folder.path.display()
        );

        let baseline = variants
            .iter()
            .find(|(entry, ..)| entry.name == folder.index.baseline)
            .map_or(&[][..], |(.., results)| results);
        let mut rows = Vec::new();
        for (entry, jobs, results) in &variants {
            let (is_baseline, example) =
                (entry.name == folder.index.baseline, jobs.iter().find(|job| job.is_finished()).cloned());
            let score = |&Measure { key, .. }: &Measure| {
                let (own, base) = (Sample::of(&values(results, key)), Sample::of(&values(baseline, key)));
                let (difference, reach) =
                    (if is_baseline { f64::NAN } else { own.mean - base.mean }, own.reach_of_difference(base));
                Score {
                    name: key,
                    values: values(results, key),
                    mean: own.mean,
                    deviation: own.deviation,
                    difference,
                    interval: [difference - reach, difference + reach],
                }
            };
            rows.push(Row {
                variant: entry.name.clone(),
                is_baseline,
                runs: jobs.len(),
                finished: results.len(),
                scores: measures.iter().map(score).collect(),
                parameters: results.first().and_then(|result| result.parameters),
                latency_ms: example
                    .iter()
                    .map(JobFiles::model)
                    .find(|model| model.exists())
                    .and_then(|model| time_ms(&model)),
                curves: jobs
                    .iter()
                    .zip(&entry.seeds)
                    .map(|(job, &seed)| Curves::read(seed, &job.run()))
                    .collect::<Result<_>>()?,
                example,
            });
        }
        let method = match rows.iter().find_map(|row| row.example.as_ref()).map(JobFiles::job).transpose()? {
            Some(Job::Training { split, is_split_trained_on, .. }) => {
                let caveat = if is_split_trained_on { ", which it was also trained on" } else { "" };
                format!(
                    "Each run's export is scored in per cent on the {split} split{caveat}. Latency is from raw input to labels, {timed_how}."
                )
            }
            Some(Job::Navigation { trials, .. }) => {
                format!("Each run is {trials} simulated trials. Energy and time are means over those that arrived.")
            }
            None => String::new(),
        };
        Ok(Self { name: SweepFolder::name_of(&folder.path), method, measures, rows })
    }

    /// Returns the files that it wrote.
    pub fn save(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        let mut written = Vec::new();
        for (name, text) in [("report.md", self.markdown()), ("report.csv", self.csv()), ("report.html", self.html()?)]
        {
            write_atomic(&folder.join(name), text.as_bytes())?;
            written.push(folder.join(name));
        }
        curves::record(&self.rows, &folder.join("sweep.rrd"))?;
        written.push(folder.join("sweep.rrd"));
        Ok(written)
    }
}
