//! The navigation loop in closed loop, when all goes well and when it does not.

use std::sync::mpsc::{Receiver, channel};

use anyhow::{Result, bail};
use noctule_geometry::{Point3, Pose, Ranges, UnitQuaternion, Vector3};
use noctule_mapping::Observation;
use noctule_robot::{Halt, Mode, Motion, Pacing, Perception, Predictor, Status, load_model};
use noctule_runtime::{Class, ClassTable, Grid, LidarPoint, Options};
use noctule_sim::{Ending, Run, Trial, TrialConfig};

/// A short, empty corridor with its wall, from x = -4 to 4.
const SHORT: [&str; 4] = ["world.size_m=[12, 3, 5]", "world.start_m=[-4, 0]", "world.goal_m=[4, 0]", "world.boxes=0"];

fn config(name: &str, settings: &[&str]) -> TrialConfig {
    TrialConfig::load(name, &Vec::from_iter(settings.iter().map(|setting| setting.to_string()))).unwrap()
}

fn short(settings: &[&str]) -> TrialConfig {
    config("henav-corridor", &[&SHORT, settings].concat())
}

fn shipped(config: &TrialConfig) -> Option<Perception> {
    load_model(config.navigation.model(), Options::default().threads(1))
        .unwrap()
        .map(|model| Perception::start(model, Pacing::LockStep).unwrap())
}

/// `meddle` may change the run before each step.
fn trial(
    config: &TrialConfig,
    start: Option<Motion>,
    perception: Option<Perception>,
    mut meddle: impl FnMut(&mut Run),
) -> Trial {
    let course = config.course(3);
    let mut run = Run::new(config, (&course, 3), start, perception).unwrap();
    loop {
        meddle(&mut run);
        if run.step().unwrap() {
            return run.trial().clone();
        }
    }
}

fn assert_ends(trial: &Trial, ending: Ending, note: &str) {
    assert!(
        trial.ending == ending && trial.notes.iter().any(|(_, said)| said.contains(note)),
        "{:?} at {} s, {:?}",
        trial.ending,
        trial.time_s,
        trial.notes
    );
}

#[test]
fn both_systems_arrive_in_every_kind_of_world_within_the_vehicles_limits() {
    for (name, settings) in [
        ("henav-room", &[][..]),
        ("agrnav-corridor", &[]),
        ("henav-forest", &["trial.sensor=lidar"]),
        ("henav-building", &[]),
        ("henav-room", &["trial.perfect_map=true"]),
    ] {
        let config = config(name, settings);
        let (trial, vehicle) = (trial(&config, None, shipped(&config), |_| ()), &config.navigation.vehicle);
        assert!(
            trial.ending == Ending::Arrived && trial.least_clearance_m > 0.0 && trial.tracking_error_m < 0.15,
            "{name}: {:?} {:?}",
            trial.ending,
            trial.notes
        );
        for pair in trial.path.windows(2).filter(|pair| pair[0].1 == pair[1].1) {
            let ((before, _), (after, mode)) = (pair[0], pair[1]);
            assert!(
                after.velocity.norm() <= 2.5001 && (after.velocity.xy() - before.velocity.xy()).norm() <= 0.0305,
                "{name}: {after:?}"
            );
            let sideways = after.velocity.x * after.yaw_rad.sin() - after.velocity.y * after.yaw_rad.cos();
            assert!(mode == Mode::Air || sideways.abs() < 1e-4 && after.position.z == 0.2);
        }
        let energy_j = trial.flight_s * f64::from(vehicle.flying_w)
            + (trial.time_s - trial.flight_s) * f64::from(vehicle.driving_w);
        assert!(
            (trial.energy_j - energy_j).abs() < 0.01
                && (name.contains("forest") || name.contains("building") || trial.flight_s > 2.0)
        );
    }
}

