use std::fs;

use noctule_data::{Needs, Voxelization, check, voxelize};
use noctule_runtime::IGNORE;
use tempfile::TempDir;

use super::*;

/// Two scans, the second from 2 m further on. The grid has 1 m voxels from (0, -4, -4).
fn voxelised() -> (TempDir, Voxelization) {
    let folder = tempfile::tempdir().unwrap();
    let sequence = folder.path().join("08");
    let first = [
        ([5.5, 0.5, 0.5], 40),
        ([5.6, 0.5, 0.5], 252 + (7 << 16)),
        ([9.5, -3.5, 2.5], 0),
        ([f32::NAN, 0.0, 0.0], 10),
        ([1.5, 0.5, 0.5], 10),
    ];
    let second = [([3.5, 0.5, 0.6], 252), ([10.5, 3.5, -3.5], 50)];
    for (frame, scan) in [&first[..], &second].into_iter().enumerate() {
        let points =
            Vec::from_iter(scan.iter().flat_map(|([x, y, z], _)| [*x, *y, *z, 0.0]).flat_map(f32::to_le_bytes));
        noctule_configs::write_atomic(&sequence.join(format!("velodyne/00000{frame}.bin")), &points).unwrap();
        noctule_configs::write_atomic(
            &sequence.join(format!("labels/00000{frame}.label")),
            &Vec::from_iter(scan.iter().flat_map(|point| u32::to_le_bytes(point.1))),
        )
        .unwrap();
    }
    fs::write(sequence.join("calib.txt"), "Tr: 0 -1 0 0 0 0 -1 0 1 0 0 0").unwrap();
    fs::write(sequence.join("poses.txt"), "1 0 0 0 0 1 0 0 0 0 1 0\n1 0 0 0 0 1 0 0 0 0 1 2").unwrap();
    let mut settings = Voxelization::default();
    (settings.grid.size, settings.grid.voxel_m, settings.grid.origin_m) = ([16, 8, 8], 1.0, [0.0, -4.0, -4.0]);
    assert_eq!(voxelize(&sequence, &folder.path().join("out"), &settings, |_, _| ()).unwrap().samples, 2);
    (folder, settings)
}

#[test]
fn worked_example_of_inputs_targets_and_invalid_voxels() {
    let (folder, settings) = voxelised();
    let dataset = open(&folder.path().join("out"));
    assert_eq!((dataset.grid(), Vec::from_iter(dataset.splits())), (Some(&settings.grid), vec!["val"]));
    let (scene, at) =
        (dataset.read_scene(&dataset.samples()[0], Needs::PointLabels).unwrap(), |voxel| settings.grid.number(voxel));
    assert_eq!(Vec::from_iter((0..1024).filter(|&voxel| scene.occupancy[voxel])), [at([5, 4, 4]), at([9, 0, 6])]);
    // A car outvotes the road, a building comes from the second scan, the unlabelled point is
    // ignored, the near one is dropped, and the space behind the car is never seen.
    assert_eq!(
        [[5, 4, 4], [12, 7, 0], [9, 0, 6], [1, 4, 4], [6, 4, 4]].map(|voxel| scene.target[at(voxel)]),
        [1, 13, IGNORE, 0, IGNORE]
    );
    assert_eq!(scene.point_labels, [9, 1, 0, 1, 1]);

    let bits = fs::read(&dataset.samples()[0].input).unwrap();
    assert_eq!(bits[5 * 8 + 4], 0x80 >> 4);
    assert!(
        check(&dataset, || Ok(())).unwrap().warnings[0]
            .contains("000000.bin: 1 points have a value that is not finite")
    );
    assert!(
        voxelize(&folder.path().join("08"), &folder.path().join("out"), &settings, |_, _| ())
            .unwrap_err()
            .to_string()
            .contains("already exists")
    );
}

