use std::fs;

use image::RgbImage;
use noctule_data::write_png;

use crate::support::{Scratch, TRAIN, number};

#[test]
fn every_ablation_row_exports_at_any_size() {
    let scratch = Scratch::new();
    for (low, high, feed_forward) in [
        ("sa", "sa", "conv"),
        ("ea", "ea", "conv"),
        ("nla", "nla", "conv"),
        ("nla", "dra", "dense"),
        ("nla", "dra", "conv"),
    ] {
        let switches =
            [("low_attention", low), ("high_attention", high), ("feed_forward", feed_forward), ("tokens", "4")];
        let settings = switches.map(|(key, value)| format!("--set model.batnet.{key}={value}")).join(" ");
        let run = format!("{low}-{high}-{feed_forward}");
        scratch.run(&format!("{TRAIN} {settings} --set optimizer.lr=0.01 --set train.steps=30 --out {run}"));
        for size in ["131x77", "1x1"] {
            // A barely trained network has very large logits, so the error is judged against their range.
            let report = scratch.run(&format!("export {run} -o {run}.onnx --size {size}"));
            assert!(number(&report, "max_error") < 1e-4 * number(&report, "logit_range"), "{run}: {report}");
        }
    }
}

#[test]
fn an_export_scores_describes_and_predicts_like_its_run() {
    let scratch = Scratch::new();
    scratch.run(&format!("{TRAIN} --set optimizer.lr=0.01 --set train.steps=60 --out run"));
    scratch.run("export run -o model.onnx");
    assert_eq!(scratch.run("describe model.onnx"), scratch.run("describe run"));
    let [by_burn, by_runtime] = ["run", "model.onnx"]
        .map(|source| number(&scratch.run(&format!("eval {source} --data data --rerun eval.rrd")), "miou"));
    assert!(by_burn > 50.0 && (by_burn - by_runtime).abs() < 0.05, "{by_burn} and {by_runtime}");

    // Predictions, taken as the truth, must score 100.
    assert_eq!(scratch.run("predict model.onnx data/images/val -o predicted")["images"], 2);
    for sample in [7, 8] {
        fs::copy(
            scratch.path(&format!("predicted/{sample}.png")),
            scratch.path(&format!("data/masks/val/{sample}.png")),
        )
        .unwrap();
    }
    assert_eq!(number(&scratch.run("eval model.onnx --data data"), "miou"), 100.0);

    write_png(&scratch.path("odd.png"), &RgbImage::new(301, 17)).unwrap();
    fs::write(scratch.path("broken.jpg"), "not an image").unwrap();
    scratch.refuses("predict model.onnx broken.jpg odd.png -o predicted", "broken.jpg: this is not a PNG or JPEG");
    assert_eq!(image::image_dimensions(scratch.path("predicted/odd_overlay.png")).unwrap(), (301, 17));
    for folder in ["data/images/val", "data/masks/val"] {
        scratch.refuses(&format!("predict model.onnx data/images/val -o {folder}"), "would overwrite");
    }
    scratch.refuses("predict model.onnx data/images/val data/masks/val -o other", "would both write");

    let timing = scratch.run("bench model.onnx --runs 5 --threads 1 --instruction-set portable");
    assert!(
        number(&timing, "p99_ms") >= number(&timing, "median_ms")
            && number(&timing, "peak_mb") > 1.0
            && timing["threads"] == 1
    );

    fs::write(scratch.path("data/classes.txt"), "lawn\npoppy\nlake\n").unwrap();
    scratch.refuses("eval model.onnx --data data", "the model has [poppy, lawn, lake]");
    scratch.refuses("bench run", "noctule export run");
    scratch.damage("model.onnx");
    scratch.refuses("bench model.onnx", "model.onnx: the weights are damaged");
}

#[test]
fn the_demo_learns_its_street_maps_another_and_navigates() {
    let scratch = Scratch::empty();
    let result = scratch.run("demo");
    assert!(number(&result, "miou") > 50.0 && number(&result, "map_accuracy") > 70.0, "{result}");
    assert!(result["success_rate"] == 1.0 && scratch.read("runs/demo/navigation.png").len() > 5000, "{result}");
    assert!(
        ["model.onnx", "result.png", "demo.rrd", "map.ply"]
            .iter()
            .all(|name| scratch.read(&format!("runs/demo/{name}")).len() > 50_000)
    );
    scratch.refuses("demo --out runs/demo", "already exists");

    // Labels add to a map and take nothing from it: points outside the image are inserted too.
    let plain = scratch.run("map runs/demo/sequence -o plain.bt --max-range 40 --threads 1");
    assert!(plain["labelled_cells"] == 0 && scratch.read("plain.bt") == scratch.read("runs/demo/map.bt"));
    scratch.refuses("map runs/demo/sequence -o map.obj", "end the name in .smap, .bt");
    scratch.refuses("map runs/demo/sequence -o map.bt --voxel 0", "must be 0.001 to 1000");
    scratch.refuses("map runs/demo -o map.bt", "runs/demo/sequence");
}

#[test]
fn real_images_train_a_model_that_labels_real_scans() {
    let scratch = Scratch::empty();
    if !scratch.link_real_data(".") {
        return;
    }
    scratch.run("train batnet-smoke --set data.root=real/camvid --out run");
    scratch.run("export run -o kitti.onnx --size 1226x370");
    assert_eq!(scratch.run("eval kitti.onnx --data real/camvid_full --split val")["samples"], 2);
    let map = scratch.run(
        "map real/semantickitti/dataset/sequences/08 --model kitti.onnx -o street.bt -o street.ply --rerun street.rrd --set graph.roles.moving=[]",
    );
    // The camera sees about a sixth of a sweep.
    let seen = number(&map, "labelled_points") / number(&map, "points");
    assert!(map["frames"] == 10 && (0.13..0.19).contains(&seen) && number(&map, "insert_ms") > 0.0, "{map}");
    assert!(
        number(&map, "labelled_cells") > 10_000.0 && number(&map, "labelled_cells") < number(&map, "occupied_cells")
    );
}

#[test]
fn a_root_that_is_too_low_is_recognised_from_inside() {
    let scratch = Scratch::new();
    let output = scratch.command("data check .").current_dir(scratch.path("data/images")).output().unwrap();
    assert!(crate::support::messages(&output).contains("data is; give that folder"));
}
