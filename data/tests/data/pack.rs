use std::fs;

use noctule_data::{check, write_pack};

use super::*;

#[test]
fn a_pack_reads_like_its_folder_and_no_damage_goes_unnoticed() {
    let folder = tempfile::tempdir().unwrap();
    let (root, path) = (folder.path().join("data"), folder.path().join("data.h5"));
    write_pair(&root, "images/train/é one.png", "masks/train/é one.png", &[0, 1, 255]);
    write_pair(&root, "images/val/two.png", "masks/val/two.png", &[1]);
    fs::write(root.join("classes.txt"), "a\nb").unwrap();
    let original = open(&root);
    write_pack(&original, &path, || Ok(())).unwrap();
    let (packed, bytes) = (open(&path), fs::read(&path).unwrap());
    assert_eq!(
        (labels_of(&packed), packed.classes(), packed.fingerprint().unwrap()),
        (labels_of(&original), original.classes(), original.fingerprint().unwrap())
    );

    let mut refused = 0;
    for place in (0..bytes.len()).step_by(5) {
        let mut changed = bytes.clone();
        changed[place] ^= 0x21;
        fs::write(&path, changed).unwrap();
        match Dataset::open(&path, CamVidClasses::Grouped)
            .ok()
            .filter(|dataset| check(dataset, || Ok(())).unwrap().problems.is_empty())
        {
            Some(dataset) => assert_eq!(
                (labels_of(&dataset), dataset.fingerprint().unwrap()),
                (labels_of(&original), original.fingerprint().unwrap()),
                "byte {place}"
            ),
            None => refused += 1,
        }
    }
    assert!(refused > 50);
    fs::write(&path, &bytes[..bytes.len() / 2]).unwrap();
    assert!(
        Dataset::open(&path, CamVidClasses::Grouped)
            .unwrap_err()
            .to_string()
            .contains("data.h5 cannot be read as a pack")
    );
}
