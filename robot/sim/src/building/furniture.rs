//! What is in the rooms, in the plan's frame.
//!
//! A piece is modelled with its back at y = 0, its front towards y, and its middle at x = 0.

use std::f32::consts::{FRAC_PI_2, PI};

use parry3d::math::Pose;
use parry3d::shape::SharedShape;

use super::plan::{Area, Plan, Room, Use};
use super::shell::DOOR_HEIGHT_M;
use super::{Kind, Thing};
use crate::dice::Dice;
use crate::world::{Solid, placement};

const TRIES: usize = 40;
/// Groups of furniture stand at least this far apart.
const SPACING_M: f32 = 0.2;
const PATH_HALF_WIDTH_M: f32 = 0.5;
const TABLE_HEIGHT_M: f32 = 0.75;

/// Two opposite corners.
type Part = [[f32; 3]; 2];

pub fn furnish(plan: &Plan, number: usize, dice: &mut Dice) -> Vec<Thing> {
    let room = &plan.rooms[number];
    let wanted: &[Kind] = match room.purpose {
        Use::Corridor | Use::StairHall => &[Kind::Picture],
        Use::Office => &[Kind::Window, Kind::Desk, Kind::Desk, Kind::Shelf, Kind::Cabinet, Kind::Plant],
        Use::Lounge => &[Kind::Window, Kind::Sofa, Kind::Table, Kind::Shelf, Kind::Plant, Kind::Picture],
        Use::Bedroom => &[Kind::Window, Kind::Bed, Kind::Cabinet, Kind::Chair, Kind::Picture],
        Use::Meeting => &[Kind::Window, Kind::Table, Kind::Cabinet, Kind::Plant, Kind::Picture],
    };
    let (mut things, mut taken) = (Vec::new(), ways_through(plan, room));
    if let Some(door) = door(plan, room, dice) {
        taken.push(footprint(std::slice::from_ref(&door), SPACING_M));
        things.push(door);
    }
    for &kind in wanted {
        let group = group(kind, dice);
        let placed = (0..TRIES).map(|_| place(&group, &spot(plan, room, kind, dice))).find(|placed| {
            let area = footprint(placed, 0.0);
            let is_inside = [(area.x, room.area.x), (area.y, room.area.y)]
                .iter()
                .all(|(own, room)| own[0] > room[0] - 1e-3 && own[1] < room[1] + 1e-3);
            is_inside && !taken.iter().any(|other| other.overlaps(&area))
        });
        taken.extend(placed.as_deref().map(|placed| footprint(placed, SPACING_M)));
        things.extend(placed.into_iter().flatten());
    }
    things.into_iter().map(|thing| Thing { room: number, ..thing }).collect()
}

/// What must stay clear: the way in, the stairs, and both sides of every opening.
fn ways_through(plan: &Plan, room: &Room) -> Vec<Area> {
    let mut areas = Vec::from_iter(room.viewpoint().map(|[x, y]| Area::around(&[[x, 0.0], [x, y]], PATH_HALF_WIDTH_M)));
    areas.extend((room.purpose == Use::StairHall).then(|| plan.flight(room)));
    for other in plan.rooms.iter().filter(|other| other.storey == room.storey) {
        let near_m = other.area.y[usize::from(other.side < 0.0)];
        areas
            .extend(other.entrance.map(|opening| Area::around(&[[opening.at_m, near_m]], opening.width_m / 2.0 + 0.1)));
        areas.extend(other.passage.map(|opening| Area::around(&[[other.area.x[1], opening.at_m]], 0.8)));
    }
    areas
}

