//! FIRE and the place recogniser against the truth: on simulated tours, and on real frames.

use std::path::Path;

use noctule_data::{Sequence, SequenceOptions};
use noctule_geometry::{Keypoint, Point3, Pose, Ranges, RigCamera};
use noctule_localization::{Fire, FireConfig, Places};
use noctule_sim::{SiteConfig, Tour};

/// A map takes keypoints whose deviation is within this share for obstacles.
const SURE: f32 = 0.05;

#[derive(Default)]
struct Score {
    images: usize,
    /// Of every keypoint that has a true range, as a share of it.
    errors: Vec<f32>,
    /// The same of the sure ones.
    sure_errors: Vec<f32>,
    /// The keypoints that still lie a tenth behind their surfaces when brought nearer by two deviations.
    too_far: usize,
}

impl Score {
    fn add(&mut self, keypoint: &Keypoint, true_m: f32) {
        let error = (1.0 / (keypoint.inverse_range_per_m * true_m).max(1e-6) - 1.0).abs();
        self.errors.push(error);
        self.sure_errors.extend(keypoint.position(SURE).map(|_| error));
        self.too_far += usize::from((keypoint.inverse_range_per_m + 2.0 * keypoint.deviation_per_m) * true_m < 0.9);
    }

    fn sure_per_image(&self) -> usize {
        self.sure_errors.len() / self.images
    }

    /// The share of the sure ones that are more than a fifth off.
    fn gross(&self) -> f32 {
        self.sure_errors.iter().filter(|error| **error > 0.2).count() as f32 / self.sure_errors.len() as f32
    }

    fn too_far(&self) -> f32 {
        self.too_far as f32 / self.errors.len() as f32
    }

    fn print(&self, name: &str) {
        println!(
            "{name}: median error {:.1} % over {} keypoints an image, {:.1} % over {} sure ones; {:.2} % gross, {:.2} % too far",
            100.0 * median(&self.errors),
            self.errors.len() / self.images,
            100.0 * median(&self.sure_errors),
            self.sure_per_image(),
            100.0 * self.gross(),
            100.0 * self.too_far(),
        );
    }
}

fn median(values: &[f32]) -> f32 {
    let mut values = values.to_vec();
    values.sort_by(f32::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f32::NAN)
}

fn pixel_index(camera: &RigCamera, point: Point3<f32>) -> Option<usize> {
    let [x, y] = camera.pixel(&point.coords.cast())?.map(|place| place.round() as usize);
    Some(y.min(camera.size[1] - 1) * camera.size[0] + x.min(camera.size[0] - 1))
}

fn fire(camera: RigCamera) -> Fire {
    Fire::new(FireConfig::load(None, &[]).unwrap(), camera).unwrap()
}

#[test]
fn a_tour_gives_true_ranges_and_drifts_less_than_its_odometry() {
    let config = SiteConfig::load("symmetric", &[]).unwrap();
    let (camera, mut tour, mut score) = (config.camera(), Tour::new(&config, 1), Score::default());
    let (mut fire, start, mut misses) = (fire(camera), tour.visit().true_pose(), [Pose::identity(); 2]);
    for _ in 0..200 {
        let senses = tour.next().unwrap();
        fire.push_odometry(senses.time_s, senses.odometry).unwrap();
        let (sight, depths_m) = (fire.push_image(senses.time_s, &senses.image).unwrap(), tour.visit().true_depths_m());
        for keypoint in &sight.keypoints {
            let depth_m = depths_m[pixel_index(&camera, keypoint.direction.into()).unwrap()];
            score.add(keypoint, depth_m / keypoint.direction.z);
        }
        score.images += 1;
        assert!(!sight.has_jumped);
        misses = [sight.body_to_world, senses.odometry].map(|pose| tour.visit().true_pose().inv_mul(&(start * pose)));
    }
    score.print("tour");
    assert!(median(&score.errors) < 0.05 && score.sure_per_image() > 50);
    assert!(score.gross() < 0.02 && score.too_far() < 0.02);
    let [own, odometry] = misses.map(|miss| (miss.rotation.angle(), miss.translation.z.abs()));
    assert!(own.0 < odometry.0 / 2.0 && own.1 < odometry.1 / 2.0, "{own:?} against {odometry:?}");
}

