use std::path::Path;

use noctule_geometry::{Bounds, Keypoint, Point3, Pose, Ranges, Sphere, Vector3};
use noctule_mapping::{Contents, MapMatcher, SphereConfig, SphereMap, SphereMapper, SphereView};

use crate::{View, block, random_points};

type Blocks = Vec<(Bounds, u8)>;

fn config(settings: &[&str]) -> SphereConfig {
    SphereConfig::load(None, &Vec::from_iter(settings.iter().map(|setting| setting.to_string()))).unwrap()
}

/// 3 m high, from the origin to this corner.
fn room([x, y]: [f32; 2]) -> Blocks {
    vec![
        block(0, [-1.0, -1.0, -1.0], [x + 1.0, y + 1.0, 0.0]),
        block(0, [-1.0, -1.0, 3.0], [x + 1.0, y + 1.0, 4.0]),
        block(0, [-1.0, -1.0, 0.0], [0.0, y, 3.0]),
        block(0, [x, -1.0, 0.0], [x + 1.0, y, 3.0]),
        block(0, [-1.0, -1.0, 0.0], [x, 0.0, 3.0]),
        block(0, [-1.0, y, 0.0], [x + 1.0, y + 1.0, 3.0]),
    ]
}

fn lopsided_room() -> Blocks {
    [
        room([14.0, 10.0]),
        vec![block(0, [0.0, 7.0, 0.0], [4.0, 10.0, 3.0]), block(0, [10.0, 0.0, 0.0], [14.0, 2.0, 3.0])],
    ]
    .concat()
}

fn clearance_m(blocks: &Blocks, point: Point3<f32>) -> f32 {
    blocks.iter().map(|(bounds, _)| bounds.gap_m(&Bounds { min: point, max: point })).fold(f32::MAX, f32::min)
}

fn is_free(contents: &Contents, point: [f32; 3]) -> bool {
    contents.spheres().any(|sphere| sphere.depth_m(&point.into()) > 0.0)
}

/// Laps of 30 views about the middle of a room of 14 × 10 m, looking outwards. `believed` gets each view's number and pose.
fn circled(
    blocks: &Blocks,
    (config, laps): (&SphereConfig, u32),
    believed: impl Fn(u32, Pose) -> Pose,
) -> SphereMapper {
    let mut mapper = SphereMapper::new(config.clone());
    for number in 0..30 * laps {
        let (sin, cos) = (f64::from(number) * std::f64::consts::TAU / 30.0).sin_cos();
        let View(ranges, _, pose) =
            View::of_blocks(blocks, [7.0 + 2.0 * cos, 5.0 + 2.0 * sin, 1.5], [7.0 + 9.0 * cos, 5.0 + 9.0 * sin, 1.5]);
        mapper.insert(&SphereView::of_ranges(&ranges, config), &believed(number, pose)).unwrap();
        if cos > 0.7 {
            mapper.label(if number == 0 { "East; \"end\"" } else { "east; \"END\" " });
        }
    }
    mapper
}

