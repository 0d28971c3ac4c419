//! `slam`, `map` and `navigate` with the visual-inertial estimator, and `gnss`.

use std::fs;

use image::RgbImage;
use noctule_data::write_png;
use serde_json::{Value, json};

use crate::support::{Scratch, messages, number};

const IMU: &str = "world/mav0/imu0/data.csv";

fn flight(settings: &str) -> Scratch {
    let scratch = Scratch::empty();
    scratch.run(format!("data simulate flight -o world --set landmarks=60 --set duration_s=12 {settings}").trim_end());
    scratch
}

fn room(settings: &str) -> Scratch {
    let scratch = Scratch::empty();
    scratch.run(&format!("data simulate stereo -o world --set camera.size=[256,160] --set rate_hz=10 {settings}"));
    scratch
}

/// The result of `slam`, and the trajectory's greatest error. With GNSS it is not aligned.
fn track(scratch: &Scratch, flags: &str) -> (Value, f64) {
    let result = scratch.run(format!("slam world -o path.txt {flags}").trim_end());
    let align = if result["origin"].is_null() { "rigid" } else { "none" };
    (result, number(&scratch.run(&format!("score path.txt world --align {align}")), "ate_max_m"))
}

fn rows(scratch: &Scratch, name: &str) -> Vec<Vec<f64>> {
    let text = String::from_utf8(scratch.read(name)).unwrap();
    text.lines().skip(1).map(|line| line.split([',', ' ']).map(|field| field.parse().unwrap()).collect()).collect()
}

/// `change` gets each row's seconds since the first, and says whether to keep it.
fn rewrite(scratch: &Scratch, name: &str, rows: &[Vec<f64>], change: impl Fn(f64, &mut [f64]) -> bool) {
    let lines = rows.iter().cloned().filter_map(|mut row| {
        change((row[0] - rows[0][0]) / 1e9, &mut row)
            .then(|| Vec::from_iter(row.iter().map(f64::to_string)).join(",") + "\n")
    });
    fs::write(scratch.path(name), String::from_iter(lines)).unwrap();
}

fn said(scratch: &Scratch, arguments: &str) -> String {
    messages(&scratch.command(arguments).output().unwrap())
}

#[test]
fn every_set_of_sensors_tracks_a_flight() {
    for fixes in [false, true] {
        let scratch = flight(&format!("--set rig.cameras=2 --set rig.baseline_m=1 --set gnss.fixes={fixes}"));
        for (stereo, imu, gnss) in [(true, false), (false, true), (true, true)]
            .into_iter()
            .flat_map(|(stereo, imu)| [true, false].map(|gnss| (stereo, imu, gnss)))
            .filter(|(.., gnss)| *gnss || !fixes)
        {
            let (result, error_m) =
                track(&scratch, &format!("--set sensors={{stereo={stereo},imu={imu},gnss={gnss}}}"));
            let expected = [Some(if stereo { "stereo" } else { "mono" }), imu.then_some("imu"), gnss.then_some("gnss")];
            assert_eq!(result["sensors"], json!(Vec::from_iter(expected.into_iter().flatten())));
            assert!(result["lost_frames"] == 0 && error_m < if gnss { 4.0 } else { 1.0 }, "{error_m} {result}");
        }
        scratch.refuses("slam world -o path.txt --set sensors={stereo=false,imu=false}", "one camera alone cannot");
    }
}

#[test]
fn it_starts_in_motion_and_finds_the_biases_but_not_on_a_straight_line() {
    let scratch = flight("--set rest_s=-20");
    let (result, _) = track(&scratch, "--set sensors.gnss=false --states states.csv");
    // A start is accepted with a scale that is good to 15 %.
    let score = scratch.run("score path.txt world --align scaled");
    assert!(
        (number(&score, "scale") - 1.0).abs() < 0.15
            && number(&score, "ate_m") < 1.0
            && number(&result, "lost_frames") < 30.0,
        "{score} {result}"
    );
    let (truth, states) =
        (rows(&scratch, "world/mav0/state_groundtruth_estimate0/data.csv"), rows(&scratch, "states.csv"));
    assert!(
        (0..3).all(|axis| (result["biases"][0][axis].as_f64().unwrap() - truth[2400][11 + axis]).abs() < 1e-3),
        "{result}"
    );
    assert!(states.len() > 1200 && states.windows(2).all(|pair| (pair[1][0] - pair[0][0] - 0.005).abs() < 1e-5));

    let first = scratch.read("path.txt");
    scratch.run("slam world -o path.txt --set sensors.gnss=false --threads 1");
    assert_eq!(scratch.read("path.txt"), first);
    flight("--set rest_s=-20 --set weave=0").refuses("slam world -o path.txt", "too little motion to initialise");
}

