//! Datasets: the files of each sample, and what their labels mean.

mod ade20k;
mod camvid;
mod cityscapes;
mod class_list;
mod folder;
mod legend;
mod pairing;
mod recognise;
pub(crate) mod semantic_kitti;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
pub use camvid::CamVidClasses;
pub(crate) use class_list::read as read_class_list;
pub use class_list::write_class_list;
use image::{GrayImage, Luma, RgbImage};
pub(crate) use legend::{Legend, Reading};
use noctule_runtime::{ClassTable, Grid, IGNORE};

use crate::files::{self, Store};
use crate::images::read_image_in;
use crate::mask_file::MaskFile;
use crate::pack::Pack;
use crate::scenes::classes::IdTable;
use crate::scenes::files::MAX_FILE_BYTES;

const PROBED_TARGETS: usize = 8;

/// A folder or pack of samples, with its layout recognised. Opening it reads no sample.
#[derive(Clone, Debug)]
pub struct Dataset {
    root: PathBuf,
    store: Store,
    layout: Layout,
}

/// What a reader finds in a folder.
#[derive(Clone, Debug)]
struct Layout {
    description: String,
    classes: ClassTable,
    content: Content,
    samples: Vec<SampleFiles>,
    /// Files that could not be paired, each with its split.
    problems: Vec<(String, String)>,
    scoring_split: &'static str,
    /// A class list or a grid's description.
    settings_file: Option<PathBuf>,
}

#[derive(Clone, Debug)]
enum Content {
    Images(Legend),
    Scenes(Grid, IdTable),
}

/// Where one sample is stored.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SampleFiles {
    /// The split that it belongs to.
    pub split: String,
    /// The camera image, or the grid of occupied voxels.
    pub input: PathBuf,
    /// The mask or the completed grid. Benchmarks keep those of their test split to themselves.
    pub target: Option<PathBuf>,
    pub(crate) invalid: Option<PathBuf>,
    pub(crate) scan: Option<PathBuf>,
    pub(crate) point_labels: Option<PathBuf>,
}

impl SampleFiles {
    pub(crate) fn paths(&self) -> impl Iterator<Item = &Path> {
        let others = [&self.target, &self.invalid, &self.scan, &self.point_labels];
        [&self.input].into_iter().chain(others.into_iter().flatten()).map(PathBuf::as_path)
    }
}

/// An image and its labels, of the same size.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sample {
    /// The camera image.
    pub image: RgbImage,
    /// Class indices, or [`IGNORE`].
    pub labels: GrayImage,
    /// Pixels that are ignored because CamVid has no such colour.
    pub stray_pixels: u64,
    pub(crate) reading: Reading,
}

impl Dataset {
    /// Opens a dataset's folder or a pack. `camvid` is used for CamVid only.
    pub fn open(path: &Path, camvid: CamVidClasses) -> Result<Self> {
        let store = if path.is_file() { Store::Pack(Arc::new(Pack::open(path)?)) } else { Store::Disk };
        let (root, layout) = recognise::read(&store, path, camvid)?;
        Ok(Self { root, store, layout })
    }

    /// Opens a dataset to score a model that has these classes and this grid, and fails if it has others.
    #[doc(hidden)]
    pub fn open_for(path: &Path, classes: &ClassTable, grid: Option<&Grid>) -> Result<Self> {
        let names = |table: &ClassTable| table.iter().map(|class| class.name.to_lowercase()).collect::<Vec<_>>();
        let is_strict = names(classes) == names(&CamVidClasses::Strict.table());
        let dataset = Self::open(path, if is_strict { CamVidClasses::Strict } else { CamVidClasses::Grouped })?;
        let kind = |grid: Option<&Grid>| grid.map_or("images".to_owned(), |grid| format!("LiDAR scans in {grid:?}"));
        ensure!(
            dataset.grid() == grid,
            "{} has {}, but the model is for {}; give data of that kind",
            path.display(),
            kind(dataset.grid()),
            kind(grid)
        );
        ensure!(
            names(dataset.classes()) == names(classes),
            "{} has the classes [{}], but the model has [{}]; score it on data with the same classes in the same order",
            path.display(),
            names(dataset.classes()).join(", "),
            names(classes).join(", ")
        );
        Ok(dataset)
    }

    /// The folder or pack in which the dataset was found.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// The layout and class protocol, in words.
    pub fn description(&self) -> &str {
        &self.layout.description
    }

    /// The classes that labels refer to.
    pub fn classes(&self) -> &ClassTable {
        &self.layout.classes
    }

