//! A hall with a wall down its middle, and a wing on each side: a ring of corridors and two rooms.
//!
//! The wings mirror each other. The four rooms are alike in shape, furniture and every texture.

use super::layout::{Draft, Spot};

const WALL_M: f32 = 0.1;
const DOOR_M: [f32; 2] = [2.0, 2.7];
const ROOM_NAMES: [&str; 4] = ["room-a", "room-b", "room-c", "room-d"];

struct Plan {
    /// Half the site's length and width, and its height.
    extent_m: [f32; 3],
    room_m: [f32; 2],
    corridor_m: f32,
    /// Where the wings begin, and the rooms.
    hall_x_m: f32,
    doors_y_m: f32,
}

pub fn draw(draft: &mut Draft) {
    let [length_m, width_m, z] = draft.config.size_m;
    let room_m = [length_m * draft.dice.between(0.16, 0.175), width_m * draft.dice.between(0.31, 0.35)];
    let (x, y, corridor_m) = (length_m / 2.0, width_m / 2.0, draft.dice.between(3.3, 4.0));
    let plan =
        Plan { extent_m: [x, y, z], room_m, corridor_m, hall_x_m: x - 2.0 * room_m[0], doors_y_m: y - room_m[1] };
    draft.tour = plan.tour();
    plan.draw_hall_and_corridors(draft);
    plan.draw_rooms(draft);

    let ([first_x, room_y], [half_x, half_y]) = (plan.room_centres()[0], room_m.map(|side_m| side_m / 2.0 - 0.7));
    for _ in 0..draft.config.crates {
        let in_room = [[first_x - half_x, room_y - half_y], [first_x + half_x, room_y + half_y]];
        draft.crates(in_room, |[x, y]| plan.room_centres().map(|[own_x, _]| [x - first_x + own_x, y]));
        draft.crates([[1.0, 0.7 - y], [plan.hall_x_m - 0.7, y - 0.7]], |[x, y]| [[x, y], [-x, y]]);
    }
}

impl Plan {
    fn room_centres(&self) -> [Spot; 4] {
        let [inner, outer] = [0.5, 1.5].map(|rooms| self.hall_x_m + rooms * self.room_m[0]);
        [-outer, -inner, inner, outer].map(|x| [x, self.doors_y_m + self.room_m[1] / 2.0])
    }

    fn draw_hall_and_corridors(&self, draft: &mut Draft) {
        let Self { extent_m: [x, y, z], corridor_m, hall_x_m, doors_y_m, .. } = *self;
        for [low, high] in [[-0.3, 0.0], [z, z + 0.3]] {
            let looks = [draft.look(), draft.look()];
            draft.block([-x, -y, low], [x, doors_y_m, high], looks[0]);
            draft.block([-hall_x_m, doors_y_m, low], [hall_x_m, y, high], looks[1]);
        }
        draft.outer_walls(z);
        let ([south, north], look) = ([corridor_m - y, doors_y_m - corridor_m], draft.wall_look());
        draft.block([-WALL_M, south, 0.0], [WALL_M, north + 1.5, z], look);
        for (wing, side) in [-1.0, 1.0].into_iter().enumerate() {
            let looks = [draft.wall_look(), draft.wall_look()];
            draft.block([side * hall_x_m, south, 0.0], [side * (x - corridor_m), north, z], looks[0]);
            draft.block([side * (hall_x_m - WALL_M), doors_y_m, 0.0], [side * hall_x_m, y, z], looks[1]);
            let across = |x: f32, from_y: f32, to_y: f32| [[side * x, from_y], [side * x, to_y]];
            draft.barriers[wing] = vec![
                across(hall_x_m + 0.3, north, doors_y_m - WALL_M),
                across(hall_x_m + self.room_m[0], north, doors_y_m - WALL_M),
                across(hall_x_m + self.room_m[0], -y, south),
            ];
        }
    }

    /// Each has an inner skin of its own, so that none shows a shared wall's texture.
    fn draw_rooms(&self, draft: &mut Draft) {
        let [floor, ceiling] = [(); 2].map(|()| draft.look());
        let [left, right, back, front_left, front_right, lintel] = [(); 6].map(|()| draft.wall_look());
        let (z, [half_x, half_y]) = (self.extent_m[2], self.room_m.map(|side_m| side_m / 2.0));
        let (door_x, front) = (DOOR_M[0] / 2.0, [-half_y - WALL_M, WALL_M - half_y]);
        let parts = [
            ([-half_x, half_x], [-half_y, half_y], [-0.3, 0.0], floor),
            ([-half_x, half_x], [-half_y, half_y], [z, z + 0.3], ceiling),
            ([-half_x, WALL_M - half_x], [-half_y, half_y], [0.0, z], left),
            ([half_x - WALL_M, half_x], [-half_y, half_y], [0.0, z], right),
            ([-half_x, half_x], [half_y - WALL_M, half_y], [0.0, z], back),
            ([-half_x, -door_x], front, [0.0, z], front_left),
            ([door_x, half_x], front, [0.0, z], front_right),
            ([-door_x, door_x], front, [DOOR_M[1], z], lintel),
        ];
        for (name, [x, y]) in ROOM_NAMES.into_iter().zip(self.room_centres()) {
            draft.area(name, [x, y], self.room_m);
            for (along_x, along_y, up, look) in parts {
                let [from, to] = [0, 1].map(|end| [x + along_x[end], y + along_y[end], up[end]]);
                draft.block(from, to, look);
            }
        }
    }

    /// Once round both rings, with a turn about each room.
    fn tour(&self) -> Vec<Spot> {
        let Self { extent_m: [x, y, _], corridor_m, hall_x_m, doors_y_m, .. } = *self;
        let [south, north, end] = [corridor_m / 2.0 - y, doors_y_m - corridor_m / 2.0, x - corridor_m / 2.0];
        let room = |[x, y]: Spot| {
            let inside = [x, doors_y_m + 1.0];
            [[x, north], inside, [x + 1.4, y], [x, y + 1.4], [x - 1.4, y], inside, [x, north]]
        };
        let ([a, b, c, d], half) = (self.room_centres().map(room), hall_x_m / 2.0);
        let (start, far) = ([[half, north - 1.0], [half, south], [end, south], [end, north]], y - 2.5);
        let hall = [[half, north], [half, far], [-half, far], [-half, north]];
        let finish = [[-end, north], [-end, south], [-half, south], [-half, north - 1.0]];
        [&start[..], &d, &c, &hall, &b, &a, &finish].concat()
    }
}
