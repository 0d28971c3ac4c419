//! The explorer in closed loop, and with senses that fail it.

use noctule_geometry::{Pose, Vector3};
use noctule_robot::{Activity, Explorer, ExplorerConfig};
use noctule_sim::{Action, Expedition, ExplorationConfig, Senses, SiteConfig, Task, Verdict, Visit};

fn config(name: &str, settings: &[&str]) -> ExplorationConfig {
    ExplorationConfig::load(name, &Vec::from_iter(settings.iter().map(|setting| setting.to_string()))).unwrap()
}

/// Runs for some seconds, with senses that `spoil` may change, and with actions that it may replace.
fn run(seconds: f64, mut spoil: impl FnMut(&mut Senses) -> Option<Action>) -> (Explorer, Visit, Vec<Action>) {
    let site = SiteConfig::load("symmetric", &[]).unwrap();
    let mut explorer = Explorer::new(&ExplorerConfig::load("explorer", &[]).unwrap(), site.camera()).unwrap();
    let (mut visit, mut actions) = (Visit::reset(&site, 1, Task::Explore, seconds), Vec::new());
    loop {
        let mut senses = visit.sense();
        let forced = spoil(&mut senses);
        explorer.sense(senses.time_s, senses.odometry, &senses.image, None).unwrap();
        actions.push(forced.unwrap_or_else(|| {
            let steering = explorer.steer();
            Action::moving(steering.velocity_m_per_s, steering.yaw_rate_rad_per_s)
        }));
        if let Some(verdict) = visit.step(&actions[actions.len() - 1]) {
            assert_eq!(verdict, Verdict::TimedOut);
            return (explorer, visit, actions);
        }
    }
}

#[test]
fn a_robot_finds_one_of_four_rooms_again_but_nothing_in_the_map_of_another_place() {
    let symmetric = config("msan-symmetric", &[]);
    let memory = symmetric.learn_tour(4, || Ok(())).unwrap();
    let mut doubted = false;
    let findings = Expedition::new(&symmetric, 4, Some(&memory)).unwrap().finish(|expedition, _| {
        let places = expedition.explorer().whereabouts();
        doubted |= places.len() > 1 && places[1].probability > 0.05;
        Ok(())
    });
    assert!(findings.as_ref().is_ok_and(|findings| findings.verdict == Verdict::Arrived) && doubted, "{findings:?}");

    let site = SiteConfig::load("outdoor", &[]).unwrap();
    let mut explorer = Explorer::new(&ExplorerConfig::load("explorer", &[]).unwrap(), site.camera()).unwrap();
    let mut skyward = site.camera();
    skyward.camera_to_body = Pose::identity();
    assert!(Explorer::new(&ExplorerConfig::load("explorer", &[]).unwrap(), skyward).is_err());
    assert!(explorer.sense(0.0, Pose::identity(), &[0; 9], None).is_err());
    assert!(format!("{:#}", explorer.seek(&memory, "rom-a").unwrap_err()).contains("did you mean `room-a`"));
    explorer.seek(&memory, "Room-A").unwrap();
    for senses in noctule_sim::Tour::new(&site, 4).take(200) {
        explorer.sense(senses.time_s, senses.odometry, &senses.image, None).unwrap();
        assert!(explorer.whereabouts().iter().all(|place| place.probability < 0.5));
    }
}

#[test]
fn a_wheeled_robot_and_other_sensors_explore_too() {
    for setting in ["robot.wheeled=true", "world.sensor=depth", "world.sensor=lidar"] {
        let config = config("explore-symmetric", &[setting, "trial.time_limit_s=25", "world.lidar.columns=90"]);
        let findings = Expedition::new(&config, 1, None).unwrap().finish(|_, _| Ok(())).unwrap();
        let is_sound =
            findings.verdict == Verdict::TimedOut && findings.false_free < Some(0.01) && !findings.is_success;
        assert!(
            is_sound && findings.coverage > Some(0.08),
            "{setting}: {:?} {:?}",
            findings.coverage,
            findings.false_free
        );
    }
}

#[test]
fn directed_exploration_gets_on_in_its_direction() {
    let site = SiteConfig::load("outdoor", &[]).unwrap();
    let is_far_from_walls =
        |seed: &u64| Visit::reset(&site, *seed, Task::Explore, 1.0).true_pose().translation.vector.norm() < 25.0;
    let seed = (0..).find(is_far_from_walls).unwrap();
    for (axis, sign) in [(0, 1.0), (0, -1.0), (1, 1.0), (1, -1.0)] {
        let mut direction = Vector3::zeros();
        direction[axis] = 3.0 * sign;
        let setting = format!("planner.direction={:?}", direction.as_slice());
        let config = config("explore-outdoor", &["trial.time_limit_s=25", &setting]);
        let mut expedition = Expedition::new(&config, seed, None).unwrap();
        expedition.finish(|_, _| Ok(())).unwrap();
        let end = expedition.explorer().pose().unwrap().translation.vector;
        assert!(end[axis] * sign > 8.0, "{setting}: {end:?}");
    }
}

#[test]
fn it_turns_only_as_it_moves_and_an_odometry_jump_begins_a_submap_without_moving_it() {
    let jump = Pose::new(Vector3::new(30.0, -8.0, 0.0), Vector3::z());
    let (explorer, visit, actions) = run(12.0, |senses| {
        senses.odometry = if senses.time_s > 6.0 { jump * senses.odometry } else { senses.odometry };
        None
    });
    assert!(actions.iter().all(|action| action.yaw_rate_rad_per_s.abs() <= 1.201 * action.velocity_m_per_s.norm()));
    let start = Visit::reset(&SiteConfig::load("symmetric", &[]).unwrap(), 1, Task::Explore, 1.0).true_pose();
    assert!((start * explorer.pose().unwrap()).inv_mul(&visit.true_pose()).translation.vector.norm() < 0.8);
    assert_eq!(explorer.mapper().poses().len(), 2);
}

#[test]
fn without_features_it_stops_within_the_space_that_it_knows() {
    let (mut explorer, _, actions) = run(12.0, |senses| {
        senses.image.fill(90);
        None
    });
    assert!(explorer.steer().activity == Activity::Blind && actions[actions.len() - 1] == Action::default());
    assert_eq!(explorer.mapper().contents().obstacles().len(), 0);
}

#[test]
fn turning_on_the_spot_maps_nothing() {
    let (explorer, ..) = run(8.0, |_| Some(Action::moving(Vector3::zeros(), 0.9)));
    let map = explorer.mapper().contents();
    assert_eq!((map.obstacles().len(), map.spheres().len()), (0, 1));
    assert!(explorer.pose().unwrap().translation.vector.norm() < 0.05);
}
