//! int8 and bf16. The inputs are coarse, so the twin's result must be met as closely as in f32.

use super::kernels::window;
use super::*;
use crate::kernels::dot::Operands;

/// With a norm and a ReLU in front, for some seeds.
fn coarse_input(seed: u64) -> (Case, String) {
    let mut case = Case::new(seed, &[1, 60, 12, 30]);
    case.is_coarse = true;
    let mut x = "x".to_owned();
    if seed % 2 == 1 {
        let signs = Vec::from_iter(case.values(&[case.input_shape[1]]).iter().map(|value| value.signum()));
        let (scale, shift) = (case.graph.floats(&[signs.len(), 1, 1, 1], &signs), case.constant(&[signs.len()]));
        x = case.graph.node("Conv", &[&x, &scale, &shift], &[("group", Int(signs.len()))]);
    }
    if seed % 3 == 1 {
        x = case.graph.node("Relu", &[&x], &[]);
    }
    (case, x)
}

#[test]
fn quantised_convolution_with_any_zero_point() {
    let mut kernels = BTreeSet::new();
    for seed in 0..60 {
        let (mut case, x) = coarse_input(seed);
        // The coarse step makes ties, and the fine one saturates.
        let (step, zero) = ([1.0 / 32.0, 1.0 / 256.0][case.up_to(2) - 1], [0, 255, 128, 37, 200][seed as usize % 5]);
        let (x, outputs, (kernel, settings)) =
            (case.graph.quantise(&x, step, zero), case.up_to(70), window(&mut case, 2));
        let [y, other] = [0; 2].map(|_| {
            let shape = [outputs, case.input_shape[1], kernel[0], kernel[1]];
            let (weights, bias) = (case.values(&shape), case.constant(&[outputs]));
            let weights = case.graph.quantised_weights(&shape, &weights);
            case.graph.node("Conv", &[&x, &weights, &bias], &settings)
        });
        let sum = case.graph.node("Add", &[&y, &other], &[]);
        case.graph.node("Relu", &[&sum], &[]);
        kernels.extend(case.check());
    }
    assert_eq!(
        kernels.contains("direct int8"),
        InstructionSet::available().into_iter().any(|set| Operands::for_bytes(set).are_integers())
    );
}

/// The first layer writes bytes for the second. Its weights are eighths, so that its sums are exact.
#[test]
fn bytes_pass_from_layer_to_layer() {
    for seed in 0..24 {
        let (mut case, x) = coarse_input(seed);
        let (inputs, middle) = (case.input_shape[1], 15 + case.up_to(40));
        let weights = Vec::from_iter(case.values(&[middle, inputs]).iter().map(|weight| (weight * 8.0).round() / 8.0));
        let weights = case.graph.floats(&[middle, inputs, 1, 1], &weights);
        let mut y = case.graph.node("Conv", &[&x, &weights], &[]);
        let residual = case.constant(&[&[1, middle], &case.input_shape[2..]].concat());
        for (operator, operand) in
            [("Add", Some(residual)), ("Relu", None), ("Sub", Some(case.constant(&[1, middle, 1, 1])))]
        {
            if case.up_to(2) == 1 {
                y = case.graph.node(operator, &Vec::from_iter([y.as_str()].into_iter().chain(operand.as_deref())), &[]);
            }
        }
        let (y, (kernel, settings)) = (case.graph.quantise(&y, 1.0 / 32.0, 10 * seed as u8), window(&mut case, 2));
        let shape = [9, middle, kernel[0], kernel[1]];
        let weights = case.values(&shape);
        let weights = case.graph.quantised_weights(&shape, &weights);
        case.graph.node("Conv", &[&y, &weights], &settings);
        case.check();
    }
}

/// AVX2's product of bytes would saturate here. Without byte products, the layer is Winograd's.
#[test]
fn the_largest_bytes_do_not_saturate() {
    for kernel in [1, 3] {
        let mut case = Case::with_shape(0, &[1, 32, 22, 22]);
        let bright = case.graph.floats(&[], &[1e3]);
        let x = case.graph.node("Add", &["x", &bright], &[]);
        let (x, shape) = (case.graph.quantise(&x, 0.5, 0), [32, 32, kernel, kernel]);
        let weights = case.graph.quantised_weights(&shape, &vec![1.0; shape.iter().product()]);
        case.graph.node("Conv", &[&x, &weights], &[]);
        case.check();
    }
}

#[test]
fn bf16_convolution() {
    let (sets, lacking): (Vec<_>, Vec<_>) = InstructionSet::available().into_iter().partition(|set| set.has_bf16());
    let (options, mut kernels) = (Options::default().bf16(true), BTreeSet::new());
    for seed in 0..30 {
        let (mut case, x) = coarse_input(seed);
        let (outputs, (kernel, settings)) = (case.up_to(70), window(&mut case, 2));
        let (weights, bias) =
            (case.constant(&[outputs, case.input_shape[1], kernel[0], kernel[1]]), case.constant(&[outputs]));
        case.graph.node("Conv", &[&x, &weights, &bias], &settings);
        kernels.extend(case.check_on(sets.clone(), options));
    }
    assert_eq!(kernels.contains("direct bf16"), !sets.is_empty());
    for set in lacking {
        assert!(options.instruction_set(set).usable_instruction_set().unwrap_err().to_string().contains("no bf16"));
    }
}

#[test]
fn other_uses_of_the_qdq_operators_are_refused() {
    type Edit = fn(&mut GraphProto);
    let cases: [(Edit, &str); 5] = [
        (|graph| graph.initializer[0].raw_data = vec![0; 4].into(), "a scale must be a positive number"),
        (|graph| graph.initializer[4].raw_data = vec![0, 1].into(), "a zero point of 0"),
        (|graph| graph.node[1].input[0] = "x".into(), "must read a `QuantizeLinear`"),
        (|graph| graph.node[0].input[1] = "constant_3".into(), "one scale and one zero point"),
        (|graph| graph.node[3].input[0] = "quantizelinear_0".into(), "`quantizelinear_0`"),
    ];
    for (edit, expected) in cases {
        let mut graph = Case::with_shape(0, &[1, 1, 2, 2]).graph;
        let (x, weights) = (graph.quantise("x", 0.5, 3), graph.quantised_weights(&[2, 1, 1, 1], &[1.0, 2.0]));
        graph.node("Conv", &[&x, &weights], &[]);
        let mut proto = graph.finish("y", &[1, 2, 2, 2]);
        Graph::import(&proto).unwrap();
        edit(&mut proto);
        let error = Graph::import(&proto).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}
