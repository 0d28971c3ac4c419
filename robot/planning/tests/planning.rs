//! Routes and trajectories among boxes whose distances are known exactly.

use noctule_geometry::{Bounds, Point3, Vector3};
use noctule_planning::{DistanceField, Motion, Planner, Route, RouteMap, Settings, Space, Trajectory};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

const RADIUS_M: f32 = 0.2;
const MARGIN_M: f32 = 0.03;
const FENCE: Bounds = Bounds { min: Point3::new(-2.0, -5.0, 0.2), max: Point3::new(14.0, 5.0, 2.5) };
const GOAL: Point3<f32> = Point3::new(12.0, 0.0, 0.2);

#[derive(Default)]
struct Boxes {
    boxes: Vec<Bounds>,
    /// Ground from this x on is easy, or unseen.
    easy_from_m: Option<f32>,
    unseen_from_m: Option<f32>,
}

impl Boxes {
    fn of(boxes: &[([f32; 2], [f32; 2], f32)]) -> Self {
        let bounds = |&([x0, x1], [y0, y1], height_m): &([f32; 2], [f32; 2], f32)| Bounds {
            min: Point3::new(x0, y0, 0.0),
            max: Point3::new(x1, y1, height_m),
        };
        Self { boxes: boxes.iter().map(bounds).collect(), ..Self::default() }
    }

    fn away(&self, point: &Point3<f32>) -> Vector3<f32> {
        let offsets = self.boxes.iter().map(|bounds| point - point.sup(&bounds.min).inf(&bounds.max));
        offsets.min_by(|a, b| a.norm_squared().total_cmp(&b.norm_squared())).unwrap_or(Vector3::z() * 99.0)
    }

    fn route(&self, start: &Motion, settings: &Settings) -> Option<Route> {
        let mut map = RouteMap::new(&FENCE, 0.2).unwrap();
        map.refresh(self, &FENCE);
        map.route((&start.position, &start.velocity), &GOAL, self, settings)
    }
}

impl Space for Boxes {
    fn is_blocked(&self, position: &Point3<f32>) -> bool {
        self.away(position).norm() < RADIUS_M + MARGIN_M || !FENCE.grown(1e-3).contains(position)
    }

    fn is_seen(&self, position: &Point3<f32>) -> bool {
        self.unseen_from_m.is_none_or(|from_m| position.x < from_m)
    }

    fn is_easy(&self, position: &Point3<f32>) -> bool {
        self.easy_from_m.is_some_and(|from_m| position.x >= from_m)
    }
}

impl DistanceField for Boxes {
    fn room_m(&self, position: &Point3<f32>) -> (f32, Vector3<f32>) {
        let away = self.away(position);
        (away.norm() - RADIUS_M - MARGIN_M, away.try_normalize(1e-6).unwrap_or_default())
    }
}

fn moving(velocity: [f32; 3]) -> Motion {
    Motion::new(Point3::new(0.0, 0.0, 0.2), velocity.into(), 0.0)
}

fn samples(trajectory: &Trajectory) -> Vec<Motion> {
    (0..=(trajectory.duration_s() / 0.01) as u32 + 1).map(|step| trajectory.at(0.01 * step as f32)).collect()
}

/// Judges the positions alone, by finite differences, and then what the trajectory says of itself.
fn assert_sound(trajectory: &Trajectory, start: &Motion, space: &Boxes, settings: &Settings) {
    let (motions, top_speed) = (samples(trajectory), settings.easy_speed_m_per_s.max(start.velocity.norm()));
    assert!(
        (motions[0].position - start.position).norm() < 3e-3 && (motions[0].velocity - start.velocity).norm() < 0.12,
        "{:?} from {start:?}",
        motions[0]
    );
    assert_eq!(motions[motions.len() - 1].velocity, Vector3::zeros());
    for motion in &motions {
        assert!(space.away(&motion.position).norm() >= RADIUS_M && motion.position.z >= 0.2, "{motion:?}");
        assert!(motion.velocity.norm() <= top_speed + 1e-3 && motion.acceleration.norm() <= 3.0, "{motion:?}");
    }
    for window in motions.windows(21) {
        let [before, now, after] = [0, 10, 20].map(|step| window[step].position);
        let (velocity, acceleration) = ((after - before) / 0.2, ((after - now) - (now - before)) / 0.01);
        assert!(
            acceleration.norm() <= 3.1 && (velocity - window[10].velocity).norm() < 0.17,
            "{acceleration} at {:?}",
            window[10]
        );
        let is_driving = window.iter().all(|motion| !settings.is_airborne(&motion.position));
        let (first, second) = ((now - before).xy(), (after - now).xy());
        if is_driving && first.norm().min(second.norm()) > 0.05 {
            assert!(
                2.0 * first.angle(&second) / (first.norm() + second.norm()) <= 1.1 * settings.max_curvature_per_m,
                "{:?}",
                window[10]
            );
            assert!(
                velocity.normalize().dot(&Vector3::new(window[10].yaw_rad.cos(), window[10].yaw_rad.sin(), 0.0)) > 0.99
            );
        }
    }
}