/// Against a wall, or for a table anywhere.
fn spot(plan: &Plan, room: &Room, kind: Kind, dice: &mut Dice) -> Pose {
    let (Area { x, y }, z) = (room.area, plan.floor_m(room.storey));
    let (anywhere_x, anywhere_y) = (dice.within(x), dice.within(y));
    let walls = [
        ([anywhere_x, y[0], z], 0.0),
        ([anywhere_x, y[1], z], PI),
        ([x[0], anywhere_y, z], -FRAC_PI_2),
        ([x[1], anywhere_y, z], FRAC_PI_2),
    ];
    let (position, yaw_rad) = match kind {
        Kind::Table => ([anywhere_x, anywhere_y, z], *dice.pick(&[0.0, FRAC_PI_2]) + dice.between(-0.15, 0.15)),
        Kind::Window => walls[usize::from(room.side > 0.0)],
        _ => *dice.pick(&walls),
    };
    placement(position, yaw_rad)
}

fn place(group: &[Thing], pose: &Pose) -> Vec<Thing> {
    let moved = |thing: &Thing| Thing {
        solids: thing.solids.iter().map(|solid| solid.clone().moved(pose)).collect(),
        ..*thing
    };
    group.iter().map(moved).collect()
}

fn footprint(group: &[Thing], margin_m: f32) -> Area {
    let boxes = group.iter().flat_map(|thing| &thing.solids).map(|solid| solid.shape.compute_aabb(&solid.pose));
    Area::around(
        &Vec::from_iter(boxes.flat_map(|aabb| [[aabb.mins.x, aabb.mins.y], [aabb.maxs.x, aabb.maxs.y]])),
        margin_m,
    )
}

/// It stands open into the room.
fn door(plan: &Plan, room: &Room, dice: &mut Dice) -> Option<Thing> {
    let entrance = room.entrance.filter(|entrance| entrance.is_door)?;
    let leaf = piece(
        Kind::Door,
        Kind::Floor,
        &[[[0.0, -0.02, 0.01], [entrance.width_m, 0.02, DOOR_HEIGHT_M]]],
        [0.45, 0.3, 0.18],
        dice,
    );
    let hinge = [
        entrance.at_m - entrance.width_m / 2.0 - 0.02,
        room.area.y[usize::from(room.side < 0.0)],
        plan.floor_m(room.storey),
    ];
    place(&[leaf], &placement(hinge, room.side * dice.between(1.6, 1.9))).pop()
}

fn piece(kind: Kind, on: Kind, parts: &[Part], color: [f32; 3], dice: &mut Dice) -> Thing {
    let color = dice.color_near(color, 0.12);
    Thing {
        kind,
        on,
        room: 0,
        solids: parts.iter().map(|&[from, to]| Solid::block(kind as u8, from, to, color)).collect(),
    }
}

/// A top on four legs.
fn stand(half_width_m: f32, [back_m, front_m]: [f32; 2], height_m: f32) -> Vec<Part> {
    let corners = Area { x: [0.04 - half_width_m, half_width_m - 0.04], y: [back_m + 0.04, front_m - 0.04] }.corners();
    let legs = corners.map(|[x, y]| [[x - 0.025, y - 0.025, 0.0], [x + 0.025, y + 0.025, height_m - 0.04]]);
    legs.into_iter().chain([[[-half_width_m, back_m, height_m - 0.04], [half_width_m, front_m, height_m]]]).collect()
}

fn chair(position: [f32; 2], yaw_rad: f32, dice: &mut Dice) -> Vec<Thing> {
    let parts = [stand(0.22, [0.0, 0.44], 0.46), vec![[[-0.22, 0.0, 0.46], [0.22, 0.05, 0.92]]]].concat();
    let chair = piece(Kind::Chair, Kind::Floor, &parts, [0.3, 0.32, 0.4], dice);
    place(&[chair], &placement([position[0], position[1], 0.0], yaw_rad + dice.between(-0.25, 0.25)))
}

