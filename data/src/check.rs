//! Reads a whole dataset and reports everything that is wrong with it at once.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use noctule_runtime::IGNORE;
use rayon::prelude::*;

use crate::Dataset;

/// What a dataset holds.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CheckReport {
    /// Pairs of files in each split.
    pub splits: BTreeMap<String, usize>,
    /// Readable pairs of each width and height.
    pub sizes: BTreeMap<[u32; 2], usize>,
    /// Pixels of each class.
    pub class_pixels: Vec<u64>,
    /// Pixels that belong to no class.
    pub ignored_pixels: u64,
    /// What must be mended before the data can be used.
    pub problems: Vec<String>,
    /// What is allowed but worth a look.
    pub warnings: Vec<String>,
}

impl CheckReport {
    /// The most common width and height.
    pub fn usual_size(&self) -> Option<[u32; 2]> {
        self.sizes.iter().max_by_key(|(_, count)| **count).map(|(size, _)| *size)
    }

    /// Fails with the first problems, if there are any.
    pub fn require_no_problems(&self) -> Result<()> {
        require_none(&self.problems)
    }
}

pub(crate) fn require_none(problems: &[String]) -> Result<()> {
    const MOST_SHOWN: usize = 20;
    match problems {
        [] => Ok(()),
        [only] => bail!("{only}"),
        _ if problems.len() <= MOST_SHOWN => {
            bail!("the data has {} problems:\n{}", problems.len(), problems.join("\n"))
        }
        _ => bail!(
            "the data has {} problems, which `noctule data check` lists in full. The first are:\n{}",
            problems.len(),
            problems[..MOST_SHOWN].join("\n")
        ),
    }
}

struct Census {
    size: [u32; 2],
    label_pixels: Vec<u64>,
    stray_pixels: u64,
}

/// Decodes every pair in parallel, calling `on_sample` after each.
pub fn check(dataset: &Dataset, on_sample: impl Fn() + Sync) -> CheckReport {
    let censuses: Vec<Result<Census, Vec<String>>> = (dataset.samples().par_iter())
        .map(|files| {
            let sample = dataset.read_reporting_all(files);
            on_sample();
            let sample = sample?;
            let mut label_pixels = vec![0; 256];
            sample.labels.iter().for_each(|&label| label_pixels[usize::from(label)] += 1);
            Ok(Census { size: sample.image.dimensions().into(), label_pixels, stray_pixels: sample.stray_pixels })
        })
        .collect();

    let class_pixels = vec![0; dataset.classes().count()];
    let mut report =
        CheckReport { class_pixels, problems: dataset.pairing_problems().collect(), ..CheckReport::default() };
    for (files, census) in dataset.samples().iter().zip(censuses) {
        *report.splits.entry(files.split.clone()).or_default() += 1;
        match census {
            Err(problems) => report.problems.extend(problems),
            Ok(census) => {
                *report.sizes.entry(census.size).or_default() += 1;
                report.class_pixels.iter_mut().zip(&census.label_pixels).for_each(|(total, count)| *total += count);
                report.ignored_pixels += census.label_pixels[usize::from(IGNORE)];
                if census.stray_pixels > 0 {
                    report.warnings.push(format!(
                        "{}: {} pixels have no CamVid colour and are ignored",
                        files.mask.display(),
                        census.stray_pixels
                    ));
                }
            }
        }
    }
    if !report.sizes.is_empty() {
        judge_histogram(dataset, &mut report);
    }
    report
}

fn judge_histogram(dataset: &Dataset, report: &mut CheckReport) {
    let root = dataset.root().display();
    let classes = dataset.classes().iter().zip(&report.class_pixels);
    let absent: Vec<&str> = classes.filter(|(_, pixels)| **pixels == 0).map(|(class, _)| class.name.as_str()).collect();
    let present = dataset.classes().count() - absent.len();
    if present <= 1 && report.ignored_pixels > 0 && dataset.ignores_255_by_default() {
        report.problems.push(format!(
            "{root}: at most one class has pixels, and the value 255 is being ignored; if 255 marks your object, say so in the class list, as in `255 {}`",
            absent[0]
        ));
    } else if present == 0 {
        report.problems.push(format!("{root}: every pixel is ignored; check that the masks use the dataset's classes"));
    } else if !absent.is_empty() {
        report.warnings.push(format!("{root}: no pixel has the class {}", absent.join(", ")));
    }
}
