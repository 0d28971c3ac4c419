//! A site's solids, its named areas, and the way that its tour takes.

use noctule_geometry::{Bounds, Point3, Vector3};
use parry3d::shape::SharedShape;

use super::config::{LayoutKind, SiteConfig};
use super::{Aspect, outdoor, symmetric};
use crate::dice::Dice;
use crate::print::Print;
use crate::world::{Finish, Light, Solid, Solids, World, class_table, placement};

/// A place on the ground, in the world frame.
pub type Spot = [f32; 2];

const CONTRAST: f32 = 0.7;
/// Between a crate's centre and the tour's way, so that no passage is shut by chance.
const CRATE_GAP_M: f32 = 1.5;

pub struct Layout {
    pub world: World,
    pub areas: Vec<(String, Bounds)>,
    pub tour: Vec<Spot>,
    /// All reachable space is in here.
    pub bounds: Bounds,
}

/// A layout while it is being made.
pub struct Draft<'a> {
    pub config: &'a SiteConfig,
    pub dice: Dice,
    pub solids: Vec<Solid>,
    pub areas: Vec<(String, Bounds)>,
    pub tour: Vec<Spot>,
    /// The ends of walls that may be put up between visits. One from each list leaves every place in reach.
    pub barriers: [Vec<[Spot; 2]>; 2],
    /// Of the largest patches of a texture.
    pub patch_m: f32,
    moves: Dice,
}

/// A surface's brightness and texture.
#[derive(Clone, Copy)]
pub struct Look(f32, Print);

impl Layout {
    pub fn new(config: &SiteConfig, seed: u64) -> Self {
        let mut draft = Draft {
            config,
            dice: Dice::new(seed),
            solids: Vec::new(),
            areas: Vec::new(),
            tour: Vec::new(),
            barriers: Default::default(),
            patch_m: 0.6,
            moves: Aspect::Crates.dice(seed),
        };
        match config.layout {
            LayoutKind::Symmetric => symmetric::draw(&mut draft),
            LayoutKind::Outdoor => outdoor::draw(&mut draft),
        }
        let (mut dice, [x, y, z]) = (Aspect::Passages.dice(seed), config.size_m);
        let first = usize::from(dice.chance(0.5));
        for side in (first..).take(config.conditions.blocked_passages) {
            let ([from, to], look) = (*dice.pick(&draft.barriers[side % 2]), draft.look());
            draft.block([from[0] - 0.1, from[1] - 0.1, 0.0], [to[0] + 0.1, to[1] + 0.1, z + 1.0], look);
        }
        let (sin, cos) = (35.0 + config.conditions.light_turn_deg).to_radians().sin_cos();
        let (towards_sun, sky) = (Vector3::new(cos, sin, 0.8).normalize(), Vector3::repeat(0.75));
        let light = Light { towards_sun, casts_shadows: false, zenith: sky, horizon: sky, sky_class: 1 };
        let classes = class_table(&[("solid", [150; 3]), ("sky", [190; 3])]);
        Self {
            world: World { fixed: Solids::new(draft.solids), walkers: Vec::new(), light, classes },
            areas: draft.areas,
            tour: draft.tour,
            bounds: Bounds { min: Point3::new(-x / 2.0, -y / 2.0, 0.0), max: Point3::new(x / 2.0, y / 2.0, z) },
        }
    }

    pub fn areas_at(&self, point: Point3<f32>) -> impl Iterator<Item = &String> {
        self.areas.iter().filter(move |(_, bounds)| bounds.contains(&point)).map(|(name, _)| name)
    }
}

impl Look {
    pub fn draw(dice: &mut Dice, patch_m: f32) -> Self {
        Self(dice.between(0.4, 0.65), Print { seed: dice.seed(), size_m: patch_m, strength: CONTRAST })
    }

    pub fn on_box(self, centre: [f32; 3], [x, y, z]: [f32; 3], yaw_rad: f32) -> Solid {
        Solid {
            shape: SharedShape::cuboid(x / 2.0, y / 2.0, z / 2.0),
            pose: placement(centre, yaw_rad),
            class: 0,
            color: Vector3::repeat(self.0),
            finish: Finish::Printed(self.1),
        }
    }
}

