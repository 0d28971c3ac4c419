//! Files of every released format version must keep working. Never regenerate these fixtures.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde_json::Value;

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

fn version_1() -> Scratch {
    let scratch = Scratch::empty();
    copy_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1"), &scratch.path(""));
    scratch
}

/// For a format that only other programs read: a new file must have every field of the fixture, with the same type.
pub fn assert_keeps_fields(fixture: &str, written: &[u8]) {
    fn collect(path: &str, value: &Value, fields: &mut BTreeSet<String>) {
        match value {
            Value::Object(object) => {
                object.iter().for_each(|(key, own)| collect(&format!("{path}.{key}"), own, fields))
            }
            Value::Array(list) => list.iter().for_each(|own| collect(&format!("{path}[]"), own, fields)),
            Value::Number(_) => _ = fields.insert(format!("{path}: number")),
            Value::String(_) => _ = fields.insert(format!("{path}: string")),
            Value::Bool(_) => _ = fields.insert(format!("{path}: bool")),
            Value::Null => (),
        }
    }
    let released = fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1").join(fixture)).unwrap();
    let [released, written] = [&released[..], written].map(|text| {
        let mut fields = BTreeSet::new();
        collect("", &serde_json::from_slice(text).unwrap(), &mut fields);
        fields
    });
    assert!(released.contains(".format_version: number"), "{fixture}");
    assert!(released.is_subset(&written), "{fixture} has lost {:?}", released.difference(&written));
}

#[test]
fn a_version_1_run_and_its_export_score_as_they_did_and_the_run_resumes() {
    let scratch = version_1();
    copy_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("runtime/tests/fixtures"), &scratch.path(""));
    let recorded: Value = serde_json::from_slice(&scratch.read("scores.json")).unwrap();
    for source in ["run", "model-v1.onnx", "model-int8-v1.onnx"] {
        let scores = scratch.run(&format!("eval {source} --data data --split train"));
        assert!((number(&scores, "miou") - number(&recorded, "miou")).abs() < 0.1, "{source}: {scores}");
    }
    let [packed, loose] =
        ["data.h5", "data"].map(|data| scratch.run(&format!("eval model-v1.onnx --data {data} --split train")));
    assert_eq!(packed["classes"], loose["classes"]);
    let summary = scratch.run("train run/config.toml --out run --resume");
    assert!(summary["finished"] == true && number(&summary, "loss") < 1.0, "{summary}");
}

#[test]
fn a_version_1_pack_and_completion_export_score_as_they_did() {
    let scratch = Scratch::empty();
    copy_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1/scenes"), &scratch.path(""));
    let recorded: Value = serde_json::from_slice(&scratch.read("scores.json")).unwrap();
    let scores = scratch.run("eval lbscnet.onnx --data scenes.h5");
    assert!(
        (number(&scores, "completion_iou") - number(&recorded, "completion_iou")).abs() < 0.1
            && scores["input_iou"] == recorded["input_iou"],
        "{scores}"
    );
}

#[test]
fn a_version_1_sweep_reports_and_has_nothing_left_to_do() {
    let scratch = version_1();
    let recorded: Value = serde_json::from_slice(&scratch.read("sweep/runs/base/seed-0/result.json")).unwrap();
    assert_eq!(scratch.run("report sweep")["variants"][0]["scores"][0]["mean"], recorded["scores"]["miou"]);
    assert_eq!(scratch.run("sweep sweep.toml --out sweep")["finished_before"], 1);
}

#[test]
fn a_version_1_sequence_is_mapped_and_a_newer_one_refused() {
    let scratch = version_1();
    let map = scratch.run("map sequence --labels --voxel 0.2 -o a.smap");
    assert!(map["frames"] == 2 && map["points"] == 864 && map["labelled_cells"] == 264, "{map}");
    let spheres = |flags: &str| scratch.run(&format!("spheres sequence -o a.spheres{flags}"))["obstacles"].clone();
    assert_ne!(spheres(" --frames 1:"), spheres(""));
    scratch.refuses("spheres sequence -o a.spheres --labels", "'--labels'");

    let text = String::from_utf8(scratch.read("sequence/sequence.toml")).unwrap();
    fs::write(scratch.path("sequence/sequence.toml"), text.replace("version = 1", "version = 99")).unwrap();
    scratch.refuses("map sequence -o a.smap", "is newer than this Noctule reads");
}

#[test]
fn a_version_1_grid_file_is_read_and_a_newer_or_misspelt_one_refused() {
    let scratch = version_1();
    let dataset = noctule_data::Dataset::open(&scratch.path("grids"), Default::default()).unwrap();
    let grid = dataset.grid().unwrap();
    assert_eq!((grid.size, grid.voxel_m, grid.origin_m, grid.min_range_m), ([8; 3], 0.5, [0.0, -2.0, -0.15], 0.0));
    assert_eq!(dataset.classes().name(1), "floor");
    assert_eq!(scratch.run("data check grids")["samples"], 1);

    let text = String::from_utf8(scratch.read("grids/grid.toml")).unwrap();
    for (from, to, expected) in [
        ("version = 1", "version = 99", "upgrade Noctule"),
        ("voxel_m", "voxle_m", "`grid.voxle_m`: unknown key; did you mean `voxel_m`"),
    ] {
        fs::write(scratch.path("grids/grid.toml"), text.replace(from, to)).unwrap();
        scratch.refuses("data check grids", expected);
    }
}
