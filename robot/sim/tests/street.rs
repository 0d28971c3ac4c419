//! The simulator's files, read back as a user's would be.

use noctule_data::{CamVidClasses, Dataset, Sequence, SequenceOptions, check};
use noctule_geometry::Ranges;
use noctule_sim::{StreetConfig, World, write_drive, write_views};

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
            report.problems.is_empty()
                && report.warnings.is_empty()
                && dataset.classes() == World::street(&config(), 0).classes(),
            "{report:?}"
        );
        Vec::from_iter(dataset.samples().iter().map(|files| dataset.read(files).unwrap().image))
    });
    assert!(first == second && first.len() == 6 && first[0] != first[2]);
}

#[test]
fn a_drives_points_land_on_the_worlds_surfaces_and_on_their_own_pixels() {
    let (folder, world) = (tempfile::tempdir().unwrap(), World::street(&config(), 4));
    let map_to_world = write_drive(&config(), &world, folder.path(), 3, || Ok(())).unwrap();
    let mut options = SequenceOptions::default();
    options.labels = true;
    let sequence = Sequence::open(folder.path(), &options).unwrap();
    let frame = sequence.frame(2).unwrap();
    let Ranges::Points(points) = &frame.ranges else { panic!() };

    let (mut on_road, mut seen_on_road) = (0, 0);
    for ((point, &label), pixel) in points.iter().zip(&frame.labels).zip(&frame.pixels) {
        let in_world = ((map_to_world * frame.sensor_to_world) * point.cast::<f64>()).cast::<f32>();
        assert!(world.clearance_m(&in_world) < 0.011);
        if sequence.classes().unwrap().name(label) == "road" {
            assert!(in_world.z.abs() < 0.02 && in_world.y.abs() < 3.52, "{in_world}");
            on_road += 1;
            if let Some(pixel) = pixel {
                assert!(point.x > 0.0 && pixel / 96 >= 32);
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
