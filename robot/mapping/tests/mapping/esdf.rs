//! The ESDF against brute force and a sphere.

use noctule_mapping::{Esdf, Tsdf};

use super::tsdf::{CENTRE, sphere_views};
use super::*;

#[test]
fn updates_equal_brute_force_as_things_come_and_go() {
    let (mut tsdf, mut point) = (Tsdf::new(0.1, 3.0, 2.0).unwrap(), random_points(3));
    let mut esdf = Esdf::new(&tsdf, 1.1).unwrap();
    for _ in 0..10 {
        let corner = point(1.0) + Vector3::x() * 2.0;
        let blocks = [
            block(0, [4.0, -9.0, -9.0], [5.0, 9.0, 9.0]),
            block(1, corner.into(), (corner + Vector3::repeat(0.6)).into()),
        ];
        let view = View::of_blocks(&blocks, point(0.3).cast().into(), [3.0, 0.0, 0.0]);
        for _ in 0..3 {
            let changes = tsdf.insert(&view.observation(), &RayRules::up_to(5.0)).unwrap().changes;
            esdf.update(&tsdf, &changes);
        }
        let surface = Vec::from_iter(tsdf.to_octree().occupied_cells().map(|cell| cell.centre));
        for _ in 0..400 {
            let centre = (point(2.5) + Vector3::x() * 2.5).map(|metres| ((metres / 0.1).floor() + 0.5) * 0.1);
            let (nearest, voxel) =
                (surface.iter().map(|other| (other - centre).norm()).fold(1.1, f32::min), tsdf.voxel(&centre));
            let (found, sign) =
                (esdf.clearance(&centre), if voxel.is_some_and(|voxel| voxel.distance_m < 0.0) { -1.0 } else { 1.0 });
            assert!(
                (found.distance_m - sign * nearest).abs() < 1e-4 && found.is_seen == voxel.is_some(),
                "{centre}: {found:?}, {nearest}"
            );
        }
    }
}

#[test]
fn distances_and_gradients_follow_a_sphere() {
    let (mut tsdf, mut point) = (Tsdf::new(0.05, 3.0, 1e4).unwrap(), random_points(5));
    sphere_views().iter().for_each(|view| drop(tsdf.insert(&view.observation(), &RayRules::up_to(5.0)).unwrap()));
    let esdf = Esdf::new(&tsdf, 1.5).unwrap();
    for _ in 0..500 {
        let (outwards, height) = (point(1.0).coords.normalize(), 0.75 + point(0.5).x);
        let place = CENTRE + outwards * (1.0 + height);
        let found = esdf.clearance(&place);
        assert!(
            (found.distance_m - height).abs() < 0.05 && found.gradient.normalize().dot(&outwards) > 0.9,
            "{found:?} at {height}"
        );
        assert!((0.8..1.2).contains(&found.gradient.norm()), "{found:?} at {height}");
        // The interpolation has kinks at the voxels' centres, so the difference is taken between them.
        let between = place.map(|metres| (metres / 0.05).round() * 0.05) + point(0.015).coords;
        for step in [Vector3::x(), Vector3::y(), Vector3::z()] {
            let slope = (esdf.clearance(&(between + step * 0.005)).distance_m
                - esdf.clearance(&(between - step * 0.005)).distance_m)
                / 0.01;
            assert!((slope - esdf.clearance(&between).gradient.dot(&step)).abs() < 2e-3);
        }
    }
    assert!(esdf.clearance(&(CENTRE + Vector3::x() * 0.92)).distance_m < 0.0);
    for far in [Point3::new(9.0, 0.0, 0.0), Point3::new(f32::NAN, 0.0, 0.0)] {
        assert!((esdf.clearance(&far).distance_m - 1.5).abs() < 1e-5 && esdf.clearance(&far).gradient.norm() < 1e-4);
    }
    assert!(Esdf::new(&tsdf, 7.0).unwrap_err().to_string().contains("127 voxels"));
}
