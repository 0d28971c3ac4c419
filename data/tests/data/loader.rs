use noctule_data::{Augmentation, Batch, BatchSource, Loader};

use super::*;

#[test]
fn batches_depend_only_on_seed_and_step_and_epochs_visit_every_sample() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("classes.txt"), "a\nb\nc\nd\ne\nf\ng").unwrap();
    for sample in 0..7 {
        write_pair(folder.path(), &format!("images/{sample}.png"), &format!("masks/{sample}.png"), &[sample; 9]);
    }
    let load = |seed, steps, workers| -> Vec<Batch> {
        let mut augmentation = Augmentation::default();
        augmentation.crop = [8, 2];
        let source = BatchSource::new(open(folder.path()), augmentation, seed, 2).unwrap();
        Loader::start(move |step| source.images(step), steps, workers).unwrap().map(Result::unwrap).collect()
    };
    let batches = load(1, 0..7, 1);
    assert_eq!(load(1, 0..7, 3), batches);
    assert_eq!(load(1, 4..7, 2), batches[4..]);
    assert_ne!(load(2, 0..7, 1), batches);

    let order: Vec<u8> =
        batches.iter().flat_map(|batch| batch.labels.chunks(16).map(|crop| *crop.iter().min().unwrap())).collect();
    assert_ne!(order[..7], order[7..]);
    assert!(order.chunks(7).all(|epoch| (0..7).all(|sample| epoch.contains(&sample))), "{order:?}");
}
