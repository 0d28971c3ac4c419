//! Files of every released format version must keep working. Never regenerate these fixtures.

use std::fs;
use std::path::Path;

use crate::support::{Scratch, number};

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        if entry.path().is_dir() {
            copy_folder(&entry.path(), &to.join(entry.file_name()));
        } else {
            fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
        }
    }
}

#[test]
fn a_version_1_run_and_its_export_score_as_they_did_and_the_run_resumes() {
    let (scratch, root) = (Scratch::empty(), Path::new(env!("CARGO_MANIFEST_DIR")));
    copy_folder(&root.join("tests/fixtures/v1"), &scratch.path(""));
    copy_folder(&root.join("runtime/tests/fixtures"), &scratch.path(""));
    let recorded: serde_json::Value = serde_json::from_slice(&scratch.read("scores.json")).unwrap();
    for source in ["run", "model-v1.onnx", "model-int8-v1.onnx"] {
        let scores = scratch.run(&format!("eval {source} --data data --split train"));
        assert!((number(&scores, "miou") - number(&recorded, "miou")).abs() < 0.1, "{source}: {scores}");
    }
    let summary = scratch.run("train run/config.toml --out run --resume");
    assert!(summary["finished"] == true && number(&summary, "loss") < 1.0, "{summary}");
}

#[test]
fn a_version_1_pack_and_completion_export_score_as_they_did() {
    let scratch = Scratch::empty();
    copy_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1/scenes"), &scratch.path(""));
    let recorded: serde_json::Value = serde_json::from_slice(&scratch.read("scores.json")).unwrap();
    let scores = scratch.run("eval lbscnet.onnx --data scenes.h5");
    assert!(
        (number(&scores, "completion_iou") - number(&recorded, "completion_iou")).abs() < 0.1
            && scores["input_iou"] == recorded["input_iou"],
        "{scores}"
    );
}

#[test]
fn a_version_1_sweep_reports_and_has_nothing_left_to_do() {
    let scratch = Scratch::empty();
    copy_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1"), &scratch.path(""));
    let recorded: serde_json::Value =
        serde_json::from_slice(&scratch.read("sweep/runs/base/seed-0/result.json")).unwrap();
    assert_eq!(scratch.run("report sweep")["variants"][0]["scores"][0]["mean"], recorded["scores"]["miou"]);
    assert_eq!(scratch.run("sweep sweep.toml --out sweep")["finished_before"], 1);
}