/// Replans every 0.6 s until at rest at the goal. Returns the states, and the share of smoothed trajectories.
fn journey(space: &Boxes, mut state: Motion, uses_field: bool, settings: &Settings) -> Option<(Vec<Motion>, f32)> {
    let (mut planner, mut motions, mut running, mut smoothed) =
        (Planner::default(), Vec::new(), None::<Trajectory>, Vec::new());
    for _ in 0..80 {
        let plan = planner.plan(
            &state,
            &space.route(&state, settings)?,
            space,
            uses_field.then_some(space as &dyn DistanceField),
            settings,
        );
        smoothed.extend(plan.trajectory.iter().map(|_| f32::from(plan.is_smoothed)));
        let trajectory = plan.trajectory.or(running.map(|old| old.retimed(0.6, space, settings)))?;
        assert_sound(&trajectory, &state, space, settings);
        assert_sound(&trajectory.halted(0.3, settings), &trajectory.at(0.3), space, settings);
        if (trajectory.end() - GOAL).norm() < 0.01 {
            motions.extend(samples(&trajectory));
            return Some((motions, smoothed.iter().sum::<f32>() / smoothed.len() as f32));
        }
        motions.extend((0..60).map(|step| trajectory.at(0.01 * step as f32)));
        (state, running) = (trajectory.at(0.6), Some(trajectory));
    }
    None
}

fn flight_s(motions: &[Motion]) -> f32 {
    0.01 * motions.iter().filter(|motion| motion.position.z > 0.21).count() as f32
}

#[test]
fn every_trajectory_is_free_and_within_all_limits() {
    let (mut arrivals, mut smoothed) = (0, 0.0);
    for seed in 0..40 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut between = |low: f32, high: f32| random.random_range(low..high);
        let mut boxes = Vec::from_iter(
            (0..25)
                .map(|_| (between(2.0, 10.0), between(-5.0, 5.0), between(0.1, 1.2), between(0.3, 3.0)))
                .map(|(x, y, side_m, height_m)| ([x, x + side_m], [y, y + side_m], height_m)),
        );
        boxes.extend((seed % 4 < 2).then(|| ([6.0, 6.3], [-9.0, 9.0], between(0.5, 1.7))));
        let (heading, speed) = (between(-0.8, 0.8), between(-1.0, 2.0).max(0.0));
        let start =
            Motion::new(Point3::new(0.0, 0.0, 0.2), Vector3::new(heading.cos(), heading.sin(), 0.0) * speed, heading);
        if let Some((_, share)) = journey(&Boxes::of(&boxes), start, seed % 2 == 0, &Settings::default()) {
            (arrivals, smoothed) = (arrivals + 1, smoothed + share);
        }
    }
    assert!(arrivals >= 38 && smoothed > 0.6 * arrivals as f32, "{arrivals}, {smoothed}");
}

#[test]
fn a_straight_drive_takes_the_time_of_a_trapezoid() {
    let settings = Settings::default();
    let (motions, _) = journey(&Boxes::default(), moving([0.0; 3]), false, &settings).unwrap();
    let expected_s = 12.0 / settings.speed_m_per_s + settings.speed_m_per_s / settings.acceleration_m_per_s2;
    assert!((0.01 * motions.len() as f32 - expected_s).abs() < 0.1 && flight_s(&motions) == 0.0, "{}", motions.len());
}

