//! The TSDF and its mesh against the paper's equations and a sphere.

use std::collections::HashMap;

use noctule_mapping::{Changes, Mesh, Mesher, Occupancy, Tsdf, Volume};

use super::*;

pub const CENTRE: Point3<f32> = Point3::new(0.13, -0.07, 0.21);

/// Of a unit sphere whose upper half is class 1, from all around.
pub fn sphere_views() -> Vec<View> {
    let trace = |origin: Point3<f32>, ray: Vector3<f32>| {
        let (along, away) = (ray.dot(&(CENTRE - origin)) / ray.norm_squared(), (CENTRE - origin).norm_squared() - 1.0);
        let depth = along - (along * along - away / ray.norm_squared()).sqrt();
        depth.is_finite().then(|| (depth, u8::from((origin + ray * depth).z > CENTRE.z)))
    };
    let directions = (0..27)
        .filter(|&n| n != 13)
        .map(|n| Vector3::from([n % 3, n / 3 % 3, n / 9].map(|part| f64::from(part) - 1.0)));
    directions
        .map(|direction| {
            View::traced((CENTRE.cast() + direction.normalize() * 2.2).into(), CENTRE.cast().into(), trace)
        })
        .collect()
}

fn wall_at(x: f32) -> View {
    View::of_blocks(&[block(0, [x, -20.0, -20.0], [20.0, 20.0, 20.0])], [0.0, 0.05, 0.05], [1.0, 0.05, 0.05])
}

fn edge_uses(mesh: &Mesh) -> HashMap<[u32; 2], usize> {
    let mut uses = HashMap::new();
    mesh.triangles
        .iter()
        .flat_map(|&[a, b, c]| [[a, b], [b, c], [c, a]])
        .for_each(|edge| *uses.entry(edge).or_default() += 1);
    uses
}

#[test]
fn distances_are_averaged_by_weight_and_do_not_drift_at_the_cap() {
    let (mut tsdf, rules) = (Tsdf::new(0.1, 4.0, 3.0).unwrap(), RayRules::up_to(5.0));
    let at = |tsdf: &Tsdf, x: f32| {
        tsdf.voxel(&Point3::new(x, 0.05, 0.05))
            .map(|voxel| [voxel.distance_m, voxel.weight].map(|value| (value * 1e4).round() / 1e4))
    };
    tsdf.insert(&wall_at(2.0).observation(), &rules).unwrap();
    // The weight falls from 1, a voxel behind the surface, to 0 at the truncation distance.
    assert_eq!(
        [0.55, 1.85, 2.05, 2.25, 2.45].map(|x| at(&tsdf, x)),
        [Some([0.4, 1.0]), Some([0.15, 1.0]), Some([-0.05, 1.0]), Some([-0.25, 0.5]), None]
    );
    tsdf.insert(&wall_at(2.1).observation(), &rules).unwrap();
    assert_eq!([1.85, 2.25].map(|x| at(&tsdf, x)), [Some([0.2, 2.0]), Some([-0.1875, 1.3333])]);
    (0..50).for_each(|_| drop(tsdf.insert(&wall_at(2.1).observation(), &rules).unwrap()));
    assert_eq!(at(&tsdf, 1.85), Some([0.25, 3.0]));
}

#[test]
fn a_bundle_is_one_ray_to_its_mean_with_the_sum_of_its_weights() {
    let (mut tsdf, origin) = (Tsdf::new(0.1, 4.0, 1e4).unwrap(), Point3::new(0.0, 0.05, 0.05));
    let (scan, pose) =
        scan_from(origin, &[[2.01, 0.01, 0.05], [2.03, 0.09, 0.05], [2.05, 0.05, 0.05]].map(Point3::from));
    let observation = Observation::new(&scan, pose)
        .with_colors(&[[30, 0, 0], [0, 30, 0], [0, 0, 90]], &[])
        .with_labels(&[2, 5, 2], 8);
    tsdf.insert(&observation, &RayRules::up_to(5.0)).unwrap();
    let [far, near] = [0.55, 1.95].map(|x| tsdf.voxel(&Point3::new(x, 0.05, 0.05)).unwrap());
    assert_eq!((far.weight, far.color, far.label), (3.0, None, None));
    assert!((near.distance_m - 0.08).abs() < 1e-5 && near.weight == 30.0 && near.color == Some([10, 10, 30]));
    assert_eq!(Vec::from_iter(near.label.unwrap().guesses().map(|guess| guess.class)), [2, 5]);
    assert!(
        tsdf.voxel(&Point3::new(2.45, 0.05, 0.05)).is_none() && tsdf.voxel(&Point3::new(1.0, 0.15, 0.05)).is_none()
    );
}

