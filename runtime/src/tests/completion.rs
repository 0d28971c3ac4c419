//! The public path from occupied voxels to labels.

use super::*;
use crate::{Class, Grid, Metadata, Model, OCCUPANCY};

const CLASSES: usize = 14;
const SIZE: [usize; 3] = [8, 32, 8];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Ending {
    VolumeConvolution,
    /// Each class is as many channels as the grid has slices.
    ImageConvolution,
    Activation,
}

fn network(ending: Ending) -> GraphProto {
    let ([x, y, z], mut case) = (SIZE, Case::with_shape(3, &[]));
    case.graph = GraphBuilder::with_inputs(vec![ValueInfo::new(OCCUPANCY, FLOAT, &[1, x, y, z], None)]);
    let mut value = case.graph.node("Transpose", &[OCCUPANCY], &[("perm", Ints(vec![0, 3, 1, 2]))]);
    let (features, channels) = if ending == Ending::ImageConvolution { (CLASSES * z, CLASSES) } else { (8 * z, 8) };
    value = case.pointwise(&value, z, features);
    let volume = case.graph.ints(&[1, channels, z, x, y]);
    value = case.graph.node("Reshape", &[&value, &volume], &[]);
    if ending != Ending::ImageConvolution {
        let (weights, bias) = (case.constant(&[CLASSES, channels, 3, 3, 3]), case.constant(&[CLASSES]));
        value = case.graph.node("Conv", &[&value, &weights, &bias], &[("pads", Ints(vec![1; 6]))]);
    }
    if ending == Ending::Activation {
        value = case.graph.node("Relu", &[&value], &[]);
    }
    case.graph.node("Transpose", &[&value], &[("perm", Ints(vec![0, 1, 3, 4, 2]))]);
    case.graph.finish("y", &[1, CLASSES, x, y, z])
}

#[test]
fn logits_match_the_twin_and_labels_follow_from_them_without_being_built() {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let occupancy = Vec::from_iter((0..SIZE.iter().product()).map(|_| random.random_bool(0.3)));
    let classes = Vec::from_iter((0..CLASSES).map(|class| Class::new(class.to_string(), [0; 3])));
    let metadata =
        Metadata { grid: Some(Grid { size: SIZE, ..Grid::default() }), ..Metadata::new(classes.try_into().unwrap()) };
    let endings = [
        (Ending::VolumeConvolution, Some("planar Winograd")),
        (Ending::ImageConvolution, Some("planar direct")),
        (Ending::Activation, None),
    ];
    for (ending, fused_kernel) in endings {
        let expected =
            twin::run(&network(ending), &Vec::from_iter(occupancy.iter().map(|&occupied| f32::from(occupied))));
        for isa in InstructionSet::available() {
            let loaded = Model::from_bytes(
                network(ending).into_model_bytes(&metadata, 17),
                Options::default().instruction_set(isa).threads(3),
            );
            let Model::Completer(mut model) = loaded.unwrap() else { panic!("not a completion model") };
            let mut labels = model.run(&[]).unwrap().labels();
            let result = model.run_with_occupancy(&[], &occupancy).unwrap();
            let logits = result.logits();
            result.labels_into(&mut labels);

            assert_close(&logits, &expected.values, &format!("{ending:?} on {isa}"));
            for (voxel, &label) in labels.iter().enumerate() {
                let logit = |class: usize| logits[class * labels.len() + voxel];
                assert_eq!(
                    Some(label.into()),
                    (0..CLASSES).reduce(|best, class| if logit(class) > logit(best) { class } else { best })
                );
            }
            assert_eq!(
                model.profile().pop().filter(|layer| layer.name.ends_with("argmax")).map(|layer| layer.kernel),
                fused_kernel
            );
        }
    }
}