#[test]
fn it_drives_round_what_it_would_fly_over_if_flying_were_free() {
    let (mut settings, low_wall) = (Settings::default(), Boxes::of(&[([6.0, 6.3], [-3.5, 3.5], 0.6)]));
    assert_eq!(flight_s(&journey(&low_wall, moving([0.0; 3]), false, &settings).unwrap().0), 0.0);
    settings.flying_cost = 1.0;
    assert!(flight_s(&journey(&low_wall, moving([0.0; 3]), false, &settings).unwrap().0) > 1.0);
}

#[test]
fn a_forced_flight_is_nearly_as_short_as_can_be() {
    let settings = Settings::default();
    let least_s = 4.0 * ((1.5 + MARGIN_M) / settings.acceleration_m_per_s2).sqrt();
    for uses_field in [false, true] {
        let (motions, _) =
            journey(&Boxes::of(&[([6.0, 6.3], [-9.0, 9.0], 1.5)]), moving([0.0; 3]), uses_field, &settings).unwrap();
        assert!((0.9..1.3).contains(&(flight_s(&motions) / least_s)), "{}", flight_s(&motions));
    }
}

#[test]
fn a_dead_end_is_left_and_a_sealed_goal_has_no_route() {
    let trap =
        Boxes::of(&[([3.0, 3.2], [-3.0, 3.0], 9.0), ([-1.0, 3.0], [2.8, 3.0], 9.0), ([-1.0, 3.0], [-3.0, -2.8], 9.0)]);
    assert!(
        journey(&trap, moving([0.0; 3]), false, &Settings::default())
            .unwrap()
            .0
            .iter()
            .any(|motion| motion.position.x < -1.2)
    );
    assert!(Boxes::of(&[([6.0, 6.1], [-9.0, 9.0], 9.0)]).route(&moving([0.0; 3]), &Settings::default()).is_none());
    assert!(RouteMap::new(&FENCE.grown(1e4), 0.2).is_err());
}

#[test]
fn a_slow_robot_and_one_that_starts_too_fast_both_arrive() {
    let (space, mut slow) = (Boxes::of(&[([4.0, 5.0], [-0.5, 0.5], 0.8)]), Settings::default());
    let (motions, _) = journey(&space, moving([3.2, 0.0, 0.0]), false, &slow).unwrap();
    assert!(motions[40..].iter().all(|motion| motion.velocity.norm() <= slow.speed_m_per_s + 1e-3));
    (slow.speed_m_per_s, slow.easy_speed_m_per_s) = (0.5, 0.5);
    assert!(journey(&space, moving([0.0; 3]), false, &slow).is_some());
}

#[test]
fn easy_ground_is_faster_and_unseen_ground_slower() {
    let mut settings = Settings::default();
    settings.speed_m_per_s = 1.8;
    let speeds_at = |space: Boxes| {
        let (motions, _) = journey(&space, moving([0.0; 3]), false, &settings).unwrap();
        [3.0, 5.0, 8.0].map(|x| {
            (motions.iter().find(|motion| motion.position.x >= x).unwrap().velocity.norm() * 10.0).round() / 10.0
        })
    };
    assert_eq!(speeds_at(Boxes { easy_from_m: Some(5.1), ..Boxes::default() }), [1.8, 1.8, 2.5]);
    assert_eq!(speeds_at(Boxes { unseen_from_m: Some(4.95), ..Boxes::default() }), [1.8, 1.0, 1.0]);
}

#[test]
fn a_trajectory_stops_short_of_what_appears_on_it() {
    let (settings, start) = (Settings::default(), moving([2.0, 0.0, 0.0]));
    let route = Boxes::default().route(&start, &settings).unwrap();
    let trajectory = Planner::default().plan(&start, &route, &Boxes::default(), None, &settings).trajectory.unwrap();
    let wall = Boxes::of(&[([3.0, 3.3], [-9.0, 9.0], 9.0)]);
    let stopping = trajectory.retimed(0.2, &wall, &settings);
    assert_sound(&stopping, &trajectory.at(0.2), &wall, &settings);
    assert!((2.5..2.77).contains(&stopping.end().x));
    assert!((Trajectory::stopping(&start, &settings).end().x - 2.0 / settings.braking_m_per_s2).abs() < 0.03);
}
