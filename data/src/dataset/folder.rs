//! A user's own folder of images and masks with a class list.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::pairing::{Pairing, Role};
use super::{Content, Layout, class_list, split_name};
use crate::files::{self, IMAGE_EXTENSIONS, Store};

const IMAGE_FOLDERS: [&str; 1] = ["images"];
const MASK_FOLDERS: [&str; 3] = ["masks", "labels", "annotations"];
const MASK_SUFFIXES: [&str; 3] = ["_mask", "_label", "_l"];

fn class_list_path(store: &Store, root: &Path) -> Option<PathBuf> {
    store.find(root, &["classes.txt", "classes.csv", "classes.tsv"])
}

pub(super) fn recognises(store: &Store, root: &Path) -> bool {
    class_list_path(store, root).is_some()
}

pub(super) fn open(store: &Store, root: &Path) -> Result<Layout> {
    let list = class_list_path(store, root).context("classes.txt has gone")?;
    let ((classes, legend), pairing) = (class_list::read(store, &list)?, pair(store, root)?);
    ensure!(
        !pairing.is_empty(),
        "{} has a class list but no samples; put PNG or JPEG files in images/train/ and PNG masks in masks/train/",
        root.display()
    );
    let ((samples, problems), description) = (pairing.finish(None), "a folder of images and masks".to_owned());
    Ok(Layout {
        description,
        classes,
        content: Content::Images(legend),
        samples,
        problems,
        scoring_split: "val",
        settings_file: Some(list),
    })
}

pub(super) fn pair(store: &Store, root: &Path) -> Result<Pairing> {
    let mut pairing = Pairing::default();
    for (split, path) in files_by_split(store, root, &IMAGE_FOLDERS)? {
        pairing.add(&split, &files::stem(&path), Role::Image, path);
    }
    for (split, path) in files_by_split(store, root, &MASK_FOLDERS)? {
        let stem = files::stem(&path);
        let mut names =
            [stem.as_str()].into_iter().chain(MASK_SUFFIXES.iter().filter_map(|suffix| stem.strip_suffix(suffix)));
        let name = names.find(|name| pairing.has_image(&split, name)).unwrap_or(&stem);
        pairing.add(&split, name, Role::Mask, path);
    }
    Ok(pairing)
}

/// The files in `KIND/` (the train split), `KIND/SPLIT/` and `SPLIT/KIND/`.
fn files_by_split(store: &Store, root: &Path, kind: &[&str]) -> Result<Vec<(String, PathBuf)>> {
    let named_after = |folder: &Path| split_name(&files::name(folder));
    let (mut folders, mut found) = (Vec::new(), Vec::new());
    if let Some(top) = store.find(root, kind) {
        folders.extend(store.subfolders(&top)?.into_iter().map(|folder| (named_after(&folder), folder)));
        found.extend(store.with_extension(&top, &IMAGE_EXTENSIONS)?.into_iter().map(|path| ("train".to_owned(), path)));
    }
    folders.extend(
        store.subfolders(root)?.iter().filter_map(|split| Some((named_after(split), store.find(split, kind)?))),
    );

    for (split, folder) in folders {
        for nested in store.subfolders(&folder)? {
            ensure!(
                store.with_extension(&nested, &IMAGE_EXTENSIONS)?.is_empty(),
                "{} holds images, but folders inside a split are not read; move its files up, or the folder away",
                nested.display()
            );
        }
        found.extend(store.with_extension(&folder, &IMAGE_EXTENSIONS)?.into_iter().map(|path| (split.clone(), path)));
    }
    Ok(found)
}
