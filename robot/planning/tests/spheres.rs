//! Routes against all-pairs shortest paths, and trees against the limits that they were given.

use noctule_geometry::{Point3, Sphere, Vector3, angle_between};
use noctule_planning::{FreeSpace, Safety, SphereGraph, ViewLimits, ViewTree, Viewpoint};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

fn sphere(x: f32, y: f32, radius_m: f32) -> Sphere {
    Sphere { centre: Point3::new(x, y, 0.0), radius_m }
}

fn scattered(random: &mut ChaCha8Rng) -> Vec<Sphere> {
    (0..90)
        .map(|_| sphere(random.random_range(-8.0..8.0), random.random_range(-8.0..8.0), random.random_range(0.4..1.8)))
        .collect()
}

#[test]
fn a_route_is_as_short_as_floyd_and_warshalls() {
    let mut found = [0, 0];
    for seed in 0..10 {
        let graph = SphereGraph::new(scattered(&mut ChaCha8Rng::seed_from_u64(seed)), &Safety::new(0.3, 1.0, 0.0));
        let (spheres, count) = (graph.spheres(), graph.spheres().len());
        // By Heron's formula, the height of the triangle of two centres and a point on both surfaces.
        let link_m = |a: &Sphere, b: &Sphere| {
            let apart_m = (a.centre - b.centre).norm();
            let half_m = (apart_m + a.radius_m + b.radius_m) / 2.0;
            let area_m2 = (half_m * (half_m - apart_m) * (half_m - a.radius_m) * (half_m - b.radius_m)).sqrt();
            let is_deep = apart_m.powi(2) <= (a.radius_m.powi(2) - b.radius_m.powi(2)).abs();
            if is_deep || 2.0 * area_m2 / apart_m >= 0.3 { apart_m } else { f32::INFINITY }
        };
        let mut table_m =
            Vec::from_iter((0..count * count).map(|pair| link_m(&spheres[pair / count], &spheres[pair % count])));
        for (via, pair) in (0..count).flat_map(|via| (0..count * count).map(move |pair| (via, pair))) {
            table_m[pair] =
                table_m[pair].min(table_m[pair / count * count + via] + table_m[via * count + pair % count]);
        }
        let from = spheres[0].centre;
        for to in spheres.iter().map(|sphere| sphere.centre) {
            let total_m =
                |pair: usize| {
                    let ends = [(&spheres[pair / count], from), (&spheres[pair % count], to)];
                    let leads_m = ends.map(|(sphere, end)| {
                        if sphere.depth_m(&end) >= 0.0 { (sphere.centre - end).norm() } else { f32::INFINITY }
                    });
                    leads_m[0] + table_m[pair] + leads_m[1]
                };
            let (least_m, route) =
                ((0..count * count).map(total_m).fold(f32::INFINITY, f32::min), graph.route(from, to));
            assert!(
                route.as_ref().map_or(least_m.is_infinite(), |route| (route.cost - least_m).abs() < 1e-3),
                "{route:?} {least_m}"
            );
            found[usize::from(route.is_some())] += 1;
        }
    }
    assert!(found[0] > 20 && found[1] > 100, "{found:?}");
}

#[test]
fn safety_buys_the_wide_way_round_and_a_penalty_the_further_goal() {
    let narrow = (0..=16u8).map(|step| sphere(f32::from(step) / 2.0, 0.0, 0.5));
    let wide = [[0.0, 1.0], [0.5, 3.0], [2.5, 3.5], [4.0, 3.5], [5.5, 3.5], [7.5, 3.0], [8.0, 1.0]]
        .map(|[x, y]| sphere(x, y, 1.4));
    let graphs = [0.0, 5.0].map(|weight| SphereGraph::new(narrow.clone().chain(wide), &Safety::new(0.3, 1.4, weight)));
    let routes = graphs.each_ref().map(|graph| graph.route(Point3::origin(), Point3::new(8.0, 0.0, 0.0)).unwrap());
    assert_eq!(routes.map(|route| route.spheres.contains(&wide[3])), [false, true]);
    assert_eq!(
        [0.3, 0.85, 1.4, 9.0].map(|clearance_m| (100.0 * Safety::new(0.3, 1.4, 4.0).cost_per_m(clearance_m)).round()),
        [500.0, 200.0, 100.0, 100.0]
    );
    for (extra, goal) in [(0.0, wide[1]), (20.0, wide[5])] {
        let penalty = |own: &Sphere| if *own == wide[1] { Some(extra) } else { (*own == wide[5]).then_some(0.0) };
        assert_eq!(graphs[0].route_to_best(Point3::origin(), penalty).unwrap().spheres.last(), Some(&goal));
    }
    assert_eq!(graphs[0].route(Point3::new(f32::NAN, 0.0, 0.0), Point3::origin()), None);
}

