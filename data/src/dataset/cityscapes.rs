//! Cityscapes (Cordts et al.), with its 19 scored classes.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use noctule_runtime::{Class, IGNORE};

use super::legend::Legend;
use super::pairing::{Pairing, Role};
use super::{Content, Layout, split_name};
use crate::files::{self, IMAGE_EXTENSIONS, Store};

/// Each class's labelId, name and colour, in the order of the trainIds.
const CLASSES: [(u16, &str, [u8; 3]); 19] = [
    (7, "road", [128, 64, 128]),
    (8, "sidewalk", [244, 35, 232]),
    (11, "building", [70, 70, 70]),
    (12, "wall", [102, 102, 156]),
    (13, "fence", [190, 153, 153]),
    (17, "pole", [153, 153, 153]),
    (19, "traffic light", [250, 170, 30]),
    (20, "traffic sign", [220, 220, 0]),
    (21, "vegetation", [107, 142, 35]),
    (22, "terrain", [152, 251, 152]),
    (23, "sky", [70, 130, 180]),
    (24, "person", [220, 20, 60]),
    (25, "rider", [255, 0, 0]),
    (26, "car", [0, 0, 142]),
    (27, "truck", [0, 0, 70]),
    (28, "bus", [0, 60, 100]),
    (31, "train", [0, 80, 100]),
    (32, "motorcycle", [0, 0, 230]),
    (33, "bicycle", [119, 11, 32]),
];
const HIGHEST_LABEL_ID: u16 = 33;
const IMAGE_SUFFIX: &str = "_leftimg8bit";
const LABEL_ID_SUFFIX: &str = "_gtfine_labelids";
const TRAIN_ID_SUFFIX: &str = "_gtfine_labeltrainids";

pub(super) fn recognises(store: &Store, root: &Path) -> bool {
    store.find(root, &["leftimg8bit", "gtfine"]).is_some()
}

/// The files in `KIND/SPLIT/CITY/`, each with its split.
fn files_of(store: &Store, root: &Path, kind: &str) -> Result<Vec<(String, PathBuf)>> {
    let mut found = Vec::new();
    for split in store.find(root, &[kind]).map_or(Ok(Vec::new()), |top| store.subfolders(&top))? {
        for city in store.subfolders(&split)? {
            found.extend(
                store
                    .with_extension(&city, &IMAGE_EXTENSIONS)?
                    .into_iter()
                    .map(|path| (split_name(&files::name(&split)), path)),
            );
        }
    }
    Ok(found)
}

pub(super) fn open(store: &Store, root: &Path) -> Result<Layout> {
    let (images, labels) = (files_of(store, root, "leftimg8bit")?, files_of(store, root, "gtfine")?);
    ensure!(
        !images.is_empty(),
        "{} has no images in leftImg8bit/SPLIT/CITY/; unpack leftImg8bit_trainvaltest.zip beside gtFine/",
        root.display()
    );
    // The download has labelIds. Files of trainIds are made by users, and must not be mapped again.
    let has = |suffix: &str| labels.iter().any(|(_, path)| files::stem(path).ends_with(suffix));
    let has_train_ids_only = has(TRAIN_ID_SUFFIX) && !has(LABEL_ID_SUFFIX);
    let mask_suffix = if has_train_ids_only { TRAIN_ID_SUFFIX } else { LABEL_ID_SUFFIX };

    let mut pairing = Pairing::default();
    for (files, suffix, role) in [(images, IMAGE_SUFFIX, Role::Image), (labels, mask_suffix, Role::Mask)] {
        for (split, path) in files {
            if let Some(name) = files::stem(&path).strip_suffix(suffix) {
                pairing.add(&split, name, role, path);
            }
        }
    }
    let cure =
        "Cityscapes has labelIds 0 to 33 in `_labelIds.png`, and trainIds 0 to 18 and 255 in `_labelTrainIds.png`"
            .to_owned();
    let unscored = (0..=HIGHEST_LABEL_ID).filter(|_| !has_train_ids_only).chain([255]).map(|value| (value, IGNORE));
    let scored =
        (0..).zip(CLASSES).map(|(class, (id, ..))| (if has_train_ids_only { class.into() } else { id }, class));
    let (samples, problems) = pairing.finish(Some("test"));
    Ok(Layout {
        description: "Cityscapes".to_owned(),
        classes: Vec::from(CLASSES.map(|(id, name, color)| Class::new(name, color).with_id(id))).try_into()?,
        content: Content::Images(Legend { values: unscored.chain(scored).collect(), cure, ..Legend::default() }),
        samples,
        problems,
        scoring_split: "val",
        settings_file: None,
    })
}
