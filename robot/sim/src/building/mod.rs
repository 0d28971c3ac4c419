//! Builds a furnished building from a seed.
//!
//! It is planned in a frame of its own, with x along the corridor and z up from the lowest floor,
//! and then turned by a random angle, so that no wall follows a map's grid.

mod furniture;
mod plan;
mod rooms;
mod shell;
mod tour;
mod truth;

use noctule_geometry::{Bounds, Point3, Vector3};
use noctule_runtime::IGNORE;
use parry3d::math::{Pose, Vector};
use plan::Plan;
pub use rooms::RoomsConfig;

use crate::dice::Dice;
use crate::walker::Walker;
use crate::world::{Light, Solid, Solids, class_table, placement};
use crate::{BuildingConfig, World};

const CLASSES: [(&str, [u8; 3]); 17] = [
    ("wall", [140, 140, 155]),
    ("floor", [190, 150, 105]),
    ("ceiling", [215, 215, 170]),
    ("stairs", [240, 120, 30]),
    ("door", [120, 70, 30]),
    ("window", [120, 205, 245]),
    ("picture", [250, 130, 200]),
    ("table", [220, 40, 60]),
    ("chair", [40, 90, 230]),
    ("desk", [150, 60, 200]),
    ("monitor", [20, 20, 60]),
    ("sofa", [20, 180, 170]),
    ("bed", [245, 210, 40]),
    ("cabinet", [110, 120, 30]),
    ("shelf", [170, 40, 110]),
    ("plant", [40, 170, 50]),
    ("person", [255, 0, 255]),
];

/// In the order of [`CLASSES`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Wall,
    Floor,
    Ceiling,
    Stairs,
    Door,
    Window,
    Picture,
    Table,
    Chair,
    Desk,
    Monitor,
    Sofa,
    Bed,
    Cabinet,
    Shelf,
    Plant,
    Person,
}

/// One entity of the ground truth.
struct Thing {
    kind: Kind,
    room: usize,
    /// What holds it up.
    on: Kind,
    solids: Vec<Solid>,
}

/// A building's world, and what is where in it.
pub struct Building {
    world: World,
    plan: Plan,
    things: Vec<Thing>,
    plan_to_world: Pose,
}

impl Building {
    /// The same seed and config always give the same building.
    pub fn new(config: &BuildingConfig, seed: u64) -> Self {
        let mut dice = Dice::new(seed);
        let plan = Plan::draw(config, &mut dice);
        let plan_to_world = placement(
            [dice.between(-3.0, 3.0), dice.between(-3.0, 3.0), 0.0],
            dice.between(0.0, std::f32::consts::TAU),
        );
        let (shell, mut things) = (shell::build(&plan, &mut dice), Vec::new());
        (0..plan.rooms.len()).for_each(|room| things.extend(furniture::furnish(&plan, room, &mut dice)));
        things
            .iter_mut()
            .flat_map(|thing| &mut thing.solids)
            .for_each(|solid| *solid = solid.clone().moved(&plan_to_world));
        let solids = shell
            .into_iter()
            .map(|solid| solid.moved(&plan_to_world))
            .chain(things.iter().flat_map(|thing| thing.solids.clone()));

        let people = (0..config.storeys).flat_map(|storey| std::iter::repeat_n(storey, config.people_per_storey));
        let walkers = Vec::from_iter(people.map(|storey| Walker {
            route: plan.stroll(storey, &mut dice).into_iter().map(|point| moved(&plan_to_world, point)).collect(),
            speed_m_per_s: dice.between(0.7, 1.4),
            head_start_m: dice.between(0.0, 100.0),
            class: Kind::Person as u8,
            clothes: [dice.color_near([0.5; 3], 0.4), dice.color_near([0.2, 0.22, 0.3], 0.1)],
            print: None,
        }));
        let world = World {
            fixed: Solids::new(solids.collect()),
            walkers,
            light: indoor_light(),
            classes: class_table(&CLASSES),
        };
        Self { world, plan, things, plan_to_world }
    }

    /// Two places on the lowest floor, in the rooms that are furthest apart, and the box around the building.
    pub(crate) fn errand(&self) -> ([Point3<f32>; 2], Bounds) {
        let (rooms, in_world) = (self.plan.rooms.iter().filter(|room| room.storey == 0), |[x, y]: [f32; 2]| {
            moved(&self.plan_to_world, Point3::new(x, y, 0.0))
        });
        let mut places = Vec::from_iter(rooms.clone().filter_map(|room| room.viewpoint()));
        places.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let ends = [places[0], places[places.len() - 1]].map(in_world);
        let corners = rooms
            .flat_map(|room| room.area.corners())
            .map(in_world)
            .chain([ends[0] + Vector3::z() * self.plan.storey_m]);
        (
            ends,
            corners.fold(Bounds { min: ends[0], max: ends[0] }, |bounds, corner| {
                bounds.union(Bounds { min: corner, max: corner })
            }),
        )
    }

    pub(crate) fn encloses(&self, point: &Point3<f32>) -> bool {
        let place = plan::Area::around(&[moved(&self.plan_to_world.inverse(), *point).xy().into()], 0.01);
        self.plan.rooms.iter().any(|room| room.area.overlaps(&place))
    }

    /// Its solids and people.
    pub fn world(&self) -> &World {
        &self.world
    }
}

fn indoor_light() -> Light {
    let (towards_sun, grey) = (Vector3::new(0.45, 0.3, 0.84), Vector3::repeat(0.85));
    Light { towards_sun, casts_shadows: false, zenith: grey, horizon: grey, sky_class: IGNORE }
}

fn moved(by: &Pose, point: Point3<f32>) -> Point3<f32> {
    by.transform_point(Vector::from_array(point.into())).to_array().into()
}