#[test]
fn voxelising_keeps_a_links_name_and_finished_sequences_and_says_what_it_passes_over() {
    let (folder, settings) = voxelised();
    let (source, out) = (folder.path().join("source"), folder.path().join("out"));
    fs::create_dir_all(source.join("sequences")).unwrap();
    for name in ["08", "11"] {
        std::os::unix::fs::symlink(folder.path().join("08"), source.join("sequences").join(name)).unwrap();
    }
    let failure = |out: &Path| voxelize(&source, out, &settings, |_, _| ()).unwrap_err().to_string();
    assert!(failure(&source).contains("would hide the result"));
    let (labels, unused) = (folder.path().join("08/labels/000000.label"), folder.path().join("unused"));
    fs::write(&labels, [0; 4]).unwrap();
    assert!(failure(&unused).contains("000000.label: 4 bytes") && !unused.exists());

    fs::write(&labels, [7, 0, 0, 0].repeat(5)).unwrap();
    fs::write(folder.path().join("08/poses.txt"), "1 0 0 0 0 1 0 0 0 0 1 0").unwrap();
    let notes = voxelize(&source, &out, &settings, |_, _| ()).unwrap().notes.join("\n");
    for expected in
        ["08 already exists and is kept", "1 poses for 2 scans", "11: 1 samples of the test split", "such as 7,"]
    {
        assert!(notes.contains(expected), "{notes}");
    }
    assert!(check(&open(&out), || Ok(())).unwrap().warnings.iter().any(|warning| warning.contains("such as 7,")));
}

#[test]
fn files_that_do_not_fit_are_named() {
    for (file, length, expected) in [
        ("voxels/000001.bin", Some(100), "000001.bin: a 16x8x8 grid takes 128 bytes here, not 100"),
        ("voxels/000001.label", Some(128), "000001.label: a 16x8x8 grid takes 2048 bytes"),
        ("voxels/000001.invalid", None, "000001.bin: the grid has no .invalid file"),
        ("voxels/000001.bin", None, "000001.label: the target has no .bin file"),
        ("velodyne/000001.bin", Some(20), "not a whole number of 16-byte points"),
        ("labels/000001.label", Some(12), "000001.label: 12 bytes are not 4 for each of the scan's 2 points"),
    ] {
        let (folder, _) = voxelised();
        let path = folder.path().join("out/dataset/sequences/08").join(file);
        length.map_or_else(|| fs::remove_file(&path), |length| fs::write(&path, vec![0; length])).unwrap();
        let problems = check(&open(&folder.path().join("out")), || Ok(())).unwrap().problems;
        assert!(problems.len() == 1 && problems[0].contains(expected), "{problems:?}");
    }
}

#[test]
fn the_real_version_1_grids_are_found_to_be_shifted_and_ours_equal_them_once_shifted_too() {
    let Some(root) = real_data("semantickitti") else { return };
    let official = open(&root);
    let report = check(&official, || Ok(())).unwrap();
    assert!(
        report.problems.is_empty()
            && report.warnings.iter().filter(|warning| warning.contains("one layer too high")).count() == 4
    );

    let (scene, mut shifted) =
        (official.read_scene(&official.samples()[0], Needs::Points).unwrap(), *official.grid().unwrap());
    shifted.origin_m[2] -= 0.2;
    // The official voxeliser also drops what is more than 51.2 m away, in the grid's far corners.
    let is_kept = |&[x, y, z, _]: &[f32; 4]| z >= -2.0 && x * x + y * y + z * z <= 51.2 * 51.2;
    let ours = shifted.occupancy(&Vec::from_iter(scene.points.into_iter().filter(is_kept)));
    let differing = ours.iter().zip(&scene.occupancy).filter(|(ours, theirs)| ours != theirs).count();
    assert!(differing * 100 < ours.iter().filter(|&&set| set).count(), "{differing} voxels differ");
}

#[test]
fn scans_in_other_layouts_are_refused_even_if_their_length_fits() {
    let folder = tempfile::tempdir().unwrap();
    let read = |bytes: Vec<u8>| {
        fs::write(folder.path().join("scan.bin"), bytes).unwrap();
        noctule_data::read_scan_or_grid(&folder.path().join("scan.bin"), &Default::default(), true)
    };
    let ring = (0..400).map(|step| f64::from(step).sin_cos()).map(|(y, x)| [9.0 * x, 9.0 * y, -1.7, 0.3, 31.0]);
    let singles = |fields| {
        Vec::from_iter(ring.clone().flat_map(|point| point.into_iter().take(fields)).map(|value| value as f32))
    };
    let [fours, fives] = [4, 5].map(|fields| Vec::from_iter(singles(fields).into_iter().flat_map(f32::to_le_bytes)));
    assert_eq!(read(fours).unwrap().0.len(), 400);
    assert!(read(fives).unwrap_err().to_string().contains("five values"));
    let widened = singles(4).into_iter().map(f64::from).flat_map(f64::to_le_bytes).collect();
    let doubles = ring.flat_map(|point| point.into_iter().take(4)).flat_map(f64::to_le_bytes).collect();
    for bytes in [widened, doubles] {
        assert!(read(bytes).unwrap_err().to_string().contains("64-bit floats"));
    }
}
