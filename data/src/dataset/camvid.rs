//! CamVid (Brostow et al.), with index labels or the original colour labels.

use std::path::Path;

use anyhow::{Result, ensure};
use noctule_runtime::{Class, ClassTable, IGNORE};
use serde::{Deserialize, Serialize};

use super::legend::Legend;
use super::pairing::{Pairing, Role};
use super::{Content, Layout, split_name};
use crate::files::{self, IMAGE_EXTENSIONS, Store};

/// Which of the two 11-class protocols to follow. Their scores do not compare.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum CamVidClasses {
    /// All 31 source classes, merged into 11.
    #[default]
    Grouped,
    /// Only 11 source classes, in PIDNet's order; the rest are ignored. Needs colour labels.
    Strict,
}

/// Each group's source colours. The first is its own, and the only one that the strict protocol keeps.
const GROUPS: [(&str, &[[u8; 3]]); 11] = [
    ("Sky", &[[128, 128, 128]]),
    ("Building", &[[128, 0, 0], [64, 192, 0], [0, 128, 64], [64, 0, 64], [192, 0, 128]]),
    ("Pole", &[[192, 192, 128], [0, 0, 64]]),
    ("Road", &[[128, 64, 128], [128, 0, 192], [192, 0, 64]]),
    ("Pavement", &[[0, 0, 192], [64, 192, 128], [128, 128, 192]]),
    ("Tree", &[[128, 128, 0], [192, 192, 0]]),
    ("SignSymbol", &[[192, 128, 128], [128, 128, 64], [0, 64, 64]]),
    ("Fence", &[[64, 64, 128]]),
    ("Car", &[[64, 0, 128], [64, 128, 192], [192, 128, 192], [192, 64, 128], [128, 64, 64]]),
    ("Pedestrian", &[[64, 64, 0], [192, 128, 64], [64, 0, 192], [64, 128, 64]]),
    ("Bicyclist", &[[0, 128, 192], [192, 0, 192]]),
];
const STRICT_ORDER: [usize; 11] = [10, 1, 8, 2, 7, 9, 3, 4, 6, 0, 5];
const VOID_VALUE: u16 = 11;
const VOID_COLOR: [u8; 3] = [0, 0, 0];

impl CamVidClasses {
    /// The group behind each class.
    fn order(self) -> [usize; 11] {
        match self {
            Self::Grouped => std::array::from_fn(|group| group),
            Self::Strict => STRICT_ORDER,
        }
    }

    pub(super) fn table(self) -> ClassTable {
        let classes = self.order().map(|group| Class::new(GROUPS[group].0, GROUPS[group].1[0]));
        Vec::from(classes).try_into().expect("eleven classes are within the limits")
    }

    fn color_legend(self) -> Legend {
        let mut legend = Legend {
            ignores_stray_colors: true,
            cure: "CamVid's `_L.png` labels must be in colour".to_owned(),
            ..Legend::default()
        };
        legend.colors.insert(VOID_COLOR, IGNORE);
        for (class, group) in (0..).zip(self.order()) {
            for (rank, &color) in GROUPS[group].1.iter().enumerate() {
                legend.colors.insert(color, if rank == 0 || self == Self::Grouped { class } else { IGNORE });
            }
        }
        legend
    }
}

fn index_legend() -> Legend {
    let classes = (0..VOID_VALUE).map(|value| (value, value as u8));
    let cure = "CamVid's index labels are 0 to 10, and 11 for void".to_owned();
    Legend { values: classes.chain([(VOID_VALUE, IGNORE)]).collect(), cure, ..Legend::default() }
}

const ORIGINAL_LABELS: &str = "labeledapproved_full";

/// The split that a folder is named after, and whether it holds index labels.
fn folder_split(name: &str) -> Option<(String, bool)> {
    let index_labels = name.strip_suffix("annot");
    let split = split_name(index_labels.or(name.strip_suffix("_labels")).unwrap_or(name));
    ["train", "val", "test"].contains(&split.as_str()).then_some((split, index_labels.is_some()))
}

pub(super) fn recognises(store: &Store, root: &Path) -> bool {
    let holds_labels = |name: String| {
        name == ORIGINAL_LABELS
            || (folder_split(&name).is_some() && (name.ends_with("annot") || name.ends_with("_labels")))
    };
    store.subfolders(root).is_ok_and(|folders| folders.iter().map(|folder| files::name(folder)).any(holds_labels))
}

/// The standard split of a frame. Some copies sort frames into folders so that near twins leak
/// from training into testing, so a frame's name outranks its folder.
fn standard_split(stem: &str) -> Option<&'static str> {
    let (video, frame) = stem.split_once('_')?;
    Some(match (video, frame.trim_start_matches('f').parse::<u32>().ok()?) {
        ("0001tp", ..=8520) | ("0006r0", _) => "train",
        ("0001tp" | "seq05vd", _) => "test",
        ("0016e5", 7959..=8159) => "val",
        ("0016e5", _) => "train",
        _ => return None,
    })
}

pub(super) fn open(store: &Store, root: &Path, classes: CamVidClasses) -> Result<Layout> {
    let mut pairing = Pairing::default();
    let (mut has_index_labels, mut has_color_labels) = (false, false);
    for folder in store.subfolders(root)? {
        let name = files::name(&folder);
        let is_original = name == ORIGINAL_LABELS || name == "701_stillsraw_full";
        let Some((folder_split, is_index)) = folder_split(&name).or(is_original.then(|| ("train".to_owned(), false)))
        else {
            continue;
        };
        let is_color = name == ORIGINAL_LABELS || name.ends_with("_labels");
        has_index_labels |= is_index;
        has_color_labels |= is_color;
        for path in store.with_extension(&folder, &IMAGE_EXTENSIONS)? {
            let stem = files::stem(&path);
            let frame = stem.strip_suffix("_l").filter(|_| is_color).unwrap_or(&stem);
            let role = if is_index || is_color { Role::Mask } else { Role::Image };
            pairing.add(standard_split(frame).unwrap_or(&folder_split), frame, role, path);
        }
    }
    let place = root.display();
    ensure!(!pairing.is_empty(), "{place} has CamVid's folders, but no PNG or JPEG files in them");
    ensure!(
        !(has_index_labels && has_color_labels),
        "{place} has both index and colour labels; keep each variant of CamVid in a folder of its own"
    );
    ensure!(
        has_color_labels || classes == CamVidClasses::Grouped,
        "{place} has CamVid's index labels, in which the classes are already grouped; the strict classes need the colour labels"
    );
    let (variant, legend) =
        if has_color_labels { ("colour", classes.color_legend()) } else { ("index", index_legend()) };
    let protocol = if classes == CamVidClasses::Strict { "strict" } else { "grouped" };
    let (samples, problems) = pairing.finish(None);
    Ok(Layout {
        description: format!("CamVid, {variant} labels, {protocol} classes"),
        classes: classes.table(),
        content: Content::Images(legend),
        settings_file: None,
        samples,
        problems,
        scoring_split: "test",
    })
}
