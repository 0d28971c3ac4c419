//! The `noctule-robot` command, on a bag of a robot that stands before a wall.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::Path;
use std::process::Command;

use noctule_data::ros::{
    CameraInfo, Header, Image, Message, Odometry, Placement, PoseStamped, Text, TfMessage, TransformStamped,
};
use noctule_geometry::{Point3, Pose};
use noctule_mapping::{Map, Occupancy};
use serde_json::Value;

const START_S: f64 = 1.7e9;

fn put<M: Message>(writer: &mut mcap::Writer<File>, topic: &str, time_s: f64, message: &M) {
    let schema = writer.add_schema(M::TYPE, "ros2msg", b"").unwrap();
    let channel_id = writer.add_channel(schema, topic, "cdr", &BTreeMap::new()).unwrap();
    // The recorder's clock is not the robot's.
    let log_time = ((time_s - START_S) * 1e9) as u64;
    let header = mcap::records::MessageHeader { channel_id, sequence: 0, log_time, publish_time: log_time };
    writer.write_to_known_channel(&header, &message.encode().unwrap()).unwrap();
}

/// It stands at x = 10 and faces a wall at x = 13.02. Its goal is 1.5 m ahead. Its odometry ends after 1 s of 2.
fn folder_with_bag() -> tempfile::TempDir {
    folder_with(|step| (step <= 50).then_some(f64::from(step) / 50.0))
}

/// For each of 100 steps, the odometry's time if there is any.
fn folder_with(odometry_s: impl Fn(i32) -> Option<f64>) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = mcap::Writer::new(File::create(folder.path().join("a.mcap")).unwrap()).unwrap();
    let transform = Placement { position: [0.0, 0.0, 0.2], orientation: [-0.5, 0.5, -0.5, 0.5] };
    let mount =
        TransformStamped { header: Header::new(0.0, "base_link"), child_frame_id: "camera".to_owned(), transform };
    put(&mut writer, "/tf_static", START_S, &TfMessage { transforms: vec![mount] });
    for (step, time_s) in (0..100).map(|step| (step, START_S + f64::from(step) / 50.0)) {
        let pose = Placement::of(&Pose::translation(10.0, 0.0, 0.0));
        if let Some(stamp_s) = odometry_s(step) {
            let header = Header::new(START_S + stamp_s, "odom");
            put(
                &mut writer,
                "/odom",
                time_s,
                &Odometry { header, pose, child_frame_id: "base_link".to_owned(), ..Default::default() },
            );
        }
        if step % 10 == 0 {
            let (header, k) = (Header::new(time_s, "camera"), [40.0, 0.0, 31.5, 0.0, 40.0, 23.5, 0.0, 0.0, 1.0]);
            let info = CameraInfo { header: header.clone(), width: 64, height: 48, k, ..Default::default() };
            put(&mut writer, "/camera/depth/camera_info", time_s, &info);
            let (encoding, data) = ("32FC1".to_owned(), 3.02_f32.to_le_bytes().repeat(64 * 48));
            put(
                &mut writer,
                "/camera/depth/image_rect_raw",
                time_s,
                &Image { header, width: 64, height: 48, step: 256, encoding, data, is_bigendian: 0 },
            );
        }
        if step == 15 {
            let pose = Placement::of(&Pose::translation(1.5, 0.0, 0.0));
            put(&mut writer, "/goal_pose", time_s, &PoseStamped { header: Header::new(0.0, "base_link"), pose });
            ["a.mcap", "sconet"]
                .into_iter()
                .for_each(|name| put(&mut writer, "/noctule/model", time_s, &Text { data: name.to_owned() }));
        }
    }
    writer.finish().unwrap();
    folder
}

fn robot(folder: &Path, words: &str) -> Value {
    let program = Command::new(env!("CARGO_BIN_EXE_noctule-robot"))
        .current_dir(folder)
        .arg("--json")
        .args(words.split(' '))
        .output();
    serde_json::from_slice(&program.unwrap().stdout).unwrap()
}

#[test]
fn replay_maps_plans_swaps_models_and_halts_without_a_pose_and_repeats_exactly() {
    let folder = folder_with_bag();
    let (result, place) =
        (robot(folder.path(), "replay robot a.mcap --setpoints first.csv"), |name| folder.path().join(name));
    let counts = ["frames", "mapped_frames", "frames_without_pose", "swapped_models", "refused_models"]
        .map(|name| result[name].as_u64());
    assert_eq!(counts, [10, 6, 4, 1, 1].map(Some), "{result}");
    assert!(result["status"] == "halted" && result["error"].is_null(), "{result}");
    let map = Map::load(&place("map.smap")).unwrap();
    assert_eq!(
        [12.0, 13.02, 13.5].map(|x| map.octree().occupancy(&Point3::new(x, 0.04, 0.24))),
        [Occupancy::Free, Occupancy::Occupied, Occupancy::Unknown]
    );

    let text = std::fs::read_to_string(place("first.csv")).unwrap();
    let row_at = |time: &str| Vec::from_iter(text.lines().find(|line| line.starts_with(time)).unwrap().split(','));
    let (resting, driving, lost) = (row_at("1700000000.2"), row_at("1700000000.6"), row_at("1700000001.5"));
    assert_eq!(resting[1..7], ["ground", "1", "10.0000", "0.0000", "0.2000", "0.0000"]);
    assert!(driving[6].parse::<f32>().unwrap() > 0.3 && lost[2] == "0", "{driving:?} {lost:?}");

    robot(folder.path(), "replay robot a.mcap --setpoints second.csv");
    assert_eq!(std::fs::read_to_string(place("second.csv")).unwrap(), text);
    assert_eq!(std::fs::read(place("earlier-1/map.smap")).unwrap(), std::fs::read(place("map.smap")).unwrap());
}

