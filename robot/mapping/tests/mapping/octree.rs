//! The octree against OctoMap's published rules and a slow twin.

use std::collections::{BTreeSet, HashMap};

use noctule_mapping::{Occupancy, Volume};
use noctule_runtime::{Guess, Top3};

use super::*;

pub type Index = [i32; 3];

fn bt_file(map: &Octree) -> (String, Vec<u8>) {
    let mut bytes = saved(&Map::from_octree(map.clone()).unwrap(), "map.bt", Coloring::Automatic);
    let payload = bytes.split_off(bytes.windows(5).position(|word| word == b"data\n").unwrap() + 5);
    (String::from_utf8(bytes).unwrap(), payload)
}

/// The unit cells that a segment passes through, found by sorting its crossings of the grid's planes.
pub fn cells_along(from: Point3<f64>, to: Point3<f64>) -> Vec<Index> {
    let mut crossings = vec![0.0, 1.0];
    for axis in 0..3 {
        let planes = from[axis].min(to[axis]).ceil() as i32..=from[axis].max(to[axis]).floor() as i32;
        crossings.extend(planes.map(|plane| (f64::from(plane) - from[axis]) / (to[axis] - from[axis])));
    }
    crossings.sort_by(f64::total_cmp);
    crossings
        .windows(2)
        .map(|pair| from.lerp(&to, pair[0].midpoint(pair[1])).map(|value| value.floor() as i32).into())
        .collect()
}

pub fn random_maps(seed: u64) -> (Octree, HashMap<Index, f32>) {
    let mut point = random_points(seed);
    let (mut map, mut twin, max_range) = (Octree::new(1.0).unwrap(), HashMap::new(), 13.0);
    for _ in 0..12 {
        let (origin, points) = (point(3.0), Vec::from_iter((0..300).map(|_| point(11.0))));
        insert(&mut map, origin, &points, max_range);
        let (mut hit, mut crossed) = (BTreeSet::new(), BTreeSet::new());
        for point in points {
            let share = (max_range / f64::from((point - origin).norm())).min(1.0);
            let mut cells = cells_along(origin.cast(), origin.cast().lerp(&point.cast(), share));
            hit.extend(cells.pop().filter(|_| share == 1.0));
            crossed.extend(cells);
        }
        for cell in hit.union(&crossed) {
            let (log_odds, odds): (&mut f32, f32) =
                (twin.entry(*cell).or_default(), if hit.contains(cell) { 0.7 / 0.3 } else { 0.4 / 0.6 });
            *log_odds = (*log_odds + odds.ln()).clamp((0.1192f32 / 0.8808).ln(), (0.971f32 / 0.029).ln());
        }
    }
    (map, twin)
}

#[test]
fn random_scans_agree_with_the_slow_twin() {
    for seed in 0..5 {
        let (map, twin) = random_maps(seed);
        for (cell, &log_odds) in &twin {
            let found = map.cell(&cell.map(|index| index as f32 + 0.5).into(), 0).unwrap().probability;
            assert!((found - 1.0 / (1.0 + (-log_odds).exp())).abs() < 1e-5);
            let expected = if log_odds >= 0.0 { Occupancy::Occupied } else { Occupancy::Free };
            assert_eq!(
                map.occupancy(&cell.map(|index| index as f32 + 0.5).into()),
                expected,
                "seed {seed}, cell {cell:?}"
            );
        }
        assert_eq!(map.counts().occupied + map.counts().free, twin.len() as u64);
    }
}

#[test]
fn a_bt_file_decodes_to_the_same_cells_and_is_pruned() {
    fn decode(
        words: &mut impl Iterator<Item = u16>,
        corner: Index,
        side: i32,
        cells: &mut HashMap<Index, bool>,
    ) -> usize {
        let (word, mut nodes) = (words.next().unwrap(), 1);
        assert!(word != 0x5555 && word != 0xAAAA, "eight equal leaves were not merged");
        for child in 0..8 {
            let (corner, side) = ([0, 1, 2].map(|axis| corner[axis] + (child >> axis & 1) * side / 2), side / 2);
            match word >> (2 * child) & 3 {
                0 => {}
                3 => nodes += decode(words, corner, side, cells),
                code => {
                    nodes += 1;
                    cells.extend((0..side.pow(3)).map(|n| {
                        ([corner[0] + n % side, corner[1] + n / side % side, corner[2] + n / side / side], code == 2)
                    }));
                }
            }
        }
        nodes
    }
    let (map, twin) = random_maps(9);
    let ((header, payload), mut cells) = (bt_file(&map), HashMap::new());
    let mut words = payload.as_chunks().0.iter().map(|&bytes| u16::from_le_bytes(bytes));
    let nodes = decode(&mut words, [-32_768; 3], 65_536, &mut cells);
    assert!(words.next().is_none() && header.contains(&format!("\nsize {nodes}\n")));
    assert_eq!(cells, twin.into_iter().map(|(cell, log_odds)| (cell, log_odds >= 0.0)).collect());
}