#[test]
fn every_path_of_a_tree_keeps_its_clearance_its_turning_and_its_views() {
    for seed in 0..6 {
        let (mut random, is_wheeled) = (ChaCha8Rng::seed_from_u64(seed), seed % 2 == 0);
        let (spheres, post) =
            ([scattered(&mut random), vec![sphere(0.0, 0.0, 3.0)]].concat(), Point3::new(1.5, 0.0, -7.0));
        let limits = ViewLimits::new(Safety::new(0.4, 1.0, 2.0), 0.9, (!is_wheeled).then_some([-0.3, 0.3]));
        let (root, space) =
            (Viewpoint { position: Point3::origin(), yaw_rad: 0.0 }, FreeSpace::new(spheres.clone(), [post]));
        let tree =
            ViewTree::grow((root, Vector3::zeros()), &space, &limits, |view| view.heading().x > -0.5, &mut random);
        assert!(tree.nodes().len() > 200);
        for (node, (view, cost)) in tree.nodes().enumerate() {
            let path = tree.path_to(node);
            assert!(
                path[0] == root
                    && path[path.len() - 1] == view
                    && view.heading().x > -0.5
                    && view.position.z.abs() <= 0.3
            );
            assert!(cost + 1e-3 >= path.windows(2).map(|leg| (leg[1].position - leg[0].position).norm()).sum());
            let [.., from, to] = path[..] else { continue };
            let (step, turn_rad) = (to.position - from.position, angle_between(from.yaw_rad, to.yaw_rad));
            assert!(turn_rad.abs() <= 0.9 * step.norm());
            assert!(!is_wheeled || (from.heading() + to.heading()).normalize().cross(&step.normalize()).norm() < 0.16);
            for place in (0..=20u8).map(|share| from.position + step * f32::from(share) / 20.0) {
                // Edges are checked every 0.2 m.
                assert!(spheres.iter().any(|sphere| sphere.depth_m(&place) > 0.3) && (place - post).xy().norm() > 0.3);
            }
        }
    }
}

#[test]
fn rewiring_straightens_paths_in_the_open() {
    let (root, space) =
        (Viewpoint { position: Point3::origin(), yaw_rad: 0.0 }, FreeSpace::new([sphere(0.0, 0.0, 9.0)], []));
    let limits = ViewLimits::new(Safety::new(0.4, 1.0, 2.0), 9.0, Some([0.0; 2]));
    let tree = ViewTree::grow((root, Vector3::zeros()), &space, &limits, |_| true, &mut ChaCha8Rng::seed_from_u64(0));
    let far = Vec::from_iter(tree.nodes().enumerate().filter(|(_, (view, _))| view.position.x > 3.0));
    let length_m =
        |node: usize| tree.path_to(node).windows(2).map(|leg| (leg[1].position - leg[0].position).norm()).sum::<f32>();
    let detour = far.iter().map(|(node, (view, _))| length_m(*node) / view.position.coords.norm()).sum::<f32>()
        / far.len() as f32;
    assert!(far.len() > 20 && detour < 1.1, "{detour}");
    assert!(
        space.has_sight(root.position, Point3::new(9.4, 0.0, 0.0), 0.5)
            && !space.has_sight(root.position, Point3::new(11.0, 0.0, 0.0), 0.5)
    );
}
