//! Divides a floor plan into rooms where it narrows.
//!
//! Regions grow from the most open spots towards the walls. Where two meet, the clearance is half the
//! width of the opening between them, and they stay apart if that is a doorway: narrow in itself,
//! and much narrower than both of them.

use std::collections::BTreeSet;

use crate::config::GraphConfig;
use crate::raster::Raster;

/// A doorway is at most this share of the width of the narrower room.
const DOORWAY_SHARE: f32 = 0.8;
/// A narrower region is a niche of its neighbour.
const LEAST_CLEARANCE_M: f32 = 0.45;
/// A narrower gap is an unseen piece of wall, not a way through.
const LEAST_DOORWAY_M: f32 = 0.45;
const MOST_CLEARANCE_M: f64 = 4.0;
/// Space that was only seen through a window or a door has less floor or ceiling than this.
const LEAST_INDOOR_SHARE: f64 = 0.2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ground {
    /// Never seen.
    Outside,
    Wall,
    Open,
    /// Open, with a floor, stairs or a ceiling.
    Indoors,
}

pub struct Plan {
    pub room_of: Raster<Option<u32>>,
    /// In order of x, then y.
    pub rooms: Vec<Room>,
    pub doorways: BTreeSet<[usize; 2]>,
}

pub struct Room {
    /// The most open one first.
    pub cells: Vec<usize>,
    pub clearance_m: f32,
}

pub fn divide(ground: &Raster<Ground>, config: &GraphConfig) -> Plan {
    let clearance_m = clearances(ground);
    let mut order = Vec::from_iter((0..ground.values.len()).filter(|&cell| clearance_m[cell] > 0.0));
    order.sort_by(|&a, &b| clearance_m[b].total_cmp(&clearance_m[a]));

    // Each cell leads to a more open one, and in the end to its region's most open.
    let (mut leader, mut meetings) = (ground.map(|_| None::<usize>), Vec::new());
    for &cell in &order {
        let mut reached = Vec::from_iter(ground.neighbours(cell).into_iter().filter(|&next| leader[next].is_some()));
        reached.sort_by(|&a, &b| clearance_m[b].total_cmp(&clearance_m[a]));
        leader[cell] = Some(reached.first().copied().unwrap_or(cell));
        for next in reached {
            let mut peaks = [cell, next].map(|member| peak_of(&mut leader, member));
            peaks.sort_by(|&a, &b| clearance_m[a].total_cmp(&clearance_m[b]).then(b.cmp(&a)));
            let ([lower, higher], half_width_m) = (peaks, clearance_m[cell]);
            let is_doorway = f64::from(2.0 * half_width_m) <= config.max_doorway_m
                && half_width_m <= DOORWAY_SHARE * clearance_m[lower]
                && clearance_m[lower] >= LEAST_CLEARANCE_M;
            if !is_doorway {
                leader[lower] = Some(higher);
            } else if lower != higher && 2.0 * half_width_m >= LEAST_DOORWAY_M {
                meetings.push([cell, next]);
            }
        }
    }

    let mut regions = std::collections::BTreeMap::<usize, Vec<usize>>::new();
    order.into_iter().for_each(|cell| regions.entry(peak_of(&mut leader, cell)).or_default().push(cell));
    let is_room = |room: &Room| {
        let (cells, indoors) =
            (room.cells.len() as f64, room.cells.iter().filter(|&&cell| ground[cell] == Ground::Indoors).count());
        cells * ground.cell_m.powi(2) >= config.min_room_area_m2
            && room.clearance_m >= LEAST_CLEARANCE_M
            && indoors as f64 >= LEAST_INDOOR_SHARE * cells
    };
    let mut rooms = Vec::from_iter(
        regions.into_iter().map(|(peak, cells)| Room { cells, clearance_m: clearance_m[peak] }).filter(is_room),
    );
    rooms.sort_by_cached_key(|room| {
        let mean = |place: &dyn Fn(usize) -> usize| {
            room.cells.iter().map(|&cell| place(cell)).sum::<usize>() / room.cells.len()
        };
        (mean(&|cell| cell % ground.size[0]), mean(&|cell| cell / ground.size[0]))
    });
    let mut room_of = ground.map(|_| None);
    (0..).zip(&rooms).for_each(|(number, room)| room.cells.iter().for_each(|&cell| room_of[cell] = Some(number)));
    let joined = meetings.into_iter().filter_map(|[a, b]| Some([room_of[a]? as usize, room_of[b]? as usize]));
    let doorways = joined.filter(|[a, b]| a != b).map(|[a, b]| [a.min(b), a.max(b)]).collect();
    Plan { room_of, rooms, doorways }
}

fn peak_of(leader: &mut Raster<Option<usize>>, mut cell: usize) -> usize {
    while let Some(next) = leader[cell].filter(|&next| next != cell) {
        leader[cell] = leader[next];
        cell = next;
    }
    cell
}

/// From each open cell to the nearest that is not.
fn clearances(ground: &Raster<Ground>) -> Raster<f32> {
    let reach = (MOST_CLEARANCE_M / ground.cell_m).ceil() as usize;
    let mut squares =
        ground.map(|ground| if matches!(ground, Ground::Open | Ground::Indoors) { reach * reach } else { 0 });
    for stride in [1, ground.size[0]] {
        let before = squares.clone();
        for (cell, square) in squares.values.iter_mut().enumerate() {
            // The rim is never open, so the search ends before it could leave the raster.
            let mut steps = 1;
            while steps * steps < *square {
                *square =
                    (*square).min(steps * steps + before[cell - steps * stride].min(before[cell + steps * stride]));
                steps += 1;
            }
        }
    }
    squares.map(|&square| (square as f32).sqrt() * ground.cell_m as f32)
}
