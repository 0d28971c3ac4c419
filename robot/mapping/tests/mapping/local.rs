//! The local map against brute force.

use noctule_mapping::{Esdf, LocalMap, Occupancy};

use super::*;

fn local_map() -> LocalMap {
    LocalMap::new(&Bounds { min: Point3::new(-3.0, -3.0, -1.0), max: Point3::new(3.0, 3.0, 1.0) }, 0.1, 0.25).unwrap()
}

#[test]
fn inflation_and_distances_equal_brute_force_as_the_map_changes_and_rolls() {
    let (mut map, mut point) = (local_map(), random_points(1));
    let mut esdf = Esdf::for_local_map(&map, 0.7).unwrap();
    for step in 0..14u8 {
        let origin = Point3::new(0.37 * f32::from(step), -0.21 * f32::from(step), 0.0);
        map.follow(&origin);
        assert!((map.bounds().centre() - origin).amax() < 0.7);
        let (scan, pose) = scan_from(origin, &Vec::from_iter((0..60).map(|_| origin + point(2.0).coords)));
        map.insert(&Observation::new(&scan, pose), &RayRules::up_to(5.0)).unwrap();
        let ball = origin + point(1.0).coords;
        map.predict(&map.bounds(), |place| Some((place - ball).norm() < 0.25).filter(|_| place.x > origin.x - 1.0));
        let changes = map.take_changes();
        esdf.follow(&map, &changes);

        let obstacles = Vec::from_iter(map.obstacles());
        assert!(obstacles.len() > 15);
        for _ in 0..300 {
            let place = (origin + point(3.2).coords.component_mul(&Vector3::new(1.0, 1.0, 0.3)))
                .map(|metres| ((metres / 0.1).floor() + 0.5) * 0.1);
            let cube = |centre: Point3<f32>| Bounds { min: centre, max: centre }.grown(0.05);
            let within = |reach_m: f32, predicted: bool| {
                obstacles
                    .iter()
                    .filter(|(centre, own)| {
                        *own == predicted
                            && cube(*centre).gap_m(&cube(place)) < reach_m
                            && map.bounds().contains(&place)
                    })
                    .count() as u32
            };
            let found = map.crowding(&place);
            assert_eq!(
                [found.measured, found.touching, found.predicted],
                [within(0.25, false), within(0.15, false), within(0.09, true)]
            );
            let nearest_m = obstacles.iter().map(|(centre, _)| (centre - place).norm()).fold(0.7, f32::min);
            assert!((esdf.clearance(&place).distance_m - nearest_m).abs() < 1e-3);
        }
    }
}

#[test]
fn what_stays_in_the_window_keeps_its_place_and_the_rest_is_forgotten() {
    let (mut map, points) = (local_map(), [Point3::new(2.05, -1.05, 0.25), Point3::new(-2.05, 0.05, 0.05)]);
    let (scan, pose) = scan_from(Point3::origin(), &points);
    map.insert(&Observation::new(&scan, pose), &RayRules::up_to(5.0)).unwrap();
    map.follow(&Point3::new(1.5, -2.0, 0.0));
    assert_eq!(
        [points[0], points[0] / 2.0, points[1]].map(|point| map.occupancy(&point)),
        [Occupancy::Occupied, Occupancy::Free, Occupancy::Unknown]
    );
    map.follow(&Point3::new(100.0, 0.0, 0.0));
    map.follow(&Point3::origin());
    assert_eq!((map.obstacles().count(), map.occupancy(&(points[0] / 2.0))), (0, Occupancy::Unknown));
}

#[test]
fn a_measurement_always_overrides_a_prediction() {
    let (mut map, view) =
        (local_map(), View::of_blocks(&[block(0, [2.03, -9.0, -9.0], [2.1, 9.0, 9.0])], [0.0; 3], [1.0, 0.0, 0.0]));
    let [before, wall, behind] = [1.05, 2.05, 2.75].map(|x| Point3::new(x, 0.05, 0.05));
    map.predict(&map.bounds(), |_| Some(true));
    assert!(map.crowding(&before).predicted > 0);
    map.insert(&view.observation(), &RayRules::up_to(5.0)).unwrap();
    map.predict(&map.bounds(), |_| Some(true));
    assert!(map.crowding(&before).predicted == 0 && map.crowding(&behind).predicted > 0);
    map.predict(&map.bounds(), |_| Some(false));
    assert!(map.occupancy(&wall) == Occupancy::Occupied && map.crowding(&behind) == Default::default());
}

#[test]
fn a_stray_pixel_without_depth_does_not_see_through_a_wall() {
    let (mut map, mut rules, mut depths) = (local_map(), RayRules::up_to(5.0), vec![1.0; 400]);
    (rules.clears_without_return, depths[210]) = (true, 0.0);
    let image = Ranges::Depth(DepthImage::new(Pinhole::from_field_of_view([20, 20], 0.5), [20, 20], depths).unwrap());
    map.insert(&Observation::new(&image, Pose::translation(0.0, 0.0, -0.85)), &rules).unwrap();
    assert_eq!(map.occupancy(&Point3::new(0.02, 0.02, 0.55)), Occupancy::Unknown);
}

#[test]
fn a_level_prediction_marks_what_asking_cell_by_cell_does() {
    let whole = Bounds { min: Point3::new(-1.0, -2.0, 0.0), max: Point3::new(2.0, 1.0, 1.0) };
    let [mut quick, mut slow] = [(); 2].map(|()| LocalMap::new(&whole, 0.1, 0.2).unwrap());
    let column = |point: &Point3<f32>| (point.x > point.y).then(|| (7.0 * point.x + 13.0 * point.y + 50.0) as usize);
    let layer = |point: &Point3<f32>| (point.z < 0.7).then_some((9.0 * point.z) as usize);
    let (within, seen) = (whole.grown(-0.15), Bounds { min: Point3::origin(), max: Point3::new(1.0, 0.5, 0.5) });
    [&mut quick, &mut slow].into_iter().for_each(|map| map.assume(&seen, false));
    for divisor in [3, 5] {
        let is_occupied = |column: usize, layer: usize| (column + layer).is_multiple_of(divisor);
        quick.predict_level(&within, (column, layer), is_occupied);
        slow.predict(&within, |point| Some(is_occupied(column(point)?, layer(point)?)));
        assert!(quick.obstacles().count() > 100 && quick.obstacles().eq(slow.obstacles()));
    }
}
