use std::fs;

use crate::support::{Scratch, TRAIN, messages, number};

#[test]
fn a_run_starts_from_another_and_keeps_its_classifier_only_for_the_same_classes() {
    let scratch = Scratch::new();
    let first = scratch
        .run(&format!("{TRAIN} --set optimizer.lr=0.01 --set train.steps=80 --set train.validate_every=0 --out first"));
    let continued = scratch.run(&format!("{TRAIN} --set init_from=first --set train.steps=1 --out same"));
    assert!(
        number(&first, "best_miou") > 60.0
            && (number(&continued, "best_miou") - number(&first, "best_miou")).abs() < 5.0
    );

    fs::write(scratch.path("data/classes.txt"), "brick\nmoss\nsea\n").unwrap();
    let report = messages(&scratch.command(&format!("{TRAIN} --set init_from=first --out renamed")).output().unwrap());
    let fresh = "and so fresh: 4 tensors: batnet.aux_head.classify.conv (2), batnet.head.classify.conv (2)\n";
    assert!(report.contains(fresh) && report.contains("batnet.stem ("), "{report}");
    scratch.refuses(
        "train cbam-pspnet-smoke --set data.root=data --set init_from=first --out other",
        "no tensor that fits",
    );
    scratch.refuses(&format!("{TRAIN} --set backbone_weights=resnet50.pth --out other"), "no ResNet backbone");
    scratch.refuses(
        "train cbam-pspnet-smoke --set data.root=data --set backbone_weights=data/classes.txt --out other",
        "classes.txt is damaged, or not a .pth",
    );
}

#[test]
fn pspnet_learns_with_mining_and_scores_alike_through_windows_in_burn_and_the_runtime() {
    let scratch = Scratch::new();
    let settings = "--set loss.hard_threshold=0.7 --set loss.class_weights=[1,2,1] --set train.steps=80 --set train.validate_every=0 --set optimizer.lr=0.005";
    let summary = scratch.run(&format!("train cbam-pspnet-smoke --set data.root=data {settings} --out run"));
    assert_eq!(scratch.run("eval run --data data")["miou"], summary["best_miou"]);
    scratch.run("export run -o model.onnx --size 65x65");
    let protocol = "--data data --window 65x65 --long-side 96 --mirror --scales 0.75,1.25";
    let [by_burn, by_runtime] =
        ["run", "model.onnx"].map(|source| number(&scratch.run(&format!("eval {source} {protocol}")), "miou"));
    assert!(by_burn > 60.0 && (by_burn - by_runtime).abs() < 0.05, "{by_burn} and {by_runtime}");

    scratch.refuses("export run -o model.onnx --size 16000x16000", "choose a smaller size");
    scratch.refuses("eval run --data data --window 16000x16000", "--window: 16000x16000 is more than");
    scratch.refuses("train batnet-smoke --set data.root=data --set init_from=model.onnx --out other", "is an export");

    scratch.run("export run -o windowed.onnx");
    let [by_burn, by_runtime] =
        ["run", "windowed.onnx"].map(|source| scratch.run(&format!("eval {source} --data data")));
    assert!(by_burn["protocol"] == by_runtime["protocol"] && by_burn["protocol"]["window"][0] != 0, "{by_runtime}");
    assert!((number(&by_burn, "miou") - number(&by_runtime, "miou")).abs() < 0.05);
    for size in ["96x48", "3x1"] {
        scratch.run(&format!("export run -o model.onnx --size {size}"));
        scratch.refuses("eval model.onnx --data data --scales 0.5,1", &format!("add --window {size}"));
    }
}
