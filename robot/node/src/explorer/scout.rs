//! Chooses where to look next. A goal is kept until it is reached or useless, and is never chosen again.

use noctule_geometry::{Point3, Sphere, Vector3, angle_between};
use noctule_mapping::Frontier;
use noctule_planning::{SphereGraph, Viewpoint};

use super::outlook::{Outlook, Situation};

/// No goal is within this distance and angle of an earlier one.
const EXCLUSION: (f32, f32) = (1.0, 0.5);
/// A frontier that outlasts this many goals which show it cannot be seen through.
const LOOKS: usize = 3;
/// Frontiers count up to this far above and below where the robot can be, and unless they face up or down.
const HEIGHT_MARGIN_M: f32 = 0.5;
const STEEPEST: f32 = 0.7;
/// A frontier belongs to the spheres that it is this near to.
const BORDER_M: f32 = 0.8;
/// A far goal costs this much over its number of frontiers, less up to this much for lying in the wanted direction.
const LONE_FRONTIER_COST: f32 = 40.0;
const MOST_BIAS: f32 = 20.0;
/// With nowhere to go, it moves on this often before it calls the map complete.
const WANDERS: u32 = 4;
/// It earns one such move back in about this many goals.
const GOALS_PER_WANDER: usize = 4;

#[derive(Default)]
pub struct Scout {
    spent: Vec<Viewpoint>,
    /// Frontiers in these were out of reach.
    abandoned: Vec<Sphere>,
    /// Of the route to frontiers that are too far away for the tree.
    far_goal: Option<Sphere>,
    wanders: u32,
    visited: Vec<Point3<f32>>,
}

pub enum Errand {
    /// To be followed to its end.
    Look(Vec<Viewpoint>),
    /// The next stretch of a route.
    Travel(Vec<Viewpoint>, Vec<Sphere>),
}

impl Scout {
    /// Those that are still worth a look.
    pub fn frontiers(&self, situation: &Situation) -> Vec<Frontier> {
        let heights_m = situation.heights_m[0] - HEIGHT_MARGIN_M..situation.heights_m[1] + HEIGHT_MARGIN_M;
        let mut open = Vec::from_iter(situation.map.frontiers().filter(|frontier| {
            heights_m.contains(&frontier.position.z)
                && frontier.outward.z.abs() < STEEPEST
                && self.abandoned.iter().all(|sphere| sphere.depth_m(&frontier.position) < 0.0)
        }));
        let range_m = situation.config.planner.view_range_m;
        open.retain(|frontier| {
            let near =
                self.spent.iter().filter(|view| (view.position - frontier.position).norm_squared() < range_m * range_m);
            near.filter(|view| situation.shown(view, [frontier].into_iter()).count() > 0).count() < LOOKS
        });
        open
    }

    pub fn spend(&mut self, goal: Viewpoint) {
        self.spent.push(goal);
    }

    pub fn look_at(&self, frontiers: &[Frontier], least: usize, outlook: &Outlook) -> Option<Errand> {
        let is_spent = |view: &Viewpoint| {
            self.spent.iter().any(|spent| {
                (spent.position - view.position).norm() < EXCLUSION.0
                    && angle_between(spent.yaw_rad, view.yaw_rad).abs() < EXCLUSION.1
            })
        };
        outlook.best_view(frontiers, least, is_spent).map(Errand::Look)
    }

    /// `None` once there is nothing left to see. `is_stalled` says that the last route has brought it no further.
    pub fn choose(&mut self, outlook: &Outlook, mut is_stalled: bool) -> Option<Errand> {
        let situation = outlook.situation;
        let (here, planner) = (situation.here.position, &situation.config.planner);
        self.visited.push(here);
        let mut frontiers = self.frontiers(situation);
        if let Some(errand) = self.look_at(&frontiers, planner.frontiers, outlook) {
            (self.far_goal, self.wanders) =
                (None, self.wanders.saturating_sub(u32::from(self.spent.len().is_multiple_of(GOALS_PER_WANDER))));
            return Some(errand);
        }
        let spheres = situation.map.spheres().map(|sphere| situation.lowered(sphere));
        let graph = SphereGraph::new(spheres, &planner.safety(situation.config.robot.radius_m));
        loop {
            let beside = |sphere: &Sphere| {
                frontiers.iter().filter(|frontier| sphere.depth_m(&frontier.position) > -BORDER_M).count()
            };
            let kept = self
                .far_goal
                .filter(|goal| beside(goal) >= planner.frontiers)
                .and_then(|goal| Some((graph.route(here, goal.centre)?, goal)));
            let fresh = || {
                let bias = |sphere: &Sphere| Vector3::from(planner.direction).dot(&(sphere.centre - here));
                let penalty = |sphere: &Sphere| {
                    let count = Some(beside(sphere))
                        .filter(|count| *count >= planner.frontiers && sphere.radius_m > planner.clearance_m[1])?;
                    Some(LONE_FRONTIER_COST / count as f32 + (MOST_BIAS - bias(sphere)).max(0.0))
                };
                graph
                    .route_to_best(here, penalty)
                    .and_then(|route| route.spheres.last().copied().map(|goal| (route, goal)))
            };
            let Some((route, goal)) = kept.or_else(fresh) else { break };
            let was_stalled = std::mem::take(&mut is_stalled) && self.far_goal == Some(goal);
            if let Some(path) = outlook.along(&route.spheres).filter(|_| !was_stalled) {
                self.far_goal = Some(goal);
                return Some(Errand::Travel(path, route.spheres));
            }
            // Far from the goal it is the robot that is stuck, and the goal may still be good.
            if !was_stalled && (goal.centre - here).norm() > planner.view_range_m && self.wanders < WANDERS {
                break;
            }
            let around = Sphere { radius_m: goal.radius_m + BORDER_M, ..goal };
            frontiers.retain(|frontier| around.depth_m(&frontier.position) < 0.0);
            self.abandoned.push(around);
            self.far_goal = None;
        }
        self.wanders += 1;
        outlook.away_from(&self.visited).filter(|_| self.wanders <= WANDERS).map(Errand::Look)
    }
}
