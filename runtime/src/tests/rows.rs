//! Matrices whose row counts change from run to run.

use super::*;
use crate::onnx::INT64;

const WIDTH: usize = 5;
const PLACES: usize = 7;

/// Inputs: `x` (unused), `members`, each member's `group`, each group's `first` member, and `plane`.
fn sparse_graph() -> GraphBuilder {
    let inputs = [
        ("x", FLOAT, 1, None),
        ("members", FLOAT, WIDTH, Some("n")),
        ("group", INT64, 1, Some("n")),
        ("first", INT64, 1, Some("g")),
        ("plane", INT64, 1, None),
    ];
    GraphBuilder::with_inputs(
        inputs.map(|(name, kind, width, rows)| ValueInfo::new(name, kind, &[PLACES, width], rows)).into(),
    )
}

#[test]
fn lookup_scatter_and_products_follow_each_runs_rows() {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let weights = Vec::from_iter((0..2 * WIDTH * 3).map(|_| random.random_range(-1.0..1.0f32)));
    let mut graph = sparse_graph();
    let (flat, matrix, bias, zeros) = (
        graph.ints(&[0, WIDTH]),
        graph.floats(&[2 * WIDTH, 3], &weights),
        graph.floats(&[3], &[1.0, 2.0, 3.0]),
        graph.floats(&[1, 3], &[0.0; 3]),
    );
    let firsts = graph.node("Gather", &["members", "first"], &[]);
    let firsts = graph.node("Reshape", &[&firsts, &flat], &[]);
    let [peaks, sums] = ["max", "add"]
        .map(|kind| graph.node("ScatterND", &[&firsts, "group", "members"], &[("reduction", Text(kind))]));
    let sums = graph.node("Sub", &[&sums, &firsts], &[]);
    let joined = graph.node("Concat", &[&peaks, &sums], &[("axis", Int(1))]);
    let product = graph.node("MatMul", &[&joined, &matrix], &[]);
    let biased = graph.node("Add", &[&product, &bias], &[]);
    let padded = graph.node("Concat", &[&biased, &zeros], &[("axis", Int(0))]);
    graph.node("Gather", &[&padded, "plane"], &[]);
    let proto = graph.finish("y", &[PLACES, 1, 3]);

    for isa in InstructionSet::available() {
        let mut engine =
            Engine::new(Graph::import(&proto).unwrap(), crate::Options::default().instruction_set(isa).threads(3))
                .unwrap();
        for (members, groups) in [(1, 1), (9000, 2500), (40, 3), (20_000, 1)] {
            let values = Vec::from_iter((0..members * WIDTH).map(|_| random.random_range(-1.0..1.0f32)));
            let group = Vec::from_iter(
                (0..members as u32).map(|member| if member < groups { member } else { random.random_range(0..groups) }),
            );
            // The last two are the row of zeros, and a row that does not exist.
            let plane = Vec::from_iter((2..PLACES).map(|_| random.random_range(0..groups)).chain([groups, u32::MAX]));
            engine.set_rows([(1, members), (3, groups as usize)]).unwrap();
            engine.input(1).copy_from_slice(&values);
            for (input, indices) in (2..).zip([&group, &Vec::from_iter(0..groups), &plane]) {
                engine.input(input).copy_from_slice(bytemuck::cast_slice(indices));
            }
            engine.run().unwrap();

            let expected = |wanted: u32, output: usize| {
                let column = |column: usize| {
                    Vec::from_iter(
                        (0..members)
                            .filter(|&member| group[member] == wanted)
                            .map(|member| f64::from(values[member * WIDTH + column])),
                    )
                };
                let features = (0..WIDTH)
                    .map(|at| column(at).into_iter().fold(f64::MIN, f64::max))
                    .chain((0..WIDTH).map(|at| column(at).iter().sum()));
                let product: f64 =
                    features.enumerate().map(|(row, feature)| feature * f64::from(weights[row * 3 + output])).sum();
                if wanted < groups { product + output as f64 + 1.0 } else { 0.0 }
            };
            let expected =
                Vec::from_iter(plane.iter().flat_map(|&wanted| [0, 1, 2].map(|output| expected(wanted, output))));
            assert_close(engine.output(), &expected, &format!("{members} members on {isa}"));
        }
    }
}