#[test]
fn octomaps_own_bytes_for_two_cells() {
    let mut map = Octree::new(0.1).unwrap();
    assert_eq!(bt_file(&map), ("# Octomap OcTree binary file\nid OcTree\nsize 0\nres 0.1\ndata\n".to_owned(), vec![]));
    insert(&mut map, Point3::new(0.15, 0.05, 0.05), &[Point3::new(0.05, 0.05, 0.05)], 50.0);
    let (header, payload) = bt_file(&map);
    assert!(header.contains("size 18\n"));
    assert_eq!(payload, [&[0x00, 0xC0], &[0x03, 0x00].repeat(14)[..], &[0x06, 0x00]].concat());
}

#[test]
fn a_clamped_cell_clears_after_nine_misses() {
    let (mut map, origin, wall) = (Octree::new(1.0).unwrap(), Point3::new(0.5, 0.5, 0.5), Point3::new(3.5, 0.5, 0.5));
    for _ in 0..50 {
        insert(&mut map, origin, &[wall], 50.0);
    }
    let misses = (1..).find(|_| {
        insert(&mut map, origin, &[Point3::new(9.5, 0.5, 0.5)], 50.0);
        map.occupancy(&wall) == Occupancy::Free
    });
    assert_eq!(misses, Some(9));
}

#[test]
fn rays_along_edges_and_through_corners_leave_no_gap() {
    for origin in [Point3::origin(), Point3::new(0.5, 0.5, 0.5)] {
        for direction in
            (0..27).filter(|&n| n != 13).map(|n| Vector3::from([n % 3, n / 3 % 3, n / 9].map(|part| part as f32 - 1.0)))
        {
            let mut map = Octree::new(1.0).unwrap();
            insert(&mut map, origin, &[origin + direction * 70.25], 200.0);
            assert!(
                (0..69).all(|step| map.occupancy(&(origin + direction * (step as f32 + 0.25))) == Occupancy::Free),
                "{origin} {direction}"
            );
            assert!(map.counts().occupied == 1 && map.counts().free <= 72, "{origin} {direction}");
        }
    }
}

#[test]
fn a_dense_scan_marks_the_same_cells_in_any_order() {
    let ring = |n: u16| {
        Point3::new((f32::from(n) * 0.003).cos(), (f32::from(n) * 0.003).sin(), -0.1) * (9.0 + f32::from(n / 50 % 7))
    };
    let [ordered, mixed] = [1u32, 1237].map(|stride| {
        let mut map = Octree::new(0.1).unwrap();
        insert(
            &mut map,
            Point3::new(0.02, 0.03, 0.0),
            &Vec::from_iter((0..5000).map(|n| ring((n * stride % 5000) as u16))),
            13.5,
        );
        map
    });
    assert!(ordered == mixed && ordered.counts().free > 50_000);
}

#[test]
fn odd_points_are_skipped_and_counted_and_odd_poses_refused() {
    let (mut map, origin) = (Octree::new(0.01).unwrap(), Point3::new(327.0, 0.0, 0.0));
    let odd =
        [Point3::new(f32::NAN, 0.0, 0.0), Point3::new(0.0, f32::INFINITY, 0.0), Point3::new(328.0, 0.0, 0.0), origin];
    assert_eq!(insert(&mut map, origin, &odd, 50.0).skipped, 4);
    assert_eq!(map.bounds(), None);
    let nothing = Ranges::Points(Vec::new());
    for (x, expected) in [(400.0, "larger voxels"), (f64::NAN, "not finite")] {
        let error =
            map.insert(&Observation::new(&nothing, Pose::translation(x, 0.0, 0.0)), &RayRules::up_to(5.0)).unwrap_err();
        assert!(error.to_string().contains(expected));
    }
}

