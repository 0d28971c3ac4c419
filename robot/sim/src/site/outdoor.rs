//! A walled field with sheds and trees. One road runs along the wall, and an inner ring has a yard at each corner.

use super::layout::{Draft, Look};

const WALL_HEIGHT_M: f32 = 5.0;
const WALL_ROAD_M: f32 = 4.0;
const YARD_M: f32 = 12.0;
const M2_PER_SHED: f32 = 220.0;
const M2_PER_TREE: f32 = 160.0;

pub fn draw(draft: &mut Draft) {
    let [x, y, z] = draft.config.size_m.map(|side_m| side_m / 2.0);
    let [road_x, road_y] = [x, y].map(|half_m| half_m * draft.dice.between(0.4, 0.5));
    let ring = |x: f32, y: f32| [[-x, -y], [x, -y], [x, y], [-x, y]];
    let (corners, outer) = (ring(road_x, road_y), ring(x - WALL_ROAD_M, y - WALL_ROAD_M));
    draft.tour = [&outer[..], &[[outer[0][0], -road_y]], &corners, &[corners[0], [0.0, 0.0]]].concat();
    for (name, corner) in ["yard-a", "yard-b", "yard-c", "yard-d"].into_iter().zip(corners) {
        draft.area(name, corner, [YARD_M; 2]);
    }
    draft.barriers = [-road_y, road_y].map(|y| vec![[[0.0, y - 4.0], [0.0, y + 4.0]]]);
    let ground = draft.look();
    draft.block([-x, -y, -0.3], [x, y, 0.0], ground);
    draft.patch_m = 1.2;
    draft.outer_walls(WALL_HEIGHT_M.max(2.0 * z));

    let mut taken: Vec<([f32; 2], f32)> = Vec::new();
    let mut find_room = |draft: &mut Draft, radius_m: f32| {
        let spot = [x, y].map(|half_m| draft.dice.between(radius_m - half_m, half_m - radius_m));
        let is_apart = |(other, other_m): &([f32; 2], f32)| {
            (spot[0] - other[0]).hypot(spot[1] - other[1]) > radius_m + other_m + 2.0
        };
        let is_free = draft.distance_to_tour_m(spot) > radius_m + 2.0 && taken.iter().all(is_apart);
        is_free.then(|| taken.push((spot, radius_m))).map(|()| spot)
    };
    // About half of the tries find no room.
    for _ in 0..(8.0 * x * y / M2_PER_SHED) as usize {
        let size_m = [[4.0, 12.0], [3.0, 7.0], [4.0, 9.0]].map(|range_m| draft.dice.within(range_m));
        if let Some([x, y]) = find_room(draft, size_m[0].hypot(size_m[1]) / 2.0) {
            let shed = draft.wall_look().on_box([x, y, size_m[2] / 2.0], size_m, draft.dice.between(0.0, 3.2));
            draft.solids.push(shed);
        }
    }
    for _ in 0..(8.0 * x * y / M2_PER_TREE) as usize {
        if let Some([x, y]) = find_room(draft, 0.5) {
            let (trunk_m, yaw_rad) = (draft.dice.between(0.5, 0.8), draft.dice.between(0.0, 1.6));
            let (bark, leaves) = (Look::draw(&mut draft.dice, 0.4), draft.look());
            draft.solids.push(bark.on_box([x, y, 2.25], [trunk_m, trunk_m, 4.5], yaw_rad));
            draft.solids.push(leaves.on_box([x, y, 6.0], [3.5, 3.5, 3.0], yaw_rad));
        }
    }
    for _ in 0..draft.config.crates {
        draft.crates([[1.0 - x, 1.0 - y], [x - 1.0, y - 1.0]], |spot| [spot]);
    }
}
