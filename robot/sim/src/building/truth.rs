//! A building's ground truth, in the world frame.

use noctule_geometry::{Bounds, Point3};
use serde::Serialize;

use super::plan::{Room, Use};
use super::tour::RATE_HZ;
use super::{Building, CLASSES, Thing, moved};
use crate::walker::{HEIGHT_M, Walker};

const FORMAT_VERSION: u32 = 1;

/// What `truth.json` holds.
#[derive(Serialize)]
pub struct Truth {
    format_version: u32,
    floors_m: Vec<f32>,
    rooms: Vec<TrueRoom>,
    entities: Vec<TrueEntity>,
    /// For each person, the time and the body's middle in every frame.
    people: Vec<Vec<[f32; 4]>>,
}

#[derive(Serialize)]
struct TrueRoom {
    /// From 1.
    storey: usize,
    kind: &'static str,
    outline: [[f32; 3]; 4],
}

#[derive(Serialize)]
struct TrueEntity {
    class: &'static str,
    /// An index into `rooms`.
    room: usize,
    on: &'static str,
    bounds: [[f32; 3]; 2],
}

impl Building {
    pub(super) fn truth(&self, frames: usize) -> Truth {
        let room = |room: &Room| TrueRoom {
            storey: room.storey + 1,
            kind: match room.purpose {
                Use::Corridor => "corridor",
                Use::StairHall => "stairwell",
                _ => "room",
            },
            outline: room
                .area
                .corners()
                .map(|[x, y]| moved(&self.plan_to_world, Point3::new(x, y, self.plan.floor_m(room.storey))).into()),
        };
        let entity = |thing: &Thing| {
            let boxes = thing.solids.iter().map(|solid| solid.shape.compute_aabb(&solid.pose));
            let Bounds { min, max } =
                Bounds::around(boxes.flat_map(|aabb| [aabb.mins, aabb.maxs]).map(|corner| corner.to_array().into()))?;
            Some(TrueEntity {
                class: CLASSES[thing.kind as usize].0,
                room: thing.room,
                on: CLASSES[thing.on as usize].0,
                bounds: [min.into(), max.into()],
            })
        };
        let path = |walker: &Walker| {
            let places =
                (0..frames).map(|frame| frame as f64 / RATE_HZ).map(|time_s| (time_s, walker.place_at(time_s).0));
            places.map(|(time_s, feet)| [time_s as f32, feet.x, feet.y, feet.z + HEIGHT_M / 2.0]).collect()
        };
        Truth {
            format_version: FORMAT_VERSION,
            floors_m: (0..self.plan.storeys).map(|storey| self.plan.floor_m(storey)).collect(),
            rooms: self.plan.rooms.iter().map(room).collect(),
            entities: self.things.iter().filter_map(entity).collect(),
            people: self.world.walkers.iter().map(path).collect(),
        }
    }
}
