//! Floors, ceilings, walls and stairs, in the plan's frame.

use noctule_geometry::Vector3;

use super::Kind;
use super::plan::{Area, Opening, Plan, Room, Use};
use crate::dice::Dice;
use crate::world::{Finish, Solid};

pub const DOOR_HEIGHT_M: f32 = 2.05;
/// The upper half is one storey's floor, and the lower half the ceiling of the one below.
const SLAB_M: f32 = 0.24;
const STEPS: u8 = 16;

struct Shell<'a> {
    plan: &'a Plan,
    solids: Vec<Solid>,
    paint: Vector3<f32>,
}

pub fn build(plan: &Plan, dice: &mut Dice) -> Vec<Solid> {
    let mut shell = Shell { plan, solids: Vec::new(), paint: dice.color_near([0.72, 0.7, 0.66], 0.05) };
    let inside = Area::around(&Vec::from_iter(plan.rooms.iter().flat_map(|room| room.area.corners())), 0.0);
    let (whole, wood) = (Area::around(&inside.corners(), plan.wall_m), dice.color_near([0.5, 0.38, 0.26], 0.04));
    let well = plan.rooms.iter().find(|room| room.purpose == Use::StairHall).map(|hall| plan.flight(hall));

    for level in 0..=plan.storeys {
        let parts = match well.filter(|_| (1..plan.storeys).contains(&level)) {
            None => vec![inside],
            Some(well) => vec![
                Area { y: [inside.y[0], well.y[0]], ..inside },
                Area { x: [inside.x[0], well.x[0]], ..well },
                Area { x: [well.x[1], inside.x[1]], ..well },
            ],
        };
        let top_m = plan.floor_m(level);
        for part in parts {
            shell.add(Kind::Floor, part, [top_m - SLAB_M / 2.0, top_m], wood);
            shell.add(Kind::Ceiling, part, [top_m - SLAB_M, top_m - SLAB_M / 2.0], Vector3::repeat(0.95));
        }
    }
    let outer_walls = [
        Area { x: [whole.x[0], inside.x[0]], ..whole },
        Area { x: [inside.x[1], whole.x[1]], ..whole },
        Area { y: [whole.y[0], inside.y[0]], ..whole },
        Area { y: [inside.y[1], whole.y[1]], ..whole },
    ];
    outer_walls
        .into_iter()
        .for_each(|wall| shell.add(Kind::Wall, wall, [-SLAB_M, plan.floor_m(plan.storeys)], shell.paint));
    for room in plan.rooms.iter().filter(|room| room.purpose != Use::Corridor) {
        shell.add_inner_walls(room);
        if room.purpose == Use::StairHall && room.storey + 1 < plan.storeys {
            shell.add_flight(room, wood * 0.8);
        }
    }
    shell.solids
}

impl Shell<'_> {
    fn add(&mut self, kind: Kind, Area { x, y }: Area, z: [f32; 2], color: Vector3<f32>) {
        let finish = Finish::Mottled { size_m: 0.25, strength: if kind == Kind::Floor { 0.12 } else { 0.03 } };
        self.solids.push(Solid { finish, ..Solid::block(kind as u8, [x[0], y[0], z[0]], [x[1], y[1], z[1]], color) });
    }

    /// The one to the corridor, and the one to the next room.
    fn add_inner_walls(&mut self, room: &Room) {
        let (Area { x, y }, wall_m) = (room.area, self.plan.wall_m);
        let across = if room.side > 0.0 { [y[0] - wall_m, y[0]] } else { [y[1], y[1] + wall_m] };
        self.add_wall(room.storey, [x[0], x[1] + wall_m], room.entrance, |along| Area { x: along, y: across });
        if x[1] < self.plan.length_m {
            self.add_wall(room.storey, y, room.passage, |along| Area { x: [x[1], x[1] + wall_m], y: along });
        }
    }

    fn add_wall(
        &mut self,
        storey: usize,
        [start_m, end_m]: [f32; 2],
        opening: Option<Opening>,
        area_of: impl Fn([f32; 2]) -> Area,
    ) {
        let z @ [floor_m, ceiling_m] = [self.plan.floor_m(storey), self.plan.floor_m(storey + 1) - SLAB_M];
        let Some(Opening { at_m, width_m, is_door }) = opening else {
            return self.add(Kind::Wall, area_of([start_m, end_m]), z, self.paint);
        };
        let gap = [at_m - width_m / 2.0, at_m + width_m / 2.0];
        [[start_m, gap[0]], [gap[1], end_m]]
            .into_iter()
            .for_each(|along| self.add(Kind::Wall, area_of(along), z, self.paint));
        if is_door {
            self.add(Kind::Wall, area_of(gap), [floor_m + DOOR_HEIGHT_M, ceiling_m], self.paint);
        }
    }

    /// It rises along x.
    fn add_flight(&mut self, hall: &Room, color: Vector3<f32>) {
        let (flight, rise_m) = (self.plan.flight(hall), self.plan.storey_m / f32::from(STEPS));
        let tread_m = (flight.x[1] - flight.x[0]) / f32::from(STEPS);
        for step in (0..STEPS).map(f32::from) {
            let (x, top_m) = (flight.x[0] + step * tread_m, self.plan.floor_m(hall.storey) + (step + 1.0) * rise_m);
            self.add(Kind::Stairs, Area { x: [x, x + tread_m], ..flight }, [top_m - 1.6 * rise_m, top_m], color);
        }
    }
}
