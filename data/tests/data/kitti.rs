use std::fs;

use noctule_data::KittiSequence;
use noctule_geometry::Point3;
use tempfile::TempDir;

use super::*;

const CALIBRATION: &str = "P2: 100 0 50 30 0 100 20 0 0 0 1 0\r\nTr: 0 -1 0 0 0 0 -1 0 1 0 0 -0.5\r\n";
/// The camera starts 5 m along its z axis, and moves 2 m further and 1 m to its right.
const POSES: &str = "\u{feff}1 0 0 0 0 1 0 0 0 0 1 5\n1,0,0,1,0,1,0,0,0,0,1,7\n1 0 0 0 0 1 0 0 0 0 1 9\n\n";

fn sequence(changes: &[(&str, &str)]) -> (TempDir, anyhow::Result<KittiSequence>) {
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
    let sequence = KittiSequence::open(folder.path());
    (folder, sequence)
}

#[test]
fn worked_example_of_poses_and_projection() {
    let (_folder, sequence) = sequence(&[]);
    let sequence = sequence.unwrap();
    assert!(sequence.frame_count() == 2 && sequence.notes()[0].contains("3 poses for 2 scans"));
    let (scan, image) = (sequence.scan(1).unwrap(), sequence.image(1).unwrap().unwrap());
    assert!((scan.lidar_to_world * Point3::origin() - Point3::new(2.0, -1.0, 0.0)).norm() < 1e-12);
    // In the camera's frame the point is (-2, 1, 10), so u = (-200 + 500 + 30) / 10 and v = (100 + 200) / 10.
    assert_eq!(sequence.camera().unwrap().pixel(&scan.points[0], &image), Some([33, 30]));
    assert!(sequence.image(0).unwrap().is_none());
}

#[test]
fn bad_files_are_named_when_the_sequence_is_opened() {
    for (name, text, expected) in [
        ("velodyne/000001.bin", "short", "000001.bin: 5 bytes are not a whole number"),
        ("poses.txt", "1 0 0 0 0 1 0 0 0 0 1 0\n1 0 0", "poses.txt, line 2: there are 3 numbers"),
        ("poses.txt", "1 0 0 nan 0 1 0 0 0 0 1 0", "line 1: `nan` is not a finite number"),
        ("poses.txt", "2 0 0 0 0 1 0 0 0 0 1 0", "not a rotation"),
        ("poses.txt", "", "no scan has a pose"),
        ("calib.txt", "P0: 1", "has no `Tr:` line"),
    ] {
        let error = format!("{:#}", sequence(&[(name, text)]).1.unwrap_err());
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn real_scans_line_up_under_their_poses() {
    let Some(folder) = real_data("semantickitti/dataset/sequences/08") else { return };
    let sequence = KittiSequence::open(&folder).unwrap();
    let wall_cells = |frame: usize, is_posed: bool| -> std::collections::HashSet<[i32; 3]> {
        let scan = sequence.scan(frame).unwrap();
        let place = |point: &Point3<f32>| if is_posed { scan.lidar_to_world * point.cast() } else { point.cast() };
        scan.points
            .iter()
            .filter(|point| point.z > -1.0)
            .map(|point| place(point).map(|value: f64| (value / 0.4).floor() as i32).into())
            .collect()
    };
    let [posed, unposed] =
        [true, false].map(|is_posed| wall_cells(0, is_posed).intersection(&wall_cells(9, is_posed)).count());
    assert!(posed > 3 * unposed, "{posed} against {unposed}");
    assert!(KittiSequence::open(folder.ancestors().nth(3).unwrap()).unwrap_err().to_string().contains("sequences/02"));
}
