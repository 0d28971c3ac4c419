//! Level ground with obstacles strewn over it: the thesis's room and corridor, and a forest.

use std::f32::consts::TAU;

use noctule_geometry::Vector3;
use noctule_runtime::IGNORE;
use parry3d::math::Vector;
use parry3d::shape::SharedShape;
use serde::Deserialize;

use crate::World;
use crate::config::Limit;
use crate::dice::Dice;
use crate::print::Print;
use crate::world::{Finish, Light, Solid, Solids, class_table, placement};

const CLASSES: [(&str, [u8; 3]); 6] = [
    ("floor", [190, 150, 105]),
    ("grass", [160, 220, 130]),
    ("wall", [140, 140, 155]),
    ("box", [220, 90, 60]),
    ("ring", [60, 110, 230]),
    ("tree", [35, 130, 60]),
];
const WALL: u8 = 2;
const BOX: u8 = 3;
const RING: u8 = 4;
const TREE: u8 = 5;
const WALL_THICKNESS_M: f32 = 0.3;
const COLUMN_M: f32 = 0.1;
const RING_THICKNESS_M: f32 = 0.1;
const RING_PIECES: u8 = 24;

/// The size of an arena, and what is in it.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ArenaConfig {
    #[serde(rename = "world")]
    _kind: crate::config::Kind,
    pub(crate) size_m: [f32; 3],
    outer_walls: bool,
    ground: Ground,
    pub(crate) start_m: [f32; 2],
    pub(crate) goal_m: [f32; 2],
    clear_m: f32,
    wall_height_m: f32,
    boxes: usize,
    box_side_m: [f32; 2],
    box_height_m: [f32; 2],
    rings: usize,
    ring_radius_m: [f32; 2],
    trees: usize,
    bushes: usize,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Ground {
    Floor,
    Grass,
}

impl ArenaConfig {
    pub(crate) fn limits(&self) -> Vec<Limit> {
        let mut limits = vec![
            ("clear_m", self.clear_m.into(), 0.0, 100.0),
            ("wall_height_m", self.wall_height_m.into(), 0.0, 100.0),
        ];
        limits.extend(self.size_m.map(|side_m| ("size_m", side_m.into(), 1.0, 200.0)));
        limits.extend(
            [("boxes", self.boxes), ("rings", self.rings), ("trees", self.trees), ("bushes", self.bushes)]
                .map(|(key, count)| (key, count as f64, 0.0, 2000.0)),
        );
        for (key, [low, high]) in [
            ("box_side_m", self.box_side_m),
            ("box_height_m", self.box_height_m),
            ("ring_radius_m", self.ring_radius_m),
        ] {
            limits.extend([(key, low.into(), 0.1, 5.0), (key, high.into(), low.into(), 5.0)]);
        }
        for (key, place) in [("start_m", self.start_m), ("goal_m", self.goal_m)] {
            limits.extend([0, 1].map(|axis| {
                (key, place[axis].into(), (-self.size_m[axis] / 2.0).into(), (self.size_m[axis] / 2.0).into())
            }));
        }
        limits
    }

    /// Anywhere but near the start and the goal; `None` if that leaves no room.
    fn place(&self, dice: &mut Dice) -> Option<[f32; 2]> {
        let is_clear = |[x, y]: &[f32; 2]| {
            [self.start_m, self.goal_m].iter().all(|end| (x - end[0]).hypot(y - end[1]) >= self.clear_m)
        };
        (0..100).map(|_| [0, 1].map(|axis| self.size_m[axis] * dice.between(-0.5, 0.5))).find(is_clear)
    }
}

