//! The simulator's files, read back as a user's would be.

use noctule_data::{CamVidClasses, Dataset, KittiSequence, check};
use noctule_sim::{StreetConfig, World, classes, write_drive, write_views};

fn config() -> StreetConfig {
    StreetConfig::load("street", &["camera.size=[96, 64]", "lidar.columns=90", "lidar.beams=16"].map(String::from))
        .unwrap()
}

#[test]
fn views_are_a_clean_dataset_with_every_class_and_repeat_exactly() {
    let [first, second] = [0; 2].map(|_| {
        let folder = tempfile::tempdir().unwrap();
        write_views(&config(), folder.path(), "train", 0..3, 2, || ()).unwrap();
        let dataset = Dataset::open(folder.path(), CamVidClasses::Grouped).unwrap();
        let report = check(&dataset, || Ok(())).unwrap();
        assert!(
            report.problems.is_empty() && report.warnings.is_empty() && dataset.classes() == &classes(),
            "{report:?}"
        );
        Vec::from_iter(dataset.samples().iter().map(|files| dataset.read(files).unwrap().image))
    });
    assert!(first == second && first.len() == 6 && first[0] != first[2]);
}

#[test]
fn a_drives_points_land_on_the_worlds_surfaces_and_on_their_own_pixels() {
    let (folder, world) = (tempfile::tempdir().unwrap(), World::street(&config(), 4));
    let map_to_world = write_drive(&config(), &world, folder.path(), 3, || ()).unwrap();
    let sequence = KittiSequence::open(folder.path()).unwrap();
    let (scan, image, camera) =
        (sequence.scan(2).unwrap(), sequence.image(2).unwrap().unwrap(), sequence.camera().unwrap());

    let (mut on_road, mut seen_on_road) = (0, 0);
    for point in &scan.points {
        let in_world = ((map_to_world * scan.lidar_to_world) * point.cast::<f64>()).cast::<f32>();
        if classes().name(world.class_near(&in_world)) == "road" {
            assert!(in_world.z.abs() < 0.02 && in_world.y.abs() < 3.52, "{in_world}");
            on_road += 1;
            if let Some([_, row]) = camera.pixel(point, &image) {
                assert!(point.x > 0.0 && row >= 32);
                seen_on_road += 1;
            }
        }
    }
    assert!(on_road > 100 && seen_on_road > 20, "{on_road}, {seen_on_road}");
}

#[test]
fn a_bad_setting_is_named() {
    let error = StreetConfig::load("street", &["tree_spacing_m=0".to_owned()]).unwrap_err();
    assert!(error.to_string().contains("`tree_spacing_m`: must be 2 to"));
}
