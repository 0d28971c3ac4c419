use std::fs;

use crate::released_formats::assert_keeps_fields;
use crate::support::{Scratch, messages, number};

const SMALL_BUILDING: &str = "data simulate building -o b --seed 5 --set length_m=[11,11] --set camera.size=[96,72]";

#[test]
fn a_simulated_building_is_mapped_converted_and_questioned() {
    let scratch = Scratch::empty();
    let frames = scratch.run(SMALL_BUILDING)["samples"].clone();
    let map = scratch.run("map b --labels --voxel 0.08 -o m.smap m.json -o m.png");
    assert!(map["frames"] == frames && map["labelled_cells"] == map["occupied_cells"], "{map}");
    let truth: serde_json::Value = serde_json::from_slice(&scratch.read("b/truth.json")).unwrap();
    assert_keeps_fields("truth.json", &scratch.read("b/truth.json"));
    assert_keeps_fields("graph.json", &scratch.read("m.json"));
    let found = |text: &str| scratch.run(&format!("query m.smap {text}"))["matches"].as_array().unwrap().clone();
    let true_count = |list: &str, field: &str, value: &str| {
        truth[list].as_array().unwrap().iter().filter(|item| item[field] == value).count()
    };
    assert_eq!(found("rooms").len(), truth["rooms"].as_array().unwrap().len());
    assert_eq!(found("window on wall").len(), true_count("entities", "class", "window"));
    assert_eq!(found("stairwell next to stairwell on storey 1")[0]["in"][0], "storey 2");
    assert!(found("person").len() >= 2 && found("corridor 2")[0]["in"][0] == "storey 2");
    assert!(found("windows --drop window").is_empty());
    scratch.refuses("query m.smap windwo", "did you mean `window`");

    for name in ["m.bt", "m.ot", "m.ply", "m.pgm", "copy.json"] {
        assert_eq!(scratch.run(&format!("convert m.smap {name}"))["occupied_cells"], map["occupied_cells"]);
    }
    assert_eq!(scratch.read("copy.json"), scratch.read("m.json"));
    assert_eq!(scratch.run("convert m.ot coarse.bt --coarsen 2")["voxel_m"], 0.32);
    scratch.refuses("query m.bt chair", "has no labels");
    scratch.refuses("map b -o other.json", "needs labels");
    scratch.refuses(SMALL_BUILDING, "already exists");
    scratch.refuses("data simulate batnet-smoke -o c", "is not a world");
}

#[test]
fn a_map_made_in_parts_equals_the_whole_on_any_number_of_threads() {
    let scratch = Scratch::empty();
    scratch.run("data simulate street -o s --set length_m=40 --set lidar.columns=120 --set camera.size=[64,40]");
    for kind in ["octree", "tsdf"] {
        scratch.run(&format!("map s --labels --kind {kind} --voxel 0.4 -o whole.smap --threads 3"));
        scratch.run(&format!("map s --labels --kind {kind} --voxel 0.4 -o parts.smap --frames :7 --threads 1"));
        scratch.run("map s --labels --extend parts.smap -o parts.smap --frames 7:");
        assert!(scratch.read("whole.smap") == scratch.read("parts.smap"), "{kind}");
    }
    scratch.refuses("map s --extend parts.smap --voxel 0.2 -o parts.smap", "`voxel_m` cannot change");
    scratch.run("map s -o plain.smap --frames :1 --up -Y");
    let output = scratch.command("map s --labels --drop car --extend plain.smap -o plain.smap --frames :1 --set graph.roles.moving=['persn']").output().unwrap();
    assert!(output.status.success() && messages(&output).contains("`persn` has a role"));
    assert_eq!(noctule_mapping::Map::load(&scratch.path("plain.smap")).unwrap().up, noctule_geometry::Up::MinusY);
    scratch.refuses("map s --frames 99: -o a.bt", "selects nothing");
    scratch.refuses("map s --set clear_without_return=true -o a.bt", "needs depth images");
    scratch.refuses("map s --labels --drop cra -o a.bt", "no class `cra`");
    let classes = String::from_utf8(scratch.read("s/classes.txt")).unwrap();
    fs::write(scratch.path("s/classes.txt"), classes.replace("car", "bus")).unwrap();
    scratch.refuses(
        "map s --labels --extend parts.smap -o parts.smap",
        "parts.smap: class 6 is `car` in the map, and `bus`",
    );
}

#[test]
fn a_bad_frame_ends_the_work_but_keeps_the_map_so_far() {
    let scratch = Scratch::empty();
    scratch.run("data simulate street -o s --set length_m=40 --set lidar.columns=60 --set camera.size=[32,20]");
    fs::write(scratch.path("s/image_2/000004.png"), "not a picture").unwrap();
    let output = scratch.command("map s -o cut.bt").output().unwrap();
    assert!(
        output.status.code() == Some(1)
            && messages(&output).contains("000004.png")
            && messages(&output).contains("the 4 frames before")
    );
    scratch.run("map s -o first.bt --frames :4");
    assert_eq!(scratch.read("cut.bt"), scratch.read("first.bt"));
    scratch.refuses("map s -o none.bt --frames 4:", "000004.png");
    assert!(!scratch.path("none.bt").exists());
}

#[test]
fn a_model_labels_depth_images_unless_the_map_has_other_classes() {
    let scratch = Scratch::new();
    scratch.run(&format!("{} --out run", crate::support::TRAIN));
    scratch.run("export run -o model.onnx --size 64x48");
    scratch.run("data simulate building -o b --set storeys=1 --set length_m=[8,8] --set camera.size=[32,24]");
    for kind in ["octree", "tsdf"] {
        let map = scratch.run(&format!("map b --model model.onnx --kind {kind} --voxel 0.2 --frames :20 -o a.smap"));
        assert!(
            map["labelled_points"] == 20 * 32 * 24
                && number(&map, "labelled_cells") > 0.8 * number(&map, "occupied_cells"),
            "{map}"
        );
    }
    scratch.run("map b --labels --frames :2 -o true.smap");
    scratch.refuses(
        "map b --model model.onnx --extend true.smap -o a.smap",
        "the map has 17 classes, and the labels have 3",
    );
}

#[test]
fn real_recordings_of_one_place_overlap_from_frame_to_frame() {
    let scratch = Scratch::empty();
    if !scratch.link_real_data(".") {
        return;
    }
    let lists = [
        scratch.read("real/tum_rgbd/rgbd_dataset_freiburg1_rpy/depth.txt"),
        b"0\n0.2\n0.4\n0.6\n0.8\n1\n1.2\n1.4\n1.6\n1.8\n2".to_vec(),
    ];
    for (sequence, list) in ["tum_rgbd/rgbd_dataset_freiburg1_rpy", "7scenes/redkitchen/seq-01"].into_iter().zip(lists)
    {
        let stamps = String::from_utf8(list).unwrap();
        let frozen =
            stamps.lines().filter_map(|line| line.split(' ').next()).map(|stamp| format!("{stamp} 0 0 0 0 0 0 1\n"));
        fs::write(scratch.path("frozen.txt"), String::from_iter(frozen)).unwrap();
        // Under wrong poses, each frame adds cells of its own.
        let [posed, unposed] = ["", " --poses frozen.txt"].map(|poses| {
            number(&scratch.run(&format!("map real/{sequence} --frames :20 -o a.ot{poses}")), "occupied_cells")
        });
        assert!(posed < unposed, "{sequence}: {posed} against {unposed}");
    }
}