#[test]
fn depth_lidar_and_noisy_keypoints_all_fill_a_room_and_stay_out_of_its_walls() {
    let (blocks, config, mut random) = (lopsided_room(), config(&[]), random_points(0));
    for sensor in ["depth", "lidar", "keypoints"] {
        let mut mapper = SphereMapper::new(config.clone());
        for step in 0..24u8 {
            let (sin, cos) = (f64::from(step) * 0.8).sin_cos();
            let eye = [7.0 - 3.0 * cos, 5.0 - 2.0 * sin, 1.5];
            let scan = |[x, y]: [f64; 2]| {
                let View(Ranges::Points(points), _, pose) =
                    View::of_blocks(&blocks, eye, [eye[0] + x, eye[1] + y, 1.5]).as_scan()
                else {
                    panic!()
                };
                (points, pose)
            };
            let (view, pose) = match sensor {
                "depth" => {
                    let View(ranges, _, pose) = View::of_blocks(&blocks, eye, [7.0, 5.0, 1.5]);
                    (SphereView::of_ranges(&ranges, &config), pose)
                }
                "lidar" => {
                    let quarters = [[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]].map(scan);
                    let points = quarters
                        .iter()
                        .flat_map(|(points, pose)| points.iter().map(|point| pose.rotation.cast() * point));
                    (SphereView::of_ranges(&Ranges::Points(points.collect()), &config), Pose::from(eye))
                }
                _ => {
                    let (points, pose) = scan([cos, sin]);
                    let keypoints = Vec::from_iter(points.iter().step_by(37).map(|point| Keypoint {
                        direction: point.coords.normalize(),
                        inverse_range_per_m: (1.0 + random(0.03).x) / point.coords.norm(),
                        deviation_per_m: 0.02 / point.coords.norm(),
                    }));
                    (SphereView::of_keypoints(&keypoints, &config), pose)
                }
            };
            mapper.insert(&view, &pose).unwrap();
        }
        let (map, noise_m) = (mapper.contents(), if sensor == "keypoints" { 0.3 } else { 0.15 });
        assert!(map.obstacles().all(|point| clearance_m(&blocks, point) < noise_m), "{sensor}");
        assert!(map.spheres().all(|sphere| sphere.radius_m >= 0.3), "{sensor}");
        let worst_m =
            map.spheres().map(|sphere| sphere.radius_m - clearance_m(&blocks, sphere.centre)).fold(0.0, f32::max);
        assert!(worst_m < noise_m, "{sensor}: {worst_m}");
        let probes = (0..2000)
            .map(|_| Point3::new(7.0, 5.0, 1.5) + random(1.0).coords.component_mul(&Vector3::new(7.0, 5.0, 1.5)));
        let open = Vec::from_iter(probes.filter(|probe| clearance_m(&blocks, *probe) > 0.5));
        let covered = open.iter().filter(|probe| is_free(map, (**probe).into())).count();
        assert!(covered * 10 > open.len() * 9 && map.spheres().len() < 2000, "{sensor}: {covered} of {}", open.len());
    }
}

#[test]
fn a_door_has_frontiers_and_the_map_follows_its_closing_and_opening() {
    let config = config(&[]);
    let open = [
        room([30.0, 6.0]),
        vec![block(0, [5.0, 0.0, 0.0], [5.2, 2.0, 3.0]), block(0, [5.0, 4.0, 0.0], [5.2, 6.0, 3.0])],
    ]
    .concat();
    let shut = [open.clone(), vec![block(0, [5.0, 2.0, 0.0], [5.2, 4.0, 3.0])]].concat();
    let mut mapper = SphereMapper::new(config.clone());
    for (blocks, is_open) in [(&open, true), (&shut, false), (&open, true)] {
        for step in 0..6u8 {
            let View(ranges, _, pose) =
                View::of_blocks(blocks, [1.0 + 0.2 * f64::from(step), 3.0, 1.5], [9.0, 3.0, 1.5]);
            mapper.insert(&SphereView::of_ranges(&ranges, &config), &pose).unwrap();
        }
        let (map, door) = (mapper.contents(), Point3::new(5.05, 3.0, 1.5));
        assert_eq!(map.spheres().any(|sphere| sphere.depth_m(&door) > 0.2), is_open);
        assert_eq!(map.obstacles().any(|point| (point - door).norm() < 0.5), !is_open);
        assert!(map.frontiers().any(|frontier| frontier.position.x > 5.2));
        assert!(map.frontiers().all(|frontier| !is_free(map, frontier.position.into())));
    }
}

