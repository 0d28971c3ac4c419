//! Layers that are large enough for Winograd's method to be chosen.

use super::*;

/// A layer of `outputs` channels with a random dilation and padding, and at times a residual.
fn layer(mut case: Case, outputs: usize, most_dilation: usize) -> BTreeSet<&'static str> {
    let (inputs, axes) = (case.input_shape[1], case.input_shape.len() - 2);
    let dilations = Vec::from_iter((0..axes).map(|_| case.up_to(most_dilation)));
    let has_residual = case.seed.is_multiple_of(2);
    let pad = |side: usize| {
        if has_residual { dilations[side % axes] } else { case.up_to(2 * dilations[side % axes] + 1) - 1 }
    };
    let settings = [("pads", Ints((0..2 * axes).map(pad).collect())), ("dilations", Ints(dilations))];
    let (weights, bias) = (case.constant(&[vec![outputs, inputs], vec![3; axes]].concat()), case.constant(&[outputs]));
    let mut y = case.graph.node("Conv", &["x", &weights, &bias], &settings);
    if has_residual {
        let residual = case.constant(&[&[1, outputs], &case.input_shape[2..]].concat());
        y = case.graph.node("Add", &[&y, &residual], &[]);
    }
    // A saturating activation would hide the sums' range, by which their error is judged.
    if case.seed.is_multiple_of(3) {
        case.graph.node("Relu", &[&y], &[]);
    }
    case.check()
}

#[test]
fn images_with_any_dilation_padding_and_channel_count() {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    for seed in 0..16 {
        let [inputs, outputs, height, width] = [24..50, 17..50, 20..30, 20..34].map(|sizes| random.random_range(sizes));
        assert!(layer(Case::with_shape(seed, &[1, inputs, height, width]), outputs, 3).contains("Winograd"), "{seed}");
    }
}

/// Such layers take several passes, and the larger transforms its weights as it goes.
#[test]
fn images_with_many_channels() {
    for (seed, inputs, outputs) in [(0, 150, 40), (2, 280, 100)] {
        assert!(layer(Case::with_shape(seed, &[1, inputs, 11, 15]), outputs, 1).contains("Winograd"), "{seed}");
    }
}

#[test]
fn volumes_with_any_dilation_padding_and_channel_count() {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let cases = (0..12).map(|seed| {
        let [inputs, outputs, depth, height, width] =
            [6..10, 6..22, 7..10, 7..13, 26..100].map(|sizes| random.random_range(sizes));
        layer(Case::with_shape(seed, &[1, inputs, depth, height, width]), outputs, 1 + seed as usize % 3)
    });
    assert!(cases.filter(|kernels| kernels.contains("planar Winograd")).count() >= 6);
}
