//! Finds files in any letter case, and passes over the litter of operating systems.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

/// A folder's entries in order of name, without hidden ones such as `._x.png`.
pub(crate) fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let list = || fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>();
    let mut paths = list().with_context(|| format!("cannot read the folder {}", folder.display()))?;
    paths.retain(|path| !name(path).starts_with('.') && name(path) != "__macosx");
    paths.sort();
    Ok(paths)
}

pub(crate) fn subfolders(folder: &Path) -> Result<Vec<PathBuf>> {
    Ok(entries(folder)?.into_iter().filter(|path| path.is_dir()).collect())
}

/// The entry that has the first of these lower-case names.
pub(crate) fn find(folder: &Path, names: &[&str]) -> Option<PathBuf> {
    let paths = entries(folder).ok()?;
    names.iter().find_map(|wanted| paths.iter().find(|path| name(path) == *wanted).cloned())
}

pub(crate) fn with_extension(folder: &Path, extensions: &[&str]) -> Result<Vec<PathBuf>> {
    let matches = |path: &PathBuf| {
        path.extension().is_some_and(|found| extensions.iter().any(|wanted| found.eq_ignore_ascii_case(wanted)))
    };
    Ok(entries(folder)?.into_iter().filter(matches).collect())
}

/// The PNG and JPEG files of a folder, in order of name.
pub fn list_images(folder: &Path) -> Result<Vec<PathBuf>> {
    with_extension(folder, &["png", "jpg", "jpeg"])
}

/// The file name in lower case.
pub(crate) fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// The file name in lower case, without its extension.
pub(crate) fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().to_lowercase()
}