#[test]
fn submaps_know_no_common_frame_and_a_jump_begins_one_without_a_link() {
    let (blocks, config) = (lopsided_room(), config(&["spheres.submap_m=5", "spheres.samples=20"]));
    let [here, there] =
        [0.0, 500.0].map(|x| circled(&blocks, (&config, 1), |_, pose| Pose::translation(x, 0.0, 0.0) * pose).map());
    assert_eq!((here.submaps(), Vec::from_iter(here.links())), (3, vec![[0, 1], [1, 2]]));
    for (a, b) in here.poses_around(1).into_iter().zip(there.poses_around(1)) {
        assert!((a.unwrap().to_matrix() - b.unwrap().to_matrix()).amax() < 1e-3);
    }
    assert!(there.contents().obstacles().all(|point| point.coords.norm() < 15.0));

    let mut jumped = circled(&blocks, (&config, 1), |number, pose| {
        Pose::translation(if number < 20 { 0.0 } else { 9.0 }, 0.0, 0.0) * pose
    });
    let map = jumped.map();
    assert_eq!((map.submaps(), Vec::from_iter(map.links()), jumped.poses()[0]), (3, vec![[0, 1]], None));
    let before = map.contents().moved(&Vec::from_iter(
        map.poses_around(0).iter().map(|pose| Some(Pose::translation(9.0, 5.0, 1.5) * (*pose)?)),
    ));
    assert!(before.obstacles().len() > 500 && before.obstacles().all(|point| clearance_m(&blocks, point) < 0.01));

    let broken =
        Keypoint { direction: Vector3::repeat(f32::NAN), inverse_range_per_m: f32::INFINITY, deviation_per_m: -1.0 };
    let in_a_line = (0..9u8).map(|x| Keypoint {
        direction: Vector3::new(x.into(), 0.0, 9.0),
        inverse_range_per_m: 0.0,
        deviation_per_m: 0.0,
    });
    for keypoints in [vec![], vec![broken; 5], in_a_line.collect()] {
        let view = SphereView::of_keypoints(&keypoints, &config);
        assert!(jumped.insert(&view, &Pose::translation(f64::NAN, 0.0, 0.0)).is_err());
        jumped.insert(&view, &Pose::translation(18.0, 5.0, 1.5)).unwrap();
    }
    assert_eq!(jumped.map().contents().obstacles().len(), map.contents().obstacles().len());
}

#[test]
fn a_loop_link_takes_the_drift_out_of_where_the_start_is_believed_to_be() {
    let drift = |number: u32| Pose::translation(0.004 * f64::from(number), 0.0, 0.0);
    let [with_m, without_m] = ["true", "false"].map(|closes| {
        let config = config(&[
            "spheres.submap_m=12",
            "spheres.samples=5",
            "spheres.detail_m=0.4",
            &format!("spheres.close_loops={closes}"),
        ]);
        let mapper = circled(&lopsided_room(), (&config, 4), |number, pose| drift(number) * pose);
        (mapper.poses()[0].unwrap().translation.vector - (drift(119) * Point3::new(9.0, 5.0, 1.5)).coords).norm()
    });
    assert!(without_m > 0.45 && with_m < without_m / 2.0, "{with_m} against {without_m}");
}

fn matcher_after(earlier: &Blocks, present: &Blocks, believed: &Pose) -> MapMatcher {
    let config = config(&["spheres.samples=60"]);
    let mut matcher = MapMatcher::new(circled(earlier, (&config, 1), |_, pose| pose).contents(), 0.4);
    let present = circled(present, (&config, 1), |_, pose| believed * pose);
    for search in 0..3 {
        assert!(matcher.hypotheses().iter().all(|place| !place.is_sure), "sure after {search}");
        matcher.update(present.contents());
    }
    matcher
}

