//! The octree's queries against a plain table of its cells.

use std::collections::HashMap;

use noctule_mapping::{Counts, Occupancy, fuse};

use super::octree::{Index, cells_along, random_maps};
use super::*;

fn state(twin: &HashMap<Index, f32>, cell: &Index) -> Occupancy {
    twin.get(cell)
        .map_or(Occupancy::Unknown, |&log_odds| if log_odds >= 0.0 { Occupancy::Occupied } else { Occupancy::Free })
}

#[test]
fn boxes_count_free_occupied_and_unknown_cells() {
    let ((map, twin), mut point) = (random_maps(1), random_points(2));
    for _ in 0..60 {
        let bounds = Bounds::around([point(15.0), point(15.0)]).unwrap();
        let [xs, ys, zs] = [0, 1, 2].map(|axis| bounds.min[axis].floor() as i32..=bounds.max[axis].floor() as i32);
        let cells = Vec::from_iter(
            xs.flat_map(|x| ys.clone().map(move |y| (x, y))).flat_map(|(x, y)| zs.clone().map(move |z| [x, y, z])),
        );
        let [unknown, free, occupied] = [Occupancy::Unknown, Occupancy::Free, Occupancy::Occupied]
            .map(|wanted| cells.iter().filter(|cell| state(&twin, cell) == wanted).count() as u64);
        assert_eq!(map.counts_in(&bounds), Counts { unknown, free, occupied });
        let leaves = Vec::from_iter(map.leaves_in(&bounds));
        for cell in cells.iter().step_by(37) {
            let holders = Vec::from_iter(
                leaves.iter().filter(|leaf| leaf.bounds().contains(&cell.map(|index| index as f32 + 0.5).into())),
            );
            assert!(holders.len() == 1 && holders[0].occupancy == state(&twin, cell));
        }
    }
    let beyond = Bounds { min: Point3::new(32_767.5, 0.5, 0.5), max: Point3::new(32_770.5, 0.5, 0.5) };
    assert_eq!(map.counts_in(&beyond).unknown, 4);
    assert_eq!(map.counts_in(&Bounds { min: beyond.max, max: beyond.min }), Counts::default());
}

#[test]
fn rays_stop_at_the_first_cell_that_is_not_free() {
    let ((map, twin), mut point, mut endings) = (random_maps(3), random_points(4), [0; 3]);
    for trial in 0..1500 {
        let (from, to, through_unknown) = (
            point(if trial % 3 == 0 { 20.0 } else { 3.0 }),
            point(if trial % 5 == 0 { 3.0 } else { 20.0 }),
            trial % 2 == 0,
        );
        let stops = |cell: &Index| {
            state(&twin, cell) == Occupancy::Occupied || state(&twin, cell) == Occupancy::Unknown && !through_unknown
        };
        let expected = cells_along(from.cast(), to.cast()).into_iter().find(stops);
        let found = map.cast_ray(&from, &(to - from), (to - from).norm(), through_unknown).unwrap();
        assert_eq!(
            found.map(|end| end.cell.centre.map(|metres| metres.floor() as i32).into()),
            expected,
            "{from} to {to}"
        );
        if let Some(end) = found {
            assert!(end.cell.bounds().grown(1e-3).contains(&(from + (to - from).normalize() * end.distance_m)));
        }
        endings[found.map_or(Occupancy::Free, |end| end.cell.occupancy) as usize] += 1;
    }
    assert!(endings.iter().all(|&count| count > 50), "{endings:?}");
    assert!(map.cast_ray(&Point3::origin(), &Vector3::zeros(), 1.0, true).is_err());
    assert_eq!(map.cast_ray(&Point3::new(0.5, 50.0, 0.5), &-Vector3::x(), f32::INFINITY, true).unwrap(), None);
}

#[test]
fn inner_nodes_hold_the_highest_occupancy_below_them() {
    let (map, twin) = random_maps(5);
    for level in 0..6 {
        let mut highest = HashMap::<Index, f32>::new();
        for (cell, &log_odds) in &twin {
            highest
                .entry(cell.map(|index| index >> level))
                .and_modify(|held| *held = held.max(log_odds))
                .or_insert(log_odds);
        }
        let coarse = map.coarsened(level).unwrap();
        assert_eq!(coarse.counts().free + coarse.counts().occupied, highest.len() as u64);
        for (node, log_odds) in highest {
            let centre = Point3::from(node.map(|index| (index as f32 + 0.5) * (1 << level) as f32));
            let inner = map.cell(&centre, level).unwrap();
            assert!(inner.centre == centre && (inner.probability - 1.0 / (1.0 + (-log_odds).exp())).abs() < 1e-5);
            assert_eq!(coarse.cell(&centre, 0), Some(inner));
        }
    }
}

#[test]
fn an_inner_node_fuses_its_childrens_labels_in_their_order() {
    let (mut map, points) =
        (Octree::new(1.0).unwrap(), [[4.5, 0.5, 1.5], [5.5, 0.5, 0.5], [4.5, 1.5, 0.5]].map(Point3::from));
    let scan = Ranges::Points(points.into());
    let observation = Observation::new(&scan, Pose::identity())
        .with_labels(&[3, 1, 3], 8)
        .with_colors(&[[9, 0, 0], [0, 9, 0], [0, 0, 10]], &[]);
    map.insert(&observation, &RayRules::up_to(9.0)).unwrap();
    let [last, first, second] = points.map(|point| map.cell(&point, 0).unwrap().label.unwrap());
    let parent = map.cell(&points[0], 1).unwrap();
    assert_eq!(
        (parent.label, parent.class(), parent.color),
        (Some(fuse(&fuse(&first, &second), &last)), 3, Some([3, 3, 3]))
    );
}
