use noctule_data::check;

use super::*;

#[test]
fn colour_labels_follow_either_protocol_and_frames_keep_their_standard_split() {
    let folder = tempfile::tempdir().unwrap();
    // Sky, lane marking, wall, bicyclist, void and a stray colour.
    let colors = [[128, 128, 128], [128, 0, 192], [64, 192, 0], [0, 128, 192], [0, 0, 0], [1, 2, 3]];
    for name in ["Seq05VD_f00030", "0016E5_07959", "0001TP_008520", "0001TP_008550"] {
        write_png(&folder.path().join(format!("train/{name}.png")), &RgbImage::new(6, 1)).unwrap();
        write_png(
            &folder.path().join(format!("train_labels/{name}_L.png")),
            &RgbImage::from_raw(6, 1, colors.concat()).unwrap(),
        )
        .unwrap();
    }
    let (grouped, strict) = (open(folder.path()), Dataset::open(folder.path(), CamVidClasses::Strict).unwrap());
    assert_eq!(labels_of(&grouped)[0], [0, 3, 1, 10, 255, 255]);
    assert_eq!(labels_of(&strict)[0], [9, 255, 255, 0, 255, 255]);
    assert_eq!((strict.classes().name(9), strict.classes().name(0)), ("Sky", "Bicyclist"));
    assert_eq!(
        Dataset::open_for(folder.path(), strict.classes(), None).unwrap().description(),
        "CamVid, colour labels, strict classes"
    );

    let report = check(&grouped, || Ok(())).unwrap();
    assert_eq!(Vec::from_iter(report.splits.into_values()), [2, 1, 1]);
    assert!(report.problems.is_empty() && report.warnings[0].contains("1 pixels have no CamVid colour"));
}

#[test]
fn index_labels_ignore_11_and_refuse_the_rest() {
    let folder = tempfile::tempdir().unwrap();
    write_pair(folder.path(), "val/a.png", "valannot/a.png", &[0, 10, 11]);
    assert_eq!(labels_of(&open(folder.path())), [[0, 10, 255]]);
    assert!(
        Dataset::open(folder.path(), CamVidClasses::Strict).unwrap_err().to_string().contains("need the colour labels")
    );
    write_pair(folder.path(), "val/a.png", "valannot/a.png", &[12]);
    assert!(check(&open(folder.path()), || Ok(())).unwrap().problems[0].contains("unknown label value 12"));
}

#[test]
fn the_real_variants_have_the_standard_split_and_agree_with_each_other() {
    let Some(root) = real_data("camvid") else { return };
    let (index, colour) = (open(&root), open(&root.with_file_name("camvid_full")));
    let report = check(&index, || Ok(())).unwrap();
    assert!(report.problems.is_empty());
    assert_eq!(Vec::from_iter(report.splits.into_values()), [233, 367, 101]);

    let large = &colour.samples()[0];
    let small = index.samples().iter().find(|files| files.input.file_stem() == large.input.file_stem()).unwrap();
    let (large, small) = (colour.read(large).unwrap().labels, index.read(small).unwrap().labels);
    let same = small.enumerate_pixels().filter(|(x, y, label)| large[(2 * x + 1, 2 * y + 1)] == **label).count();
    assert!(same > small.len() * 95 / 100, "{same} of {}", small.len());
}
