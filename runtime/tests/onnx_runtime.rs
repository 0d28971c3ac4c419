//! The same interface on ONNX Runtime. crosscheck/onnx-runtime installs its library and runs this.

mod common;

use noctule_runtime::{Completer, ErrorKind, Frame, Options, Provider, Segmenter};

fn assert_close(found: &[f32], expected: &[f32], share_of_largest: f32) {
    let largest = expected.iter().fold(0.0, |most: f32, value| most.max(value.abs()));
    assert!(found.len() == expected.len() && largest > 0.0);
    let error = found.iter().zip(expected).map(|(found, expected)| (found - expected).abs()).max_by(f32::total_cmp);
    assert!(error.unwrap() <= share_of_largest * largest, "{error:?} in {largest}");
}

fn both() -> [Options; 2] {
    [Options::default(), Options::default().onnx_runtime(Provider::Cpu)]
}

#[test]
#[cfg_attr(not(feature = "ort"), ignore = "needs the `ort` feature")]
fn frames_of_any_size_get_the_same_logits() {
    // Engines may round a value near a tie to different bytes.
    for (path, tolerance) in common::image_models().iter().zip([1e-4, 2e-2]) {
        let bytes = common::noise(3 * 101 * 47);
        let [ours, theirs] = both().map(|options| {
            Segmenter::load_with(path, options).unwrap().run(Frame::rgb(101, 47, &bytes).unwrap()).unwrap().logits()
        });
        assert_close(&theirs, &ours, tolerance);
    }
}

#[test]
#[cfg_attr(not(feature = "ort"), ignore = "needs the `ort` feature")]
fn scans_of_any_size_get_the_same_logits_and_labels() {
    for path in common::completion_models() {
        let [mut ours, mut theirs] = both().map(|options| Completer::load_with(&path, options).unwrap());
        for scan in [500, 0, 4000].map(|points| common::scan(ours.grid(), points)) {
            let (ours, theirs) = (ours.run(&scan).unwrap(), theirs.run(&scan).unwrap());
            assert_close(&theirs.logits(), &ours.logits(), 1e-3);
            let labels = ours.labels();
            assert!(
                labels.iter().zip(theirs.labels()).filter(|&(&own, other)| own != other).count() * 1000 < labels.len()
            );
        }
    }
}

#[test]
fn what_is_not_built_in_is_refused_rather_than_replaced() {
    for provider in [Provider::Cuda, Provider::TensorRt] {
        let error =
            Segmenter::load_with(&common::image_models()[0], Options::default().onnx_runtime(provider)).unwrap_err();
        let (kind, cure) = if cfg!(feature = "ort") {
            (ErrorKind::Device, "ORT_DYLIB_PATH")
        } else {
            (ErrorKind::Unsupported, "--features ort")
        };
        assert!(error.kind() == kind && error.to_string().contains(cure), "{error}");
    }
}
