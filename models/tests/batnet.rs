//! BatNet as a whole.

use burn::tensor::{Device, Tensor, TensorData};
use noctule_models::{AttentionKind, FeedForwardKind, ModelConfig, Network, Part};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

fn random(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

/// Each plane has its own brightness. With equal statistics in every sample, the batch norm after
/// global pooling would divide by almost nothing, and the loss would be too curved to difference.
fn images(shape: [usize; 4], device: &Device) -> Tensor<4> {
    let mut random = random(5);
    let mut values = Vec::new();
    for _ in 0..shape[0] * shape[1] {
        let brightness = random.random_range(30.0..255f32);
        values.extend((0..shape[2] * shape[3]).map(|_| random.random_range(0.0..brightness)));
    }
    Tensor::from_data(TensorData::new(values, shape), device)
}

/// Narrow versions of the five rows of the paper's ablation table.
fn ablation_rows() -> [ModelConfig; 5] {
    use AttentionKind::{Dra, Ea, Nla, Sa};
    use FeedForwardKind::{Conv, Dense};
    [(Sa, Sa, Conv), (Ea, Ea, Conv), (Nla, Nla, Conv), (Nla, Dra, Dense), (Nla, Dra, Conv)].map(|row| {
        let mut config = ModelConfig::default();
        let batnet = config.batnet.insert(Default::default());
        (batnet.low_attention, batnet.high_attention, batnet.feed_forward) = row;
        (batnet.width, batnet.context_width, batnet.tokens, batnet.drop_path) = (4, 8, 4, 0.0);
        config
    })
}

#[test]
fn parameter_counts_are_the_specifications() {
    for (width, aux_head, counts) in
        [(64, 150_419, [17_763_915, 17_765_971, 17_799_638]), (32, 38_355, [4_994_987, 4_996_019, 5_012_918])]
    {
        let mut config = ModelConfig::default();
        config.batnet.insert(Default::default()).width = width;
        let networks =
            [11, 19, 150].map(|classes| Network::new(&config, classes, None, random(0), &Device::flex()).unwrap());
        assert_eq!(networks.each_ref().map(Network::parameter_count), counts);
        let weights = networks[1].weights();
        let aux = weights.iter().filter(|(name, _)| name.contains("aux_head") && !name.contains("running"));
        assert_eq!(aux.map(|(_, data)| data.num_elements()).sum::<usize>(), aux_head);
    }
}

#[test]
fn any_input_size_works_in_every_ablation_row() {
    for config in ablation_rows() {
        let network = Network::new(&config, 3, None, random(0), &Device::flex()).unwrap();
        for [height, width] in [[1, 1], [33, 7], [85, 86]] {
            let logits = network.logits(images([1, 3, height, width], &Device::flex())).unwrap();
            assert_eq!(logits.dims(), [1, 3, height, width]);
            assert!(logits.into_data().iter::<f32>().all(f32::is_finite));
        }
    }
}

#[test]
fn every_parameter_gets_a_gradient_that_finite_differences_confirm() {
    let device = Device::flex().autodiff();
    let labels: Vec<u8> = (0..4 * 70 * 90).map(|pixel| [0, 1, 2, 255][pixel / 37 % 4]).collect();
    let loss = |network: &Network| {
        network.loss(images([4, 3, 70, 90], &device), &labels, &Default::default(), random(1)).unwrap()
    };
    for config in ablation_rows() {
        let network = Network::new(&config, 3, None, random(0), &device).unwrap();
        let gradient = network.flat_gradient(loss(&network).backward());
        let mut values = gradient.to_data().try_into_vec::<f32>().unwrap().into_iter();
        for (name, length) in network.layout(Part::Trainable) {
            assert!(values.by_ref().take(length).filter(|&value| value != 0.0).count() > 0, "{name}");
        }
        let squared_norm = gradient.clone().square().sum().into_scalar::<f64>();

        // Along the gradient, the loss rises at the gradient's squared norm.
        let step = 1e-3 / squared_norm;
        let [above, below] = [step, -step].map(|step| {
            let moved = network
                .clone()
                .with_flat(Part::Trainable, &(network.flat(Part::Trainable).unwrap() + gradient.clone() * step));
            loss(&moved).into_scalar::<f64>()
        });
        assert!(((above - below) / 2e-3 - 1.0).abs() < 0.05, "{config:?}: {above} and {below}");
    }
}

#[test]
fn loading_weights_is_strict() {
    let build =
        |seed, classes| Network::new(&ablation_rows()[4], classes, None, random(seed), &Device::flex()).unwrap();
    let mut weights = build(0, 3).weights();
    assert_ne!(build(1, 3).weights(), weights);
    assert_eq!(build(1, 3).with_weights(&weights).unwrap().weights(), weights);
    assert!(build(0, 4).with_weights(&weights).unwrap_err().to_string().contains("classify.conv.bias` has shape"));
    let (name, data) = weights.pop_first().unwrap();
    assert!(build(0, 3).with_weights(&weights).unwrap_err().to_string().contains(&format!("`{name}` is missing")));
    weights.insert("stray".to_owned(), data);
    assert!(build(0, 3).with_weights(&weights).unwrap_err().to_string().contains("no tensor `stray`"));
}
