//! The octree against OctoMap's published rules and a slow twin.

use std::collections::{BTreeSet, HashMap};

use noctule_geometry::Point3;
use noctule_mapping::{Occupancy, Octree, write_bt, write_ply};
use noctule_runtime::{Class, Guess, Top3};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

type Index = [i32; 3];

fn label(class: u8, probability: f32) -> Option<Top3> {
    Some(Top3::from_guesses([Guess { class, probability }, Guess { class: 1 - class, probability: 1.0 - probability }]))
}

fn bt_file(map: &Octree) -> (String, Vec<u8>) {
    let mut bytes = Vec::new();
    write_bt(map, &mut bytes).unwrap();
    let payload = bytes.split_off(bytes.windows(5).position(|word| word == b"data\n").unwrap() + 5);
    (String::from_utf8(bytes).unwrap(), payload)
}

/// The unit cells that a segment passes through, found by sorting its crossings of the grid's planes.
fn cells_along(from: Point3<f64>, to: Point3<f64>) -> Vec<Index> {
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

fn random_maps(seed: u64) -> (Octree, HashMap<Index, f32>) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut point = |reach: f32| Point3::from([0; 3].map(|_| random.random_range(-reach..reach)));
    let (mut map, mut twin, max_range) = (Octree::new(1.0).unwrap(), HashMap::new(), 13.0);
    for _ in 0..12 {
        let (origin, points) = (point(3.0), Vec::from_iter((0..300).map(|_| point(11.0))));
        map.insert(origin, &points, &[], max_range).unwrap();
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
            let expected = if log_odds >= 0.0 { Occupancy::Occupied } else { Occupancy::Free };
            assert_eq!(
                map.occupancy(&cell.map(|index| index as f32 + 0.5).into()),
                expected,
                "seed {seed}, cell {cell:?}"
            );
        }
        assert_eq!(map.count(Occupancy::Occupied) + map.count(Occupancy::Free), twin.len());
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
    map.insert(Point3::new(0.15, 0.05, 0.05), &[Point3::new(0.05, 0.05, 0.05)], &[], 50.0).unwrap();
    let (header, payload) = bt_file(&map);
    assert!(header.contains("size 18\n"));
    assert_eq!(payload, [&[0x00, 0xC0], &[0x03, 0x00].repeat(14)[..], &[0x06, 0x00]].concat());
}

#[test]
fn a_clamped_cell_clears_after_nine_misses() {
    let (mut map, origin, wall) = (Octree::new(1.0).unwrap(), Point3::new(0.5, 0.5, 0.5), Point3::new(3.5, 0.5, 0.5));
    for _ in 0..50 {
        map.insert(origin, &[wall], &[], 50.0).unwrap();
    }
    let misses = (1..).find(|_| {
        map.insert(origin, &[Point3::new(9.5, 0.5, 0.5)], &[], 50.0).is_ok() && map.occupancy(&wall) == Occupancy::Free
    });
    assert_eq!(misses, Some(9));
}

#[test]
fn odd_points_are_skipped_and_counted() {
    let (mut map, origin) = (Octree::new(0.01).unwrap(), Point3::new(327.0, 0.0, 0.0));
    let points =
        [Point3::new(f32::NAN, 0.0, 0.0), Point3::new(0.0, f32::INFINITY, 0.0), Point3::new(328.0, 0.0, 0.0), origin];
    assert_eq!(map.insert(origin, &points, &[label(0, 0.9); 4], 50.0).unwrap().skipped, 3);
    assert_eq!((map.count(Occupancy::Occupied), map.count(Occupancy::Free)), (1, 0));
    assert!(
        map.insert(Point3::new(400.0, 0.0, 0.0), &[], &[], 50.0).unwrap_err().to_string().contains("larger voxels")
    );
}

#[test]
fn a_scan_gives_each_cell_one_label_and_scans_are_fused() {
    let (mut map, origin) = (Octree::new(1.0).unwrap(), Point3::origin());
    let points = [
        Point3::new(5.1, 0.1, 0.1),
        Point3::new(5.5, 0.5, 0.4),
        Point3::new(5.9, 0.1, 0.1),
        Point3::new(-70.5, 0.5, 0.5),
        Point3::new(0.5, 200.5, 0.5),
    ];
    let labels = [label(0, 0.9), label(1, 0.75), label(0, 0.9), None, label(0, 0.9)];
    map.insert(origin, &points, &labels, 100.0).unwrap();
    assert_eq!(points.map(|point| map.label(&point)), [labels[1], labels[1], labels[1], None, None]);
    let changed = map.insert(origin, &points, &labels, 100.0).unwrap().changed;
    assert!((map.label(&points[0]).unwrap().best().probability - 0.9).abs() < 1e-4);
    assert_eq!(
        Vec::from_iter(changed.iter().map(|tile| (tile.index(), map.occupied_cells_in(*tile).count()))),
        [([0, 0, 0], 1)]
    );

    let classes = vec![Class::new("a", [1, 2, 3]), Class::new("b\nend_header é", [4, 5, 6])].try_into().unwrap();
    let mut ply = Vec::new();
    write_ply(&map, Some(&classes), &mut ply).unwrap();
    let (header, vertices) = ply.split_at(ply.len() - 40);
    let header = std::str::from_utf8(header).unwrap();
    assert!(header.is_ascii() && header.contains("element vertex 2\n") && header.matches("\nend_header").count() == 1);
    assert_eq!((&vertices[..4], vertices[15]), (&(-70.5f32).to_le_bytes()[..], 255));
    assert_eq!((&vertices[20..24], &vertices[32..36]), (&5.5f32.to_le_bytes()[..], &[4, 5, 6, 1][..]));
}
