//! The labels that come with a sequence: masks, or an id for each point.

use std::path::Path;

use anyhow::{Context, Result};
use image::GrayImage;
use noctule_runtime::ClassTable;

use crate::dataset::{Legend, read_class_list};
use crate::files::Store::Disk;
use crate::mask_file::{MaskFile, Shade};
use crate::scenes::classes as semantic_kitti;
use crate::scenes::files::read_point_ids;

#[derive(Debug)]
pub struct Labelling {
    pub classes: ClassTable,
    legend: Legend,
}

impl Labelling {
    /// Without a class list, the ids are SemanticKITTI's.
    pub fn read(class_list: Option<&Path>) -> Result<Self> {
        let (classes, legend) = match class_list {
            Some(path) => read_class_list(&Disk, path).context("the labels need a class list")?,
            None => {
                let cure = "label with SemanticKITTI's raw ids, or list your own in a classes.txt".to_owned();
                (
                    semantic_kitti(),
                    Legend { values: crate::scenes::point_classes().collect(), cure, ..Legend::default() },
                )
            }
        };
        Ok(Self { classes, legend })
    }

    pub fn mask(&self, path: &Path) -> Result<GrayImage> {
        Ok(self.legend.labels(&MaskFile::read(&Disk, path)?).with_context(|| path.display().to_string())?.0)
    }

    pub fn points(&self, path: &Path, points: usize) -> Result<Vec<u8>> {
        let label = |(point, id): (usize, u16)| {
            let known = self.legend.values.get(&id).copied();
            known.with_context(|| {
                format!("{}: point {point} has the unknown id {id}; {}", path.display(), self.legend.cure)
            })
        };
        read_point_ids(&Disk, path, points)?.into_iter().enumerate().map(label).collect()
    }
}

/// What a folder of masks from another tool holds.
#[derive(Debug)]
pub enum Masks {
    /// Whatever is not 0 or black moves; in a file with transparent pixels, the others do.
    Plain,
    Labels(Box<Labelling>),
}

impl Masks {
    pub fn in_folder(folder: &Path) -> Result<Self> {
        Disk.find(folder, &["classes.txt"])
            .map_or(Ok(Self::Plain), |list| Ok(Self::Labels(Labelling::read(Some(&list))?.into())))
    }

    pub fn classes(&self) -> Option<&ClassTable> {
        if let Self::Labels(labelling) = self { Some(&labelling.classes) } else { None }
    }

    pub fn read(&self, path: &Path) -> Result<GrayImage> {
        if let Self::Labels(labelling) = self {
            return labelling.mask(path);
        }
        let MaskFile { width, height, shades, pixels, opaque } = MaskFile::read(&Disk, path)?;
        if opaque.contains(&false) {
            return Ok(GrayImage::from_fn(width, height, |x, y| [u8::from(opaque[(y * width + x) as usize])].into()));
        }
        // A palette may have any colour for its background, and black anywhere.
        let moves = |shade: &Shade| match (shade.value, shade.color) {
            (Some(0), color) => color == Some([255; 3]),
            (_, color) => color != Some([0; 3]),
        };
        Ok(GrayImage::from_fn(width, height, |x, y| {
            [u8::from(moves(&shades[pixels[(y * width + x) as usize] as usize]))].into()
        }))
    }
}