#[test]
fn lock_step_repeats_exactly_and_predictions_reach_the_map() {
    let (config, mut predicted) = (short(&["world.boxes=3"]), 0);
    let [first, second] = [(); 2].map(|()| {
        trial(&config, None, shipped(&config), |run| {
            if run.trial().path.len() == 50 {
                predicted = run.navigator.map().obstacles().filter(|(_, is_predicted)| *is_predicted).count();
            }
        })
    });
    assert!(first.path == second.path && first.ending == Ending::Arrived && predicted > 100, "{predicted}");
}

#[test]
fn agrnav_is_faster_on_ground_that_its_network_calls_easy() {
    let top_speed = |easy: &str| {
        let config = config("agrnav-corridor", &[&SHORT[..], &["world.wall_height_m=0", easy]].concat());
        trial(&config, None, shipped(&config), |_| ())
            .path
            .iter()
            .map(|(motion, _)| motion.velocity.norm())
            .fold(0.0, f32::max)
    };
    let [easy, other] = ["planner.easy_ground=['Floor']", "planner.easy_ground=['grass']"].map(top_speed);
    assert!(easy > 2.4 && other < 2.1, "{easy}, {other}");
}

#[test]
fn a_wall_that_cannot_be_passed_ends_in_a_safe_stop() {
    let config = short(&["world.wall_height_m=5", "map.fence_m=1.6", "trial.camera.size=[64, 48]"]);
    assert_ends(&trial(&config, None, None, |_| ()), Ending::GaveUp(Halt::NoRoute), "out of reach");
}

#[test]
fn a_goal_in_an_obstacle_is_moved_or_refused() {
    let moved = trial(&short(&["world.goal_m=[-0.1, 0]"]), None, None, |_| ());
    assert!(
        matches!(moved.ending, Ending::Arrived | Ending::Elsewhere) && moved.notes[0].1.contains("has been moved"),
        "{:?}",
        moved.notes
    );
    let refused = trial(&short(&["world.goal_m=[-0.1, 0]", "safety.goal_shift_m=0.1"]), None, None, |_| ());
    assert_ends(&refused, Ending::GaveUp(Halt::GoalBlocked), "no room near it");

    let (config, here) = (short(&[]), Point3::origin());
    let course = config.course(0);
    let mut run = Run::new(&config, (&course, 0), None, None).unwrap();
    for (goal, expected) in [
        ([1.0, 0.0, 9.0], "above the ceiling"),
        ([1.0, 0.0, -2.0], "under the floor"),
        ([f32::NAN, 0.0, 0.0], "finite"),
        ([1e5, 1e5, 0.0], "nearer goal"),
    ] {
        assert!(run.navigator.set_goal(&here, goal.into()).unwrap_err().to_string().contains(expected));
    }
    assert_eq!(run.finish(|_| Ok(())).unwrap().ending, Ending::Arrived);
}

#[test]
fn a_start_inside_the_inflation_or_above_the_speed_limit_is_left() {
    let pressed = Motion::new(Point3::new(-0.36, 0.0, 0.2), Vector3::zeros(), 0.0);
    assert_ends(
        &trial(&short(&["map.margin_m=0.2", "trial.perfect_map=true"]), Some(pressed), None, |_| ()),
        Ending::Arrived,
        "backs away",
    );
    assert_eq!(trial(&short(&["map.margin_m=0.2"]), Some(pressed), None, |_| ()).ending, Ending::Arrived);
    let hurried = Motion::new(Point3::new(-5.0, 0.0, 0.2), Vector3::x() * 2.5, 0.0);
    let slowed =
        trial(&short(&["planner.speed_share=0.5", "planner.easy_speed_share=0.5"]), Some(hurried), None, |_| ());
    assert!(
        slowed.ending == Ending::Arrived && slowed.path[70..].iter().all(|(motion, _)| motion.velocity.norm() < 1.35)
    );
}

/// The steps since the robot was first like this.
fn steps_since(trial: &Trial, is_so: fn(&Motion) -> bool) -> Option<usize> {
    trial.path.iter().position(|(motion, _)| is_so(motion)).map(|first| trial.path.len() - first)
}