    /// The grid of a dataset of LiDAR scenes; `None` for one of images.
    pub fn grid(&self) -> Option<&Grid> {
        match &self.layout.content {
            Content::Scenes(grid, _) => Some(grid),
            Content::Images(_) => None,
        }
    }

    pub(crate) fn id_table(&self) -> &IdTable {
        match &self.layout.content {
            Content::Scenes(_, table) => table,
            Content::Images(_) => &IdTable::SemanticKitti,
        }
    }

    /// Every sample's files, in a fixed order.
    pub fn samples(&self) -> &[SampleFiles] {
        &self.layout.samples
    }

    /// The split on which this dataset is usually scored.
    pub fn scoring_split(&self) -> &str {
        self.layout.scoring_split
    }

    /// The splits that have files.
    pub fn splits(&self) -> BTreeSet<&str> {
        let unpaired = self.layout.problems.iter().map(|(split, _)| split);
        self.samples().iter().map(|sample| &sample.split).chain(unpaired).map(String::as_str).collect()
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
        subset.layout.samples.retain(|sample| splits.contains(&sample.split));
        subset.layout.problems.retain(|(split, _)| splits.contains(split));
        Ok(subset)
    }

    /// Reads an image and its mask, and checks that they agree. Without a mask, every pixel is ignored.
    pub fn read(&self, files: &SampleFiles) -> Result<Sample> {
        self.read_reporting_all(files).map_err(|problems| anyhow::anyhow!(problems.join("\n")))
    }

    pub(crate) fn read_reporting_all(&self, files: &SampleFiles) -> Result<Sample, Vec<String>> {
        let Content::Images(legend) = &self.layout.content else {
            return Err(vec![format!("{} has LiDAR scans, not images", self.root.display())]);
        };
        let image = read_image_in(&self.store, &files.input);
        let (width, height) = image.as_ref().map_or((0, 0), RgbImage::dimensions);
        let mask = files.target.as_ref().unwrap_or(&files.input);
        let labels = match &files.target {
            Some(_) => MaskFile::read(&self.store, mask)
                .and_then(|file| legend.labels(&file).with_context(|| mask.display().to_string())),
            None => Ok((GrayImage::from_pixel(width, height, Luma([IGNORE])), 0, Reading::Plain)),
        };
        match (image, labels) {
            (Ok(image), Ok((labels, stray_pixels, reading))) if image.dimensions() == labels.dimensions() => {
                Ok(Sample { image, labels, stray_pixels, reading })
            }
            (Ok(_), Ok((labels, ..))) => Err(vec![format!(
                "{}: the mask is {}x{} but its image {} is {width}x{height}; make them the same size",
                mask.display(),
                labels.width(),
                labels.height(),
                files.input.display(),
            )]),
            (image, labels) => {
                Err([image.err(), labels.err()].iter().flatten().map(|error| format!("{error:#}")).collect())
            }
        }
    }

    pub(crate) fn store(&self) -> &Store {
        &self.store
    }

    pub(crate) fn settings_file(&self) -> Option<&Path> {
        self.layout.settings_file.as_deref()
    }

    pub(crate) fn pairing_problems(&self) -> impl Iterator<Item = String> {
        self.layout.problems.iter().map(|(_, problem)| problem.clone())
    }

    /// Whether 255 is ignored only by default, rather than by the user's word.
    pub(crate) fn ignores_255_by_default(&self) -> bool {
        matches!(&self.layout.content, Content::Images(legend) if legend.ignores_255_by_default)
    }

    /// A checksum of the label rules and of the files' splits, names and lengths. It reads few files,
    /// so a resumed run starts at once. A pack has that of its folder.
    #[doc(hidden)]
    pub fn fingerprint(&self) -> Result<String> {
        let mut hasher = crc32fast::Hasher::new();
        match &self.layout.content {
            Content::Images(legend) => legend.describe(|bytes| hasher.update(bytes)),
            Content::Scenes(grid, _) => {
                grid.origin_m
                    .iter()
                    .chain([&grid.voxel_m, &grid.min_range_m])
                    .for_each(|length| hasher.update(&length.to_le_bytes()));
                // All grids have one length, so only their content tells them apart.
                let probed = self.samples().iter().step_by(self.samples().len() / PROBED_TARGETS + 1);
                for target in probed.filter_map(|sample| sample.target.as_ref()) {
                    hasher.update(&self.store.read(target, MAX_FILE_BYTES)?);
                }
            }
        }
        for sample in self.samples() {
            for path in sample.paths() {
                hasher
                    .update(format!("{}/{}:{};", sample.split, files::name(path), self.store.length(path)?).as_bytes());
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
