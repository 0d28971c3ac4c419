//! Image datasets: pairs of files, and the table that gives their masks a meaning.

mod camvid;
mod class_list;
mod folder;
mod legend;
mod pairing;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
pub use camvid::CamVidClasses;
pub use class_list::write_class_list;
use image::{GrayImage, RgbImage};
use legend::Legend;
use noctule_runtime::ClassTable;

use crate::mask_file::MaskFile;
use crate::{files, read_image};

/// A folder of images and masks, with its layout recognised. Opening it reads no pixels.
#[derive(Clone, Debug)]
pub struct Dataset {
    root: PathBuf,
    description: String,
    classes: ClassTable,
    legend: Legend,
    samples: Vec<SampleFiles>,
    /// Files that could not be paired, each with its split.
    problems: Vec<(String, String)>,
    scoring_split: &'static str,
}

/// Where one sample is stored.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SampleFiles {
    /// The split that it belongs to.
    pub split: String,
    /// The camera image.
    pub image: PathBuf,
    /// The mask.
    pub mask: PathBuf,
}

/// An image and its labels, of the same size.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sample {
    /// The camera image.
    pub image: RgbImage,
    /// Class indices, or [`noctule_runtime::IGNORE`].
    pub labels: GrayImage,
    /// Pixels that are ignored because CamVid has no such colour.
    pub stray_pixels: u64,
}

impl Dataset {
    /// Opens CamVid or a folder with a class list. `camvid` is used for CamVid only.
    pub fn open(root: &Path, camvid: CamVidClasses) -> Result<Self> {
        let subfolders = files::subfolders(root)?;
        if folder::recognises(root) {
            return folder::open(root);
        }
        if camvid::recognises(root) {
            return camvid::open(root, camvid);
        }
        let is_dataset = |path: &&Path| folder::recognises(path) || camvid::recognises(path);
        let nearby = subfolders.iter().map(PathBuf::as_path).chain(root.ancestors().skip(1).take(2)).find(is_dataset);
        match nearby {
            Some(nearby) => bail!("{} is not a dataset, but {} is; give that folder", root.display(), nearby.display()),
            None => bail!(
                "{} is not a dataset: it needs classes.txt beside images/ and masks/, or CamVid's folders (train/ and trainannot/, or LabeledApproved_full/)",
                root.display()
            ),
        }
    }

    /// Opens a dataset to score a model that has these classes, and fails if it has others.
    pub fn open_for(root: &Path, classes: &ClassTable) -> Result<Self> {
        let names = |table: &ClassTable| table.iter().map(|class| class.name.to_lowercase()).collect::<Vec<_>>();
        let is_strict = names(classes) == names(&CamVidClasses::Strict.table());
        let dataset = Self::open(root, if is_strict { CamVidClasses::Strict } else { CamVidClasses::Grouped })?;
        ensure!(
            names(&dataset.classes) == names(classes),
            "{} has the classes [{}], but the model has [{}]; score it on data with the same classes in the same order",
            root.display(),
            names(&dataset.classes).join(", "),
            names(classes).join(", ")
        );
        Ok(dataset)
    }

    /// The folder that was opened.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// The layout and class protocol, in words.
    pub fn description(&self) -> &str {
        &self.description
    }

    /// The classes that labels refer to.
    pub fn classes(&self) -> &ClassTable {
        &self.classes
    }

    /// Every pair of files, in a fixed order.
    pub fn samples(&self) -> &[SampleFiles] {
        &self.samples
    }

    /// The split on which this dataset is usually scored.
    pub fn scoring_split(&self) -> &str {
        self.scoring_split
    }

    /// The splits that have files.
    pub fn splits(&self) -> BTreeSet<&str> {
        self.samples
            .iter()
            .map(|sample| &sample.split)
            .chain(self.problems.iter().map(|(split, _)| split))
            .map(String::as_str)
            .collect()
    }

    /// Whether a split has files. `validation` and `Val` both mean `val`.
    pub fn has_split(&self, name: &str) -> bool {
        self.splits().contains(split_name(name).as_str())
    }

    /// The part of the dataset that lies in these splits, which must all exist.
    pub fn subset(&self, splits: &[impl AsRef<str>]) -> Result<Self> {
        let splits: Vec<String> = splits.iter().map(|name| split_name(name.as_ref())).collect();
        if let Some(missing) = splits.iter().find(|name| !self.has_split(name)) {
            bail!(
                "{} has no `{missing}` split; it has: {}",
                self.root.display(),
                Vec::from_iter(self.splits()).join(", ")
            );
        }
        let mut subset = self.clone();
        subset.samples.retain(|sample| splits.contains(&sample.split));
        subset.problems.retain(|(split, _)| splits.contains(split));
        Ok(subset)
    }

    /// Reads one pair and checks that its parts agree.
    pub fn read(&self, files: &SampleFiles) -> Result<Sample> {
        self.read_reporting_all(files).map_err(|problems| anyhow::anyhow!(problems.join("\n")))
    }

    pub(crate) fn read_reporting_all(&self, files: &SampleFiles) -> Result<Sample, Vec<String>> {
        let image = read_image(&files.image);
        let labels = MaskFile::read(&files.mask)
            .and_then(|mask| self.legend.labels(&mask).with_context(|| files.mask.display().to_string()));
        match (image, labels) {
            (Ok(image), Ok((labels, stray_pixels))) if image.dimensions() == labels.dimensions() => {
                Ok(Sample { image, labels, stray_pixels })
            }
            (Ok(image), Ok((labels, _))) => Err(vec![format!(
                "{}: the mask is {}x{} but its image {} is {}x{}; make them the same size",
                files.mask.display(),
                labels.width(),
                labels.height(),
                files.image.display(),
                image.width(),
                image.height()
            )]),
            (image, labels) => {
                Err([image.err(), labels.err()].iter().flatten().map(|error| format!("{error:#}")).collect())
            }
        }
    }

    pub(crate) fn pairing_problems(&self) -> impl Iterator<Item = String> {
        self.problems.iter().map(|(_, problem)| problem.clone())
    }

    /// Whether 255 is ignored only by default, rather than by the user's word.
    pub(crate) fn ignores_255_by_default(&self) -> bool {
        self.legend.ignores_255_by_default
    }

    /// A checksum of the label rules and of the files' splits, names and lengths. It reads no file,
    /// so a resumed run starts at once.
    pub fn fingerprint(&self) -> Result<String> {
        let mut hasher = crc32fast::Hasher::new();
        self.legend.describe(|bytes| hasher.update(bytes));
        for sample in &self.samples {
            for path in [&sample.image, &sample.mask] {
                let length = path.metadata().with_context(|| format!("cannot read {}", path.display()))?.len();
                hasher.update(format!("{}/{}:{length};", sample.split, files::name(path)).as_bytes());
            }
        }
        Ok(format!("{:08x}", hasher.finalize()))
    }
}

fn split_name(name: &str) -> String {
    match name.to_lowercase().as_str() {
        "training" => "train",
        "valid" | "validation" => "val",
        "testing" => "test",
        other => other,
    }
    .to_owned()
}
