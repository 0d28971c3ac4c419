//! Reads a whole dataset and reports everything that is wrong with it at once.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use noctule_runtime::{Grid, IGNORE};
use rayon::prelude::*;

use crate::dataset::Reading;
use crate::dataset::semantic_kitti::NO_TARGETS;

use crate::{Dataset, SampleFiles, Scene};

/// Below this IoU, a supplied grid and its scan disagree by more than the vehicle's own points explain.
const LEAST_AGREEMENT: f64 = 0.8;

/// What a dataset holds.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CheckReport {
    /// Samples in each split.
    pub splits: BTreeMap<String, usize>,
    /// Readable images of each width and height.
    pub sizes: BTreeMap<[u32; 2], usize>,
    /// Pixels or voxels of each class.
    pub class_pixels: Vec<u64>,
    /// Those that belong to no class.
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
    size: Option<[u32; 2]>,
    label_counts: Vec<u64>,
    reading: Reading,
    warnings: Vec<String>,
}

fn count(labels: &[u8]) -> Vec<u64> {
    let mut counts = vec![0; 256];
    labels.iter().for_each(|&label| counts[usize::from(label)] += 1);
    counts
}

fn image_census(dataset: &Dataset, files: &SampleFiles) -> Result<Census, Vec<String>> {
    let sample = dataset.read_reporting_all(files)?;
    let strays = files.target.iter().filter(|_| sample.stray_pixels > 0);
    let warnings = strays
        .map(|mask| format!("{}: {} pixels have no CamVid colour and are ignored", mask.display(), sample.stray_pixels))
        .collect();
    Ok(Census {
        size: Some(sample.image.dimensions().into()),
        label_counts: count(&sample.labels),
        reading: sample.reading,
        warnings,
    })
}

fn scene_census(dataset: &Dataset, grid: &Grid, files: &SampleFiles) -> Result<Census, Vec<String>> {
    let (scene, ids) = dataset.read_scene_and_ids(files, files.offers()).map_err(|error| vec![format!("{error:#}")])?;
    let unknown = files.target.as_ref().zip(dataset.id_table().complain_of(&dataset.id_table().unknown(&ids)));
    let mut warnings = Vec::from_iter(unknown.map(|(target, complaint)| format!("{}: {complaint}", target.display())));
    if let Some(scan) = &files.scan {
        let odd = scene.points.iter().filter(|point| point.iter().any(|value| !value.is_finite())).count();
        warnings.extend(
            (odd > 0).then(|| {
                format!("{}: {odd} points have a value that is not finite, and are passed over", scan.display())
            }),
        );
        warnings.extend(disagreement(grid, &scene).map(|complaint| format!("{}: {complaint}", files.input.display())));
    }
    Ok(Census { size: None, label_counts: count(&scene.target), reading: Reading::Plain, warnings })
}

fn disagreement(grid: &Grid, scene: &Scene) -> Option<String> {
    let agreement = |layers_up: f64| {
        let mut lowered = *grid;
        lowered.origin_m[2] -= layers_up * grid.voxel_m;
        let pairs = lowered.occupancy(&scene.points).into_iter().zip(&scene.occupancy);
        let (both, either) = pairs.fold((0, 0), |(both, either), (own, &given)| {
            (both + u32::from(own && given), either + u32::from(own || given))
        });
        if either == 0 { 1.0 } else { f64::from(both) / f64::from(either) }
    };
    let found = agreement(0.0);
    (found < LEAST_AGREEMENT).then(|| {
        let cause = if agreement(1.0) >= LEAST_AGREEMENT {
            "it sits one layer too high, as in version 1.0 of SemanticKITTI's voxels; use version 1.1, or"
        } else {
            "check that they are of one frame, or"
        };
        format!(
            "the grid and its scan disagree (IoU {:.0} %): {cause} remake it with `noctule data voxelize`",
            100.0 * found
        )
    })
}

/// Reads every sample in parallel, calling `on_sample` after each. Its error ends the work.
pub fn check(dataset: &Dataset, on_sample: impl Fn() -> Result<()> + Sync) -> Result<CheckReport> {
    let census =
        |files| dataset.grid().map_or_else(|| image_census(dataset, files), |grid| scene_census(dataset, grid, files));
    let censuses: Vec<_> =
        dataset.samples().par_iter().map(census).map(|found| on_sample().map(|()| found)).collect::<Result<_>>()?;

    let masks_read = |reading: Reading| {
        let pairs = dataset.samples().iter().zip(&censuses);
        let read_so = pairs.filter(move |(_, census)| census.as_ref().is_ok_and(|census| census.reading == reading));
        read_so.filter_map(|(files, _)| files.target.as_deref())
    };
    let misread = masks_read(Reading::ValuesDespiteColors).take(1).flat_map(|other| {
    masks_read(Reading::ColorsDespiteValues).map(|mask| format!(
        "{}: the mask's colours and its values name different classes, and {} holds values; save the masks as grey PNG, or change that colour in the class list",
        mask.display(), other.display()))
});
    let problems = dataset.pairing_problems().chain(misread).collect();

    let class_pixels = vec![0; dataset.classes().count()];
    let mut report = CheckReport { class_pixels, problems, ..CheckReport::default() };
    for (files, census) in dataset.samples().iter().zip(censuses) {
        *report.splits.entry(files.split.clone()).or_default() += 1;
        match census {
            Err(problems) => report.problems.extend(problems),
            Ok(census) => {
                census.size.into_iter().for_each(|size| *report.sizes.entry(size).or_default() += 1);
                report.class_pixels.iter_mut().zip(&census.label_counts).for_each(|(total, count)| *total += count);
                report.ignored_pixels += census.label_counts[usize::from(IGNORE)];
                report.warnings.extend(census.warnings);
            }
        }
    }
    report.warnings.extend(dataset.require_targets(|split| split != "test").err().map(|error| error.to_string()));
    let has_labels = dataset.samples().iter().any(|files| files.target.is_some() && files.split != "test");
    if has_labels && report.ignored_pixels + report.class_pixels.iter().sum::<u64>() > 0 {
        judge_histogram(dataset, &mut report);
    }
    Ok(report)
}

impl Dataset {
    /// Fails if a sample of the chosen splits has no target.
    #[doc(hidden)]
    pub fn require_targets(&self, is_chosen: impl Fn(&str) -> bool) -> Result<()> {
        let lacking =
            Vec::from_iter(self.samples().iter().filter(|files| files.target.is_none() && is_chosen(&files.split)));
        let cure = if self.grid().is_some() { NO_TARGETS } else { "use a split that has them" };
        lacking.first().map_or(Ok(()), |first| {
            bail!("{} samples, from {} on, have no targets; {cure}", lacking.len(), first.input.display())
        })
    }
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
