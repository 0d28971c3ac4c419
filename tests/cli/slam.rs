//! `slam`, `score`, `optimize` and `map --poses slam`.

use std::fs;

use image::{GrayImage, ImageBuffer, Luma, RgbImage};
use noctule_data::write_png;
use serde_json::Value;

use crate::support::{Scratch, messages, number};

fn simulated(world: &str) -> Scratch {
    let scratch = Scratch::empty();
    scratch.run(&format!("data simulate {world} -o world --set camera.size=[240,180]"));
    scratch
}

/// The result of `slam`, and the error of its trajectory.
fn track(scratch: &Scratch, sequence: &str, flags: &str) -> (Value, f64) {
    let result = scratch.run(format!("slam {sequence} -o path.txt {flags}").trim_end());
    (result, number(&scratch.run(&format!("score path.txt {sequence}")), "ate_m"))
}

fn times(scratch: &Scratch) -> Vec<f64> {
    let text = String::from_utf8(scratch.read("path.txt")).unwrap();
    text.lines().skip(1).map(|line| line.split(' ').next().unwrap().parse().unwrap()).collect()
}

#[test]
fn a_lap_closes_its_loop_the_same_on_any_threads_and_without_the_truth() {
    let scratch = simulated("laps --set duration_s=8 --set laps=1.3");
    let (result, error_m) = track(&scratch, "world", "--graph keys.g2o");
    assert!(
        error_m < 0.01 && result["lost_frames"] == 0 && result["loops"].as_array().unwrap().len() == 1,
        "{error_m} {result}"
    );
    let graph = scratch.run("optimize keys.g2o -o again.g2o");
    assert!(graph["vertices"] == result["keyframes"] && number(&graph, "initial_cost") < 1e-6, "{graph}");
    assert!(track(&scratch, "world", "--set repeatable=false --set dense_alignment=false").1 < 0.02);

    track(&scratch, "world", "");
    for flags in ["-o world/poses.txt", "-o world/sequence.toml", "-o path.txt --pictures world/depth"] {
        scratch.refuses(&format!("slam world {flags}"), "belongs to the sequence");
    }
    scratch.refuses("slam world -o same.txt --graph same.txt", "given twice");
    fs::write(scratch.path("world/poses.txt"), "not poses at all").unwrap();
    scratch.run("slam world -o again.txt --threads 1");
    assert_eq!(scratch.read("again.txt"), scratch.read("path.txt"));
}

#[test]
fn a_room_that_looks_like_the_last_is_no_loop_unless_any_drift_is_allowed() {
    let scratch = simulated("lookalike --set laps=0.5 --set duration_s=11");
    let (result, error_m) = track(&scratch, "world", "");
    assert!(
        result["loops"] == serde_json::json!([]) && number(&result, "lookalikes") > 0.0 && error_m < 0.1,
        "{error_m} {result}"
    );
    assert!(track(&scratch, "world", "--set loops.max_drift=1 --set loops.max_drift_deg_per_m=180").1 > 0.5);
}

#[test]
fn blank_dark_depthless_and_late_frames_get_no_pose_and_tracking_recovers() {
    let scratch = simulated("walking --set people=0 --set duration_s=6 --set rate_hz=10");
    let path = |kind: &str, frame: usize| scratch.path(&format!("world/{kind}/{frame:06}.png"));
    [0, 10, 11]
        .into_iter()
        .for_each(|frame| write_png(&path("color", frame), &RgbImage::from_pixel(240, 180, [255; 3].into())).unwrap());
    let noise = RgbImage::from_fn(240, 180, |x, y| [((x * x * 31 + y * y * 17 + x * y * 7) % 11) as u8; 3].into());
    (20..35).for_each(|frame| write_png(&path("color", frame), &noise).unwrap());
    ImageBuffer::<Luma<u16>, _>::new(240, 180).save(path("depth", 40)).unwrap();
    (44..50).for_each(|frame| fs::remove_file(path("depth", frame)).unwrap());
    fs::remove_file(path("color", 5)).unwrap();
    let stamp = |frame: u8| match frame {
        15 => 900.0,
        52 => 0.35,
        55 => 5.4,
        _ => f64::from(frame) / 10.0,
    };
    let list = String::from_iter((0..60).map(|frame| format!("{}\n", stamp(frame))));
    fs::write(scratch.path("world/times.txt"), list).unwrap();
    fs::write(
        scratch.path("world/sequence.toml"),
        [b"times = 'times.txt'\n".to_vec(), scratch.read("world/sequence.toml")].concat(),
    )
    .unwrap();

    let said = messages(&scratch.command("slam world -o path.txt").output().unwrap());
    for expected in [
        "lost at frame 20 (2.000 s): the image is blank, dark",
        "tracking from frame 35",
        "too little depth",
        "lost at frame 15: the time is not after the last",
        "lost at frame 5 (0.500 s): it has no colour image",
    ] {
        assert!(said.contains(expected), "{said}");
    }
    let expected = (0..60).filter(|frame| !matches!(frame, 0 | 5 | 10 | 11 | 15 | 20..35 | 40 | 44..50 | 52 | 55));
    assert_eq!(times(&scratch), Vec::from_iter(expected.map(|frame| f64::from(frame) / 10.0)));
    assert!(number(&scratch.run("score path.txt world/poses.txt"), "ate_m") < 0.01);
    scratch.refuses("slam world -o none.txt --frames 20:30", "no frame could be tracked: the image is blank");
    assert!(!scratch.path("none.txt").exists());
}