#[test]
fn it_stops_while_the_sensor_is_silent_even_in_the_air() {
    let has_left_the_ground: fn(&Motion) -> bool = |motion| motion.position.z > 0.3;
    let trial = trial(&short(&[]), None, None, |run| {
        run.is_sensor_dead = steps_since(run.trial(), has_left_the_ground).is_some_and(|steps| steps < 400)
    });
    assert_ends(&trial, Ending::Arrived, "the sensor is silent");
    let silent = &trial.path[trial.path.len() - steps_since(&trial, has_left_the_ground).unwrap()..];
    assert!(silent[280..395].iter().all(|(motion, mode)| motion.velocity.norm() < 0.05 && *mode == Mode::Air));
}

#[test]
fn a_jump_in_time_brakes_and_does_not_skip_along_the_trajectory() {
    for jump_s in [1000.0, -3.0, f64::NAN] {
        let offset_s = |time_s: f64| if time_s < 0.8 || jump_s.is_nan() && time_s > 1.0 { 0.0 } else { jump_s };
        let trial = trial(&short(&["world.wall_height_m=0"]), None, None, |run| {
            run.clock_offset_s = offset_s(run.trial().time_s);
            run.is_sensor_dead = run.clock_offset_s.is_nan();
        });
        assert_ends(&trial, Ending::Arrived, "the clock has jumped");
        assert!(trial.tracking_error_m < 0.6 && trial.least_clearance_m > 1.0, "{jump_s}: {}", trial.tracking_error_m);
    }
}

#[test]
fn without_a_clock_it_comes_to_rest() {
    let config = short(&["world.wall_height_m=0", "trial.time_limit_s=3"]);
    let trial = trial(&config, None, None, |run| {
        run.is_sensor_dead = run.trial().time_s > 1.0;
        run.clock_offset_s = if run.is_sensor_dead { f64::NAN } else { 0.0 };
    });
    let state = trial.path[trial.path.len() - 1].0;
    assert!(state.velocity.norm() < 0.05 && trial.tracking_error_m < 0.15, "{state:?}, {}", trial.tracking_error_m);
}

#[test]
fn fast_sensors_gentle_robots_and_short_ranges_all_arrive() {
    for settings in [
        &["trial.rate_hz=100", "trial.camera.size=[48, 36]"][..],
        &["vehicle.max_acceleration_m_per_s2=0.5"],
        &["vehicle.lag_s=0.2", "map.margin_m=0.15", "planner.acceleration_share=0.6"],
    ] {
        let trial = trial(&short(settings), None, None, |_| ());
        assert_eq!(trial.ending, Ending::Arrived, "{settings:?}: {:?}", trial.notes);
    }
    let short_sighted = trial(&short(&["map.range_m=2"]), None, None, |_| ());
    assert!(
        short_sighted.ending == Ending::Arrived
            && short_sighted.path.iter().all(|(motion, _)| motion.velocity.norm() < 1.9)
    );
    let error = TrialConfig::load("henav-room", &["map.voxel_m=0.2".to_owned()]).unwrap_err();
    assert!(error.to_string().contains("at most `vehicle.radius_m`"), "{error}");
}

#[test]
fn a_refused_reading_leaves_the_map_alone() {
    let config = short(&[]);
    let course = config.course(0);
    let mut run = Run::new(&config, (&course, 0), None, None).unwrap();
    run.step().unwrap();
    let before = run.navigator.map().obstacles().count();
    let (ranges, mut pose) = (Ranges::Points(vec![Point3::new(1.0, 0.0, 0.0)]), Pose::translation(50.0, 0.0, 0.0));
    pose.rotation = UnitQuaternion::from_euler_angles(f64::NAN, 0.0, 0.0);
    assert!(run.navigator.sense(&Observation::new(&ranges, pose)).is_err());
    assert!(before > 100 && run.navigator.map().obstacles().count() == before);
}

