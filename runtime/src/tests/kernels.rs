//! One property test for each kernel.

use rand::seq::SliceRandom;

use super::*;

/// A window's settings that fit the input, with the kernel's size.
pub fn window(case: &mut Case, most_dilation: usize) -> (Vec<usize>, Vec<(&'static str, crate::onnx::Setting)>) {
    let axes = case.input_shape.len() - 2;
    let [kernel, strides, dilations] =
        [4, 3, most_dilation].map(|most| Vec::from_iter((0..axes).map(|_| case.up_to(most))));
    let mut pads = vec![0; 2 * axes];
    for axis in 0..axes {
        let span = (kernel[axis] - 1) * dilations[axis] + 1;
        pads[axis] = case.up_to(span) - 1;
        pads[axis + axes] = (case.up_to(span) - 1).max(span.saturating_sub(case.input_shape[axis + 2] + pads[axis]));
    }
    let mut settings = vec![("kernel_shape", Ints(kernel.clone())), ("strides", Ints(strides)), ("pads", Ints(pads))];
    settings.extend((most_dilation > 1).then_some(("dilations", Ints(dilations))));
    (kernel, settings)
}

#[test]
fn convolution_with_bias_residual_and_activation() {
    for seed in 0..80 {
        let mut case = Case::new(seed, &[1, 5, 14, 40]);
        let ((x, channels), outputs) = (case.image(), case.up_to(70));
        let (kernel, settings) = window(&mut case, 3);
        let convolve = |case: &mut Case| {
            let (weights, bias) =
                (case.constant(&[outputs, channels, kernel[0], kernel[1]]), case.constant(&[outputs]));
            case.graph.node("Conv", &[&x, &weights, &bias], &settings)
        };
        let mut y = convolve(&mut case);
        if seed % 3 == 0 {
            let other = convolve(&mut case);
            y = case.graph.node("Add", &[&y, &other], &[]);
        }
        case.activation(&y);
        case.check();
    }
}

#[test]
fn convolution_over_many_bands_onto_its_own_input() {
    for (seed, channels) in [(0, 3), (1, 16)] {
        let mut case = Case::with_shape(seed, &[1, channels, 67, 53]);
        let weights = case.constant(&[channels, channels, 3, 3]);
        let mut x = "x".to_owned();
        for _ in 0..2 {
            let y = case.graph.node("Conv", &[&x, &weights], &[("pads", Ints(vec![1; 4]))]);
            x = case.graph.node("Add", &[&x, &y], &[]);
        }
        case.check();
    }
}

#[test]
fn scale_and_shift_of_each_channel() {
    for seed in 0..24 {
        let mut case = Case::new(seed, &[1, 5, 60, 60]);
        let (mut x, channels) = case.image();
        for operator in ["Sub", "Mul", "Add"] {
            let constant = case.constant(&[1, channels, 1, 1]);
            x = case.graph.node(operator, &[&x, &constant], &[]);
        }
        let (scale, shift) = (case.constant(&[channels, 1, 1, 1]), case.constant(&[channels]));
        let y = case.graph.node("Conv", &[&x, &scale, &shift], &[("group", Int(channels))]);
        case.activation(&y);
        case.check();
    }
}

#[test]
fn a_value_with_two_readers_is_not_fused_away() {
    for seed in 0..16 {
        let mut case = Case::new(seed, &[1, 5, 20, 20]);
        let (x, _) = case.image();
        let activated = case.activation(&x);
        let sum = case.graph.node("Add", &[&x, &activated], &[]);
        let doubled = case.graph.node("Add", &[&sum, &sum], &[]);
        case.graph.node("Mul", &[&doubled, &x], &[]);
        case.check();
    }
}

#[test]
fn broadcast_arithmetic() {
    for seed in 0..80 {
        let mut case = Case::new(seed, if seed < 8 { &[2, 3, 5000] } else { &[3, 4, 5, 40] });
        let shape = case.input_shape.clone();
        let dropped = case.up_to(shape.len() + 1) - 1;
        let other_shape: Vec<usize> =
            shape[dropped..].iter().map(|&size| [1, size.max(2)][case.up_to(2) - 1]).collect();
        let values = Vec::from_iter(case.values(&other_shape).iter().map(|value| value + 2.0));
        let other = case.graph.floats(&other_shape, &values);
        let operator = ["Add", "Sub", "Mul", "Div"][seed as usize % 4];
        let operands = if operator != "Div" && case.up_to(2) == 1 { [other.as_str(), "x"] } else { ["x", &other] };
        let y = case.graph.node(operator, &operands, &[]);
        case.activation(&y);
        case.check();
    }
}

#[test]
fn pooling() {
    for seed in 0..80 {
        let mut case = Case::new(seed, &[1, 4, 12, 12]);
        let ((x, _), (_, mut settings)) = (case.image(), window(&mut case, 1));
        let kind = if seed < 40 { "Average" } else { "Max" };
        settings.extend((seed < 40).then_some(("count_include_pad", Int(1))));
        let y = case.graph.node(&format!("{kind}Pool"), &[&x], &settings);
        if seed % 3 == 0 {
            case.graph.node(&format!("Global{kind}Pool"), &[&y], &[]);
        }
        case.check();
    }
}

#[test]
fn grouped_and_volume_convolution_with_residual_and_activation() {
    for seed in 0..60 {
        let mut case = Case::new(seed, if seed % 2 == 0 { &[1, 6, 5, 8, 21] } else { &[1, 20, 14, 40] });
        let channels = case.input_shape[1];
        let groups = if seed % 4 == 0 { 1 } else { channels };
        let (outputs, (kernel, mut settings)) =
            (groups * case.up_to(if groups == 1 { 24 } else { 2 }), window(&mut case, 3));
        settings.push(("group", Int(groups)));
        let [y, other] = [0; 2].map(|_| {
            let (weights, bias) =
                (case.constant(&[&[outputs, channels / groups], &kernel[..]].concat()), case.constant(&[outputs]));
            case.graph.node("Conv", &["x", &weights, &bias], &settings)
        });
        let sum = case.graph.node("Add", &[&y, &other], &[]);
        case.activation(&sum);
        case.check();
    }
}

#[test]
fn transposed_convolution() {
    for seed in 0..40 {
        let mut case = Case::new(seed, &[1, 4, 7, 9]);
        let ((x, channels), outputs) = (case.image(), case.up_to(5));
        let [kernel, strides] = [8, 4].map(|most| vec![case.up_to(most), case.up_to(most)]);
        let pads = Vec::from_iter((0..4).map(|side| case.up_to(kernel[side % 2].div_ceil(2)) - 1));
        let (weights, bias) = (case.constant(&[channels, outputs, kernel[0], kernel[1]]), case.constant(&[outputs]));
        let y = case.graph.node(
            "ConvTranspose",
            &[&x, &weights, &bias],
            &[("strides", Ints(strides)), ("pads", Ints(pads))],
        );
        case.activation(&y);
        case.check();
    }
}

#[test]
fn gates_for_each_channel_and_each_pixel() {
    for seed in 0..24 {
        let mut case = Case::new(seed, &[1, 4, 30, 30]);
        let ((x, _), axes) = (case.image(), case.graph.ints(&[1]));
        let per_channel = case.graph.node("GlobalMaxPool", &[&x], &[]);
        let gated = case.graph.node("Mul", &[&x, &per_channel], &[]);
        let per_pixel =
            case.graph.node(["ReduceSum", "ReduceMax", "ReduceMax"][seed as usize % 3], &[&gated, &axes], &[]);
        let y = case.graph.node(if seed % 5 == 0 { "Sub" } else { "Mul" }, &[&gated, &per_pixel], &[]);
        let sum = case.graph.node("Add", &[&x, &y], &[]);
        case.activation(&sum);
        case.check();
    }
}

#[test]
fn bilinear_resize() {
    for seed in 0..40 {
        let mut case = Case::new(seed, &[1, 3, 15, 15]);
        let ((x, channels), most) = (case.image(), if seed < 4 { 200 } else { 30 });
        let shape = [1, channels, case.up_to(most), case.up_to(most)];
        let mut y = case.resize(&x, &shape, seed % 3 == 0);
        if seed % 5 < 2 {
            let residual = case.constant(&shape);
            y = case.graph.node("Add", &[&residual, &y], &[]);
        }
        case.activation(&y);
        case.check();
    }
}

#[test]
fn matrix_products() {
    for seed in 0..40 {
        let mut case = Case::new(seed, &[2, 2, if seed % 8 == 0 { 600 } else { 30 }, 20]);
        let [first, second, _, depth] = case.input_shape[..] else { unreachable!() };
        let columns = case.up_to(if seed % 8 == 1 { 2500 } else { 70 });
        let right = case.constant(&[first, second, depth, columns]);
        case.graph.node("MatMul", &["x", &right], &[]);
        case.check();
    }
}

#[test]
fn softmax_and_reductions() {
    for seed in 0..72 {
        let mut case = Case::new(seed, &[3, 40, 4, 90]);
        let (axis, gain) = (seed as usize % 4, case.graph.floats(&[], &[60.0]));
        let (x, axes) = (case.graph.node("Mul", &["x", &gain], &[]), case.graph.ints(&[axis]));
        match seed % 3 {
            0 => case.graph.node("Softmax", &[&x], &[("axis", Int(axis))]),
            1 => case.graph.node("ReduceSum", &[&x, &axes], &[]),
            _ => case.graph.node("ReduceMax", &[&x], &[("axes", Ints(vec![axis]))]),
        };
        case.check();
    }
}

#[test]
fn rearrangements() {
    for seed in 0..100 {
        let mut case = Case::new(seed, &[1, 5, 37, 41]);
        let (x, channels) = case.image();
        let shape = [1, channels, case.input_shape[2], case.input_shape[3]];
        let axis = case.up_to(4) - 1;
        match seed % 5 {
            0 => {
                let mut order = vec![0, 1, 2, 3];
                order.shuffle(&mut case.random);
                case.graph.node("Transpose", &[&x], &[("perm", Ints(order))])
            }
            1 => {
                let indices = Vec::from_iter((0..7).map(|_| case.up_to(shape[axis]) - 1));
                let indices = case.graph.ints(&indices);
                case.graph.node("Gather", &[&x, &indices], &[("axis", Int(axis))])
            }
            2 => {
                let settings = [case.up_to(shape[axis]) - 1, 1000, axis, case.up_to(3)];
                let [start, end, axis, step] = settings.map(|value| case.graph.ints(&[value]));
                case.graph.node("Slice", &[&x, &start, &end, &axis, &step], &[])
            }
            3 => {
                let other = case.activation(&x);
                case.graph.node("Concat", &[&x, &other, &x], &[("axis", Int([1, axis][seed as usize % 2]))])
            }
            _ => {
                let flat = case.graph.ints(&[channels, shape[2] * shape[3]]);
                let reshaped = case.graph.node("Reshape", &[&x, &flat], &[]);
                case.activation(&reshaped)
            }
        };
        case.check();
    }
}

/// ⟨conv(x, w), g⟩ is linear in x and in w, so its gradients must reproduce it exactly.
#[cfg(feature = "training")]
#[test]
fn training_convolution_matches_the_twin_and_its_gradients_are_its_adjoints() {
    use crate::training::{ConvShape, Sliding, convolve, convolve_transposed, weight_gradient};
    let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum::<f64>();
    for seed in 0..60 {
        let mut case = Case::new(seed, if seed < 6 { &[1, 4, 2, 90, 90] } else { &[1, 6, 4, 9, 25] });
        let from = case.input_shape.clone();
        let groups = if seed % 3 == 0 { from[1] } else { 1 };
        let (outputs, (kernel, mut settings)) = (groups * case.up_to(30 / groups), window(&mut case, 2));
        let filters = [&[outputs, from[1] / groups], &kernel[..]].concat();
        let (x, weights) = (case.values(&from), case.values(&filters));
        let list = |index: usize| {
            if let Ints(values) = &settings[index].1 { [values[0], values[1], values[2]] } else { unreachable!() }
        };
        let sliding = Sliding { kernel: list(0), stride: list(1), padding: list(2), dilation: list(3) };
        settings.push(("group", Int(groups)));
        let constant = case.graph.floats(&filters, &weights);
        case.graph.node("Conv", &["x", &constant], &settings);
        let expected = twin::run(&case.graph.clone().finish("y", &[]), &x);
        let gradient = case.values(&expected.shape);
        let shape = ConvShape {
            inputs: from[1],
            outputs,
            groups,
            from: from[2..].try_into().unwrap(),
            to: expected.shape[2..].try_into().unwrap(),
            sliding,
        };

        for isa in InstructionSet::available() {
            let y = convolve(isa, shape, &x, &weights, &vec![0.0; outputs]);
            assert_close(&y, &expected.values, &format!("seed {seed} on {isa}"));
            let through_input = dot(&x, &convolve_transposed(isa, shape, &gradient, &weights, &vec![0.0; from[1]]));
            let through_weights = dot(&weights, &weight_gradient(isa, shape, &x, &gradient));
            for found in [through_input, through_weights] {
                assert!(
                    (found - dot(&y, &gradient)).abs() < 1e-4 * dot(&y, &y).sqrt().max(1.0),
                    "seed {seed} on {isa}"
                );
            }
        }
    }
}
