//! The energy-aware kinodynamic A* search, guided by a route.
//!
//! Every primitive adds its power times its duration, so a flight costs what it really does. The
//! thesis's listing keeps one penalty per flight, however long.

use noctule_geometry::{Point3, Vector3, angle_between};
use rustc_hash::FxHashSet;

use crate::path::SPACING_M;
use crate::primitives::{self, Primitive, RESTING_M_PER_S};
use crate::queue::Queue;
use crate::space::SpaceFrom;
use crate::{Motion, Route, Settings, Space};

const MOST_EXPANSIONS: usize = 800;
const MOST_OFFERS: usize = 12;
/// A node is judged by how well it is placed to reach the route this far ahead.
const AIM_AHEAD_M: f32 = 1.0;
const ROUTE_WINDOW: usize = 14;
/// From this near along the route, the search tries one curve to the goal.
const SHOT_M: f32 = 2.5;
/// A search that falls short still offers its best path, if that gets this far.
const LEAST_PROGRESS_M: f32 = 0.5;

#[derive(Clone, Copy, Debug)]
struct Node {
    /// The one that leads here.
    primitive: Primitive,
    parent: usize,
    cost: f32,
    /// The nearest point of the route.
    progress: usize,
}

/// Kept between searches for its memory only.
#[derive(Clone, Debug, Default)]
pub struct Search {
    nodes: Vec<Node>,
    open: Queue,
    closed: FxHashSet<[i16; 6]>,
    successors: Vec<Primitive>,
}

/// How a search ended.
pub struct Found<T> {
    pub accepted: Option<T>,
    /// If it reached neither the goal nor the horizon: the point of the route that it could not pass.
    pub stuck_at: Option<Point3<f32>>,
}

impl Search {
    /// Offers free paths to `accept`, which times them, until it takes one.
    pub fn run<S: Space, T>(
        &mut self,
        start: &Motion,
        route: &Route,
        (space, settings): (&SpaceFrom<S>, &Settings),
        mut accept: impl FnMut(&[Point3<f32>]) -> Option<T>,
    ) -> Found<T> {
        let standing = Primitive {
            position: start.position,
            velocity: start.velocity,
            acceleration: Vector3::zeros(),
            duration_s: 0.0,
        };
        let first = route.nearest(&start.position, 0, usize::MAX);
        self.nodes = vec![Node { primitive: standing, parent: 0, cost: 0.0, progress: first }];
        self.open.clear();
        self.closed.clear();
        self.open.push(0.0, 0);
        let (mut best, mut offers, step_m) =
            ((f32::INFINITY, 0), 0, settings.speed_m_per_s * primitives::duration_s(settings));

        while let Some(index) = self.open.pop().filter(|_| self.closed.len() < MOST_EXPANSIONS && offers < MOST_OFFERS)
        {
            let node = self.nodes[index];
            let (position, velocity) = node.primitive.end(settings.ground_m);
            // Nodes at one place differ if their velocities do; pruning by place alone loses solutions.
            let [x, y, z] = position.coords.map(|metres| ((metres * 7.0 / step_m) + 16_384.0) as i32 as i16).into();
            let [u, v, w] = velocity.map(|speed| (speed * 3.5 / settings.speed_m_per_s + 64.5) as i16).into();
            let key = [x, y, z, u, v, w];
            // Most nodes are never taken from the queue, so the full check waits until now.
            if self.closed.contains(&key)
                || index > 0 && node.primitive.samples(SPACING_M).any(|sample| space.forbids(&sample))
            {
                continue;
            }
            self.closed.insert(key);

            let is_at_horizon = route.left_m[first] - route.left_m[node.progress] >= settings.horizon_m
                && route.left_m[node.progress] > SHOT_M;
            let shot = (route.left_m[node.progress] <= SHOT_M)
                .then(|| shot(position, velocity, route.goal(), space, settings))
                .flatten();
            if is_at_horizon || shot.is_some() {
                offers += 1;
                if let Some(accepted) = accept(&[self.path_to(index, settings), shot.unwrap_or_default()].concat()) {
                    return Found { accepted: Some(accepted), stuck_at: None };
                }
            }
            let nearness = route.left_m[node.progress] + (route.points[node.progress] - position).norm();
            best = if nearness < best.0 { (nearness, index) } else { best };
            self.expand(index, start.yaw_rad, route, (space, settings));
        }
        let furthest = self.nodes[best.1].progress;
        let has_advanced = route.left_m[first] - best.0 >= LEAST_PROGRESS_M;
        let accepted = has_advanced.then(|| accept(&self.path_to(best.1, settings))).flatten();
        Found { accepted, stuck_at: Some(route.points[route.ahead(furthest, 0.2)]) }
    }

