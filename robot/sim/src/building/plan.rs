//! The floor plans: on each storey a corridor with a row of rooms on either side.

use noctule_geometry::Point3;

use crate::BuildingConfig;
use crate::dice::Dice;

/// The stair hall is the first room on the corridor's left, on every storey.
pub const HALL_LENGTH_M: f32 = 7.0;
pub const FLIGHT_X_M: [f32; 2] = [1.3, 5.7];
pub const FLIGHT_WIDTH_M: f32 = 1.1;
/// People keep this far to one side of the corridor's middle.
const LANE_M: f32 = 0.45;

/// From the first value to the second, on x and on y.
#[derive(Clone, Copy, Debug)]
pub struct Area {
    pub x: [f32; 2],
    pub y: [f32; 2],
}

impl Area {
    pub fn around(points: &[[f32; 2]], margin_m: f32) -> Self {
        let span = |axis: usize| {
            points.iter().fold([f32::MAX, f32::MIN], |[low, high], point| {
                [low.min(point[axis] - margin_m), high.max(point[axis] + margin_m)]
            })
        };
        Self { x: span(0), y: span(1) }
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.x[0] < other.x[1] && other.x[0] < self.x[1] && self.y[0] < other.y[1] && other.y[0] < self.y[1]
    }

    pub fn corners(&self) -> [[f32; 2]; 4] {
        [[self.x[0], self.y[0]], [self.x[1], self.y[0]], [self.x[1], self.y[1]], [self.x[0], self.y[1]]]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    Corridor,
    StairHall,
    Office,
    Lounge,
    Bedroom,
    Meeting,
}

#[derive(Clone, Copy, Debug)]
pub struct Opening {
    /// Its middle, along the wall.
    pub at_m: f32,
    pub width_m: f32,
    /// Otherwise it reaches the ceiling, and has no door.
    pub is_door: bool,
}

pub struct Room {
    pub storey: usize,
    pub purpose: Use,
    /// Inside its walls.
    pub area: Area,
    /// 1 left of the corridor, -1 right of it, and 0 for the corridor.
    pub side: f32,
    /// To the corridor.
    pub entrance: Option<Opening>,
    /// To the next room along x.
    pub passage: Option<Opening>,
}

pub struct Plan {
    pub length_m: f32,
    pub wall_m: f32,
    /// From floor to floor.
    pub storey_m: f32,
    pub storeys: usize,
    /// The corridor's middle is at y = 0.
    pub corridor_width_m: f32,
    pub rooms: Vec<Room>,
}

impl Plan {
    pub fn draw(config: &BuildingConfig, dice: &mut Dice) -> Self {
        let (length_m, corridor_width_m) = (dice.within(config.length_m), dice.within(config.corridor_width_m));
        let (wall_m, storey_m) = (dice.between(0.12, 0.2), dice.between(2.7, 3.2));
        let mut plan =
            Self { length_m, wall_m, storey_m, storeys: config.storeys, corridor_width_m, rooms: Vec::new() };
        let depths_m = [dice.within(config.room_depth_m), dice.within(config.room_depth_m)];
        for storey in 0..config.storeys {
            let area = Area { x: [0.0, length_m], y: [-corridor_width_m / 2.0, corridor_width_m / 2.0] };
            plan.rooms.push(Room { storey, purpose: Use::Corridor, area, side: 0.0, entrance: None, passage: None });
            for (side, depth_m) in [1.0, -1.0].into_iter().zip(depths_m) {
                plan.add_row(storey, (side, depth_m), config.room_width_m, dice);
            }
        }
        plan
    }

    fn add_row(&mut self, storey: usize, (side, depth_m): (f32, f32), widths_m: [f32; 2], dice: &mut Dice) {
        let near_m = self.corridor_width_m / 2.0 + self.wall_m;
        let y = if side > 0.0 { [near_m, near_m + depth_m] } else { [-near_m - depth_m, -near_m] };
        let mut start_m = 0.0;
        while start_m < self.length_m {
            let is_hall = side > 0.0 && start_m == 0.0 && self.storeys > 1;
            let wanted_end_m = start_m + if is_hall { HALL_LENGTH_M } else { dice.within(widths_m) };
            let is_last = self.length_m - wanted_end_m - self.wall_m < widths_m[0];
            let x = [start_m, if is_last { self.length_m } else { wanted_end_m }];
            let is_door = dice.chance(0.8);
            let width_m = if is_door { dice.between(0.85, 1.0) } else { dice.between(1.1, 1.4) };
            let entrance = Some(Opening { at_m: dice.between(x[0] + 1.0, x[1] - 1.0), width_m, is_door });
            let passage = (!is_last && !is_hall && dice.chance(0.25)).then(|| Opening {
                at_m: dice.between(y[0] + 1.3, y[1] - 0.8),
                width_m: 0.9,
                is_door: false,
            });
            let purpose = if is_hall {
                Use::StairHall
            } else {
                *dice.pick(&[Use::Office, Use::Lounge, Use::Bedroom, Use::Meeting])
            };
            self.rooms.push(Room { storey, purpose, area: Area { x, y }, side, entrance, passage });
            start_m = x[1] + self.wall_m;
        }
    }

    pub fn floor_m(&self, storey: usize) -> f32 {
        storey as f32 * self.storey_m
    }

    /// The part of a stair hall that its flight takes up.
    pub fn flight(&self, hall: &Room) -> Area {
        Area { x: FLIGHT_X_M, y: [hall.area.y[1] - FLIGHT_WIDTH_M, hall.area.y[1]] }
    }

    /// A route on the floor from the end of a corridor into a room.
    pub fn stroll(&self, storey: usize, dice: &mut Dice) -> Vec<Point3<f32>> {
        let rooms = Vec::from_iter(self.rooms.iter().filter(|room| room.storey == storey).filter_map(Room::viewpoint));
        let (&[x, y], lane_m, z) = (dice.pick(&rooms), *dice.pick(&[LANE_M, -LANE_M]), self.floor_m(storey));
        let far_end_m = if x < self.length_m / 2.0 { self.length_m - 0.5 } else { 0.5 };
        vec![Point3::new(far_end_m, lane_m, z), Point3::new(x, lane_m, z), Point3::new(x, y, z)]
    }
}

impl Room {
    /// Straight in from its entrance; the way there is kept clear.
    pub fn viewpoint(&self) -> Option<[f32; 2]> {
        let near_m = self.area.y[usize::from(self.side < 0.0)];
        Some([self.entrance?.at_m, near_m + self.side * 0.45 * (self.area.y[1] - self.area.y[0])])
    }
}
