//! The building against its own ground truth, read back as a user would.

use noctule_data::{Sequence, SequenceOptions};
use noctule_geometry::{Point3, Ranges};
use noctule_sim::{Building, BuildingConfig};
use serde_json::Value;

fn config(settings: &[&str]) -> BuildingConfig {
    BuildingConfig::load("building", &Vec::from_iter(settings.iter().map(|setting| setting.to_string()))).unwrap()
}

#[test]
fn the_tour_is_smooth_climbs_every_storey_and_never_touches_anything() {
    for seed in 0..30 {
        let storeys = 1 + seed % 3;
        let building = Building::new(&config(&[&format!("storeys={storeys}")]), seed);
        let tour = building.tour();
        for pair in tour.windows(2) {
            assert!((pair[1].translation.vector - pair[0].translation.vector).norm() < 0.31);
            assert!(building.world().clearance_m(&pair[1].translation.vector.cast().into()) > 0.2, "seed {seed}");
        }
        assert_eq!(((tour[tour.len() - 1].translation.z - tour[0].translation.z) / 2.95).round() as u64, storeys - 1);
    }
}

#[test]
fn depths_and_labels_agree_with_the_world_and_its_people() {
    let (folder, config) =
        (tempfile::tempdir().unwrap(), config(&["camera.size=[24, 18]", "camera.noise_m=0", "length_m=[11, 11]"]));
    let (building, mut options) = (Building::new(&config, 3), SequenceOptions::default());
    building.write_tour(&config, folder.path(), 3, || Ok(())).unwrap();
    assert_eq!(building.tour(), Building::new(&config, 3).tour());
    options.labels = true;
    let (sequence, world) = (Sequence::open(folder.path(), &options).unwrap(), building.world());
    let truth: Value = serde_json::from_slice(&std::fs::read(folder.path().join("truth.json")).unwrap()).unwrap();
    let point_of = |numbers: &[Value]| Point3::from([0, 1, 2].map(|axis| numbers[axis].as_f64().unwrap() as f32));

    let mut checked = [0; 3];
    for index in (0..sequence.frame_count()).step_by(3) {
        let frame = sequence.frame(index).unwrap();
        let Ranges::Depth(image) = &frame.ranges else { panic!() };
        for (pixel, &depth_m) in image.depths_m().iter().enumerate().filter(|(_, depth_m)| **depth_m > 0.0) {
            let point = (frame.sensor_to_world
                * Point3::from(image.camera().ray([pixel % 24, pixel / 24]) * f64::from(depth_m)))
            .cast();
            let class = world.classes().name(frame.labels[pixel]);
            if class == "person" {
                let mut places = truth["people"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|path| point_of(&path[index].as_array().unwrap()[1..]));
                assert!(places.any(|place| (place - point).xy().norm() < 0.35 && (place - point).z.abs() < 0.87));
                checked[0] += 1;
                continue;
            }
            assert!(world.clearance_m(&point) < 0.002);
            checked[1] += 1;
            if !["wall", "floor", "ceiling", "stairs"].contains(&class) {
                let holds = |entity: &Value| {
                    let [min, max] = [0, 1].map(|corner| point_of(entity["bounds"][corner].as_array().unwrap()));
                    entity["class"] == class && noctule_geometry::Bounds { min, max }.grown(0.002).contains(&point)
                };
                assert!(truth["entities"].as_array().unwrap().iter().any(holds));
                checked[2] += 1;
            }
        }
    }
    assert!(checked.iter().all(|&count| count > 200), "{checked:?}");
}