#[test]
fn returning_satellites_correct_the_drift_without_a_jump() {
    let scratch = flight("--set duration_s=75 --set gnss.outage_s=[15,55] --set noise_px=1 --set landmarks=35");
    let (result, _) = track(&scratch, "--states states.csv");
    let (truth, states) =
        (rows(&scratch, "world/mav0/state_groundtruth_estimate0/data.csv"), rows(&scratch, "states.csv"));
    let first = ((states[0][0] - truth[0][0] / 1e9) * 200.0).round() as usize;
    let errors =
        Vec::from_iter(states.iter().zip(&truth[first..]).map(|(own, truth)| [own[2] - truth[1], own[3] - truth[2]]));
    let [before_m, after_m] = [54, 74].map(|time_s| errors[200 * time_s - first]).map(|[x, y]| x.hypot(y));
    let jump_m = errors[2400..]
        .windows(2)
        .map(|pair| (pair[1][0] - pair[0][0]).hypot(pair[1][1] - pair[0][1]))
        .fold(0.0, f64::max);
    assert!(before_m > 2.0 && after_m < 1.5 && jump_m < 0.05, "{before_m} {after_m} {jump_m} {result}");
    let [lost_m, found_m] =
        [54, 74].map(|time_s| &states[200 * time_s - first]).map(|state| (state[12] + state[15]).sqrt());
    assert!(before_m < 3.0 * lost_m && found_m < lost_m / 2.0, "{before_m} {lost_m} {found_m}");
}

#[test]
fn a_clock_that_steps_and_a_receiver_without_doppler_do_no_harm() {
    for doppler in [true, false] {
        let scratch =
            flight(&format!("--set duration_s=32 --set gnss.clock_drift_m_per_s=19000 --set gnss.doppler={doppler}"));
        let (result, error_m) = track(&scratch, "");
        assert!(result["parts"] == 1 && !result["origin"].is_null() && error_m < 4.0, "{error_m} {result}");
    }
}

#[test]
fn wrong_units_and_clocks_are_named() {
    let scratch = room("--set duration_s=6 --set laps=0");
    let samples = rows(&scratch, IMU);
    for (columns, factor, complaint) in [(4..7, 1.0 / 9.81, "not units of g"), (1..4, 57.296, "not degrees")] {
        rewrite(&scratch, IMU, &samples, |_, row| {
            row[columns.clone()].iter_mut().for_each(|value| *value *= factor);
            true
        });
        scratch.refuses("slam world -o path.txt", complaint);
    }
    for (ahead_s, complaint) in [(100.0, "set `imu_ahead_s` to the difference"), (-0.4, "not synchronised; add -0.")] {
        rewrite(&scratch, IMU, &samples, |_, row| {
            row[0] += ahead_s * 1e9;
            true
        });
        let said = said(&scratch, "slam world -o path.txt");
        assert!(said.contains(complaint), "{said}");
        let (result, error_m) = track(&scratch, &format!("--set imu_ahead_s={ahead_s}"));
        assert!(result["lost_frames"] == 0 && error_m < 0.05, "{error_m} {result}");
    }
    // An IMU that is mounted otherwise than its file says.
    rewrite(&scratch, IMU, &samples, |_, row| {
        row[1..4].rotate_left(1);
        true
    });
    assert!(said(&scratch, "slam world -o path.txt").contains("the images do not fit the motion"));
}

