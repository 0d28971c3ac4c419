//! Pose graphs whose best poses are known.

use noctule_geometry::{Edge, Matrix6, Pose, PoseGraph, Vector3, Vertex};
use noctule_localization::optimize;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

fn along_x(places_m: &[f64], edges: &[([usize; 2], f64, f64)]) -> PoseGraph {
    let mut graph = PoseGraph::default();
    graph.vertices.extend((0..).zip(places_m).map(|(id, &x)| Vertex::new(id, Pose::translation(x, 0.0, 0.0))));
    graph.edges.extend(
        edges
            .iter()
            .map(|&(ends, x, weight)| Edge::new(ends, Pose::translation(x, 0.0, 0.0), Matrix6::identity() * weight)),
    );
    graph
}

fn places_m(graph: &PoseGraph) -> Vec<f64> {
    graph.vertices.iter().map(|vertex| (vertex.pose.translation.x * 1e6).round() / 1e6).collect()
}

#[test]
fn a_loop_shares_its_error_by_the_weights() {
    for is_planar in [false, true] {
        let mut graph = along_x(&[0.0, 1.0, 2.0], &[([0, 1], 1.0, 1.0), ([1, 2], 1.0, 1.0), ([0, 2], 2.5, 2.0)]);
        graph.is_planar = is_planar;
        let done = optimize(&mut graph).unwrap();
        assert_eq!(places_m(&graph), [0.0, 1.2, 2.4]);
        assert!((done.initial_cost - 0.5).abs() < 1e-9 && (done.cost - 0.1).abs() < 1e-9 && done.has_converged);
    }
}

#[test]
fn each_part_is_held_by_its_fixed_vertex_or_its_first() {
    let mut graph = along_x(&[0.0, 5.0, 20.0, 30.0, 40.0], &[([0, 1], 1.0, 1.0), ([3, 2], 1.0, 1.0)]);
    graph.vertices[1].is_fixed = true;
    optimize(&mut graph).unwrap();
    assert_eq!(places_m(&graph), [4.0, 5.0, 20.0, 19.0, 40.0]);
    assert!(
        optimize(&mut along_x(&[0.0], &[([0, 1], 1.0, 1.0)])).is_err() && optimize(&mut PoseGraph::default()).is_ok()
    );
}

#[test]
fn shaken_poses_return_to_exact_edges() {
    for seed in 0..10 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut motion = |size: f64| {
            let [shift, turn] = [(); 2].map(|()| Vector3::from_fn(|_, _| random.random_range(-size..size)));
            Pose::new(shift, turn)
        };
        let (truth, mut graph) = (Vec::from_iter((0..30).map(|_| motion(3.0))), PoseGraph::default());
        for (index, pose) in truth.iter().enumerate() {
            graph.vertices.push(Vertex::new(index as u64, if index > 0 { pose * motion(0.3) } else { *pose }));
            let others = [1, 7].map(|step| (index + step) % 30);
            graph.edges.extend(
                others.map(|other| Edge::new([index, other], pose.inv_mul(&truth[other]), Matrix6::identity())),
            );
        }
        optimize(&mut graph).unwrap();
        assert!(
            graph
                .vertices
                .iter()
                .zip(&truth)
                .all(|(vertex, pose)| (vertex.pose.to_matrix() - pose.to_matrix()).amax() < 1e-6)
        );
    }
}

#[test]
fn faint_information_counts_and_an_infinite_cost_or_a_tangle_is_refused() {
    let mut faint = along_x(&[0.0, 3.0], &[([0, 1], 1.0, 1e-14)]);
    assert!((optimize(&mut faint).unwrap().initial_cost / 4e-14 - 1.0).abs() < 1e-9);
    assert_eq!(places_m(&faint), [0.0, 1.0]);
    let error = |mut graph| optimize(&mut graph).unwrap_err().to_string();
    assert!(error(along_x(&[0.0, 1e200], &[([0, 1], 1.0, 1.0)])).contains("not finite"));
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let edges = (0..60_000).map(|edge| ([edge % 12_000, (edge + random.random_range(1..12_000)) % 12_000], 1.0, 1.0));
    assert!(error(along_x(&vec![0.0; 12_000], &Vec::from_iter(edges))).contains("too densely joined"));
}
