//! Predictions as the benchmark servers of Cityscapes and SemanticKITTI take them.

use std::collections::HashSet;
use std::io::{BufWriter, Cursor, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use image::{GrayImage, ImageFormat};
use noctule_configs::{PartialFile, has_extension};
use noctule_runtime::ClassTable;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use crate::{SampleFiles, encode_voxel_labels};

/// A zip file that appears when it is [finished](Self::finish). Labels become the dataset's own ids.
pub struct Submission {
    zip: ZipWriter<BufWriter<PartialFile>>,
    classes: ClassTable,
    folders: HashSet<String>,
}

impl Submission {
    /// Starts the file. `classes` are the dataset's.
    pub fn create(path: &Path, classes: &ClassTable) -> Result<Self> {
        ensure!(has_extension(path, "zip"), "{} does not end in .zip; name the submission so", path.display());
        Ok(Self {
            zip: ZipWriter::new(BufWriter::new(PartialFile::create(path)?)),
            classes: classes.clone(),
            folders: HashSet::new(),
        })
    }

    /// Adds an 8-bit PNG, named like the image without Cityscapes' `_leftImg8bit`.
    pub fn add_image(&mut self, files: &SampleFiles, (width, height): (u32, u32), labels: &[u8]) -> Result<()> {
        let ids = labels.iter().map(|&label| self.classes.id(label) as u8).collect();
        let mut png = Cursor::new(Vec::new());
        GrayImage::from_raw(width, height, ids).context("too few labels")?.write_to(&mut png, ImageFormat::Png)?;
        let stem = files.input.file_stem().unwrap_or_default().to_string_lossy();
        self.add(&format!("{}.png", stem.trim_end_matches("_leftImg8bit")), png.get_ref())
    }

    /// Adds `sequences/NN/predictions/FRAME.label`.
    pub fn add_scene(&mut self, files: &SampleFiles, labels: &[u8]) -> Result<()> {
        let sequence = files.input.ancestors().nth(2).and_then(Path::file_name).unwrap_or_default().to_string_lossy();
        // The official validator wants an entry for every folder.
        let folders =
            ["sequences/".to_owned(), format!("sequences/{sequence}/"), format!("sequences/{sequence}/predictions/")];
        for folder in folders.iter().filter(|folder| self.folders.insert((*folder).clone())) {
            self.zip.add_directory(folder, SimpleFileOptions::default())?;
        }
        let name = format!("{}{}.label", folders[2], files.input.file_stem().unwrap_or_default().to_string_lossy());
        self.add(&name, &encode_voxel_labels(labels, &self.classes))
    }

    fn add(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        self.zip
            .start_file(name, SimpleFileOptions::default())
            .with_context(|| format!("cannot add {name} to the submission"))?;
        Ok(self.zip.write_all(bytes)?)
    }

    /// Puts the file in place.
    pub fn finish(self) -> Result<()> {
        self.zip.finish()?.into_inner().map_err(|error| error.into_error())?.commit()
    }
}
