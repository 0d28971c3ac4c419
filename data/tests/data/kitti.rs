use std::fs;

use noctule_data::{Sequence, SequenceOptions};
use noctule_geometry::{Point3, Ranges};
use tempfile::TempDir;

use super::*;

const CALIBRATION: &str = "P2: 100 0 50 30 0 100 20 0 0 0 1 0\r\nTr: 0 -1 0 0 0 0 -1 0 1 0 0 -0.5\r\n";
/// The camera starts 5 m along its z axis, and moves 2 m further and 1 m to its right.
const POSES: &str = "\u{feff}1 0 0 0 0 1 0 0 0 0 1 5\n1,0,0,1,0,1,0,0,0,0,1,7\n1 0 0 0 0 1 0 0 0 0 1 9\n\n";

fn sequence(changes: &[(&str, &str)]) -> (TempDir, anyhow::Result<Sequence>) {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("velodyne")).unwrap();
    for frame in 0..2 {
        fs::write(
            folder.path().join(format!("velodyne/00000{frame}.bin")),
            [10.5f32, 2.0, -1.0, 0.3].map(f32::to_le_bytes).concat(),
        )
        .unwrap();
    }
    write_png(&folder.path().join("image_2/000001.png"), &RgbImage::new(100, 40)).unwrap();
    for (name, text) in [("calib.txt", CALIBRATION), ("poses.txt", POSES)].iter().chain(changes) {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let sequence = Sequence::open(folder.path(), &SequenceOptions::default());
    (folder, sequence)
}

#[test]
fn worked_example_of_poses_and_projection() {
    let (_folder, sequence) = sequence(&[]);
    let sequence = sequence.unwrap();
    assert!(sequence.frame_count() == 2 && sequence.notes()[0].contains("3 poses for 2 scans"));
    let frame = sequence.frame(1).unwrap();
    assert!((frame.sensor_to_world * Point3::origin() - Point3::new(2.0, -1.0, 0.0)).norm() < 1e-12);
    // In the camera's frame the point is (-2, 1, 10), so u = (-200 + 500 + 30) / 10 and v = (100 + 200) / 10.
    assert_eq!((frame.pixels, frame.time_s), (vec![Some(30 * 100 + 33)], 0.1));
    assert!(sequence.frame(0).unwrap().image.is_none());
}

#[test]
fn a_scan_whose_pose_is_not_finite_is_left_out_and_a_later_part_can_keep_the_frame() {
    let (_kept, earlier) = sequence(&[]);
    let earlier = earlier.unwrap();
    let (folder, later) = sequence(&[("poses.txt", "1 0 0 nan 0 1 0 0 0 0 1 0\n1 0 0 1 0 1 0 0 0 0 1 7")]);
    let (later, mut options) = (later.unwrap(), SequenceOptions::default());
    assert!(
        later.frames_without_pose() == 1
            && later.notes()[0].contains("1 of the 2 scans have a pose that is not finite")
    );
    assert!(later.frame(0).unwrap().sensor_to_world.translation.vector.norm() < 1e-12);
    options.poses_to_world = earlier.poses_to_world();
    assert_eq!(
        Sequence::open(folder.path(), &options).unwrap().frame(0).unwrap().sensor_to_world,
        earlier.frame(1).unwrap().sensor_to_world
    );
}

#[test]
fn points_take_semantic_kittis_classes_or_those_of_a_list() {
    let ((folder, _), mut options) = (sequence(&[]), SequenceOptions::default());
    options.labels = true;
    assert!(Sequence::open(folder.path(), &options).unwrap_err().to_string().contains("has no labels"));
    fs::create_dir(folder.path().join("labels")).unwrap();
    let class_of = |id: u32| {
        fs::write(folder.path().join("labels/000001.label"), (id | 7 << 16).to_le_bytes()).unwrap();
        let sequence = Sequence::open(folder.path(), &options).unwrap();
        sequence.frame(1).map_or_else(
            |error| error.to_string(),
            |frame| sequence.classes().unwrap().name(frame.labels[0]).to_owned(),
        )
    };
    assert_eq!([252, 0, 99].map(class_of), ["car", "unlabelled", "unlabelled"]);
    assert!(class_of(3).contains("point 0 has the unknown id 3"));
    fs::write(folder.path().join("classes.txt"), "1 reed\n3 pond\n").unwrap();
    assert_eq!(class_of(3), "pond");
}

#[test]
fn bad_files_are_named_when_the_sequence_is_opened() {
    for (name, text, expected) in [
        ("velodyne/000001.bin", "short", "000001.bin: 5 bytes are not a whole number"),
        ("poses.txt", "1 0 0 0 0 1 0 0 0 0 1 0\n1 0 0", "poses.txt, line 2: there are 3 numbers"),
        ("poses.txt", "1 0 0 nan 0 1 0 0 0 0 1 0", "none of the scans has a finite pose"),
        ("velodyne/scan.bin", "", "scan.bin is not named by its frame number"),
        ("poses.txt", "2 0 0 0 0 1 0 0 0 0 1 0", "not a rotation"),
        ("poses.txt", "", "has no poses"),
        ("calib.txt", "P0: 1", "has no `Tr:` line"),
    ] {
        let error = format!("{:#}", sequence(&[(name, text)]).1.unwrap_err());
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn real_scans_line_up_under_their_poses() {
    let Some(folder) = real_data("semantickitti/dataset/sequences/08") else { return };
    let sequence = Sequence::open(&folder, &SequenceOptions::default()).unwrap();
    let wall_cells = |frame: usize, is_posed: bool| -> std::collections::HashSet<[i32; 3]> {
        let frame = sequence.frame(frame).unwrap();
        let Ranges::Points(points) = &frame.ranges else { panic!() };
        let place = |point: &Point3<f32>| if is_posed { frame.sensor_to_world * point.cast() } else { point.cast() };
        points
            .iter()
            .filter(|point| point.z > -1.0)
            .map(|point| place(point).map(|value: f64| (value / 0.4).floor() as i32).into())
            .collect()
    };
    let [posed, unposed] =
        [true, false].map(|is_posed| wall_cells(0, is_posed).intersection(&wall_cells(9, is_posed)).count());
    assert!(posed > 3 * unposed, "{posed} against {unposed}");
    assert!(
        Sequence::open(folder.ancestors().nth(3).unwrap(), &SequenceOptions::default())
            .unwrap_err()
            .to_string()
            .contains("sequences/02")
    );
}
