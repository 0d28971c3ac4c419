//! Patterns of several nodes that run as one kernel.

use super::kernels::window;
use super::*;

#[test]
fn a_norm_and_a_relu_run_inside_the_convolutions_that_read_them() {
    for seed in 0..24 {
        let mut case =
            if seed < 4 { Case::with_shape(seed, &[1, 40, 21, 26]) } else { Case::new(seed, &[1, 40, 12, 25]) };
        let channels = case.input_shape[1];
        let (scale, shift) = (case.constant(&[channels, 1, 1, 1]), case.constant(&[channels]));
        let mut x = case.graph.node("Conv", &["x", &scale, &shift], &[("group", Int(channels))]);
        if seed % 2 == 0 {
            x = case.graph.node("Relu", &[&x], &[]);
        }
        let (kernel, settings) =
            if seed < 4 { (vec![3, 3], vec![("pads", Ints(vec![1; 4]))]) } else { window(&mut case, 2) };
        let [y, other] = [0; 2].map(|_| {
            let weights = case.constant(&[32, channels, kernel[0], kernel[1]]);
            case.graph.node("Conv", &[&x, &weights], &settings)
        });
        case.graph.node("Add", &[&y, &other], &[]);
        let kernels = case.check();
        assert!(!kernels.contains("elementwise") && (seed >= 4 || kernels.contains("Winograd")), "{seed}: {kernels:?}");
    }
}

#[test]
fn attention_of_pixels_to_tokens() {
    for seed in 0..12 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let [queries, results, tokens, height, width] =
            [1..4, 1..4, 1..40, 1..20, 1..30].map(|sizes| random.random_range(sizes));
        let mut case = Case::with_shape(seed, &[1, 16 * queries, height, width]);
        let (flat, image) =
            (case.graph.ints(&[1, 16 * queries, height * width]), case.graph.ints(&[1, 16 * results, height, width]));
        let (keys, values) = (case.constant(&[1, tokens, 16 * queries]), case.constant(&[1, 16 * results, tokens]));
        let pixels = case.graph.node("Reshape", &["x", &flat], &[]);
        let scores = case.graph.node("MatMul", &[&keys, &pixels], &[]);
        // Over the pixels it is another thing, which must not be taken for attention.
        let axis = if seed < 9 { 1 } else { 2 };
        let weights = case.graph.node("Softmax", &[&scores], &[("axis", Int(axis))]);
        let mixed = case.graph.node("MatMul", &[&values, &weights], &[]);
        let (y, residual) =
            (case.graph.node("Reshape", &[&mixed, &image], &[]), case.constant(&[1, 16 * results, height, width]));
        if seed % 2 == 0 {
            case.graph.node("Add", &[&residual, &y], &[]);
        }
        assert_eq!(case.check().contains("attention"), axis == 1);
    }
}

#[test]
fn dense_layers() {
    for seed in 0..20 {
        let mut case = Case::new(seed, &[300, 40]);
        let (depth, columns) = (case.input_shape[1], case.up_to(70));
        let (weights, bias) = (case.constant(&[depth, columns]), case.constant(&[columns]));
        let product = case.graph.node("MatMul", &["x", &weights], &[]);
        let sum = case.graph.node("Add", &[&product, &bias], &[]);
        case.activation(&sum);
        assert_eq!(case.check(), ["dense"].into());
    }
}

#[test]
fn enlarged_cells_are_convolved_before_they_are_enlarged() {
    for seed in 0..12 {
        let mut case = Case::with_shape(seed, &[1, 5, 6, 9]);
        let mut parts = Vec::from_iter([[6, 9], [6, 3], [3, 4]].map(|window| {
            let settings = [("kernel_shape", Ints(window.into())), ("strides", Ints(window.into()))];
            let cells = case.graph.node("MaxPool", &["x"], &settings);
            let cells = case.pointwise(&cells, 5, 32);
            case.resize(&cells, &[1, 32, 6, 9], seed % 2 == 0)
        }));
        (0..=seed % 2).for_each(|_| parts.insert(case.up_to(4) - 1, "x".to_owned()));
        let joined = case.graph.node("Concat", &Vec::from_iter(parts.iter().map(String::as_str)), &[("axis", Int(1))]);
        let (channels, outputs, (kernel, settings)) =
            (96 + 5 * (parts.len() - 3), 12 + case.up_to(20), window(&mut case, 2));
        let (weights, bias) = (case.constant(&[outputs, channels, kernel[0], kernel[1]]), case.constant(&[outputs]));
        let y = case.graph.node("Conv", &[&joined, &weights, &bias], &settings);
        case.graph.node("Relu", &[&y], &[]);
        assert!(case.check().contains("dense"), "{seed}");
    }
}