#[test]
fn short_gaps_are_bridged_and_a_long_one_starts_a_new_part() {
    let scratch = flight("--set duration_s=24");
    let samples = rows(&scratch, IMU);
    rewrite(&scratch, IMU, &samples, |time_s, _| !(8.0..8.3).contains(&time_s));
    assert!(said(&scratch, "slam world -o path.txt --frames :9").contains("the IMU has 1 gaps, the longest of 0.3"));
    let (result, error_m) = track(&scratch, "");
    assert!(result["lost_frames"] == 0 && error_m < 4.0, "{error_m} {result}");

    rewrite(&scratch, IMU, &samples, |time_s, _| !(10.0..12.0).contains(&time_s));
    let said = said(&scratch, "slam world -o path.txt --set sensors.gnss=false");
    assert!(said.contains("the IMU has a gap") && said.contains("has a world frame of its own"), "{said}");
    // GNSS ties the second start to the first.
    let (result, error_m) = track(&scratch, "");
    let poses = rows(&scratch, "path.txt");
    assert!(
        number(&result, "lost_frames") >= 15.0 && error_m < 5.0 && poses[poses.len() - 1][0] - poses[0][0] > 23.0,
        "{error_m} {result}"
    );
}

#[test]
fn a_receiver_on_another_clock_or_day_is_not_believed() {
    let scratch = flight("--set duration_s=30");
    let (path, text) = (scratch.path("world/mav0/gnss0/sensor.yaml"), scratch.read("world/mav0/gnss0/sensor.yaml"));
    let ahead =
        |seconds: i32| fs::write(&path, [text.clone(), format!("ahead_s: {seconds}").into_bytes()].concat()).unwrap();
    ahead(18);
    let said = said(&scratch, "slam world -o path.txt");
    assert!(said.contains("the satellites do not fit the motion"), "{said}");
    ahead(3600);
    scratch.refuses("slam world -o path.txt", "the clocks are not synchronised");
    scratch.run("data simulate flight -o other --seed 1 --set duration_s=1");
    fs::copy(scratch.path("other/mav0/gnss0/broadcast.nav"), scratch.path("world/mav0/gnss0/broadcast.nav")).unwrap();
    scratch.refuses("slam world -o path.txt", "there is no ephemeris for the day");
    scratch.refuses("slam world -o world/mav0/imu0/data.csv --set sensors.gnss=false", "belongs to the sequence");
}

#[test]
fn rendered_images_are_tracked_through_blank_ones_and_mapped() {
    let scratch = room("--set duration_s=5 --set laps=0.25");
    for flags in ["", "--set sensors.imu=false", "--set sensors.stereo=false --pictures drawn"] {
        let (result, error_m) = track(&scratch, flags);
        assert!(number(&result, "lost_frames") < 10.0 && error_m < 0.1, "{flags}: {error_m} {result}");
    }
    assert!(scratch.path("drawn/000049.png").exists());
    let [truth, estimated] = ["", " --poses slam"]
        .map(|flags| scratch.run(&format!("map world -o map.smap --kind tsdf --voxel 0.1{flags}")));
    let share = number(&estimated, "occupied_cells") / number(&truth, "occupied_cells");
    assert!(number(&truth, "occupied_cells") > 1000.0 && (share - 1.0).abs() < 0.25, "{truth} {estimated}");

    for (camera, frame) in [0, 1].into_iter().flat_map(|camera| [30, 31].map(|frame| (camera, frame))) {
        let name = format!("world/mav0/cam{camera}/data/{}.png", 1_750_000_000_000_000_000u64 + frame * 100_000_000);
        assert!(scratch.path(&name).exists());
        write_png(&scratch.path(&name), &RgbImage::new(256, 160)).unwrap();
    }
    for (flags, lost) in [("", 0), ("--set sensors.imu=false", 2)] {
        let (result, error_m) = track(&scratch, flags);
        assert!(result["lost_frames"] == lost && result["parts"] == 1 && error_m < 0.1, "{error_m} {result}");
    }
}

#[test]
fn the_robot_arrives_on_its_own_estimates() {
    let small = "--set trial.tracking.camera.size=[160,120] --set world.goal_m=[-5,1] --model none --trials 1";
    for source in ["estimator", "slam"] {
        let run = &Scratch::empty().run(&format!("navigate henav-room {small} --set trial.tracking.source={source}"))["runs"]
            [0];
        assert!(run["success"] == true && (1e-5..0.2).contains(&number(run, "pose_error_m")), "{source}: {run}");
    }
}

