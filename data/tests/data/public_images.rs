use noctule_data::check;

use super::*;

#[test]
fn cityscapes_maps_label_ids_once_and_passes_over_its_other_files() {
    let folder = tempfile::tempdir().unwrap();
    let (image, label) = ("leftImg8bit/val/ulm/ulm_000001_000019_leftImg8bit.png", |kind: &str| {
        format!("gtFine/val/ulm/ulm_000001_000019_gtFine_{kind}.png")
    });
    write_pair(folder.path(), image, &label("labelTrainIds"), &[0, 7, 18, 255]);
    write_pair(folder.path(), image, &label("instanceIds"), &[99; 4]);
    assert_eq!(labels_of(&open(folder.path())), [[0, 7, 18, 255]]);
    write_pair(folder.path(), image, &label("labelIds"), &[7, 0, 33, 18]);
    write_png(&folder.path().join("leftImg8bit/test/bonn/bonn_000000_000019_leftImg8bit.png"), &RgbImage::new(1, 1))
        .unwrap();
    let dataset = open(folder.path());
    assert_eq!(labels_of(&dataset), [vec![255], vec![0, 255, 18, 255]]);
    assert!(check(&dataset, || Ok(())).unwrap().problems.is_empty() && dataset.classes().id(18) == 33);
}

#[test]
fn ade20k_ignores_0_and_is_found_from_above_but_not_from_below() {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().join("ADEChallengeData2016");
    write_pair(
        &root,
        "images/validation/ADE_val_00000001.jpg",
        "annotations/validation/ADE_val_00000001.png",
        &[0, 1, 150],
    );
    let dataset = open(folder.path());
    assert_eq!(labels_of(&dataset), [[255, 0, 149]]);
    assert_eq!([0, 44, 149].map(|class| dataset.classes().name(class)), ["wall", "chest of drawers", "flag"]);
    let error = Dataset::open(&root.join("images/validation"), CamVidClasses::Grouped).unwrap_err().to_string();
    assert!(error.ends_with("ADEChallengeData2016 is; give that folder"), "{error}");
}

#[test]
fn real_ade20k_has_the_names_of_its_own_list() {
    let Some(root) = real_data("ade20k") else { return };
    let dataset = open(&root);
    assert!(check(&dataset, || Ok(())).unwrap().problems.is_empty() && dataset.samples().len() == 9);
    let list = std::fs::read_to_string(dataset.root().join("objectInfo150.txt")).unwrap();
    for (line, class) in list.lines().skip(1).zip(dataset.classes().iter()) {
        assert!(
            line.rsplit('\t').next().unwrap().split(',').any(|name| name.trim().starts_with(&class.name)),
            "{line} is not {}",
            class.name
        );
    }
}
