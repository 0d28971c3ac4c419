//! Sequences of depth images: TUM, 7-Scenes and a user's own.

use std::fs;

use image::{ImageBuffer, Luma};
use noctule_data::{SensorFrame, Sequence, SequenceOptions, write_npy};
use noctule_geometry::{Point3, Ranges, Up};
use tempfile::TempDir;

use super::*;

const OWN: &str = "depth = 'd'\ndepth_units_per_m = 1000\nposes = 'poses.txt'\nrate_hz = 2\n[camera]\nfx = 2\nfy = 2\ncx = 0.5\ncy = 0\n";
const IDENTITY: &str = "1 0 0 0 0 1 0 0 0 0 1 0\n";

/// A text file for each name with text, and else an image of 2 × 1 pixels: depths if its name has a `d`.
fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        match (text.is_empty(), name.contains(['d', 'D'])) {
            (false, _) => fs::write(path, text).unwrap(),
            (true, true) => {
                ImageBuffer::<Luma<u16>, _>::from_raw(2, 1, vec![2500u16, 65535]).unwrap().save(path).unwrap()
            }
            (true, false) => write_png(&path, &RgbImage::from_pixel(2, 1, [name.len() as u8; 3].into())).unwrap(),
        }
    }
    folder
}

fn frames(folder: &Path, options: &SequenceOptions) -> Result<(Vec<SensorFrame>, String), String> {
    let read = || {
        let sequence = Sequence::open(folder, options)?;
        anyhow::Ok((
            (0..sequence.frame_count()).map(|index| sequence.frame(index)).collect::<Result<_, _>>()?,
            sequence.notes().join("\n"),
        ))
    };
    read().map_err(|error| format!("{error:#}"))
}

fn small_camera() -> SequenceOptions {
    let mut options = SequenceOptions::default();
    options.intrinsics = Some([2.0, 2.0, 0.5, 0.0]);
    options
}

fn depths(frame: &SensorFrame) -> &[f32] {
    let Ranges::Depth(image) = &frame.ranges else { panic!() };
    image.depths_m()
}

#[test]
fn tum_pairs_by_time_interpolates_poses_and_skips_their_gaps() {
    let depth_list = "# depth\r\n1300000000.05 d/a.png\r\n1300000000.06,d\\b.png\r\n1300000000.5 d/c.png\r\n1300000001.0 d/e.png\r\n1300000002.0 d/f.png\r\n1300000003 d/gone.png";
    let poses = "1300000000.0 0 0 0 0 0 0 1\n1300000000.1\t1 0 0 0 0 0.7071 0.7071\n1300000001.01 5 0 0 0 0 0 1\n1300000002 nan 0 0 0 0 0 1\n";
    let images = ["d/a.png", "d/b.png", "d/c.png", "d/e.png", "d/f.png", "rgb/x.png"].map(|name| (name, ""));
    let folder = folder(
        &[
            &images[..],
            &[("depth.txt", depth_list), ("rgb.txt", "1300000000.058 rgb/x.jpg"), ("groundtruth.txt", poses)],
        ]
        .concat(),
    );
    let (frames, notes) = frames(folder.path(), &small_camera()).unwrap();
    assert_eq!(Vec::from_iter(frames.iter().map(|frame| frame.image.is_some())), [false, true, false]);
    assert_eq!((depths(&frames[0]), frames[2].sensor_to_world.translation.x), (&[0.5, 0.0][..], 5.0));
    assert!(
        (frames[0].sensor_to_world * Point3::new(2f64.sqrt(), 0.0, 0.0) - Point3::new(1.5, 1.0, 0.0)).norm() < 1e-4
    );
    for note in [
        "1 of its files are missing",
        "1 of the 5 depth images have no pose",
        "1 of the 5 depth images have a pose that is not finite",
    ] {
        assert!(notes.contains(note), "{notes}");
    }
}

#[test]
fn seven_scenes_has_a_pose_file_for_each_frame() {
    let folder = folder(&[
        ("camera-intrinsics.txt", "2 0 0.5\n0 2 0\n0 0 1"),
        ("s/frame-000003.depth.png", ""),
        ("s/frame-000003.color.png", ""),
        ("s/frame-000003.pose.txt", "1 0 0 7\n0 1 0 0\n0 0 1 0\n0 0 0 1"),
        ("s/frame-000006.depth.png", ""),
        ("s/frame-000006.pose.txt", &"-1.#INF ".repeat(16)),
    ]);
    let (found, _) = frames(&folder.path().join("s"), &SequenceOptions::default()).unwrap();
    assert!(found.len() == 1 && found[0].image.is_some());
    assert_eq!(
        (depths(&found[0]), found[0].time_s, found[0].sensor_to_world.translation.x),
        (&[2.5, 0.0][..], 0.1, 7.0)
    );
    assert!(frames(folder.path(), &SequenceOptions::default()).unwrap_err().ends_with("/s"));
}

