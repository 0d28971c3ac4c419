use std::fs;

use noctule_data::check;
use png::{BitDepth, ColorType};
use tempfile::TempDir;

use super::*;

fn with_classes(text: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("classes.txt"), text).unwrap();
    folder
}

#[test]
fn every_layout_and_letter_case_pairs_by_name() {
    let folder = with_classes("a\nb\nc");
    let root = folder.path();
    write_pair(root, "Images/one.PNG", "masks/ONE.png", &[0, 255]);
    write_pair(root, "Images/Validation/two.jpg", "masks/val/two_mask.png", &[1]);
    write_pair(root, "test/images/three.v2.png", "test/labels/three.v2.png", &[2]);
    for litter in ["Images/._one.PNG", "Images/Thumbs.db", "masks/.DS_Store"] {
        fs::write(root.join(litter), "litter").unwrap();
    }
    let dataset = open(root);
    assert_eq!(Vec::from_iter(dataset.splits()), ["test", "train", "val"]);
    assert_eq!(labels_of(&dataset), [vec![2], vec![0, 255], vec![1]]);
    assert!(check(&dataset, || Ok(())).unwrap().problems.is_empty());
    assert!(
        Dataset::open(&root.join("Images"), CamVidClasses::Grouped)
            .unwrap_err()
            .to_string()
            .contains("give that folder")
    );
}

#[test]
fn every_kind_of_png_gives_the_same_labels() {
    let folder = with_classes("a 0 0 0\nb 200 0 0\nc 0 0 200");
    let kinds: [(ColorType, BitDepth, &[u8], &[u8]); 8] = [
        (ColorType::Grayscale, BitDepth::Two, &[], &[0b10_00_01_00]),
        (ColorType::Grayscale, BitDepth::Sixteen, &[], &[0, 2, 0, 0, 0, 1]),
        (ColorType::GrayscaleAlpha, BitDepth::Eight, &[], &[2, 255, 0, 255, 1, 255]),
        (ColorType::Indexed, BitDepth::Four, &[9, 9, 9, 0, 90, 0, 90, 0, 0], &[0x20, 0x10]),
        // An optimiser has reordered this palette, and only its colours are right.
        (ColorType::Indexed, BitDepth::Eight, &[0, 0, 200, 0, 0, 0, 200, 0, 0], &[0, 1, 2]),
        (ColorType::Rgb, BitDepth::Eight, &[], &[2, 2, 2, 0, 0, 0, 1, 1, 1]),
        (ColorType::Rgb, BitDepth::Eight, &[], &[0, 0, 200, 0, 0, 0, 200, 0, 0]),
        (ColorType::Rgba, BitDepth::Eight, &[], &[0, 0, 200, 255, 0, 0, 0, 255, 200, 0, 0, 255]),
    ];
    for (index, (color, depth, palette, data)) in kinds.into_iter().enumerate() {
        let mask = format!("masks/{index}.png");
        write_pair(folder.path(), &format!("images/{index}.png"), &mask, &[0; 3]);
        let mut encoder = png::Encoder::new(fs::File::create(folder.path().join(mask)).unwrap(), 3, 1);
        encoder.set_color(color);
        encoder.set_depth(depth);
        if !palette.is_empty() {
            encoder.set_palette(palette);
        }
        encoder.write_header().unwrap().write_image_data(data).unwrap();
    }
    assert_eq!(labels_of(&open(folder.path())), vec![vec![2, 0, 1]; kinds.len()]);
}

#[test]
fn check_reports_every_problem_at_once() {
    let folder = with_classes("a\nb\nnever");
    let root = folder.path();
    for name in ["good", "no_mask", "no_image", "wrong_size", "cut", "twice"] {
        write_pair(root, &format!("images/{name}.png"), &format!("masks/{name}.png"), &[0, 1, 1, 255]);
    }
    write_pair(root, "images/unknown.png", "masks/unknown.png", &[0, 7, 7]);
    fs::remove_file(root.join("masks/no_mask.png")).unwrap();
    fs::remove_file(root.join("images/no_image.png")).unwrap();
    write_png(&root.join("masks/wrong_size.png"), &GrayImage::new(2, 2)).unwrap();
    fs::copy(root.join("images/twice.png"), root.join("images/twice.jpg")).unwrap();
    for cut in ["images/cut.png", "masks/cut.png"] {
        fs::File::options().write(true).open(root.join(cut)).unwrap().set_len(45).unwrap();
    }

    let report = check(&open(root), || Ok(())).unwrap();
    let expected = [
        "no_image.png: the mask has no image",
        "no_mask.png: the image has no mask",
        "twice.png has the same name",
        "cut.png: the image is truncated",
        "cut.png: the mask is truncated",
        "unknown.png: unknown label value 7 (2 pixels, the first at x=1, y=0); list it in",
        "wrong_size.png: the mask is 2x2 but its image",
    ];
    assert_eq!(report.problems.len(), expected.len(), "{:#?}", report.problems);
    report
        .problems
        .iter()
        .zip(expected)
        .for_each(|(problem, expected)| assert!(problem.contains(expected), "{problem}"));
    assert_eq!((report.class_pixels, report.ignored_pixels), (vec![1, 2, 0], 1));
    assert!(report.warnings[0].ends_with("no pixel has the class never"));
}

#[test]
fn masks_of_0_and_255_do_not_silently_lose_their_object() {
    let folder = with_classes("background\ncrack");
    write_pair(folder.path(), "images/a.png", "masks/a.png", &[0, 255]);
    assert!(check(&open(folder.path()), || Ok(())).unwrap().problems[0].contains("`255 crack`"));
    fs::write(folder.path().join("classes.txt"), "0 background\n255 crack").unwrap();
    assert_eq!(labels_of(&open(folder.path())), [[0, 1]]);
}

#[test]
fn a_value_mask_that_happens_to_have_listed_colours_is_not_silently_misread() {
    let folder = with_classes("0 floor 9 9 200\n1 wall 9 200 9\n2 void 0 0 0");
    for (name, values) in [("a", [0, 0]), ("b", [0, 1])] {
        write_png(&folder.path().join(format!("images/{name}.png")), &RgbImage::new(2, 1)).unwrap();
        let mask = RgbImage::from_fn(2, 1, |x, _| image::Rgb([values[x as usize]; 3]));
        write_png(&folder.path().join(format!("masks/{name}.png")), &mask).unwrap();
    }
    let problems = check(&open(folder.path()), || Ok(())).unwrap().problems;
    assert!(problems[0].contains("a.png: the mask's colours and its values name different classes"), "{problems:?}");
}

#[test]
fn images_in_a_folder_inside_a_split_are_not_silently_left_out() {
    let folder = with_classes("floor\nwall");
    write_pair(folder.path(), "images/train/a.png", "masks/train/a.png", &[0, 1]);
    write_pair(folder.path(), "images/train/day1/b.png", "masks/train/day1/b.png", &[0, 1]);
    let error = Dataset::open(folder.path(), CamVidClasses::Grouped).unwrap_err().to_string();
    assert!(error.contains("day1 holds images"), "{error}");
}