#[test]
fn on_7_scenes_the_median_depth_error_is_under_a_tenth() {
    let Some(root) = std::env::var_os("NOCTULE_DATA") else {
        // The test harness would swallow `eprintln!`.
        let note = b"skipping a test on 7scenes: NOCTULE_DATA is not set\n";
        return std::io::Write::write_all(&mut std::io::stderr(), note).unwrap();
    };
    let folder = Path::new(&root).join("7scenes/redkitchen/seq-01");
    let sequence = Sequence::open(&folder, &SequenceOptions::default()).unwrap();
    // The poses are precise and on time, and the colour camera is not calibrated. The defaults assume the opposite.
    let trust = ["odometry.max_delay_s=0", "odometry.noise_deg=0.01", "track_noise_px=2"].map(String::from);
    let [score, by_default] = [&trust[..], &[]].map(|overrides| score_on(&sequence, overrides));
    score.print("7-Scenes, trusting the odometry");
    by_default.print("7-Scenes, with the defaults");
    assert!(median(&score.errors) < 0.1 && score.errors.len() > 50 * score.images);
}

fn score_on(sequence: &Sequence, overrides: &[String]) -> Score {
    let Ranges::Depth(first) = sequence.frame(0).unwrap().ranges else { panic!("7-Scenes has depth images") };
    let camera = sequence.color_camera().unwrap().mounted_on(first.camera(), first.size());
    let depth_to_color = camera.camera_to_body.inverse();
    let (mut fire, mut score) =
        (Fire::new(FireConfig::load(None, overrides).unwrap(), camera).unwrap(), Score::default());
    for index in 0..sequence.frame_count() {
        let frame = sequence.frame(index).unwrap();
        fire.push_odometry(frame.time_s, frame.sensor_to_world).unwrap();
        let sight = fire.push_image(frame.time_s, &image::imageops::grayscale(&frame.image.unwrap())).unwrap();
        let Ranges::Depth(depth) = frame.ranges else { panic!("7-Scenes has depth images") };
        // As the colour camera would measure them.
        let mut ranges_m = vec![f32::INFINITY; 640 * 480];
        for (index, &depth_m) in depth.depths_m().iter().enumerate().filter(|(_, own)| (0.1..20.0).contains(*own)) {
            let ray = depth.camera().ray([index % 640, index / 640]);
            let point = (depth_to_color * Point3::from(ray / ray.z * f64::from(depth_m))).cast::<f32>();
            if let Some(index) = pixel_index(&camera, point) {
                ranges_m[index] = ranges_m[index].min(point.coords.norm());
            }
        }
        for keypoint in &sight.keypoints {
            let true_m = pixel_index(&camera, keypoint.direction.into()).map(|index| ranges_m[index]);
            if let Some(true_m) = true_m.filter(|true_m| true_m.is_finite()) {
                score.add(keypoint, true_m);
            }
        }
        score.images += 1;
    }
    score
}

#[test]
fn places_are_recognised_between_their_views_and_not_in_a_blank_image() {
    let config = SiteConfig::load("outdoor", &[]).unwrap();
    let (mut tour, mut fire, mut places) = (Tour::new(&config, 2), fire(config.camera()), Places::new(config.camera()));
    let (mut views, mut queries) = (Vec::new(), Vec::new());
    for image in 0..150 {
        let senses = tour.next().unwrap();
        fire.push_odometry(senses.time_s, senses.odometry).unwrap();
        let (sight, truth) = (fire.push_image(senses.time_s, &senses.image).unwrap(), tour.visit().true_pose());
        if let Some(number) = sight.is_keyframe.then(|| places.remember(&senses.image, &sight)).flatten() {
            assert_eq!(number, views.len());
            views.push(truth);
        } else if image > 10 && image % 3 == 0 {
            queries.push((senses.image, sight, truth));
        }
    }
    let (mut misses_m, mut misses_rad) = (Vec::new(), Vec::new());
    for (image, sight, truth) in &queries {
        if let Some((view, motion)) = places.recognise(image, sight) {
            let miss = truth.inv_mul(&(views[view] * motion));
            misses_m.push(miss.translation.vector.norm() as f32);
            misses_rad.push(miss.rotation.angle() as f32);
        }
    }
    println!("{} of {} recognised, typically {:.3} m off", misses_m.len(), queries.len(), median(&misses_m));
    assert!(misses_m.len() > queries.len() * 3 / 4 && misses_m.iter().all(|miss_m| *miss_m < 1.0));
    assert!(median(&misses_m) < 0.1 && median(&misses_rad) < 0.02);
    let (image, sight, _) = &queries[0];
    assert_eq!(places.recognise(&vec![128; image.len()], sight), None);
    assert_eq!(places.recognise(&image.as_raw()[1..], sight), None);
}