#[test]
fn a_users_own_folder_pairs_by_number_and_takes_any_kind_of_poses() {
    let description = format!("color = 'c/img_*.jpg'\nlabels = 'l'\nup = '-Y'\n{}", OWN.replace("1000", "1"));
    let folder = folder(&[
        ("sequence.toml", &description),
        ("c/img_10.png", ""),
        ("c/img_0009.png", ""),
        ("classes.txt", "a\nb"),
    ]);
    for number in [9, 10] {
        write_npy(&folder.path().join(format!("d/depth{number}.npy")), &[1, 2], &[number as f32, f32::NAN]).unwrap();
    }
    write_png(&folder.path().join("l/10.png"), &GrayImage::from_raw(2, 1, vec![1, 255]).unwrap()).unwrap();
    let mut options = SequenceOptions::default();
    options.labels = true;
    let moved = "1 0 0 3 0 1 0 0 0 0 1 0\n";
    for poses in [
        format!("{IDENTITY}{moved}"),
        format!("{}{moved}{IDENTITY}", IDENTITY.repeat(10)),
        "5 3 0 0 0 0 0 1\n4.5 0 0 0 0 0 0 1".to_owned(),
"5 7 0 0 0 0 0 1\n9 0 0 0 0 0 0 1\n10 3 0 0 0 0 0 1".to_owned(),
"#t [s], p_x [m], p_y [m], p_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z []\n4.5,0,0,0,1,0,0,0\n5,3,0,0,1,0,0,0".to_owned(),
        "time;x;y;z;q_w;q_x;q_y;q_z\n4.5;0;0;0;1;0;0;0\n5;3;0;0;1;0;0;0".to_owned(),
    ] {
        fs::write(folder.path().join("poses.txt"), poses).unwrap();
        let (found, _) = frames(folder.path(), &options).unwrap();
        let summary = |frame: &SensorFrame| {
            (
                depths(frame)[0],
                frame.image.as_ref().unwrap().as_raw()[0],
                frame.labels.clone(),
                frame.sensor_to_world * Point3::new(0.0, 1.0, 2.0),
            )
        };
        assert_eq!(
            Vec::from_iter(found.iter().map(summary)),
            [(9.0, 14, vec![], Point3::new(0.0, 1.0, 2.0)), (10.0, 12, vec![1, 255], Point3::new(3.0, 1.0, 2.0))]
        );
    }
    assert_eq!(Sequence::open(&folder.path().join("sequence.toml"), &options).unwrap().up(), Up::MinusY);
}

#[test]
fn names_sort_as_numbers_and_times_are_checked() {
    let (description, poses) = (OWN.replace("'d'", "'D'\ntimes = 't.txt'"), IDENTITY.repeat(3));
    let folder = folder(&[
        ("sequence.toml", &description),
        ("poses.txt", &poses),
        ("d/2_5.png", ""),
        ("d/10_7.png", "damaged"),
        ("d/1_4.png", ""),
    ]);
    let open = |times: &str| {
        fs::write(folder.path().join("t.txt"), times).unwrap();
        Sequence::open(folder.path(), &SequenceOptions::default()).map_err(|error| error.to_string())
    };
    let sequence = open("1700000000000\n1700000000250\n").unwrap();
    assert!(sequence.frame(1).unwrap().time_s == 1_700_000_000.25 && sequence.frame(2).is_err());
    assert!(sequence.notes()[0].contains("2 times for 3 frames"));
    for (times, expected) in [("", "has no times"), ("1\n#N/A\n3", "line 2"), ("2\n1\n3", "line 2")] {
        assert!(open(times).unwrap_err().contains(expected));
    }
}

#[test]
fn mistakes_are_named() {
    let edited = |from: &str, to: &str| ("sequence.toml", OWN.replace(from, to));
    for ((name, text), expected) in [
        (edited("depth_units_per_m = 1000\n", ""), "`depth_units_per_m`: give it"),
        (edited("1000", "1"), "the median depth is 2500.0000 m"),
        (edited("1000", "1000000"), "not plausible"),
        (edited("poses =", "pose ="), "line 3: `pose`: unknown key; did you mean `poses`?"),
        (edited("poses = 'poses.txt'", ""), "--poses FILE"),
        (edited("'d'", "'c'"), "cannot hold depths"),
        (edited("'d'", "'e'"), "cannot read the folder"),
        (edited("cx = 0.5", "cx = 320"), "does not suit an image of 2x1"),
        (edited("fx = 2", "fx = 0"), "in pixels"),
        (edited("rate_hz = 2", "color = 'c'"), "do not belong together"),
        (edited("rate_hz = 2", "version = 2"), "update Noctule"),
        (("poses.txt", "50 0 0 0 0 0 0 1".into()), "the poses run from 50 s to 50 s, and the frames from 0 s"),
        (("poses.txt", "0 0 0 0 1 2 3 1".into()), "line 1: the quaternion has length"),
        (("poses.txt", "0 0 5 0 0 0 0 0 1".into()), "there are 9 numbers"),
        (("poses.txt", "0 0,5 0 0 0 0 1".into()), "`0,5` has a comma"),
        (("poses.txt", "1 0 0 0 0 1 0 0 0 0 1 0 4 5 6 1".into()), "row by row"),
        (("d/000.png", "".into()), "are the same frame"),
        (("d/0.png", "text".into()), "not a depth image"),
    ] {
        let folder =
            folder(&[("sequence.toml", OWN), ("d/0.png", ""), ("c/5.png", ""), ("poses.txt", IDENTITY), (name, &text)]);
        let error = frames(folder.path(), &SequenceOptions::default()).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn real_depths_open_at_their_own_scale_and_no_other() {
    let Some(root) = real_data(".") else { return };
    for (name, count, wrong_scale) in [
        ("7scenes/redkitchen/seq-01", 160, 5000.0),
        ("tum_rgbd/rgbd_dataset_freiburg1_rpy", 120, 1.0),
        ("7scenes/redkitchen/seq-01", 160, 200.0),
    ] {
        let mut options = SequenceOptions::default();
        let sequence = Sequence::open(&root.join(name), &options).unwrap();
        assert_eq!(sequence.frame_count(), count, "{:?}", sequence.notes());
        options.depth_units_per_m = Some(wrong_scale);
        assert!(Sequence::open(&root.join(name), &options).unwrap_err().to_string().contains("--depth-scale"));
    }
}
