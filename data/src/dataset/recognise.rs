//! Tells a dataset's layout from its folder.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use super::{CamVidClasses, Layout, ade20k, camvid, cityscapes, folder, semantic_kitti};
use crate::files::Store;

type Recogniser = fn(&Store, &Path) -> bool;
type Reader = fn(&Store, &Path, CamVidClasses) -> Result<Layout>;

fn reader_for(store: &Store, root: &Path) -> Option<Reader> {
    let readers: [(Recogniser, Reader); 5] = [
        (folder::recognises, |store, root, _| folder::open(store, root)),
        (camvid::recognises, camvid::open),
        (cityscapes::recognises, |store, root, _| cityscapes::open(store, root)),
        (ade20k::recognises, |store, root, _| ade20k::open(store, root)),
        (semantic_kitti::recognises, |store, root, _| semantic_kitti::open(store, root)),
    ];
    readers.into_iter().find(|(recognises, _)| recognises(store, root)).map(|(_, reader)| reader)
}

/// Reads the dataset in this folder, or the only one in its subfolders, and says which folder that was.
pub(super) fn read(store: &Store, path: &Path, camvid: CamVidClasses) -> Result<(PathBuf, Layout)> {
    let subfolders = store.subfolders(path)?;
    let found = |folder: &Path| Some((folder.to_owned(), reader_for(store, folder)?));
    let candidates: Vec<_> =
        found(path).map_or_else(|| subfolders.iter().filter_map(|folder| found(folder)).collect(), |own| vec![own]);
    let place = path.display();

    match &candidates[..] {
        [(root, reader)] => Ok((root.clone(), reader(store, root, camvid)?)),
        [(first, _), (second, _), ..] => bail!(
            "{place} holds several datasets; give one of them, such as {} or {}",
            first.display(),
            second.display()
        ),
        [] if let Some((above, _)) = std::path::absolute(path)?.ancestors().skip(1).take(3).find_map(found) => {
            bail!("{place} is not a dataset, but {} is; give that folder", above.display())
        }
        [] => bail!(
            "{place} is not a dataset. It needs classes.txt beside images/ and masks/, or the folders of CamVid (trainannot/ or LabeledApproved_full/), \
             Cityscapes (leftImg8bit/ and gtFine/), ADE20K (images/ and annotations/ with ADE_ files) or SemanticKITTI (sequences/)"
        ),
    }
}