#[test]
fn matching_finds_the_one_true_place_doubts_between_twins_and_refuses_another_place() {
    let (believed, corner) =
        (Pose::new(Vector3::new(-40.0, 7.0, 3.0), Vector3::z() * 2.1), Point3::new(14.0, 10.0, 0.0));
    let moved_crate = [lopsided_room(), vec![block(0, [12.0, 6.0, 0.0], [13.0, 7.0, 1.5])]].concat();
    let best = matcher_after(&lopsided_room(), &moved_crate, &believed).hypotheses()[0];
    assert!(best.is_sure && (best.to_earlier(believed.cast() * corner) - corner).norm() < 0.1, "{best:?}");
    assert!((best.to_present(best.to_earlier(corner)) - corner).norm() < 1e-3);

    let twins = matcher_after(&room([14.0, 10.0]), &room([14.0, 10.0]), &believed);
    let [first, second] = [0, 1].map(|rank| twins.hypotheses()[rank]);
    assert!(!first.is_sure && second.probability > 0.1, "{first:?}");
    assert!(
        ((first.to_earlier(believed.cast() * corner) - second.to_earlier(believed.cast() * corner)).norm() - 17.2)
            .abs()
            < 0.3
    );

    let pillars =
        (0..8u8).map(|step| f32::from(step) * 0.785).map(|angle| [7.0 + 4.0 * angle.cos(), 5.0 + 4.0 * angle.sin()]);
    let elsewhere = [
        room([20.0, 13.0]),
        pillars.map(|[x, y]| block(0, [x - 0.8, y - 0.8, 0.0], [x + 0.8, y + 0.8, 3.0])).collect(),
    ]
    .concat();
    assert!(
        matcher_after(&lopsided_room(), &elsewhere, &believed).hypotheses().iter().all(|place| place.probability < 0.5)
    );
    let mut empty = MapMatcher::new(&Contents::default(), 0.4);
    empty.update(&Contents::default());
    assert!(empty.hypotheses().is_empty());
}

fn small_map() -> SphereMap {
    let config = config(&["spheres.submap_m=5", "spheres.samples=2", "spheres.detail_m=2", "spheres.frontier_gap_m=1"]);
    let mut mapper = circled(&lopsided_room(), (&config, 1), |_, pose| pose);
    mapper.clear(Sphere { centre: Point3::new(7.0, 5.0, 1.5), radius_m: 1.25 });
    mapper.map()
}

#[test]
fn a_saved_map_comes_back_whole_and_every_damaged_one_is_refused() {
    let (folder, map) = (tempfile::tempdir().unwrap(), small_map());
    let path = folder.path().join("room.spheres");
    map.save(&path).unwrap();
    assert_eq!(map.areas().len(), 1);
    assert_eq!(SphereMap::load(&path).unwrap(), map);
    let bytes = std::fs::read(&path).unwrap();
    let error_of = |bytes: &[u8]| {
        std::fs::write(&path, bytes).unwrap();
        format!("{:#}", SphereMap::load(&path).unwrap_err())
    };
    for place in (22..bytes.len()).step_by(31) {
        assert!(error_of(&bytes[..place]).contains("room.spheres"));
        assert!(error_of(&[&bytes[..place], &[!bytes[place]], &bytes[place + 1..]].concat()).contains("room.spheres"));
    }
    assert!(error_of(&[&bytes[..8], &[2], &bytes[9..]].concat()).contains("version 2"));
    assert!(
        error_of(b"").contains("not a sphere map") && error_of(&[&bytes[..], b"x"].concat()).contains("more after")
    );
}

#[test]
fn a_map_of_format_version_1_opens() {
    let map = SphereMap::load(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1/room.spheres")).unwrap();
    assert_eq!((map.submaps(), map.links().len(), map.areas()), (3, 2, &["East; \"end\"".to_owned()][..]));
    let in_room = map.contents().moved(&Vec::from_iter(
        map.poses_around(0).iter().map(|pose| Some(Pose::translation(9.0, 5.0, 1.5) * (*pose)?)),
    ));
    assert!(
        in_room.obstacles().len() > 30 && in_room.obstacles().all(|point| clearance_m(&lopsided_room(), point) < 0.01)
    );
    assert!(is_free(&in_room, [7.0, 5.0, 1.5]) && in_room.trail().len() == 30 && in_room.frontiers().len() > 0);
    let (submap, heart, margin_m) = map.heart_of(" east; \"END\"").unwrap();
    assert!(submap == 0 && heart.coords.norm() < 0.01 && (margin_m - 1.63).abs() < 0.01, "{heart} {margin_m}");
}
