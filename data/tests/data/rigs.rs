//! Sequences in EuRoC's layout.

use std::fs;

use noctule_data::{RigFrame, RigOptions, RigSequence};
use noctule_geometry::Vector3;

const PLACE: &str = "T_BS:\n  data: [0, -1, 0, 1,\n         1, 0, 0, 2,\n         0, 0, 1, 3,\n         0, 0, 0, 1]\n";
const FILES: [(&str, &str); 6] = [
    (
        "cam0/sensor.yaml",
        "resolution: [640, 480]\nintrinsics: [400, 400.0, 3.2e2, 240] #fu\nT_BS:\n  data: [1,0,0,1, 0,1,0,2.5, 0,0,1,3, 0,0,0,1]",
    ),
    ("cam0/tracks.csv", "time,id,x,y\n1000000000,7,10.5,20\n1000000000,8,30,40\n1100000000,7,11,21\n"),
    (
        "imu0/sensor.yaml",
        "%YAML:1.0\ngyroscope_noise_density: 1e-4\ngyroscope_random_walk: 2e-5\naccelerometer_noise_density: 2e-3\naccelerometer_random_walk: 3e-3\nPLACE",
    ),
    ("imu0/data.csv", "#t\n1000000000,0,0,0.1,0,0,9.8\n1005000000,0,0,0.2,0,0,9.8\n"),
    ("gnss0/sensor.yaml", "ahead_s: 18\n"),
    ("gnss0/data.csv", "19.05,47.4,8.5,450\n"),
];

fn open(change: impl Fn(&str) -> String) -> Result<RigSequence, String> {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in FILES {
        let path = folder.path().join("MAV0").join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, change(&text.replace("PLACE", PLACE))).unwrap();
    }
    RigSequence::open(folder.path(), &RigOptions::default()).map_err(|error| format!("{error:#}"))
}

#[test]
fn the_imu_becomes_the_body_however_the_files_were_saved() {
    let spreadsheet = |text: &str| {
        format!(
            "\u{feff}{}",
            if text.contains(':') { text.to_owned() } else { text.replace(',', ";") }.replace('\n', "\r\n")
        )
    };
    for sequence in [open(str::to_owned), open(spreadsheet)].map(Result::unwrap) {
        assert!((sequence.rig().cameras[0].camera_to_body.translation.vector - Vector3::x() * 0.5).norm() < 1e-12);
        assert_eq!((sequence.times_s(), sequence.imu()[1].rate_rad_per_s.z), (vec![1.0, 1.1], 0.2));
        assert!(
            (sequence.gnss().fixes[0].0 - 1.05).abs() < 1e-9 && sequence.rig().imu.unwrap().random_walk == [2e-5, 3e-3]
        );
        assert!(
            matches!(sequence.frame(0).unwrap(), RigFrame::Tracks(tracks) if tracks.len() == 2 && tracks[0].pixel == [10.5, 20.0])
        );
    }
}

#[test]
fn each_fault_names_its_file_and_its_cure() {
    for (good, bad, complaint) in [
        ("0,0,0.2", "0,0,0,2", "data.csv, line 3: there are 8 numbers"),
        ("1005000000", "1000000000", "data.csv, line 3: the time is not after"),
        ("0.2,", "nan,", "line 3: `NaN` is not a finite number"),
        ("[640, 480]", "[64, 48]", "sensor.yaml: `intrinsics` has a centre that does not suit"),
        ("#fu", "\ndistortion_model: equidistant", "undistort the images"),
        ("400.0", "400,0", "`intrinsics` must be given, as [fx, fy, cx, cy]"),
        ("0,1,0,2.5", "0,2,0,2.5", "`T_BS` is wrong"),
        ("gyroscope_random_walk", "gyro_walk", "`gyroscope_random_walk` must be given"),
        ("ahead_s: 18", "a: &a [1]\nb: *a", "line 2: write the value out"),
        ("ahead_s: 18", "ahead_s: [18", "sensor.yaml"),
        ("#fu", "\ndistortion_model: radtan", "`distortion_coefficients` must be"),
        ("0,0,1,3, 0,0,0,1", "0,0,1,0, 0,0,3,1", "`T_BS` is wrong"),
        ("#t\n", "time,ax,ay,az,wx,wy,wz\n", "the columns are in another order"),
        ("19.05,", "time,Longitude,Latitude,height\n19.05,", "the columns are in another order"),
        ("1005000000", "1000005000", "give them in nanoseconds or in seconds"),
        ("ahead_s: 18", "", "the clocks are not synchronised"),
        ("47.4", "4724.0", "line 1: give latitude and longitude in degrees"),
    ] {
        let error = open(|text| text.replace(good, bad)).unwrap_err();
        assert!(error.contains(complaint), "{error}");
    }
}

#[test]
fn whole_seconds_and_kalibrs_name_for_the_distortion_are_understood() {
    let sequence = open(|text| {
        text.replace("19.05,47.4,8.5,450", "19,1,2,3\n20,1,2,3").replace("#fu", "\ndistortion_coeffs: [-0.2, 0, 0, 0]")
    })
    .unwrap();
    assert_eq!((sequence.gnss().fixes[1].0, sequence.rig().cameras[0].distortion.0[0]), (2.0, -0.2));
}
