//! Builds a street from a seed. Classes share colours, so a network must also look at shape and place.

use noctule_geometry::Vector3;
use parry3d::shape::SharedShape;

use crate::dice::Dice;
use crate::world::{Finish, Light, Solid, Solids, class_table};
use crate::{StreetConfig, World};

const CLASSES: [(&str, [u8; 3]); 8] = [
    ("sky", [120, 175, 230]),
    ("road", [125, 80, 150]),
    ("pavement", [235, 130, 200]),
    ("grass", [160, 220, 130]),
    ("building", [230, 160, 70]),
    ("tree", [35, 130, 60]),
    ("car", [40, 80, 220]),
    ("pole", [250, 235, 60]),
];
const SKY: u8 = 0;
const ROAD: u8 = 1;
const PAVEMENT: u8 = 2;
const GRASS: u8 = 3;
const BUILDING: u8 = 4;
const TREE: u8 = 5;
const CAR: u8 = 6;
const POLE: u8 = 7;
const KERB_HEIGHT_M: f32 = 0.12;
/// The ground runs on this far, so that it meets the horizon.
const GROUND_REACH_M: f32 = 3000.0;

impl World {
    /// A street that runs from x = 0 to its length, with the road's middle at y = 0 and z = 0.
    pub fn street(config: &StreetConfig, seed: u64) -> Self {
        let mut street = Street { config, dice: Dice::new(seed), solids: Vec::new() };
        street.add_ground();
        for side in [-1.0, 1.0] {
            street.add_buildings(side);
            street.add_row(side, config.tree_spacing_m, Street::add_tree);
            street.add_row(side, config.pole_spacing_m, Street::add_pole);
            street.add_row(side, config.car_spacing_m, Street::add_car);
        }
        let towards_sun =
            Vector3::new(street.dice.between(-1.0, 1.0), street.dice.between(-1.0, 1.0), street.dice.between(0.6, 1.4))
                .normalize();
        let overcast = street.dice.between(0.0, 0.8);
        let zenith = Vector3::new(0.25, 0.48, 0.88).lerp(&Vector3::new(0.7, 0.72, 0.76), overcast);
        let light =
            Light { towards_sun, casts_shadows: true, zenith, horizon: Vector3::new(0.82, 0.86, 0.9), sky_class: SKY };
        Self { fixed: Solids::new(street.solids), walkers: Vec::new(), light, classes: class_table(&CLASSES) }
    }
}

/// In its methods, `side` is 1 for the left of the road and -1 for the right.
struct Street<'a> {
    config: &'a StreetConfig,
    dice: Dice,
    solids: Vec<Solid>,
}