#[test]
fn real_flights_and_drives_are_tracked() {
    let [euroc, kitti] = [Scratch::empty(), Scratch::empty()];
    if euroc.link_real_data("euroc/V1_01_easy") && kitti.link_real_data("kitti_odometry/dataset/sequences/06") {
        let [flight, drive] = [&euroc, &kitti].map(|scratch| {
            assert_eq!(scratch.run("slam real -o path.txt")["lost_frames"], 0);
            scratch.run("score path.txt real")
        });
        assert!(number(&flight, "ate_m") < 0.08, "{flight}");
        assert!(number(&drive, "end_error_m") < 0.02 * number(&drive, "length_m"), "{drive}");
    }
}

#[test]
fn a_single_point_fix_passes_over_reflections_and_feeds_the_estimator() {
    let scratch = flight("--set duration_s=60 --set speed_m_per_s=0 --set rate_hz=1 --set gnss.reflections=0.06");
    let (folder, origin) =
        ("world/mav0/gnss0", [("latitude_deg", 47.4, 2e-5), ("longitude_deg", 8.5, 3e-5), ("height_m", 470.2, 3.0)]);
    let result = scratch.run(&format!("gnss {folder}/receiver.obs {folder}/broadcast.nav -o fixes.csv"));
    assert!(
        origin.iter().all(|(name, value, tolerance)| (number(&result, name) - value).abs() < *tolerance),
        "{result}"
    );
    assert!(number(&result, "rejected_ranges") > 10.0, "{result}");
    scratch.refuses(&format!("gnss {folder}/broadcast.nav {folder}/receiver.obs"), "give the observations first");
    scratch.refuses(&format!("gnss {folder}/receiver.obs {folder}/broadcast.nav --mask 80"), "too few satellites");
    fs::remove_file(scratch.path(&format!("{folder}/receiver.obs"))).unwrap();
    fs::rename(scratch.path("fixes.csv"), scratch.path(&format!("{folder}/data.csv"))).unwrap();
    assert!(
        said(&scratch, "slam world -o path.txt")
            .contains("too little motion, or there were too few satellites, to find north")
    );
}

#[test]
fn a_spike_and_a_wrong_first_fix_do_no_harm_and_swapped_cameras_are_named() {
    let scratch = flight("--set duration_s=16 --set gnss.fixes=true --set rig.cameras=2 --set rig.baseline_m=1");
    rewrite(&scratch, IMU, &rows(&scratch, IMU), |time_s, row| {
        row[4] += if (8.0..8.004).contains(&time_s) { 500.0 } else { 0.0 };
        true
    });
    assert!(track(&scratch, "--set sensors={stereo=false,gnss=false}").1 < 1.0);

    let fixes = "world/mav0/gnss0/data.csv";
    fs::remove_file(scratch.path("world/mav0/gnss0/sensor.yaml")).unwrap();
    rewrite(&scratch, fixes, &rows(&scratch, fixes), |time_s, row| {
        row[1..3].iter_mut().filter(|_| time_s < 1.5).for_each(|degrees| *degrees = time_s.round());
        true
    });
    let result = scratch.run("slam world -o path.txt --states states.csv");
    assert!((result["origin"][0].as_f64().unwrap() - 47.4).abs() < 1e-3, "{result}");
    assert!(rows(&scratch, "states.csv")[0][12] > 0.25, "the first state is no surer than GNSS");

    let [left, right] = [0, 1].map(|camera| format!("world/mav0/cam{camera}/tracks.csv"));
    let swapped = [(&left, scratch.read(&right)), (&right, scratch.read(&left))];
    swapped.into_iter().for_each(|(name, text)| fs::write(scratch.path(name), text).unwrap());
    scratch.refuses("slam world -o path.txt --set sensors.imu=false", "check that they are not swapped");
}

#[test]
fn creeping_far_above_the_ground_is_soon_told_from_rest() {
    let scratch =
        flight("--set rest_s=-20 --set height_m=100 --set speed_m_per_s=0.3 --set weave=0 --set duration_s=30");
    let said = said(&scratch, "slam world -o path.txt --set sensors.gnss=false");
    assert!(
        said.contains("too little motion") && !said.contains("part 2") && rows(&scratch, "path.txt").len() < 100,
        "{said}"
    );
}