#[test]
fn every_voxel_in_view_gets_what_its_own_pixel_says() {
    let (mut point, blocks) = (
        random_points(7),
        [block(0, [-9.0, -9.0, -9.0], [9.0, 9.0, -1.0]), block(1, [1.0, -1.0, -1.0], [1.5, 0.4, 2.0])],
    );
    for _ in 0..8 {
        let view = View::of_blocks(&blocks, point(0.8).cast().into(), (point(1.0) + Vector3::x() * 2.0).cast().into());
        let (mut tsdf, Ranges::Depth(image), mut seen, mut differing) =
            (Tsdf::new(0.07, 3.0, 10.0).unwrap(), &view.0, 0, 0)
        else {
            panic!()
        };
        tsdf.insert(&view.observation(), &RayRules::up_to(3.0)).unwrap();
        for _ in 0..30_000 {
            let centre = (point(3.0) + Vector3::x()).map(|metres| ((metres / 0.07).floor() + 0.5) * 0.07);
            let local = view.2.inverse() * centre.cast::<f64>();
            let expected = image.camera().pixel(&local, image.size()).and_then(|[x, y]| {
                let depth = f64::from(image.depths_m()[y * 120 + x]);
                let distance = (depth.min(3.0) - local.z) * local.coords.norm() / local.z;
                (depth > 0.0 && distance > if depth > 3.0 { 0.21 } else { -0.21 }).then_some(distance.min(0.21))
            });
            let found = tsdf.voxel(&centre).map(|voxel| f64::from(voxel.distance_m));
            seen += usize::from(expected.is_some());
            differing += usize::from(expected.zip(found).map_or(expected != found, |(a, b)| (a - b).abs() > 1e-4));
        }
        // Rounding may pick the next pixel for a voxel on the border between two.
        assert!(seen > 20 && differing <= 1, "{differing} of {seen}");
    }
}

#[test]
fn both_paths_make_a_closed_labelled_sphere_that_faces_outwards() {
    for as_scans in [false, true] {
        let mut tsdf = Tsdf::new(0.08, 3.0, 1e4).unwrap();
        for view in sphere_views() {
            let view = if as_scans { view.as_scan() } else { view };
            let colors = Vec::from_iter(view.1.iter().map(|&class| [200, class.min(1) * 100, 7]));
            tsdf.insert(&view.observation().with_colors(&colors, &[]), &RayRules::up_to(5.0)).unwrap();
        }
        let mesh = tsdf.mesh();
        for vertex in &mesh.vertices {
            let (offset, class) = (vertex.position - CENTRE, vertex.label.unwrap().class);
            assert!((offset.norm() - 1.0).abs() < 0.03, "{as_scans}: {}", offset.norm());
            assert!(
                offset.z.abs() < 0.25
                    || class == u8::from(offset.z > 0.0) && vertex.color == Some([200, class * 100, 7])
            );
        }
        let uses = edge_uses(&mesh);
        assert!(uses.iter().all(|(&[a, b], &count)| count == 1 && uses.contains_key(&[b, a])));
        assert_eq!(mesh.vertices.len() + mesh.triangles.len() - uses.len() / 2, 2);
        let corners = |triangle: &[u32; 3]| triangle.map(|vertex| mesh.vertices[vertex as usize].position - CENTRE);
        let volume: f32 = mesh.triangles.iter().map(corners).map(|[a, b, c]| a.dot(&b.cross(&c)) / 6.0).sum();
        assert!((volume / 4.18879 - 1.0).abs() < 0.04, "{as_scans}: {volume}");
        let octree = tsdf.to_octree();
        assert!(octree.occupied_cells().all(|cell| ((cell.centre - CENTRE).norm() - 1.0).abs() < 0.08));
        assert_eq!(
            [0.5, 1.5].map(|x| octree.occupancy(&(CENTRE + Vector3::x() * x))),
            [Occupancy::Unknown, Occupancy::Free]
        );
    }
}

