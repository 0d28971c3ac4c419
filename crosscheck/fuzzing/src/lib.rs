//! What every target does with a model.

use noctule_runtime::{Frame, InstructionSet, Model, Options};

/// Loads a file and, unless it is refused, runs it in every way. `variant` picks the kernels.
pub fn load_and_run(bytes: Vec<u8>, variant: usize) {
    const MOST_MACS: u64 = 30_000_000;
    let sets = InstructionSet::available();
    let set = sets[variant % sets.len()];
    let options = Options::default()
        .instruction_set(set)
        .threads(1 + variant / 3 % 2)
        .bf16(set.has_bf16() && variant / 6 % 2 == 1);
    let Ok(mut model) = Model::from_bytes(bytes, options) else { return };
    // A model may rightly take minutes, which would pass for a hang.
    if model.profile().iter().map(|layer| layer.macs).sum::<u64>() > MOST_MACS {
        return;
    }
    match &mut model {
        Model::Segmenter(model) => {
            if let Ok(result) = Frame::rgb(5, 3, &[99; 45]).and_then(|frame| model.run(frame)) {
                assert_eq!(result.labels().len() * result.classes().count(), result.logits().len());
                assert_eq!(result.top3().len(), 15);
            }
        }
        Model::Completer(model) => {
            let (grid, classes) = (*model.grid(), model.classes().count());
            let scan = Vec::from_iter((0..variant % 40).map(|index| {
                let [x, y, z] = grid.centre_m(index * index * 7 % grid.voxel_count()).map(|value| value as f32);
                [x, y, z, 0.5]
            }));
            if let Ok(result) = model.run(&scan) {
                assert_eq!(result.labels().len() * classes, result.logits().len());
            }
        }
        _ => {}
    }
}
