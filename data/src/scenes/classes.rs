//! SemanticKITTI's completion classes and the raw ids behind them.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use noctule_runtime::{Class, ClassTable, IGNORE};

/// A class's first raw id is the one that predictions use.
const CLASSES: [(&str, &[u16], [u8; 3]); 20] = [
    ("empty", &[0], [0, 0, 0]),
    ("car", &[10, 252], [100, 150, 245]),
    ("bicycle", &[11], [100, 230, 245]),
    ("motorcycle", &[15], [30, 60, 150]),
    ("truck", &[18, 258], [80, 30, 180]),
    ("other-vehicle", &[20, 13, 16, 256, 257, 259], [0, 0, 255]),
    ("person", &[30, 254], [255, 30, 30]),
    ("bicyclist", &[31, 253], [255, 40, 200]),
    ("motorcyclist", &[32, 255], [150, 30, 90]),
    ("road", &[40, 60], [255, 0, 255]),
    ("parking", &[44], [255, 150, 255]),
    ("sidewalk", &[48], [75, 0, 75]),
    ("other-ground", &[49], [175, 0, 75]),
    ("building", &[50], [255, 200, 0]),
    ("fence", &[51], [255, 120, 50]),
    ("vegetation", &[70], [0, 175, 0]),
    ("trunk", &[71], [135, 60, 0]),
    ("terrain", &[72], [150, 240, 80]),
    ("pole", &[80], [255, 240, 150]),
    ("traffic-sign", &[81], [255, 0, 0]),
];
/// Occupied, but of no scored class.
pub(super) const OUTLIER_ID: u16 = 1;
/// Outliers, other structures and other objects.
const UNSCORED_IDS: [u16; 3] = [OUTLIER_ID, 52, 99];

/// The classes of scene completion. Class 0 is empty space.
pub fn classes() -> ClassTable {
    Vec::from(CLASSES.map(|(name, ids, color)| Class::new(name, color).with_id(ids[0])))
        .try_into()
        .expect("twenty classes are within the limits")
}

/// The class of every raw id; ids of no class are ignored.
static CLASS_OF_ID: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut table = vec![IGNORE; 1 << 16];
    for (class, (_, ids, _)) in (0..).zip(CLASSES) {
        ids.iter().for_each(|&id| table[usize::from(id)] = class);
    }
    table
});

/// Every raw id that a point can have, with its class. For a point, 0 means unlabelled, not empty.
pub(crate) fn point_classes() -> impl Iterator<Item = (u16, u8)> {
    let scored = (0..).zip(CLASSES).skip(1).flat_map(|(class, (_, ids, _))| ids.iter().map(move |&id| (id, class)));
    scored.chain(UNSCORED_IDS.into_iter().chain([0]).map(|id| (id, IGNORE)))
}

/// What the ids in a dataset's files mean.
#[derive(Clone, Debug)]
pub(crate) enum IdTable {
    SemanticKitti,
    /// The class of every id.
    Own(Arc<[u8]>),
}

impl IdTable {
    pub fn own(classes: &ClassTable) -> Self {
        let mut table = vec![IGNORE; 1 << 16];
        (0..classes.count() as u8).for_each(|class| table[usize::from(classes.id(class))] = class);
        Self::Own(table.into())
    }

    pub fn class_of(&self) -> &[u8] {
        match self {
            Self::SemanticKitti => &CLASS_OF_ID,
            Self::Own(table) => table,
        }
    }

    /// Those of the ids that are not defined.
    pub fn unknown(&self, ids: &[u16]) -> BTreeSet<u16> {
        let (class_of, unscored): (_, &[u16]) =
            (self.class_of(), if matches!(self, Self::SemanticKitti) { &UNSCORED_IDS } else { &[] });
        ids.iter().copied().filter(|id| class_of[usize::from(*id)] == IGNORE && !unscored.contains(id)).collect()
    }

    pub fn complain_of(&self, unknown: &BTreeSet<u16>) -> Option<String> {
        const MOST_LISTED: usize = 10;
        let listed = Vec::from_iter(unknown.iter().take(MOST_LISTED).map(u16::to_string)).join(", ");
        (!unknown.is_empty()).then(|| match self {
            Self::SemanticKitti => format!("ids that SemanticKITTI lacks, such as {listed}, are ignored; label with its raw ids (10 for car, 40 for road, …)"),
            Self::Own(_) => format!("ids that grid.toml lacks, such as {listed}, are ignored; add their classes there"),
        })
    }
}