#[test]
fn what_would_mix_or_fix_changing_rows_is_refused() {
    type Build = fn(&mut GraphBuilder) -> String;
    let cases: [(Build, &str); 4] = [
        (|graph| graph.node("Transpose", &["members"], &[]), "rows that change"),
        (|graph| graph.node("Concat", &["members", "members"], &[("axis", Int(0))]), "rows that change"),
        (|graph| graph.node("Relu", &["group"], &[]), "wrong element type"),
        (
            |graph| graph.node("ScatterND", &["members", "first", "members"], &[("reduction", Text("add"))]),
            "must scatter rows",
        ),
    ];
    for (build, expected) in cases {
        let mut graph = sparse_graph();
        build(&mut graph);
        let error = Graph::import(&graph.finish("y", &[1])).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_sparse_convolution_runs_as_one_layer_and_reads_zeros_for_missing_rows() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for (taps, width, columns) in [(27, 32, 40), (3, 5, 7), (1, 17, 64)] {
        let inputs = [("members", FLOAT, width), ("table", INT64, taps)];
        let mut graph = GraphBuilder::with_inputs(
            inputs.map(|(name, kind, width)| ValueInfo::new(name, kind, &[0, width], Some(name))).into(),
        );
        let mut floats = |count: usize| Vec::from_iter((0..count).map(|_| random.random_range(-1.0..1.0f32)));
        let (members, weights, bias) = (floats(50 * width), floats(taps * width * columns), floats(columns));
        let table = Vec::from_iter((0..211 * taps).map(|_| random.random_range(0..60u32)));
        let (flat, row) = (graph.ints(&[0, taps * width]), graph.ints(&[1, columns]));
        let (matrix, list) = (graph.floats(&[taps * width, columns], &weights), graph.floats(&[columns], &bias));
        let picked = graph.node("Gather", &["members", "table"], &[]);
        let (joined, added) =
            (graph.node("Reshape", &[&picked, &flat], &[]), graph.node("Reshape", &[&list, &row], &[]));
        let product = graph.node("MatMul", &[&joined, &matrix], &[]);
        let sum = graph.node("Add", &[&product, &added], &[]);
        graph.node("Relu", &[&sum], &[]);
        // 1010 stands in for the rows of the second named axis.
        let proto = graph.finish("y", &[1010, columns]);

        let value = |listed: &[u32], column: usize| {
            let joined = listed.iter().flat_map(|&row| (0..width).map(move |at| row as usize * width + at));
            let terms =
                joined.zip(weights.chunks(columns)).map(|(at, row)| members.get(at).unwrap_or(&0.0) * row[column]);
            terms.chain([bias[column]]).map(f64::from).sum::<f64>().max(0.0)
        };
        let expected =
            Vec::from_iter(table.chunks(taps).flat_map(|listed| (0..columns).map(|column| value(listed, column))));
        for isa in InstructionSet::available() {
            let mut engine =
                Engine::new(Graph::import(&proto).unwrap(), Options::default().instruction_set(isa)).unwrap();
            engine.set_rows([(0, 50), (1, 211)]).unwrap();
            engine.input(0).copy_from_slice(&members);
            engine.input(1).copy_from_slice(bytemuck::cast_slice(&table));
            engine.run().unwrap();
            assert_close(engine.output(), &expected, &format!("{taps} taps on {isa}"));
            assert_eq!(Vec::from_iter(engine.profile().iter().map(|layer| layer.macs)), [(211 * weights.len()) as u64]);
        }
    }
}