#[test]
fn a_scan_gives_a_cell_the_mean_of_its_points_and_scans_are_fused() {
    let (mut map, inside) = (Octree::new(1.0).unwrap(), Point3::new(5.1, 0.1, 0.1));
    let scan = Ranges::Points(vec![
        inside,
        Point3::new(5.5, 0.5, 0.4),
        Point3::new(5.9, 0.1, 0.1),
        Point3::new(-70.5, 0.5, 0.5),
    ]);
    let labels = [0, 1, 0, IGNORE];
    let beliefs = |index: usize| {
        Top3::from_guesses(
            [(labels[index], 0.9), (1 - labels[index], 0.1)].map(|(class, probability)| Guess { class, probability }),
        )
    };
    let mut observe = |colors: &[[u8; 3]]| {
        let observation = Observation::new(&scan, Pose::identity())
            .with_beliefs(&labels, &beliefs)
            .with_colors(colors, &[true, true, false, false]);
        let tiles = map.insert(&observation, &RayRules::up_to(100.0)).unwrap().changes.tiles();
        (
            map.cell(&inside, 0).unwrap(),
            Vec::from_iter(tiles.iter().map(|tile| (tile.index(), map.occupied_cells_in(*tile).count()))),
        )
    };
    let (cell, tiles) = observe(&[[10, 0, 0], [30, 0, 0], [255; 3], [255; 3]]);
    let mean: f32 = (0.9 + 0.1 + 0.9) / 3.0;
    assert!(cell.class() == 0 && (cell.label.unwrap().best().probability - mean).abs() < 1e-6);
    assert_eq!((cell.color, tiles), (Some([20, 0, 0]), vec![([-2, 0, 0], 1), ([0, 0, 0], 1)]));
    let (cell, tiles) = observe(&[[100, 0, 8]; 4]);
    assert!(
        (cell.label.unwrap().best().probability - mean.powi(2) / (mean.powi(2) + (1.0 - mean).powi(2))).abs() < 1e-4
    );
    assert_eq!((cell.color, tiles), (Some([60, 0, 4]), vec![([0, 0, 0], 1)]));
    assert_eq!([0, 1, IGNORE].map(|class| map.cells_of_class(class).count()), [1, 0, 1]);
}

#[test]
fn a_depth_image_marks_the_cells_that_its_points_do() {
    let view = View::of_blocks(
        &[block(0, [3.03, -9.0, -9.0], [4.0, 9.0, 0.5]), block(1, [1.52, 0.0, -0.3], [2.0, 0.5, 0.3])],
        [0.01; 3],
        [1.0, 0.1, 0.0],
    );
    let [image, scan] = [&view, &view.as_scan()].map(|view| {
        let mut map = Octree::new(0.1).unwrap();
        let skipped = map.insert(&view.observation(), &RayRules::up_to(20.0)).unwrap().skipped;
        (Vec::from_iter(map.occupied_cells()), skipped, map.counts().free as f64)
    });
    assert!(image.0 == scan.0 && image.0.len() > 1000 && image.1 == scan.1 && image.1 > 1000);
    assert!((0.9..=1.0).contains(&(image.2 / scan.2)), "{} of {}", image.2, scan.2);
}

#[test]
fn a_removed_obstacle_with_nothing_behind_it_is_cleared_only_on_request() {
    let views = [vec![block(0, [2.03, -0.5, -0.5], [2.1, 0.5, 0.5])], vec![]]
        .map(|blocks| View::of_blocks(&blocks, [0.01; 3], [1.0, 0.0, 0.0]));
    for kind in ["kind=octree", "kind=tsdf"] {
        let left = ["clear_without_return=false", "clear_without_return=true"].map(|setting| {
            let mut map = map_with(&[kind, setting, "max_range_m=4"], &["crate", "other"]);
            [0, 1, 1, 1].iter().for_each(|&view| drop(map.insert(&views[view].observation()).unwrap()));
            map.octree().counts().occupied
        });
        assert!(left[0] >= 80 && left[1] == 0, "{kind}: {left:?}");
    }
    let (mut map, nothing, mut rules) = (Octree::new(1.0).unwrap(), Ranges::Points(vec![]), RayRules::up_to(5.5));
    rules.clears_without_return = true;
    map.insert(&Observation::new(&nothing, Pose::identity()).with_empty_rays(&[Vector3::new(0.0, 3.0, 0.0)]), &rules)
        .unwrap();
    assert_eq!((map.counts().free, map.counts().occupied), (5, 0));
}

#[test]
fn equal_cells_are_pruned_and_split_again() {
    let view = View::of_blocks(&[block(0, [6.0, -20.0, -20.0], [7.0, 20.0, 20.0])], [0.0; 3], [1.0, 0.0, 0.0]);
    let mut map = map_with(&[], &["wall", "other"]);
    map.insert(&view.observation()).unwrap();
    let Volume::Octree(mut octree) = map.volume().clone() else { panic!() };
    let (largest, before) = (octree.leaves().max_by(|a, b| a.side_m.total_cmp(&b.side_m)).unwrap(), octree.counts());
    assert!(largest.side_m >= 1.6 && (octree.memory_bytes() as u64) < 3 * before.free, "{largest:?}");
    let inside = largest.centre + Vector3::repeat(0.05);
    insert(&mut octree, inside + Vector3::repeat(0.01), &[inside], 1.0);
    assert_eq!((octree.occupancy(&inside), octree.counts().free), (Occupancy::Occupied, before.free - 1));
}
