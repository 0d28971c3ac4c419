//! ADE20K's 150-class scene-parsing release (Zhou et al.).

use std::path::Path;

use anyhow::Result;
use noctule_runtime::{Class, IGNORE};

use super::class_list::default_color;
use super::legend::Legend;
use super::{Content, Layout, folder};
use crate::files::{self, Store};

const NAMES: &str = "\
    wall, building, sky, floor, tree, ceiling, road, bed, windowpane, grass, cabinet, sidewalk, person, earth, door, \
    table, mountain, plant, curtain, chair, car, water, painting, sofa, shelf, house, sea, mirror, rug, field, \
    armchair, seat, fence, desk, rock, wardrobe, lamp, bathtub, railing, cushion, base, box, column, signboard, \
    chest of drawers, counter, sand, sink, skyscraper, fireplace, refrigerator, grandstand, path, stairs, runway, \
    case, pool table, pillow, screen door, stairway, river, bridge, bookcase, blind, coffee table, toilet, flower, \
    book, hill, bench, countertop, stove, palm, kitchen island, computer, swivel chair, boat, bar, arcade machine, \
    hovel, bus, towel, light, truck, tower, chandelier, awning, streetlight, booth, television receiver, airplane, \
    dirt track, apparel, pole, land, bannister, escalator, ottoman, bottle, buffet, poster, stage, van, ship, \
    fountain, conveyer belt, canopy, washer, plaything, swimming pool, stool, barrel, basket, waterfall, tent, bag, \
    minibike, cradle, oven, ball, food, step, tank, trade name, microwave, pot, animal, bicycle, lake, dishwasher, \
    screen, blanket, sculpture, hood, sconce, vase, traffic light, tray, ashcan, fan, pier, crt screen, plate, \
    monitor, bulletin board, shower, radiator, glass, clock, flag";

/// The layout is that of any folder of images and masks, so the files' names decide.
pub(super) fn recognises(store: &Store, root: &Path) -> bool {
    let has_own_files = |split: &std::path::PathBuf| {
        store.entries(split).is_ok_and(|paths| paths.iter().any(|path| files::name(path).starts_with("ade_")))
    };
    store
        .find(root, &["images"])
        .and_then(|images| store.subfolders(&images).ok())
        .is_some_and(|splits| splits.iter().any(has_own_files))
}

pub(super) fn open(store: &Store, root: &Path) -> Result<Layout> {
    // Masks store 0 for ignored pixels, and each class's index plus one.
    let classes: Vec<Class> = (0..)
        .zip(NAMES.split(", "))
        .map(|(class, name)| Class::new(name, default_color(class)).with_id(u16::from(class) + 1))
        .collect();
    let values = (1..).zip(0..classes.len() as u8).chain([(0, IGNORE)]).collect();
    let cure = "ADE20K's scene-parsing release has values 0 to 150; its full release is another format".to_owned();
    let (samples, problems) = folder::pair(store, root)?.finish(Some("test"));
    Ok(Layout {
        description: "ADE20K".to_owned(),
        classes: classes.try_into()?,
        content: Content::Images(Legend { values, cure, ..Legend::default() }),
        samples,
        problems,
        scoring_split: "val",
        settings_file: None,
    })
}
