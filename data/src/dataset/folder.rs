//! A user's own folder of images and masks with a class list.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::pairing::{Pairing, Role};
use super::{Dataset, class_list, split_name};
use crate::files;

const IMAGE_FOLDERS: [&str; 1] = ["images"];
const MASK_FOLDERS: [&str; 3] = ["masks", "labels", "annotations"];
const MASK_SUFFIXES: [&str; 3] = ["_mask", "_label", "_l"];

fn class_list_path(root: &Path) -> Option<PathBuf> {
    files::find(root, &["classes.txt", "classes.csv", "classes.tsv"])
}

pub(super) fn recognises(root: &Path) -> bool {
    class_list_path(root).is_some()
}

pub(super) fn open(root: &Path) -> Result<Dataset> {
    let (classes, legend) = class_list::read(&class_list_path(root).context("classes.txt has gone")?)?;
    let mut pairing = Pairing::default();
    for (split, path) in files_by_split(root, &IMAGE_FOLDERS)? {
        pairing.add(&split, &files::stem(&path), Role::Image, path);
    }
    for (split, path) in files_by_split(root, &MASK_FOLDERS)? {
        let stem = files::stem(&path);
        let mut names =
            [stem.as_str()].into_iter().chain(MASK_SUFFIXES.iter().filter_map(|suffix| stem.strip_suffix(suffix)));
        let name = names.find(|name| pairing.has_image(&split, name)).unwrap_or(&stem);
        pairing.add(&split, name, Role::Mask, path);
    }
    ensure!(
        !pairing.is_empty(),
        "{} has a class list but no samples; put PNG or JPEG files in images/train/ and PNG masks in masks/train/",
        root.display()
    );
    let (samples, problems) = pairing.finish();
    let description = "a folder of images and masks".to_owned();
    Ok(Dataset { root: root.to_owned(), description, classes, legend, samples, problems, scoring_split: "val" })
}

/// The files in `KIND/` (the train split), `KIND/SPLIT/` and `SPLIT/KIND/`.
fn files_by_split(root: &Path, kind: &[&str]) -> Result<Vec<(String, PathBuf)>> {
    let named_after = |folder: &Path| split_name(&files::name(folder));
    let mut folders = Vec::new();
    if let Some(top) = files::find(root, kind) {
        folders.extend(files::subfolders(&top)?.into_iter().map(|folder| (named_after(&folder), folder)));
        folders.push(("train".to_owned(), top));
    }
    folders.extend(
        files::subfolders(root)?.iter().filter_map(|split| Some((named_after(split), files::find(split, kind)?))),
    );

    let mut found = Vec::new();
    for (split, folder) in folders {
        found.extend(files::list_images(&folder)?.into_iter().map(|path| (split.clone(), path)));
    }
    Ok(found)
}