#[test]
fn a_camera_that_is_carried_elsewhere_is_lost_until_it_is_back() {
    let scratch = simulated("walking --set people=0 --set duration_s=3 --set rate_hz=10");
    scratch.run("data simulate walking -o other --seed 1 --set camera.size=[240,180] --set people=0 --set duration_s=2 --set rate_hz=10");
    for file in
        ["color", "depth"].into_iter().flat_map(|kind| (10..20).map(move |frame| format!("{kind}/{frame:06}.png")))
    {
        fs::copy(scratch.path(&format!("other/{file}")), scratch.path(&format!("world/{file}"))).unwrap();
    }
    assert!(track(&scratch, "world", "").1 < 0.01);
    assert_eq!(times(&scratch), Vec::from_iter((0..10).chain(20..30).map(|frame| f64::from(frame) / 10.0)));
}

#[test]
fn dense_alignment_carries_it_through_frames_that_are_too_blurred_to_match() {
    let scratch = simulated("laps --set duration_s=3 --set laps=0.25");
    for path in (10..20).map(|frame| scratch.path(&format!("world/color/{frame:06}.png"))) {
        write_png(&path, &image::imageops::blur(&image::open(&path).unwrap().into_rgb8(), 4.0)).unwrap();
    }
    let [(dense, error_m), (sparse, _)] =
        ["", "--set dense_alignment=false"].map(|flags| track(&scratch, "world", flags));
    assert!(dense["lost_frames"] == 0 && error_m < 0.02 && sparse["lost_frames"] != 0, "{error_m} {dense} {sparse}");
}

#[test]
fn people_are_left_out_of_the_poses_and_of_the_map_by_labels_or_by_masks() {
    let scratch = simulated("walking --set duration_s=4");
    for frame in 0..60 {
        let labels = image::open(scratch.path(&format!("world/labels/{frame:06}.png"))).unwrap().into_luma8();
        // As another tool might make it: under its own name, and a pixel off.
        let mask =
            GrayImage::from_fn(240, 180, |x, y| [255 * u8::from(labels[(x.saturating_sub(1), y)].0 == [16])].into());
        write_png(&scratch.path(&format!("masks/mask_{frame}.png")), &mask).unwrap();
    }
    let [blind, labelled, masked] =
        ["", "--labels", "--masks masks --pictures drawn"].map(|flags| track(&scratch, "world", flags));
    assert!(labelled.1.max(masked.1) < 0.01 && blind.1 > 3.0 * labelled.1, "{} {} {}", blind.1, labelled.1, masked.1);
    assert!(blind.0["rejected_features"] == 0 && number(&masked.0, "rejected_features") > 1000.0);
    assert!(
        image::open(scratch.path("drawn/000030.png"))
            .unwrap()
            .into_rgb8()
            .pixels()
            .any(|pixel| pixel.0 == [255, 30, 30])
    );

    // People walk up to 2.4 m ahead of the camera, and the furniture is further.
    let cells_ahead = |flags: &str| {
        scratch.run(&format!("map world -o map.smap --max-range 1.8 {flags}"))["occupied_cells"].as_u64().unwrap()
    };
    let [with_people, by_labels, by_masks] =
        ["--poses path.txt", "--poses slam --labels", "--poses SLAM --masks masks"].map(cells_ahead);
    assert!(with_people > 100 && 20 * by_labels.max(by_masks) < with_people, "{with_people} {by_labels} {by_masks}");
    scratch.refuses("map world -o map.smap --masks masks", "need --poses slam");
    scratch
        .refuses("slam world -o path.txt --labels --set semantics.moving=[\"human\"]", "none of the labels' classes");
    fs::write(scratch.path("human.toml"), "semantics.moving = ['human']").unwrap();
    scratch
        .refuses("map world -o map.smap --labels --poses slam --slam-config human.toml", "none of the labels' classes");
    fs::write(scratch.path("unmasked.toml"), "semantics.mask = false").unwrap();
    assert!(2 * cells_ahead("--poses slam --masks masks --slam-config unmasked.toml") > with_people);

    // One frame has a mask, black on nothing, and the others fall back on their labels.
    let cut_out = image::RgbaImage::from_fn(240, 180, |x, _| [0, 0, 0, 255 * u8::from(x < 60)].into());
    write_png(&scratch.path("few/mask_0.png"), &cut_out).unwrap();
    let rejected =
        |flags: &str| number(&scratch.run(&format!("slam world -o path.txt --masks few {flags}")), "rejected_features");
    assert!(rejected("--frames :1") > 20.0 && rejected("--frames 30:40 --labels") > 100.0);
    write_png(&scratch.path("masks/mask_5.png"), &GrayImage::new(10, 10)).unwrap();
    scratch.refuses("slam world -o path.txt --masks masks", "mask_5.png is 10x10");
    assert_eq!(times(&scratch).len(), 5);
}