    fn expand<S: Space>(
        &mut self,
        parent: usize,
        yaw_rad: f32,
        route: &Route,
        (space, settings): (&SpaceFrom<S>, &Settings),
    ) {
        let node = self.nodes[parent];
        let ((position, velocity), weights) = (node.primitive.end(settings.ground_m), &settings.weights);
        let speed_limit =
            if space.space.is_easy(&position) { settings.easy_speed_m_per_s } else { settings.speed_m_per_s };
        self.successors.clear();
        primitives::successors(position, velocity, (settings, speed_limit), &mut self.successors);
        for primitive in &self.successors {
            let (end, end_velocity) = primitive.end(settings.ground_m);
            if space.forbids(&end) || !settings.may_fly && end.z > position.z.max(settings.ground_m) {
                continue;
            }
            let is_airborne = position.z > settings.ground_m || end.z > settings.ground_m;
            let mut cost = (settings.power(is_airborne) + weights.effort * primitive.acceleration.norm_squared())
                * primitive.duration_s;
            if velocity.xy().norm() > RESTING_M_PER_S {
                // Half the angle's tangent is near enough to half the angle, and far quicker.
                let (from, to) = (velocity.xy(), end_velocity.xy());
                let turn_rad = 2.0 * from.perp(&to) / (from.norm() * to.norm() + from.dot(&to)).max(1e-3);
                cost += if is_airborne { 0.0 } else { weights.steering * turn_rad.powi(2) / primitive.duration_s };
            } else if parent == 0 && end_velocity.xy().norm() > RESTING_M_PER_S {
                let turn_s =
                    angle_between(yaw_rad, end_velocity.y.atan2(end_velocity.x)).abs() / settings.yaw_rate_rad_per_s;
                cost += turn_s * settings.power(settings.is_airborne(&position));
            }
            let progress = route.nearest(&end, node.progress, ROUTE_WINDOW);
            self.open.push(
                node.cost + cost + weights.heuristic * estimate(end, end_velocity, progress, route, settings),
                self.nodes.len(),
            );
            self.nodes.push(Node { primitive: *primitive, parent, cost: node.cost + cost, progress });
        }
    }

    fn path_to(&self, end: usize, settings: &Settings) -> Vec<Point3<f32>> {
        let chain =
            std::iter::successors(Some(end), |&index| Some(self.nodes[index].parent)).take_while(|&index| index > 0);
        let mut points = Vec::from_iter(
            chain
                .flat_map(|index| self.nodes[index].primitive.samples(SPACING_M).rev())
                .chain([self.nodes[0].primitive.position]),
        );
        points.reverse();
        points.iter_mut().for_each(|point| point.z = point.z.max(settings.ground_m));
        points
    }
}

/// The cost of joining the route a little ahead and following it, with the time lost in changing velocity.
#[inline]
fn estimate(position: Point3<f32>, velocity: Vector3<f32>, progress: usize, route: &Route, settings: &Settings) -> f32 {
    let aim = route.ahead(progress, AIM_AHEAD_M);
    let way = route.points[aim] - position;
    let speed =
        settings.speed_m_per_s.min((2.0 * settings.acceleration_m_per_s2 * (way.norm() + route.left_m[aim])).sqrt());
    let lost_s = (way * (speed / way.norm().max(1e-3)) - velocity).norm_squared()
        / (2.0 * settings.acceleration_m_per_s2 * settings.speed_m_per_s);
    settings.cost_between(&position, &route.points[aim])
        + route.left_cost[aim]
        + lost_s * settings.power(settings.is_airborne(&position) || way.z > 0.0)
}

/// A free curve that leaves along the velocity and ends at the goal, with room to stop.
fn shot<S: Space>(
    position: Point3<f32>,
    velocity: Vector3<f32>,
    goal: Point3<f32>,
    space: &SpaceFrom<S>,
    settings: &Settings,
) -> Option<Vec<Point3<f32>>> {
    let (way, speed) = (goal - position, velocity.norm());
    let lead = if speed > RESTING_M_PER_S { velocity * (way.norm() / speed) } else { way };
    let curve = Primitive { position, velocity: lead, acceleration: 2.0 * (way - lead), duration_s: 1.0 };
    let bend = lead.cross(&curve.acceleration).norm() / lead.norm().powi(3).max(1e-9);
    let need = (speed * speed * bend).hypot(speed * speed / (2.0 * way.norm()).max(1e-6));
    let is_free = |point: Point3<f32>| point.z >= settings.ground_m - 1e-4 && !space.forbids(&point);
    (need <= settings.acceleration_m_per_s2
        && lead.dot(&way) >= 0.7 * way.norm_squared()
        && curve.samples(SPACING_M).all(is_free))
    .then(|| curve.samples(SPACING_M).collect())
}