impl World {
    /// An arena around the origin, with its ground at z = 0.
    pub(crate) fn arena(config: &ArenaConfig, seed: u64) -> Self {
        let (mut dice, [x, y, height_m]) =
            (Dice::new(seed), [config.size_m[0] / 2.0, config.size_m[1] / 2.0, config.size_m[2]]);
        let (grey, thick_m) = (Vector3::repeat(0.7), WALL_THICKNESS_M);
        let mut solids =
            vec![Solid::block(config.ground as u8, [-x - 50.0, -y - 50.0, -1.0], [x + 50.0, y + 50.0, 0.0], grey)];
        for side in [-1.0, 1.0].into_iter().filter(|_| config.outer_walls) {
            solids.push(Solid::block(
                WALL,
                [side * x, -y - thick_m, 0.0],
                [side * (x + thick_m), y + thick_m, height_m],
                grey,
            ));
            solids.push(Solid::block(WALL, [-x, side * y, 0.0], [x, side * (y + thick_m), height_m], grey));
        }
        solids
            .extend((config.wall_height_m > 0.0).then(|| {
                Solid::block(WALL, [-thick_m / 2.0, -y, 0.0], [thick_m / 2.0, y, config.wall_height_m], grey)
            }));

        type Maker = fn(&ArenaConfig, &mut Dice) -> Vec<Solid>;
        let kinds: [(usize, Maker); 4] =
            [(config.boxes, crate_of_columns), (config.rings, ring), (config.trees, tree), (config.bushes, bush)];
        for make in kinds.into_iter().flat_map(|(count, make)| std::iter::repeat_n(make, count)) {
            if let Some([x, y]) = config.place(&mut dice) {
                solids
                    .extend(make(config, &mut dice).into_iter().map(|solid| solid.moved(&placement([x, y, 0.0], 0.0))));
            }
        }
        for (seed, solid) in (seed as u32..=u32::MAX).chain(0..).zip(&mut solids) {
            solid.finish = Finish::Printed(Print { seed: seed.wrapping_mul(3), size_m: 0.6, strength: 0.4 });
        }
        let light = Light {
            towards_sun: Vector3::new(0.45, 0.3, 0.84),
            casts_shadows: true,
            zenith: grey,
            horizon: grey,
            sky_class: IGNORE,
        };
        Self { fixed: Solids::new(solids), walkers: Vec::new(), light, classes: class_table(&CLASSES) }
    }
}

fn crate_of_columns(config: &ArenaConfig, dice: &mut Dice) -> Vec<Solid> {
    let (side_m, color, [lowest_m, highest_m]) =
        (dice.within(config.box_side_m), dice.color_near([0.6, 0.45, 0.3], 0.1), config.box_height_m);
    let count = if lowest_m == highest_m { 1 } else { (side_m / COLUMN_M).round() as u32 };
    let edge_m = |column: u32| side_m * (column as f32 / count as f32 - 0.5);
    let columns = (0..count * count).map(|place| (place % count, place / count));
    columns
        .map(|(x, y)| {
            Solid::block(
                BOX,
                [edge_m(x), edge_m(y), 0.0],
                [edge_m(x + 1), edge_m(y + 1), dice.between(lowest_m, highest_m)],
                color,
            )
        })
        .collect()
}

/// It stands upright on the ground, and roughly faces x.
fn ring(config: &ArenaConfig, dice: &mut Dice) -> Vec<Solid> {
    let (radius_m, facing, color) = (
        dice.within(config.ring_radius_m),
        placement([0.0; 3], dice.between(-0.5, 0.5)),
        dice.color_near([0.3, 0.4, 0.7], 0.1),
    );
    let joint = |piece: u8| {
        let (across, upward) = (TAU * f32::from(piece) / f32::from(RING_PIECES)).sin_cos();
        Vector::new(0.0, across, 1.0 + upward) * radius_m
    };
    let piece = |piece: u8| {
        Solid::new(RING, SharedShape::capsule(joint(piece), joint(piece + 1), RING_THICKNESS_M / 2.0), [0.0; 3], color)
            .moved(&facing)
    };
    (0..RING_PIECES).map(piece).collect()
}

fn tree(_: &ArenaConfig, dice: &mut Dice) -> Vec<Solid> {
    let (lean, crown_m) =
        ([dice.between(-0.4, 0.4), dice.between(-0.4, 0.4), dice.between(3.2, 4.5)], dice.between(0.8, 1.4));
    let trunk = SharedShape::capsule(Vector::ZERO, Vector::from_array(lean), dice.between(0.08, 0.3));
    vec![
        Solid::new(TREE, trunk, [0.0; 3], dice.color_near([0.3, 0.22, 0.15], 0.03)),
        Solid::new(TREE, SharedShape::ball(crown_m), lean, dice.color_near([0.24, 0.42, 0.17], 0.06)),
    ]
}

fn bush(_: &ArenaConfig, dice: &mut Dice) -> Vec<Solid> {
    let clump = |_| {
        let (centre, radius_m) =
            ([dice.between(-0.4, 0.4), dice.between(-0.4, 0.4), dice.between(0.1, 0.4)], dice.between(0.25, 0.6));
        Solid::new(TREE, SharedShape::ball(radius_m), centre, dice.color_near([0.24, 0.42, 0.17], 0.06))
    };
    (0..3).map(clump).collect()
}
