//! The site against ray casting, and against what its config promises.

use noctule_geometry::{Point3, Vector3, level_camera_to_body};

use super::body::Body;
use super::trial::survey::Survey;
use super::{Action, SiteConfig, Task, Tour, Verdict, Visit};
use crate::camera::depths_m;

fn site(name: &str, settings: &[&str]) -> SiteConfig {
    SiteConfig::load(name, &Vec::from_iter(settings.iter().map(|setting| setting.to_string()))).unwrap()
}

fn visit(settings: &[&str], seed: u64) -> Visit {
    Visit::reset(&site("symmetric", settings), seed, Task::Reach, 100.0)
}

fn put(visit: &mut Visit, place: Point3<f32>, yaw_rad: f32) {
    visit.body = Body::new(visit.config.robot, [place.x, place.y], yaw_rad);
}

/// In grey levels.
fn mean_difference([a, b]: [&Visit; 2]) -> f32 {
    let [a, b] = [a, b].map(|visit| visit.sense().image);
    a.iter().zip(b.iter()).map(|(a, b)| f32::from(a.abs_diff(*b))).sum::<f32>() / a.len() as f32
}

#[test]
fn rasterised_depths_are_those_of_cast_rays() {
    for (seed, name) in (0..6).zip(["symmetric", "outdoor"].into_iter().cycle()) {
        let config = site(name, &["camera.size=[96,72]", "camera.range_m=60", "conditions.movers=5"]);
        let visit = Visit::reset(&config, seed, Task::Explore, 1.0);
        let cast_m = depths_m(&visit.scene(), &config.camera, &(visit.true_pose() * level_camera_to_body()));
        let drawn_m = visit.true_depths_m();
        let wrong = cast_m
            .iter()
            .zip(&drawn_m)
            .filter(|(cast_m, drawn_m)| (cast_m.min(60.0) / drawn_m.min(60.0) - 1.0).abs() > 1e-3);
        assert!(wrong.count() < 96 * 72 / 300, "{name} {seed}");
    }
}

#[test]
fn the_four_rooms_look_the_same_but_for_their_light() {
    let mut visit = visit(&[], 3);
    let pictures = Vec::from_iter(visit.layout.areas.clone().iter().map(|(_, room)| {
        put(&mut visit, room.centre(), 1.0);
        (visit.true_depths_m(), visit.sense().image)
    }));
    assert_eq!(pictures.len(), 4);
    for (depths_m, image) in &pictures[1..] {
        assert!(depths_m.iter().zip(&pictures[0].0).filter(|(a, b)| (*a - *b).abs() > 0.01).count() < 50);
        let [own, first] = [image, &pictures[0].1]
            .map(|image| Vec::from_iter(image.windows(3).map(|near| f32::from(near[2]) - f32::from(near[0]))));
        let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f32>();
        assert!(dot(&own, &first) > 0.9 * (dot(&own, &own) * dot(&first, &first)).sqrt());
    }
}

#[test]
fn each_condition_shows_in_the_picture_and_none_in_the_tour() {
    let hall = Point3::new(2.5, -8.0, 0.0);
    let [mut plain, mut again] = [(); 2].map(|()| visit(&[], 1));
    [&mut plain, &mut again].into_iter().for_each(|visit| put(visit, hall, 1.4));
    assert_eq!(mean_difference([&plain, &again]), 0.0);
    let first_of_tour = |config: &SiteConfig| Tour::new(config, 1).next().unwrap().image;
    for setting in [
        "light=0.5",
        "light_turn_deg=150",
        "flicker=0.5",
        "fog_m=20",
        "rain=5",
        "dust=5",
        "movers=40",
        "moved_objects=1",
    ] {
        let mut changed = visit(&[&format!("conditions.{setting}")], 1);
        put(&mut changed, hall, 1.4);
        assert!(mean_difference([&plain, &changed]) > 0.1, "{setting}");
        assert!(first_of_tour(&changed.config) == first_of_tour(&plain.config), "{setting}");
    }
}

#[test]
fn blocked_passages_leave_every_area_in_reach() {
    for seed in 0..4 {
        let visit = visit(&["conditions.blocked_passages=2", "conditions.moved_objects=1", "robot.kind=wheeled"], seed);
        let (reachable, tour) = (Survey::new(&visit).reachable, &visit.layout.tour);
        assert!(
            visit
                .layout
                .areas
                .iter()
                .all(|(_, area)| reachable.iter().filter(|cell| area.contains(cell)).count() > 300)
        );
        let is_shut = |leg: &&[[f32; 2]]| {
            let [from, to] = [leg[0], leg[1]].map(|[x, y]| Point3::new(x, y, 2.2));
            visit.scene().cast(from, (to - from).normalize(), (to - from).norm()).is_some()
        };
        assert_eq!(tour.windows(2).filter(is_shut).count(), 2);
    }
}

#[test]
fn a_tour_names_every_area_and_its_odometry_drifts_as_configured() {
    for (seed, name, robot) in [(0, "symmetric", "flying"), (1, "symmetric", "wheeled"), (2, "outdoor", "flying")] {
        let settings = [
            "camera.size=[4,3]",
            "odometry.noise_m=0",
            "odometry.noise_deg=0",
            "odometry.delay_s=0",
            &format!("robot.kind={robot}"),
        ];
        let mut tour = Tour::new(&site(name, &settings), seed);
        let (start, mut areas, mut poses) = (tour.visit().true_pose(), std::collections::BTreeSet::new(), Vec::new());
        while let Some(senses) = tour.next() {
            areas.extend(senses.areas);
            poses.push([start.inv_mul(&tour.visit().true_pose()), senses.odometry]);
        }
        let end = tour.visit().layout.tour.last().unwrap();
        assert!(
            areas.len() == 4
                && (tour.visit().body.position.xy().coords - Vector3::new(end[0], end[1], 0.0).xy()).norm() < 1.0
        );
        let [true_m, measured_m] = [0, 1].map(|kind| {
            poses
                .windows(2)
                .map(|step| step[0][kind].inv_mul(&step[1][kind]).translation.vector.xy().norm())
                .sum::<f64>()
        });
        let [truth, measured] = poses[poses.len() - 1];
        assert!(((measured_m / true_m - 1.0).abs() - 0.02).abs() < 1e-3);
        assert!((truth.rotation.angle_to(&measured.rotation).to_degrees() / true_m - 0.1).abs() < 1e-3);
    }
}

#[test]
fn only_a_signal_in_the_target_arrives_and_a_wheeled_robot_cannot_sidestep() {
    let signal = Action { signals: true, ..Action::default() };
    for room in 0..4 {
        let mut visit = visit(&[], 5);
        let (name, area) = visit.layout.areas[room].clone();
        put(&mut visit, area.centre(), 0.0);
        assert_eq!(visit.step(&Action::default()), None);
        let expected = if visit.target() == Some(&name) { Verdict::Arrived } else { Verdict::FalseSignal };
        assert_eq!((visit.step(&signal), visit.step(&Action::default())), (Some(expected), Some(expected)));
    }
    let mut wheeled = visit(&["robot.kind=wheeled", "conditions.movers=20"], 5);
    let (start, sideways) = (wheeled.true_pose(), Action::moving(Vector3::new(f32::NAN, 1.0, 1.0), 0.0));
    assert_eq!(std::iter::repeat_with(|| wheeled.step(&sideways)).flatten().next(), Some(Verdict::TimedOut));
    assert_eq!((wheeled.true_pose(), wheeled.time_s()), (start, 100.0));
}
