//! Where a frame's picture or ranges are: in a file, or in a bag.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use image::RgbImage;
use noctule_geometry::{Point3, PointCloud};

use super::depth::read_depth;
use crate::files::Store::Disk;
use crate::read_image;
use crate::ros::{Bag, Entry, Message, Picture, PointCloud2};
use crate::scenes::files::read_scan;

#[derive(Clone, Debug)]
pub enum Stored {
    File(PathBuf),
    Message(Arc<Bag>, Entry),
}

impl From<PathBuf> for Stored {
    fn from(path: PathBuf) -> Self {
        Self::File(path)
    }
}

impl Stored {
    pub fn file(&self) -> Option<&PathBuf> {
        if let Self::File(path) = self { Some(path) } else { None }
    }

    /// For errors.
    pub fn display(&self) -> String {
        match self {
            Self::File(path) => Path::display(path).to_string(),
            Self::Message(bag, entry) => bag.describe(entry),
        }
    }

    pub fn image(&self) -> Result<RgbImage> {
        match self {
            Self::File(path) => read_image(path),
            Self::Message(bag, entry) => read_picture(bag, entry, Picture::rgb),
        }
    }

    /// The width and height, and the values as they are stored, with 0 for no reading.
    pub fn depths(&self) -> Result<([usize; 2], Vec<f32>)> {
        match self {
            Self::File(path) => read_depth(path),
            Self::Message(bag, entry) => read_picture(bag, entry, Picture::depths),
        }
    }

    pub fn points(&self) -> Result<PointCloud> {
        match self {
            Self::File(path) => Ok(read_scan(&Disk, path)?.iter().map(|&[x, y, z, _]| Point3::new(x, y, z)).collect()),
            Self::Message(bag, entry) => bag.read(entry, |_, bytes| PointCloud2::decode(bytes)?.points()),
        }
    }
}

fn read_picture<T>(bag: &Bag, entry: &Entry, read: impl FnOnce(&Picture) -> Result<T>) -> Result<T> {
    bag.read(entry, |topic, bytes| read(&Picture::decode(&topic.type_name, bytes).context("this is not an image")??))
}