/// Depths of pure noise bring about every case of marching cubes, the ambiguous ones too.
#[test]
fn a_noisy_field_has_no_cracks_and_no_doubled_edges() {
    let (mut tsdf, mut point) = (Tsdf::new(0.1, 16.0, 1e4).unwrap(), random_points(1));
    let camera = Pinhole::from_field_of_view([200, 200], 1.6);
    let depths = Vec::from_iter((0..40_000).map(|_| 2.0 + point(0.3).x));
    let noise = Ranges::Depth(DepthImage::new(camera, [200, 200], depths).unwrap());
    tsdf.insert(&Observation::new(&noise, Pose::identity()), &RayRules::up_to(5.0)).unwrap();
    let mesh = tsdf.mesh();
    let (uses, is_inner) =
        (edge_uses(&mesh), |vertex: u32| mesh.vertices[vertex as usize].position.xy().coords.amax() < 1.4);
    assert!(mesh.triangles.len() > 10_000);
    assert!(uses.iter().all(|(&[a, b], &count)| count == 1 && (uses.contains_key(&[b, a]) || !is_inner(a))));
}

#[test]
fn the_growing_mesh_equals_one_made_afresh() {
    let (mut tsdf, mut mesher, mut tiles) = (Tsdf::new(0.08, 3.0, 1e4).unwrap(), Mesher::default(), HashMap::new());
    let mut follow = |tsdf: &Tsdf, changes: Changes| {
        tiles.extend(
            mesher
                .update(tsdf, &changes)
                .tiles()
                .into_iter()
                .map(|tile| (tile.index(), mesher.mesh_in(tile).triangles.len())),
        );
        assert!(mesher.mesh() == tsdf.mesh() && tiles.values().sum::<usize>() == tsdf.mesh().triangles.len());
    };
    for view in sphere_views().iter().step_by(3) {
        let changes = tsdf.insert(&view.observation(), &RayRules::up_to(5.0)).unwrap().changes;
        follow(&tsdf, changes);
    }
    let changes = tsdf.remove_classes(&[1]);
    follow(&tsdf, changes);
    assert!(
        tsdf.mesh().vertices.len() > 500
            && tsdf.mesh().vertices.iter().all(|vertex| vertex.position.z < CENTRE.z + 0.2)
    );
}

#[test]
fn someone_who_walks_past_leaves_no_trail_unless_asked_to_stay() {
    let walk = |settings: &[&str], as_scans: bool| {
        let mut map = map_with(settings, &["wall", "person"]);
        for step in 0..12 {
            let y = 0.05 * step as f32 - 0.6;
            let blocks = [block(0, [4.03, -9.0, -9.0], [5.0, 9.0, 9.0]), block(1, [2.0, y, -0.9], [2.3, y + 0.5, 0.8])];
            let view = View::of_blocks(&blocks, [0.0; 3], [1.0, 0.0, 0.0]);
            map.insert(&if as_scans { view.as_scan() } else { view }.observation().at(0.2 * f64::from(step))).unwrap();
        }
        let surface = match map.volume() {
            Volume::Tsdf(tsdf) => Vec::from_iter(tsdf.mesh().vertices.iter().map(|vertex| vertex.position)),
            _ => Vec::from_iter(map.octree().occupied_cells().map(|cell| cell.centre)),
        };
        assert!(surface.len() > 2000);
        (
            surface.iter().any(|point| point.x < 3.8),
            map.scene_graph().unwrap().query("person").unwrap().iter().map(|node| node.track.len()).sum::<usize>(),
        )
    };
    for (kind, as_scans) in [("kind=octree", false), ("kind=octree", true), ("kind=tsdf", false), ("kind=tsdf", true)] {
        assert_eq!(walk(&[kind], as_scans), (false, 12), "{kind}");
        assert_eq!(walk(&[kind, "drop=['Person']"], as_scans), (false, 0), "{kind}");
        assert_eq!(walk(&[kind, "graph.roles.moving=[]"], as_scans), (true, 0), "{kind}");
    }
}

#[test]
fn a_mistyped_voxel_is_refused_before_it_takes_all_memory() {
    let error =
        Tsdf::new(0.002, 4.0, 1e4).unwrap().insert(&wall_at(4.0).observation(), &RayRules::up_to(5.0)).unwrap_err();
    assert!(error.to_string().contains("larger voxels"));
}