impl Street<'_> {
    fn kerb_y(&self) -> f32 {
        self.config.road_width_m / 2.0
    }

    fn verge_y(&self) -> f32 {
        self.kerb_y() + self.config.pavement_width_m
    }

    fn add(&mut self, class: u8, shape: SharedShape, centre: [f32; 3], color: Vector3<f32>) {
        let finish = match class {
            BUILDING => Finish::Windows,
            TREE => Finish::Mottled { size_m: 0.3, strength: 0.35 },
            GRASS => Finish::Mottled { size_m: 0.2, strength: 0.18 },
            PAVEMENT => Finish::Mottled { size_m: 0.6, strength: 0.08 },
            _ => Finish::Mottled { size_m: 0.15, strength: 0.04 },
        };
        self.solids.push(Solid { finish, ..Solid::new(class, shape, centre, color) });
    }

    /// An upright box, given the middle of its base.
    fn add_box(&mut self, class: u8, [x, y, z]: [f32; 3], [length, width, height]: [f32; 3], color: Vector3<f32>) {
        self.add(class, SharedShape::cuboid(length / 2.0, width / 2.0, height / 2.0), [x, y, z + height / 2.0], color);
    }

    fn add_ground(&mut self) {
        let [road, pavement, grass] =
            [[0.3, 0.3, 0.32], [0.55, 0.53, 0.5], [0.3, 0.45, 0.2]].map(|color| self.dice.color_near(color, 0.03));
        let (length, raised) = (2.0 * GROUND_REACH_M, 1.0 + KERB_HEIGHT_M);
        self.add_box(ROAD, [0.0, 0.0, -1.0], [length, self.config.road_width_m, 1.0], road);
        for side in [-1.0, 1.0] {
            self.add_box(
                PAVEMENT,
                [0.0, side * self.kerb_y().midpoint(self.verge_y()), -1.0],
                [length, self.config.pavement_width_m, raised],
                pavement,
            );
            self.add_box(
                GRASS,
                [0.0, side * (self.verge_y() + GROUND_REACH_M / 2.0), -1.0],
                [length, GROUND_REACH_M, raised],
                grass,
            );
        }
    }

    fn add_buildings(&mut self, side: f32) {
        let mut x = self.dice.between(0.0, 4.0);
        while x < self.config.length_m {
            let size @ [length, depth, _] =
                [self.dice.between(7.0, 15.0), self.dice.between(7.0, 11.0), self.dice.between(4.0, 12.0)];
            let (front, color) =
                (self.verge_y() + self.dice.between(3.5, 7.0), self.dice.color_near([0.62, 0.54, 0.48], 0.13));
            self.add_box(BUILDING, [x + length / 2.0, side * (front + depth / 2.0), 0.0], size, color);
            x += length + self.dice.between(1.0, 7.0);
        }
    }

    fn add_row(&mut self, side: f32, spacing_m: f32, add_one: fn(&mut Self, f32, f32)) {
        let mut x = self.dice.between(0.0, spacing_m);
        while x < self.config.length_m {
            add_one(self, x, side);
            x += spacing_m * self.dice.between(0.5, 1.5);
        }
    }

    fn add_tree(&mut self, x: f32, side: f32) {
        let (y, height) = (side * (self.verge_y() + self.dice.between(0.8, 2.0)), self.dice.between(3.0, 4.5));
        let (bark, leaves) =
            (self.dice.color_near([0.3, 0.22, 0.15], 0.03), self.dice.color_near([0.24, 0.42, 0.17], 0.06));
        self.add_box(TREE, [x, y, 0.0], [0.35, 0.35, height], bark);
        for _ in 0..4 {
            let centre = [x, y, height].map(|middle| middle + self.dice.between(-0.7, 0.7));
            let crown = SharedShape::ball(self.dice.between(0.9, 1.5));
            self.add(TREE, crown, centre, leaves);
        }
    }

    fn add_pole(&mut self, x: f32, side: f32) {
        let (y, height, color) =
            (side * (self.kerb_y() + 0.4), self.dice.between(4.0, 5.5), self.dice.color_near([0.4, 0.42, 0.45], 0.03));
        self.add_box(POLE, [x, y, 0.0], [0.25, 0.25, height], color);
        self.add_box(POLE, [x, y - side * 0.5, height], [0.3, 1.25, 0.2], color);
    }

    fn add_car(&mut self, x: f32, side: f32) {
        let (y, length, paint) =
            (side * (self.kerb_y() - 1.0), self.dice.between(3.6, 4.6), self.dice.color_near([0.5, 0.5, 0.5], 0.45));
        self.add_box(CAR, [x, y, 0.3], [length, 1.7, 0.65], paint);
        self.add_box(CAR, [x - 0.2, y, 0.95], [length * 0.55, 1.5, 0.45], Vector3::new(0.12, 0.16, 0.2));
        self.add_box(CAR, [x - 0.2, y, 1.4], [length * 0.55, 1.5, 0.06], paint);
        for (along, across) in [(-0.3, -0.55), (-0.3, 0.55), (0.3, -0.55), (0.3, 0.55)] {
            self.add(CAR, SharedShape::ball(0.33), [x + along * length, y + across, 0.33], Vector3::repeat(0.06));
        }
    }
}
