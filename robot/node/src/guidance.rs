//! From where the robot will be to its next trajectory.

use std::time::Instant;

use anyhow::Result;
use noctule_geometry::{Bounds, Point3};
use noctule_planning::{DistanceField, Motion, Planner, RESTING_M_PER_S, Route, RouteMap, Settings, Space, Trajectory};

use crate::config::Collision;
use crate::goal::lattice;
use crate::status::Notes;
use crate::surroundings::{Surroundings, View};
use crate::{Halt, NavigationConfig};

/// A route starts where the robot would be after this long, so that it does not double back at once.
const COMMITMENT_S: f32 = 0.2;
/// A route that is still open is kept for this many replans.
const ROUTE_LIFE: u32 = 2;
const GOAL_MOVED: &str = "the goal is in or too near an obstacle, and has been moved to the nearest free place";
const GOAL_HIDDEN: &str =
    "no way leads to the goal, which may be inside something; it has been moved to the nearest place within reach";
const ESCAPE_REACH_M: f32 = 1.0;
const ESCAPE_SPEED_SHARE: f32 = 0.25;

/// One attempt to find a new trajectory.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Replan {
    /// All of it, with the route and the ESDF.
    pub time_ms: f64,
    /// The part for the route.
    pub route_ms: f64,
    /// Whether it has led to a trajectory.
    pub has_succeeded: bool,
    /// Whether that is the optimised B-spline, rather than the search's own path.
    pub is_smoothed: bool,
}

#[derive(Debug)]
pub struct Guidance {
    wanted_goal: Point3<f32>,
    /// The wanted one, or the nearest free place.
    pub goal: Point3<f32>,
    route_map: RouteMap,
    pub route: Option<Route>,
    route_age: u32,
    planner: Planner,
}

impl Guidance {
    pub fn new(goal: Point3<f32>, surroundings: &Surroundings) -> Result<Self> {
        let route_map = RouteMap::new(&surroundings.fence, 2.0 * surroundings.map.voxel_m() as f32)?;
        let mut guidance =
            Self { wanted_goal: goal, goal, route_map, route: None, route_age: 0, planner: Planner::default() };
        guidance.remember(surroundings, true);
        Ok(guidance)
    }

    /// Copies the local map into the coarse one.
    pub fn remember(&mut self, surroundings: &Surroundings, heeds_predictions: bool) {
        let (mut known, view): (Bounds, _) =
            (surroundings.map.bounds(), View { surroundings, heeds_predictions, heeds_blind_cone: false });
        known.min.z = known.min.z.min(surroundings.fence.min.z);
        self.route_map.refresh(&view, &known);
    }

    pub fn replan(
        &mut self,
        start: &Motion,
        surroundings: &mut Surroundings,
        (config, settings): (&NavigationConfig, &Settings),
        notes: &mut Notes,
    ) -> (Result<Trajectory, Halt>, Replan) {
        let (started, mut replan) =
            (Instant::now(), Replan { time_ms: 0.0, route_ms: 0.0, has_succeeded: false, is_smoothed: false });
        let uses_field = config.planner.collision == Collision::Esdf;
        if uses_field {
            surroundings.update_field();
        } else {
            surroundings.map.take_changes();
        }
        let (view, is_resting) = (surroundings.view(), start.velocity.norm() < RESTING_M_PER_S);
        let field = uses_field.then_some(&*surroundings as &dyn DistanceField);
        let mut result = self
            .settle_goal(view, config, settings, notes)
            .and_then(|()| self.attempt(start, (view, field), settings, &mut replan));
        if result.as_ref().is_err_and(|halt| *halt == Halt::NoRoute || is_resting) {
            // A guess must never be what keeps the robot from its goal.
            self.remember(surroundings, false);
            self.route = None;
            result = result.or_else(|halt| match halt {
                Halt::GoalBlocked => Err(halt),
                _ => self.attempt(start, (View { heeds_predictions: false, ..view }, field), settings, &mut replan),
            });
        }
        // A goal deep in a solid is never seen, and a free place beside one may be a pocket.
        if result.as_ref().is_err_and(|halt| *halt == Halt::NoRoute)
            && (self.goal != self.wanted_goal || !view.is_seen(&self.goal))
            && let Some(place) =
                self.route_map.nearest_reachable(&self.wanted_goal, config.safety.goal_shift_m, settings)
        {
            notes.say(GOAL_HIDDEN.to_owned());
            self.goal = place;
            result = self.attempt(start, (View { heeds_predictions: false, ..view }, field), settings, &mut replan);
        }
        if result.as_ref().is_err_and(|halt| *halt != Halt::GoalBlocked)
            && is_resting
            && let Some(escape) = escape(start, view, settings)
        {
            notes.say("the robot was too near an obstacle, and backs away from it".to_owned());
            result = Ok(escape);
        }
        (replan.time_ms, replan.has_succeeded) = (started.elapsed().as_secs_f64() * 1e3, result.is_ok());
        (result, replan)
    }