#[test]
fn the_map_from_estimated_poses_is_that_from_the_corrected_trajectory() {
    let scratch = simulated("laps --set duration_s=8 --set laps=1.3");
    scratch.run("slam world -o path.txt");
    let [truth, file, slam] = ["", " --poses path.txt", " --poses slam"]
        .map(|flags| number(&scratch.run(&format!("map world -o map.smap{flags}")), "occupied_cells"));
    assert!((slam / file - 1.0).abs() < 1e-3 && (slam / truth - 1.0).abs() < 0.25, "{truth} {file} {slam}");
}

#[test]
fn missing_calibration_and_wrong_settings_say_what_to_do() {
    let scratch = simulated("laps --set duration_s=0.3");
    let description = String::from_utf8(scratch.read("world/sequence.toml")).unwrap();
    scratch.refuses("slam world -o path.txt --set loops.max_drfit=1", "max_drift");
    scratch.refuses("slam world -o path.txt --set features=0", "must be 100 to");
    let apart = |intrinsics: &str, shift: f64| {
        format!(
            "{description}[color_camera]\nintrinsics = [{intrinsics}]\ndepth_to_color = [1, 0, 0, {shift}, 0, 1, 0, 0, 0, 0, 1, 0]"
        )
    };
    for (text, complaint) in [
        (description.split("[camera]").next().unwrap().to_owned(), "add a [camera] table"),
        (format!("{description}[color_camera]\ndistortion = [0.1]"), "k1, k2, p1, p2"),
        (format!("{description}[color_camera]\nintrinsics = [9, 9, 9, 9]"), "go together"),
        (apart("392, 392, 239, 179", 0.02), "does not suit an image of 240x180"),
        (apart("196, 196, 119, 89", 25.0), "give it in metres"),
        (description.replace("color = \"color\"\n", ""), "SLAM needs both"),
    ] {
        fs::write(scratch.path("world/sequence.toml"), text).unwrap();
        scratch.refuses("slam world -o path.txt", complaint);
    }
    fs::remove_file(scratch.path("world/sequence.toml")).unwrap();
    fs::write(scratch.path("world/depth.txt"), "0 depth/000000.png\n").unwrap();
    fs::write(scratch.path("world/rgb.txt"), "0 color/000000.png\n").unwrap();
    scratch.refuses("slam world -o path.txt", "give --intrinsics FX,FY,CX,CY");
    assert_eq!(scratch.run("slam world -o path.txt --intrinsics 196,196,119.5,89.5")["lost_frames"], 0);
    for (kind, name) in [("depth", "seq/frame-000000.depth.png"), ("color", "seq/frame-000000.color.png")] {
        fs::create_dir_all(scratch.path("seq")).unwrap();
        fs::copy(scratch.path(&format!("world/{kind}/000000.png")), scratch.path(name)).unwrap();
    }
    assert_eq!(scratch.run("slam seq -o path.txt --intrinsics 196,196,119.5,89.5")["lost_frames"], 0);
}

#[test]
fn real_sequences_are_tracked_throughout() {
    for (name, most_m) in [("tum_rgbd/rgbd_dataset_freiburg1_rpy", 0.02), ("7scenes/redkitchen/seq-01", 0.04)] {
        let scratch = Scratch::empty();
        if scratch.link_real_data(name) {
            let (result, error_m) = track(&scratch, "real", "");
            let drift_deg = number(&scratch.run("score path.txt real"), "drift_deg_per_s");
            assert!(
                result["lost_frames"] == 0 && error_m <= most_m && drift_deg <= 3.0,
                "{name}: {error_m} {drift_deg} {result}"
            );
        }
    }
}

#[test]
fn real_pose_graphs_reach_gtsams_cost() {
    let scratch = Scratch::empty();
    if scratch.link_real_data("g2o") {
        for (name, cost) in [("intel", 45.0), ("smallGrid3D", 1035.85), ("sphere2500", 1351.4)] {
            let found = number(&scratch.run(&format!("optimize real/{name}.g2o -o better.g2o")), "cost");
            assert!((found / cost - 1.0).abs() < 0.01, "{name}: {found}");
        }
    }
}