#[test]
fn a_config_names_its_parts_and_its_files_from_where_it_is() {
    let folder = folder_with_bag();
    let text =
        "[Output]\r\nmaps = ['coarse.bt']\r\n[map]\r\nvoxel_m = 0.25\r\n[navigation]\r\ninherits = 'planner.toml'\r\n";
    std::fs::create_dir(folder.path().join("etc")).unwrap();
    std::fs::write(folder.path().join("etc/robot.toml"), text).unwrap();
    std::fs::write(folder.path().join("etc/planner.toml"), "inherits = 'agrnav'\nvehicle.radius_m = 0.3").unwrap();
    assert!(robot(folder.path(), "replay etc/robot.toml a.mcap --setpoints a.csv")["error"].is_null());
    assert_eq!(Map::load(&folder.path().join("etc/coarse.bt")).unwrap().octree().voxel_m(), 0.25);
    assert!(std::fs::read_to_string(folder.path().join("a.csv")).unwrap().contains(",10.0000,0.0000,0.3000,"));
}

#[test]
fn mistakes_are_refused_with_their_place_and_cure() {
    let folder = folder_with_bag();
    std::fs::write(folder.path().join("bad.toml"), "\n[navigation.vehicle]\nradius = 1").unwrap();
    let cases = [
        ("bad.toml a.mcap", "bad.toml, line 3: `vehicle.radius`"),
        ("henav a.mcap", "is not a robot config"),
        ("robot a.mcap --set topics.odometry=/odomm", "did you mean `/odom`"),
        ("robot a.mcap --set topics.odometry=/goal_pose", "takes it for a nav_msgs/msg/Odometry"),
        ("robot a.mcap --set topics.goal=a-b", "is not a ROS name"),
        ("robot a.mcap --set topics.scan=/points", "second range sensor"),
        ("robot a.mcap --set frames.world=map", "TF does not join `camera` and `map`"),
        ("robot a.mcap --set px4.address=drone", "IP address and port"),
        ("robot a.mcap --set ros.network=wifi", "\"loopback\", \"all\""),
        ("robot a.mcap --set map.voxel_m=0", "--set map.voxel_m=0"),
        ("robot a.mcap -o map.json", "needs labels"),
        ("robot bad.toml", "not an MCAP file"),
    ];
    for (words, expected) in cases {
        let result = robot(folder.path(), &format!("replay {words} --set navigation.perception.model=none"));
        assert!(result["error"].as_str().is_some_and(|error| error.contains(expected)), "{words}: {result}");
    }
    assert!(!folder.path().join("map.smap").exists());
}

#[test]
fn it_times_a_model_and_prints_configs_that_it_reads_back() {
    let (folder, model) =
        (tempfile::tempdir().unwrap(), Path::new(env!("CARGO_MANIFEST_DIR")).join("models/sconet.onnx"));
    std::fs::copy(model, folder.path().join("a.onnx")).unwrap();
    assert!(robot(folder.path(), "bench a.onnx --runs 2")["median_ms"].as_f64().unwrap() > 0.0);
    let printed = robot(folder.path(), "config robot-mapper");
    std::fs::write(folder.path().join("own.toml"), printed["toml"].as_str().unwrap()).unwrap();
    assert_eq!(robot(folder.path(), "config own.toml"), printed);
    assert!(robot(folder.path(), "completions bash")["script"].as_str().unwrap().contains("replay"));
}

#[test]
fn it_records_for_rerun_or_says_that_it_was_built_without() {
    let folder = folder_with_bag();
    let words = "replay robot a.mcap --set navigation.perception.model=none --rerun a.rrd".split(' ');
    let output = Command::new(env!("CARGO_BIN_EXE_noctule-robot")).current_dir(&folder).args(words).output().unwrap();
    if cfg!(feature = "rerun") {
        assert!(output.status.success() && folder.path().join("a.rrd").metadata().unwrap().len() > 10_000);
    } else {
        assert!(String::from_utf8_lossy(&output.stderr).contains("--features rerun"));
    }
}

#[test]
fn a_goal_does_not_outlive_a_clock_that_is_set_back() {
    let folder = folder_with(|step| Some(f64::from(step) / 50.0 - if step > 90 { 1.5 } else { 0.0 }));
    let result = robot(folder.path(), "replay robot a.mcap --set navigation.perception.model=none");
    assert_eq!(result["status"], "idle", "{result}");
}
