//! The exact parameter counts of CBAM-PSPNet, SCONet, LBSCNet and their variants.

use burn::tensor::Device;
use noctule_models::{ModelConfig, Network, Stem};
use noctule_runtime::Grid;
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

/// At inference, and in the auxiliary heads.
fn count(classes: usize, configure: impl FnOnce(&mut ModelConfig)) -> (usize, usize) {
    let mut config = ModelConfig::default();
    configure(&mut config);
    let grid = config.completes_scenes().then(Grid::default);
    let network = Network::new(&config, classes, grid.as_ref(), ChaCha8Rng::seed_from_u64(0), &Device::flex()).unwrap();
    let aux = network.weights().into_iter().filter(|(name, _)| name.contains("aux_head") && !name.contains("running"));
    (network.parameter_count(), aux.map(|(_, data)| data.num_elements()).sum())
}

#[test]
fn cbam_pspnet_pspnet_and_fcn() {
    for (cbam, pyramid, counts) in [
        (false, false, [33_023_190, 33_146_966]),
        (false, true, [46_658_774, 46_782_550]),
        (true, true, [49_191_366, 49_315_142]),
    ] {
        for (stem, expected) in [Stem::Standard, Stem::Deep].into_iter().zip(counts) {
            let found = count(150, |config| {
                let own = config.pspnet.insert(Default::default());
                (own.cbam, own.pyramid, own.stem) = (cbam, pyramid, stem);
            });
            assert_eq!(found, (expected, 2_398_358));
        }
    }
}

#[test]
fn sconet_its_ablations_and_lmscnet_ss() {
    let variants = [
        ((true, true, true), 162_979),
        ((false, true, true), 356_435),
        ((true, false, true), 154_878),
        ((true, true, false), 162_689),
        ((false, false, false), 348_044),
    ];
    for (switches, expected) in variants {
        let found = count(20, |config| {
            let own = config.sconet.insert(Default::default());
            (own.separable_convolutions, own.criss_cross, own.separable_attention) = switches;
        });
        assert_eq!(found, (expected, 0));
    }
}

#[test]
fn lbscnet_and_its_ablations() {
    // Without SCB-Fusion, each of the three levels loses three gates and one attention.
    let fusion: usize = [128, 256, 512].map(|width| 6 * (width * width + width) + 1).iter().sum();
    for (switches, expected) in
        [((true, true), 24_616_934), ((true, false), 22_989_920), ((false, true), 24_616_934 - fusion)]
    {
        let found = count(20, |config| {
            let own = config.lbscnet.insert(Default::default());
            (own.scb_fusion, own.criss_cross) = switches;
        });
        assert_eq!(found, (expected, 24_653_269 - 24_616_934));
    }
}