#[test]
fn an_unseen_goal_behind_a_closed_wall_is_moved_and_the_note_says_why() {
    let config =
        short(&["world.wall_height_m=5", "map.fence_m=1.6", "trial.camera.size=[64, 48]", "world.goal_m=[0.7, 0]"]);
    assert_ends(&trial(&config, None, None, |_| ()), Ending::Elsewhere, "no way leads to the goal");
}

#[test]
fn an_emergency_stop_holds_until_the_next_goal() {
    let is_fast: fn(&Motion) -> bool = |motion| motion.velocity.norm() > 2.0;
    let trial = trial(&short(&["world.wall_height_m=0"]), None, None, |run| match steps_since(run.trial(), is_fast) {
        Some(1) => run.navigator.emergency_stop(),
        Some(400) => {
            assert_eq!(run.navigator.status(), Status::Halted(Halt::Requested));
            run.navigator.set_goal(&Point3::origin(), Point3::new(4.0, 0.0, 0.0)).unwrap();
        }
        _ => {}
    });
    assert_ends(&trial, Ending::Arrived, "emergency stop");
    let stopping = &trial.path[trial.path.len() - steps_since(&trial, is_fast).unwrap()..];
    assert!(stopping[130..400].iter().all(|(motion, _)| motion.velocity.norm() < 0.05 && (motion.position - stopping[0].0.position).norm() < 1.1));
}

enum Faulty {
    Failing,
    Panicking,
    /// It answers only when the sender is dropped.
    Hanging(Receiver<()>),
    SeesWallsEverywhere,
}

impl Predictor for Faulty {
    fn grid(&self) -> Grid {
        let mut grid = Grid::default();
        (grid.size, grid.origin_m) = ([48, 48, 16], [-4.8, -4.8, -0.15]);
        grid
    }

    fn classes(&self) -> ClassTable {
        vec![Class::new("empty", [0; 3]), Class::new("wall", [9; 3])].try_into().unwrap()
    }

    fn complete(&mut self, _: &[LidarPoint]) -> Result<Vec<u8>> {
        match self {
            Self::Failing => bail!("out of order"),
            Self::Panicking => panic!("on purpose"),
            Self::Hanging(gate) => Ok(gate.recv().map(|()| Vec::new())?),
            Self::SeesWallsEverywhere => Ok(vec![1; self.grid().voxel_count()]),
        }
    }
}

#[test]
fn a_model_that_fails_hangs_or_is_wrong_does_not_stop_the_robot() {
    let (_held, gate) = channel();
    for (model, pacing, note) in [
        (Faulty::Failing, Pacing::LockStep, "out of order"),
        (Faulty::Panicking, Pacing::LockStep, "panicked"),
        (Faulty::Hanging(gate), Pacing::Free, "takes over 0.5 s"),
    ] {
        assert_ends(
            &trial(&short(&[]), None, Some(Perception::start(model, pacing).unwrap()), |_| ()),
            Ending::Arrived,
            note,
        );
    }
    let deluded = trial(
        &short(&[]),
        None,
        Some(Perception::start(Faulty::SeesWallsEverywhere, Pacing::LockStep).unwrap()),
        |_| (),
    );
    assert_eq!(deluded.ending, Ending::Arrived, "{:?}", deluded.notes);
}

#[test]
fn a_robot_whose_ceiling_is_its_own_height_never_lifts_off() {
    let config = config("henav-room", &["map.ceiling_m=0.2", "trial.time_limit_s=2"]);
    // It starts within its margin of the cross wall, which its goal is behind.
    for (x_m, speed_m_per_s) in [(-0.39, 0.0), (-0.5, 0.4), (-0.7, 1.2)] {
        let start = Motion::new(Point3::new(x_m, -1.5, 0.2), Vector3::x() * speed_m_per_s, 0.0);
        assert_eq!(trial(&config, Some(start), None, |_| {}).flight_s, 0.0, "from {x_m}");
    }
}
