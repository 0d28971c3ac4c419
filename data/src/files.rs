//! Finds files in any letter case, on disk or in a pack, and passes over the litter of operating systems.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use noctule_configs::{MAX_TEXT_BYTES, decode_text, has_extension, read_bytes};

use crate::pack::Pack;

pub(crate) const IMAGE_EXTENSIONS: [&str; 3] = ["png", "jpg", "jpeg"];

/// Where paths lead. A pack's own path acts as a folder that holds its files.
#[derive(Clone, Debug)]
pub(crate) enum Store {
    Disk,
    Pack(Arc<Pack>),
}

impl Store {
    /// A folder's entries in order of name, without hidden ones such as `._x.png`.
    pub fn entries(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        let listed = match self {
            Self::Disk => fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect()),
            Self::Pack(pack) => pack.entries(folder).ok_or(std::io::ErrorKind::NotFound.into()),
        };
        let mut paths: Vec<PathBuf> = listed.with_context(|| format!("cannot read the folder {}", folder.display()))?;
        paths.retain(|path| !name(path).starts_with('.') && name(path) != "__macosx");
        paths.sort();
        Ok(paths)
    }

    pub fn subfolders(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        let is_folder = |path: &PathBuf| match self {
            Self::Disk => path.is_dir(),
            Self::Pack(pack) => pack.is_folder(path),
        };
        Ok(self.entries(folder)?.into_iter().filter(is_folder).collect())
    }

    /// The entry that has the first of these lower-case names.
    pub fn find(&self, folder: &Path, names: &[&str]) -> Option<PathBuf> {
        let paths = self.entries(folder).ok()?;
        names.iter().find_map(|wanted| paths.iter().find(|path| name(path) == *wanted).cloned())
    }

    pub fn with_extension(&self, folder: &Path, extensions: &[&str]) -> Result<Vec<PathBuf>> {
        let matches = |path: &PathBuf| extensions.iter().any(|extension| has_extension(path, extension));
        Ok(self.entries(folder)?.into_iter().filter(matches).collect())
    }

    /// The files with these extensions in a subfolder; none if there is no such subfolder.
    pub fn files_in(&self, folder: &Path, subfolder: &str, extensions: &[&str]) -> Result<Vec<PathBuf>> {
        self.find(folder, &[subfolder]).map_or(Ok(Vec::new()), |subfolder| self.with_extension(&subfolder, extensions))
    }

    pub fn length(&self, path: &Path) -> Result<u64> {
        match self {
            Self::Disk => Ok(path.metadata().with_context(|| format!("cannot read {}", path.display()))?.len()),
            Self::Pack(pack) => pack.length(path),
        }
    }

    pub fn read(&self, path: &Path, max_bytes: u64) -> Result<Vec<u8>> {
        match self {
            Self::Disk => read_bytes(path, max_bytes),
            Self::Pack(pack) => pack.read(path, max_bytes),
        }
    }

    pub fn read_text(&self, path: &Path) -> Result<String> {
        decode_text(&self.read(path, MAX_TEXT_BYTES)?).with_context(|| path.display().to_string())
    }
}

/// The PNG and JPEG files of a folder, in order of name.
pub fn list_images(folder: &Path) -> Result<Vec<PathBuf>> {
    Store::Disk.with_extension(folder, &IMAGE_EXTENSIONS)
}

/// The `.bin` files of a folder, in order of name.
pub fn list_scans(folder: &Path) -> Result<Vec<PathBuf>> {
    Store::Disk.with_extension(folder, &["bin"])
}

/// The file name in lower case.
pub(crate) fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// The file name in lower case, without its extension.
pub(crate) fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// Whether a path is one of these files, or the folder of one.
pub(crate) fn is_among<'a>(path: &Path, mut files: impl Iterator<Item = &'a PathBuf>) -> bool {
    let is_same = |other: &Path, path: &Path| other.canonicalize().is_ok_and(|other| other == path);
    path.canonicalize().is_ok_and(|path| {
        files.any(|file| is_same(file, &path) || file.parent().is_some_and(|folder| is_same(folder, &path)))
    })
}
