//! Decides when to plan, and whether to explore or to make for the goal.

use noctule_geometry::{Point3, Sphere, Vector3};
use noctule_mapping::Frontier;
use noctule_planning::Viewpoint;
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use super::follower::Follower;
use super::outlook::{Outlook, Situation};
use super::recall::Recall;
use super::scout::{Errand, Scout};

/// The next path is planned this far before the end of the present one, so that the robot keeps moving.
const OVERLAP_M: f32 = 0.4;
const ROUTE_PERIOD_S: f64 = 1.5;
const CHECKED_AHEAD_M: f32 = 3.0;
/// A path that takes longer than this many times its length at top speed, and this many seconds, is dropped.
const PATIENCE: (f32, f32) = (4.0, 3.0);
/// A route on which the robot has not left a circle of this radius for this long leads nowhere.
const STALL: (f32, f64) = (2.5, 15.0);
const FIRST_MOVE_M: f32 = 0.8;
/// A place on a route that is not known to be free is looked at this often before it counts as shut.
const LOOKS_AT_DOUBT: usize = 3;
const SAME_DOUBT_M: f32 = 2.0;
const ROUTE_AHEAD_M: f32 = 6.0;

pub struct Pilot {
    pub follower: Follower,
    pub route: Vec<Sphere>,
    /// Of a path that is followed for its view.
    goal: Option<Viewpoint>,
    scout: Scout,
    due_s: f64,
    /// Where and when the robot last got on along a route.
    milestone: Option<(Point3<f32>, f64)>,
    doubts: Vec<Point3<f32>>,
    was_sure: bool,
    random: ChaCha8Rng,
}

impl Pilot {
    pub fn new() -> Self {
        Self {
            follower: Follower::default(),
            route: Vec::new(),
            goal: None,
            scout: Scout::default(),
            due_s: f64::NEG_INFINITY,
            milestone: None,
            doubts: Vec::new(),
            was_sure: false,
            random: ChaCha8Rng::seed_from_u64(0),
        }
    }

    /// The velocity in the body's frame and the yaw rate; `None` if there is nowhere left to go.
    pub fn steer(
        &mut self,
        situation: &Situation,
        recall: Option<&mut Recall>,
        time_s: f64,
    ) -> Option<(Vector3<f32>, f32)> {
        let (here, config, space) = (situation.here, situation.config, situation.free_space(CHECKED_AHEAD_M));
        let (clearance_m, is_sure) =
            (space.clearance_m(here.position), recall.as_ref().is_some_and(|recall| recall.goal().is_some()));
        let ahead =
            self.follower.places(here.position).take_while(|place| (place - here.position).norm() < CHECKED_AHEAD_M);
        let least_m = ahead.map(|place| space.clearance_m(place)).fold(f32::INFINITY, f32::min);
        let is_blocked = least_m < config.planner.clearance_m[0].min(clearance_m - 0.05);
        let is_over = self.follower.left_m(here.position) < OVERLAP_M || time_s >= self.due_s;
        if std::mem::replace(&mut self.was_sure, is_sure) != is_sure || is_blocked || is_over {
            self.plan(situation, recall, time_s)?;
        }
        Some(self.follower.steer(&here, clearance_m.min(least_m + 0.2), &config.robot))
    }

    fn plan(&mut self, situation: &Situation, mut recall: Option<&mut Recall>, time_s: f64) -> Option<()> {
        let (here, robot) = (situation.here.position, &situation.config.robot);
        self.goal.take().into_iter().for_each(|goal| self.scout.spend(goal));
        let (place, since_s) =
            self.milestone.filter(|(place, _)| (place - here).norm() < STALL.0).unwrap_or((here, time_s));
        let is_stalled = time_s - since_s > STALL.1;
        self.milestone = (!is_stalled).then_some((place, since_s));

        let outlook = Outlook::new(situation, &mut self.random);
        let errand = self
            .first_move(situation)
            .or_else(|| self.approach(&outlook, recall.as_deref_mut()?, is_stalled))
            .or_else(|| self.scout.choose(&outlook, is_stalled))
            // With a goal in mind, a complete map is no reason to stop.
            .or_else(|| recall?.goal().and_then(|_| outlook.away_from(&[here])).map(Errand::Look));
        let (path, route) = match errand {
            Some(Errand::Look(path)) => (path, Vec::new()),
            Some(Errand::Travel(path, route)) => (path, route),
            None => (Vec::new(), Vec::new()),
        };
        self.goal = path.last().copied().filter(|_| route.is_empty());
        (self.follower, self.route) = (Follower::new(path), route);
        let patience_s = PATIENCE.0 * self.follower.left_m(here) / robot.speed_m_per_s + PATIENCE.1;
        self.due_s = time_s + if self.goal.is_some() { patience_s.into() } else { ROUTE_PERIOD_S };
        self.follower.ahead().next().map(|_| ())
    }

    /// Within the space that was vouched for: a flier sways across its view, and a wheeled robot backs and comes on.
    fn first_move(&self, Situation { here, config, .. }: &Situation) -> Option<Errand> {
        let (ahead, room_m) = (here.heading(), config.robot.start_clearance_m - config.planner.clearance_m[1]);
        let step = if config.robot.wheeled { -ahead } else { Vector3::z().cross(&ahead) } * room_m.min(FIRST_MOVE_M);
        let path = [0.0, 1.0, -1.0].map(|share| Viewpoint { position: here.position + step * share, ..*here });
        self.due_s.is_infinite().then(|| Errand::Look(path.into()))
    }

    /// Along the route to the earlier map's area. Where that leaves the known space, the robot looks first.
    fn approach(&mut self, outlook: &Outlook, recall: &mut Recall, is_stalled: bool) -> Option<Errand> {
        let (situation, here) = (outlook.situation, outlook.situation.here.position);
        let route = recall.route(situation).or_else(|| recall.forget_barriers().then(|| recall.route(situation))?)?;
        if let Some(path) = outlook.along(&route).filter(|_| !is_stalled) {
            return Some(Errand::Travel(path, route));
        }
        let places = route.windows(2).flat_map(|leg| {
            let outward = (leg[1].centre - leg[0].centre).try_normalize(1e-6).unwrap_or_default();
            [0.0, 0.25, 0.5, 0.75]
                .map(|share| Frontier { position: leg[0].centre.lerp(&leg[1].centre, share), outward })
        });
        let (space, least_m) = (situation.free_space(2.0 * ROUTE_AHEAD_M), situation.config.planner.clearance_m[1]);
        let near = places.take_while(|place| (place.position - here).norm() < ROUTE_AHEAD_M);
        let shut = Vec::from_iter(near.filter(|place| space.clearance_m(place.position) < least_m));
        let first = shut.first()?.position;
        self.doubts.push(first);
        let looks = self.doubts.iter().filter(|place| (*place - first).norm() < SAME_DOUBT_M).count();
        let errand = self.scout.look_at(&shut, 1, outlook).filter(|_| looks <= LOOKS_AT_DOUBT);
        errand.or_else(|| {
            self.doubts.retain(|place| (place - first).norm() >= SAME_DOUBT_M);
            recall.bar(first);
            let route = recall.route(situation)?;
            Some(Errand::Travel(outlook.along(&route)?, route))
        })
    }
}