/// A piece with what goes with it.
pub fn group(kind: Kind, dice: &mut Dice) -> Vec<Thing> {
    const WOOD: [f32; 3] = [0.55, 0.42, 0.28];
    let half_m = dice.between(0.4, 0.55);
    let slab =
        |half_m: f32, depth_m: f32, [low_m, high_m]: [f32; 2]| [[-half_m, 0.0, low_m], [half_m, depth_m, high_m]];
    let alone = |parts: &[Part], color, dice: &mut Dice| vec![piece(kind, Kind::Floor, parts, color, dice)];
    match kind {
        Kind::Window => {
            vec![piece(kind, Kind::Wall, &[slab(half_m + 0.2, 0.02, [0.95, 2.1])], [0.7, 0.85, 0.95], dice)]
        }
        Kind::Picture => {
            vec![piece(kind, Kind::Wall, &[slab(half_m - 0.1, 0.03, [1.25, 1.8])], [0.55, 0.4, 0.4], dice)]
        }
        Kind::Table => {
            let (half_m, mut things) =
                (half_m + 0.3, alone(&stand(half_m + 0.3, [-0.42, 0.42], TABLE_HEIGHT_M), WOOD, dice));
            for (x, y, yaw_rad) in [(-0.5, -0.85, 0.0), (0.5, -0.85, 0.0), (-0.5, 0.85, PI), (0.5, 0.85, PI)] {
                if dice.chance(0.7) {
                    things.extend(chair([x * half_m, y], yaw_rad, dice));
                }
            }
            things
        }
        Kind::Desk => {
            let mut things = alone(&stand(half_m + 0.25, [0.0, 0.7], TABLE_HEIGHT_M), WOOD, dice);
            let screen = [
                [[-0.28, 0.2, 0.87], [0.28, 0.24, 1.22]],
                [[-0.04, 0.17, TABLE_HEIGHT_M], [0.04, 0.22, 0.9]],
                [[-0.12, 0.12, TABLE_HEIGHT_M], [0.12, 0.3, 0.77]],
            ];
            things.push(piece(Kind::Monitor, Kind::Desk, &screen, [0.1; 3], dice));
            things.extend(chair([dice.between(-0.2, 0.2), 1.15], PI, dice));
            things
        }
        Kind::Sofa => {
            let arm = |side: f32| [[side * (half_m + 0.25), 0.0, 0.0], [side * (half_m + 0.45), 0.85, 0.62]];
            alone(
                &[slab(half_m + 0.45, 0.85, [0.0, 0.44]), slab(half_m + 0.45, 0.22, [0.44, 0.85]), arm(1.0), arm(-1.0)],
                [0.35, 0.42, 0.45],
                dice,
            )
        }
        Kind::Bed => alone(
            &[slab(half_m + 0.15, 2.0, [0.1, 0.52]), slab(half_m + 0.15, 0.06, [0.0, 0.95])],
            [0.7, 0.68, 0.72],
            dice,
        ),
        Kind::Cabinet => alone(&[slab(half_m, 0.5, [0.0, dice.between(0.8, 2.0)])], WOOD, dice),
        Kind::Shelf => {
            let boards = [0.05, 0.5, 0.95, 1.4, 1.82].map(|z| slab(half_m, 0.32, [z, z + 0.03]));
            let sides = [1.0, -1.0].map(|side| [[side * (half_m - 0.03), 0.0, 0.0], [side * half_m, 0.32, 1.85]]);
            alone(&[&boards[..], &sides, &[slab(half_m, 0.02, [0.0, 1.85])]].concat(), WOOD, dice)
        }
        Kind::Plant => {
            let mut things = alone(
                &[[[-0.14, 0.2, 0.0], [0.14, 0.48, 0.35]], [[-0.025, 0.315, 0.35], [0.025, 0.365, 0.7]]],
                [0.5, 0.3, 0.2],
                dice,
            );
            let leaves = Solid::new(
                kind as u8,
                SharedShape::ball(0.3),
                [0.0, 0.34, dice.between(0.7, 0.95)],
                dice.color_near([0.2, 0.45, 0.18], 0.05),
            );
            things[0].solids.push(leaves);
            things
        }
        _ => chair([0.0, 0.1], 0.0, dice),
    }
}