    fn attempt(
        &mut self,
        start: &Motion,
        (view, field): (View, Option<&dyn DistanceField>),
        settings: &Settings,
        replan: &mut Replan,
    ) -> Result<Trajectory, Halt> {
        let is_current = |route: &Route| {
            let is_near = route.points().iter().any(|point| (point - start.position).norm() < 0.5);
            self.route_age < ROUTE_LIFE
                && is_near
                && route.points().last() == Some(&self.goal)
                && self.route_map.is_open(route)
        };
        if self.route.as_ref().is_some_and(is_current) {
            self.route_age += 1;
        } else {
            let (started, mut ahead) = (Instant::now(), start.position + start.velocity * COMMITMENT_S);
            ahead.z = ahead.z.max(settings.ground_m);
            let is_clear =
                [0.25, 0.5, 0.75, 1.0].iter().all(|&share| !view.is_blocked(&start.position.lerp(&ahead, share)));
            (self.route, self.route_age) = (
                self.route_map.route(
                    (if is_clear { &ahead } else { &start.position }, &start.velocity),
                    &self.goal,
                    &view,
                    settings,
                ),
                0,
            );
            replan.route_ms += started.elapsed().as_secs_f64() * 1e3;
        }
        let plan = self.planner.plan(start, self.route.as_ref().ok_or(Halt::NoRoute)?, &view, field, settings);
        if let Some(place) = plan.stuck_at {
            // At speed, the fault may well be the speed's.
            if start.velocity.norm() < 0.5 * settings.speed_m_per_s {
                self.route_map.discourage(&place);
            }
            self.route_age = ROUTE_LIFE;
        }
        replan.is_smoothed = plan.is_smoothed;
        plan.trajectory.ok_or(Halt::NoTrajectory)
    }

    fn settle_goal(
        &mut self,
        view: View,
        config: &NavigationConfig,
        settings: &Settings,
        notes: &mut Notes,
    ) -> Result<(), Halt> {
        let measured = View { heeds_predictions: false, heeds_blind_cone: false, ..view };
        let (step_m, wanted) = (view.surroundings.map.voxel_m() as f32, self.wanted_goal);
        let has_room = |place: &Point3<f32>| {
            lattice(*place, (step_m, 1.01 * step_m), false).iter().all(|place| !measured.is_blocked(place))
        };
        if self.goal != wanted && measured.is_seen(&wanted) && has_room(&wanted) {
            self.goal = wanted;
            notes.say("the goal has turned out to be free, and is back in its place".to_owned());
        }
        if !measured.is_blocked(&self.goal) {
            return Ok(());
        }
        let mut free = lattice(wanted, (step_m, config.safety.goal_shift_m), settings.is_airborne(&wanted))
            .into_iter()
            .filter(has_room);
        // The inside of a large obstacle is never seen, and so never blocked.
        self.goal =
            free.clone().find(|place| measured.is_seen(place)).or_else(|| free.next()).ok_or(Halt::GoalBlocked)?;
        notes.say(GOAL_MOVED.to_owned());
        Ok(())
    }
}

/// For a robot at rest where it should not be: the shortest straight way out that takes it no nearer to anything.
fn escape(start: &Motion, view: View, settings: &Settings) -> Option<Trajectory> {
    let (map, from) = (&view.surroundings.map, start.position);
    let (step_m, pressed) = (map.voxel_m() as f32, map.crowding(&from).touching);
    let view = View { heeds_predictions: false, ..view };
    let is_way_out = |to: &&Point3<f32>| {
        let mut way = (1..=25u8).map(|step| from.lerp(to, f32::from(step) / 25.0));
        to.z >= settings.ground_m
            && lattice(**to, (step_m, 1.01 * step_m), false).iter().all(|place| !view.is_blocked(place))
            && way.all(|place| map.crowding(&place).touching <= pressed)
    };
    let places = lattice(from, (step_m, ESCAPE_REACH_M), settings.is_airborne(&from));
    let to = view.is_blocked(&from).then(|| places.iter().find(is_way_out))??;
    Some(Trajectory::straight(start, *to, ESCAPE_SPEED_SHARE * settings.speed_m_per_s, settings))
}
