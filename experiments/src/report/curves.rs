//! The curves of a sweep's runs.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, Result};
use noctule_configs::PartialFile;
use noctule_logging::{Event, Logger, Moment, Recording};

use super::Row;

/// Keys in `metrics.jsonl`, with their titles.
pub const SHOWN: [(&str, &str); 3] =
    [("loss", "Training loss"), ("val/miou", "Validation mIoU"), ("val/completion_iou", "Validation completion IoU")];
/// A longer curve is averaged down to this.
const MOST_POINTS: usize = 120;

pub struct Curves {
    seed: u32,
    /// Steps and values, by key.
    pub points: BTreeMap<&'static str, Vec<[f64; 2]>>,
}

impl Curves {
    /// A run that has not begun has none, and a line that is being written is passed over.
    pub fn read(seed: u32, run: &Path) -> Result<Self> {
        let (path, mut points) = (run.join("metrics.jsonl"), BTreeMap::<_, Vec<[f64; 2]>>::new());
        let place = || format!("cannot read {}", path.display());
        let file = path.exists().then(|| File::open(&path)).transpose().with_context(place)?;
        for line in file.into_iter().flat_map(|file| BufReader::new(file).split(b'\n')) {
            let row: serde_json::Value = serde_json::from_slice(&line.with_context(place)?).unwrap_or_default();
            for (key, _) in SHOWN {
                if let (Some(step), Some(value)) = (row["step"].as_f64(), row[key].as_f64()) {
                    points.entry(key).or_default().push([step, value]);
                }
            }
        }
        for curve in points.values_mut() {
            let mean = |run: &[[f64; 2]]| {
                [0, 1].map(|axis| run.iter().map(|point| point[axis]).sum::<f64>() / run.len() as f64)
            };
            *curve = curve.chunks(curve.len().div_ceil(MOST_POINTS)).map(mean).collect();
        }
        Ok(Self { seed, points })
    }
}

/// One recording with `curves/NAME/VARIANT, seed N`, so that each plot holds every run.
pub fn record(rows: &[Row], path: &Path) -> Result<()> {
    let file = PartialFile::create(path)?;
    let mut recording = Recording::create(file.path(), None)?;
    for row in rows {
        for Curves { seed, points } in &row.curves {
            for (key, curve) in points {
                let name = format!("{}/{}, seed {seed}", key.replace('/', "_"), row.variant);
                curve.iter().try_for_each(|&[step, value]| {
                    recording.log(Moment::Step(step.round() as u64), &Event::Scalars(vec![(name.clone(), value)]))
                })?;
            }
        }
        for score in &row.scores {
            let name = format!("result_{}/{}", score.name, row.variant);
            (0..).zip(&score.values).try_for_each(|(run, &value)| {
                recording.log(Moment::Frame(run), &Event::Scalars(vec![(name.clone(), value)]))
            })?;
        }
    }
    recording.flush()?;
    drop(recording);
    file.commit()
}
