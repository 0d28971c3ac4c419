//! Files that a reader could easily misread.

use noctule_data::ros::NavSatFix;

use super::samples::{IMU_NOISE, SAMPLES};

/// Reads a sample with one file replaced.
fn read_with(sample: &str, file: &str, content: impl AsRef<[u8]>) -> Result<String, String> {
    let (sample, folder) = (SAMPLES.iter().find(|own| own.name == sample).unwrap(), tempfile::tempdir().unwrap());
    sample.write(folder.path());
    std::fs::write(folder.path().join(file), content).unwrap();
    (sample.read)(folder.path()).map_err(|error| format!("{error:#}"))
}

fn assert_refused(cases: &[(&str, &str, &str, &str)]) {
    let failures = Vec::from_iter(cases.iter().filter_map(|&(sample, file, content, complaint)| {
        let error = read_with(sample, file, content).err();
        let is_clear = error.as_ref().is_some_and(|error| error.contains(file) && error.contains(complaint));
        (!is_clear).then(|| format!("{file}, {complaint}: {error:?}"))
    }));
    assert!(failures.is_empty(), "{failures:#?}");
}

#[test]
fn what_a_spreadsheet_has_lost_is_not_guessed() {
    let rounded = |rest: &str| format!("1300000000 {rest}\n").repeat(3);
    assert_refused(&[
        ("euroc_tracks", "gnss0/data.csv", "1616155182600000000;47,4;8,5;450", "line 1: `47,4` has a comma"),
        ("euroc_tracks", "gnss0/data.csv", "1616155182600000000,,,45,2,4", "line 1: a cell is empty"),
        ("euroc_tracks", "cam0/tracks.csv", "1.61616E+18,7,1,2\n1.61616E+18,7,2,2", "line 2: the id 7 is given twice"),
        ("tum", "groundtruth.txt", &rounded("0 0 0 0 0 0 1"), "with all their digits"),
        ("tum", "depth.txt", &rounded("d/a.png"), "with all their digits"),
        ("kitti", "times.txt", &rounded(""), "with all their digits"),
        ("kitti", "poses.txt", "#N/A;#N/A\n1 0 0 0 0 1 0 0 0 0 1 0", "line 1: `#N/A` is not a number"),
    ]);
}

#[test]
fn a_first_pose_that_windows_wrote_as_lost_is_not_taken_for_titles() {
    let read = |lost: &str| read_with("kitti_stereo", "poses.txt", lost.repeat(12) + "\n1 0 0 3 0 1 0 0 0 0 1 0");
    assert_eq!(read("-nan(ind) "), Ok(read("nan ").unwrap()));
}

#[test]
fn a_quoted_comment_is_not_a_class() {
    let read = |text: &str| read_with("images", "classes.csv", text);
    assert_eq!(read("\"# floor, then wall\"\nfloor\nwall"), Ok(read("floor\nwall").unwrap()));
}

#[test]
fn numbers_that_would_overflow_are_refused() {
    let far = "over 10^12 m";
    assert_refused(&[
        ("kitti", "poses.txt", "0.6 -0.8 0 1.7e308 0.8 0.6 0 1.7e308 0 0 1 0", far),
        ("kitti", "calib.txt", "Tr: 1 0 0 1e308 0 1 0 0 0 0 1 0", far),
        ("kitti_stereo", "calib.txt", "P0: 1e-320 0 7 1 0 20 7 0 0 0 1 0", "must be in pixels"),
        ("kitti_stereo", "calib.txt", "P0: 20 0 7 0 0 20 7 0 0 0 1 1e308", far),
        (
            "euroc_tracks",
            "imu0/sensor.yaml",
            &format!("{IMU_NOISE}T_BS: [1,0,0,1e308, 0,1,0,0, 0,0,1,0, 0,0,0,1]"),
            far,
        ),
        ("g2o", "planar.g2o", "EDGE_SE2 0 1 1e308 0 0 1 0 0 1 0 1", far),
    ]);
}

#[test]
fn a_fix_of_infinite_variance_is_none() {
    let fix = |variance| {
        NavSatFix { position_covariance: [variance; 9], position_covariance_type: 2, ..Default::default() }.fix()
    };
    assert!(fix(4.0).unwrap().deviation_m == [2.0; 2] && fix(f64::INFINITY).is_none());
}
