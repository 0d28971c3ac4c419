//! The public path from a frame to labels.

use super::*;
use crate::{Frame, IGNORE, Options};

#[test]
fn logits_match_the_twin_and_labels_and_top3_follow_from_them() {
    for (classes, size @ [width, height], align_corners) in
        [(2, [37, 101], false), (11, [50, 21], true), (255, [9, 7], false)]
    {
        let (graph, metadata) = small_model(classes, size, align_corners);
        let mut random = ChaCha8Rng::seed_from_u64(0);
        let (pixels, bytes) = (width * height, Vec::from_iter((0..3 * width * height).map(|_| random.random::<u8>())));
        let planes = Vec::from_iter((0..3 * pixels).map(|index| f32::from(bytes[index % pixels * 3 + index / pixels])));
        let expected = twin::run(&graph, &planes).values;

        for isa in InstructionSet::available() {
            let mut model =
                segmenter(graph.clone().into_model_bytes(&metadata, 17), Options::default().instruction_set(isa))
                    .unwrap();
            let result = model.run(Frame::rgb(width, height, &bytes).unwrap()).unwrap();
            let (logits, labels, top3) = (result.logits(), result.labels(), result.top3());
            assert_close(&logits, &expected, &format!("{classes} classes on {isa}"));
            for pixel in 0..pixels {
                let logit = |class: usize| f64::from(logits[class * pixels + pixel]);
                let mut ranking = Vec::from_iter(0..classes);
                ranking.sort_by(|&a, &b| logit(b).total_cmp(&logit(a)));
                let total: f64 = ranking.iter().map(|&class| logit(class).exp()).sum();
                assert_eq!(usize::from(labels[pixel]), ranking[0]);
                assert_eq!(top3[pixel], result.top3_at(pixel % width, pixel / width));
                for (place, guess) in top3[pixel].0.iter().enumerate() {
                    let (class, probability) =
                        ranking.get(place).map_or((IGNORE, 0.0), |&class| (class as u8, logit(class).exp() / total));
                    assert!(guess.class == class && (f64::from(guess.probability) - probability).abs() < 1e-5);
                }
            }
        }
    }
}

#[test]
fn a_frame_of_another_size_gets_labels_that_line_up_with_it() {
    let (graph, metadata) = small_model(4, [64, 48], false);
    let mut model = segmenter(graph.into_model_bytes(&metadata, 17), Options::default()).unwrap();
    let mut quadrant_labels = |[width, height]: [usize; 2]| {
        let colors = [[255, 0, 0], [0, 255, 0], [0, 0, 255], [255, 255, 255]];
        let bytes = Vec::from_iter(
            (0..width * height)
                .flat_map(|pixel| colors[2 * (2 * pixel / width / height) + 2 * (pixel % width) / width]),
        );
        let labels = model.run(Frame::rgb(width, height, &bytes).unwrap()).unwrap().labels();
        assert_eq!(labels.len(), width * height);
        [(1, 1), (3, 1), (1, 3), (3, 3)].map(|(x, y)| labels[y * height / 4 * width + x * width / 4])
    };
    let expected = quadrant_labels([64, 48]);
    assert!(expected.iter().any(|&label| label != expected[0]));
    for size in [[640, 130], [24, 200], [16, 12]] {
        assert_eq!(quadrant_labels(size), expected, "{size:?}");
    }
}