impl Draft<'_> {
    pub fn look(&mut self) -> Look {
        Look::draw(&mut self.dice, self.patch_m)
    }

    pub fn wall_look(&mut self) -> Look {
        let (Look(brightness, print), is_blank) =
            (self.look(), f64::from(self.dice.between(0.0, 1.0)) < self.config.blank_walls);
        Look(brightness, Print { strength: if is_blank { 0.0 } else { print.strength }, ..print })
    }

    /// Along the axes, between two opposite corners.
    pub fn block(&mut self, from: [f32; 3], to: [f32; 3], look: Look) {
        let (from, to) = (Vector3::from(from), Vector3::from(to));
        self.solids.push(look.on_box(((from + to) / 2.0).into(), (to - from).abs().into(), 0.0));
    }

    /// Just outside the site's size.
    pub fn outer_walls(&mut self, height_m: f32) {
        let [x, y, _] = self.config.size_m.map(|side_m| side_m / 2.0);
        for side in [-1.0, 1.0] {
            let looks = [self.wall_look(), self.wall_look()];
            self.block([side * x, -y, 0.0], [side * (x + 0.3), y, height_m], looks[0]);
            self.block([-x - 0.3, side * y, 0.0], [x + 0.3, side * (y + 0.3), height_m], looks[1]);
        }
    }

    pub fn area(&mut self, name: &str, [x, y]: Spot, [length_m, width_m]: [f32; 2]) {
        let corner = |side: f32, z: f32| Point3::new(x + side * length_m / 2.0, y + side * width_m / 2.0, z);
        self.areas.push((name.to_owned(), Bounds { min: corner(-1.0, 0.0), max: corner(1.0, self.config.size_m[2]) }));
    }

    pub fn distance_to_tour_m(&self, spot: Spot) -> f32 {
        let lift = |[x, y]: Spot| Vector3::new(x, y, 0.0);
        let to_leg = |leg: &[Spot]| {
            let (along, from_start) = (lift(leg[1]) - lift(leg[0]), lift(spot) - lift(leg[0]));
            (from_start - along * (from_start.dot(&along) / along.norm_squared()).clamp(0.0, 1.0)).norm()
        };
        self.tour.windows(2).map(to_leg).fold(f32::INFINITY, f32::min)
    }

    /// One crate between two corners, and its copies where `copies` puts them. Each copy is moved on its own.
    pub fn crates<const N: usize>(&mut self, corners: [Spot; 2], copies: impl Fn(Spot) -> [Spot; N]) {
        let look = Look::draw(&mut self.dice, 0.4);
        let size_m = [[0.6, 1.0], [0.6, 1.0], [0.7, 1.9]].map(|range_m| self.dice.within(range_m));
        let mut dice = std::mem::replace(&mut self.dice, Dice::new(0));
        let first = self.place_crate(corners, &mut dice);
        self.dice = dice;
        for copy in 0..N {
            let mut dice = Dice::new(self.moves.seed().into());
            let is_moved = f64::from(dice.between(0.0, 1.0)) < self.config.conditions.moved_objects;
            let place = if is_moved { first.and(self.place_crate(corners, &mut dice)) } else { first };
            self.solids.extend(place.map(|(spot, yaw_rad)| {
                let [x, y] = copies(spot)[copy];
                look.on_box([x, y, size_m[2] / 2.0], size_m, yaw_rad)
            }));
        }
    }

    fn place_crate(&self, [low, high]: [Spot; 2], dice: &mut Dice) -> Option<(Spot, f32)> {
        let is_in_wall = |[x, y]: Spot| {
            let point = parry3d::math::Vector::new(x, y, 2.5);
            self.solids.iter().any(|solid| solid.shape.distance_to_point(&solid.pose, point, true) < 0.4)
        };
        let mut tries =
            (0..200).map(|_| ([0, 1].map(|axis| dice.between(low[axis], high[axis])), dice.between(0.0, 1.6)));
        tries.find(|&(spot, _)| self.distance_to_tour_m(spot) > CRATE_GAP_M && !is_in_wall(spot))
    }
}
