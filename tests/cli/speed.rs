//! int8 exports, and `bench`.

use noctule_runtime::InstructionSet;

use crate::support::{Scratch, TRAIN, number};

fn scratch_with_run() -> Scratch {
    let scratch = Scratch::new();
    scratch.run(&format!("{TRAIN} --set optimizer.lr=0.01 --set train.steps=60 --out run"));
    scratch
}

#[test]
fn an_int8_export_reports_the_scores_that_eval_gives() {
    let scratch = scratch_with_run();
    let floats = scratch.run("export run -o f32.onnx");
    let bytes = scratch.run("export run -o int8.onnx --int8 --calibrate data");
    assert!(number(&bytes, "int8_layers") > 5.0 && number(&bytes, "bytes") < number(&floats, "bytes"), "{bytes}");
    for (model, key) in [("f32.onnx", "f32_miou"), ("int8.onnx", "miou")] {
        assert_eq!(scratch.run(&format!("eval {model} --data data"))["miou"], bytes[key]);
    }
    assert!(number(&bytes, "miou") > 60.0 && number(&bytes, "miou_change").abs() < 1.0, "{bytes}");

    let unlabelled = scratch.run("export run -o same.onnx --int8 --calibrate data/images/train --threads 1");
    assert!(unlabelled.get("miou").is_none() && scratch.read("same.onnx") == scratch.read("int8.onnx"));

    scratch.refuses("export run -o x.onnx --int8", "--calibrate");
    scratch.refuses("export run -o x.onnx --calibrate data", "--int8");
    scratch.refuses("export run -o x.onnx --int8 --calibrate nowhere", "nowhere");
    scratch.refuses("export run -o x.onnx --int8 --calibrate data --split test", "choose another split");
    std::fs::write(scratch.path("data/images/train/3.png"), "no image").unwrap();
    scratch.refuses("export run -o x.onnx --int8 --calibrate data/images/train", "3.png");
    assert!(!scratch.path("x.onnx").exists());
}

#[test]
fn bench_lists_layers_keeps_a_pace_and_takes_the_runtimes_options() {
    let scratch = scratch_with_run();
    scratch.run("export run -o a.onnx");
    let profile = scratch.run("bench a.onnx --runs 3 --profile");
    let macs: f64 = profile["layers"].as_array().unwrap().iter().map(|layer| number(layer, "macs")).sum();
    assert_eq!(macs, number(&scratch.run("describe a.onnx"), "macs"));

    // No network keeps up with the first pace, and the second cannot be done in less than 0.4 s.
    assert!(number(&scratch.run("bench a.onnx --runs 20 --rate 10000 --instruction-set portable"), "dropped") > 0.0);
    let started = std::time::Instant::now();
    scratch.run("bench a.onnx --runs 3 --rate 5");
    assert!(started.elapsed().as_secs_f64() > 0.4);
    scratch.refuses("bench a.onnx --rate 0", "frames per second");

    if InstructionSet::available()[0].has_bf16() {
        let [floats, halves] =
            ["", " --bf16"].map(|flag| number(&scratch.run(&format!("eval a.onnx --data data{flag}")), "miou"));
        assert!((floats - halves).abs() < 0.5, "{floats} {halves}");
    }
    scratch.refuses("bench a.onnx --bf16 --instruction-set portable", "no bf16");
    scratch.refuses("eval run --data data --bf16", "apply to exports");
    scratch.refuses(
        "bench a.onnx --onnx-runtime cuda",
        if cfg!(feature = "ort") { "ORT_DYLIB_PATH" } else { "--features ort" },
    );
}
