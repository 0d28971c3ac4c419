//! The paths that are open from where the robot is, and what each would show.

use noctule_geometry::{Point3, Sphere, Vector3, angle_between};
use noctule_mapping::{Contents, Frontier};
use noctule_planning::{FreeSpace, ViewLimits, ViewTree, Viewpoint};
use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;

use super::ExplorerConfig;

/// The planner leaves the follower this much of the turning to mend its errors with.
const TURN_RESERVE: f32 = 0.15;
/// A wheeled robot takes points from this far above the ground to this far above its sensor for obstacles.
const POST_MARGIN_M: f32 = 0.3;
/// A tree with fewer nodes than this share is grown again with fewer demands.
const CRAMPED: f32 = 0.1;
/// A view shows depth only after this much travel.
const SHORTEST_PATH_M: f32 = 1.2;
const NEAREST_FRONTIER_M: f32 = 0.8;
/// What any goal costs on top of its path, so that a large gain is worth a longer way.
const GOAL_COST: f32 = 5.0;
/// Turning a radian costs this much, since tracks are lost on the way.
const TURN_COST: f32 = 1.0;
const MOST_KEYPOINTS: usize = 1500;
const TRIES_PER_KEYPOINT: usize = 8;
/// Spheres stop short of a wall, so sight of a point on it is checked only up to this far before it.
const KEYPOINT_MARGIN_M: f32 = 1.2;
/// On a route, a metre of progress is worth this much cost, and so is looking along it instead of across.
const PROGRESS_WORTH: f32 = 4.0;
const LEAST_PROGRESS_M: f32 = 0.7;

/// A camera's field of view, by the tangents of its half angles.
#[derive(Clone, Copy)]
pub struct Frustum(pub [f32; 2]);

/// The robot in its map at one time.
pub struct Situation<'a> {
    pub config: &'a ExplorerConfig,
    pub map: &'a Contents,
    pub here: Viewpoint,
    /// Of length 1, or zero at rest.
    pub travel: Vector3<f32>,
    pub heights_m: [f32; 2],
    pub frustum: Frustum,
}

pub struct Outlook<'a> {
    pub situation: &'a Situation<'a>,
    space: FreeSpace,
    tree: ViewTree,
}

impl Frustum {
    /// The distance to a point, if it is in view. `heading` is the view's.
    #[inline]
    pub fn range_m(&self, view: &Viewpoint, heading: &Vector3<f32>, point: &Point3<f32>) -> Option<f32> {
        let offset = point - view.position;
        let (ahead_m, aside_m) = (heading.xy().dot(&offset.xy()), heading.xy().perp(&offset.xy()));
        (aside_m.abs() < self.0[0] * ahead_m && offset.z.abs() < self.0[1] * ahead_m).then(|| offset.norm())
    }
}

impl Situation<'_> {
    pub fn free_space(&self, within_m: f32) -> FreeSpace {
        let (robot, here) = (&self.config.robot, self.here.position);
        let heights_m = here.z - robot.sensor_height_m + POST_MARGIN_M..here.z + POST_MARGIN_M;
        let posts = self
            .map
            .obstacles()
            .filter(|point| robot.wheeled && heights_m.contains(&point.z) && (point - here).norm() < within_m);
        FreeSpace::new(self.map.spheres().filter(|sphere| sphere.depth_m(&here) > -within_m), posts)
    }

    /// The largest sphere in this one whose centre the robot can be at.
    pub fn lowered(&self, sphere: Sphere) -> Sphere {
        let centre =
            Point3::new(sphere.centre.x, sphere.centre.y, sphere.centre.z.clamp(self.heights_m[0], self.heights_m[1]));
        Sphere { centre, radius_m: sphere.depth_m(&centre) }
    }
}

impl<'a> Outlook<'a> {
    pub fn new(situation: &'a Situation<'a>, random: &mut ChaCha8Rng) -> Self {
        let Situation { config: ExplorerConfig { robot, planner, .. }, here, frustum, .. } = situation;
        let reach_m = planner.tree_radius_m + planner.view_range_m;
        let space = situation.free_space(reach_m);
        let near = Vec::from_iter(situation.map.obstacles().filter(|point| (point - here.position).norm() < reach_m));
        let mut keypoints = Vec::from_iter(near.iter().copied().step_by(near.len() / MOST_KEYPOINTS + 1));
        keypoints.shuffle(random);
        let mut grow = |least_m: f32, least_keypoints: usize| {
            let heights_m = (!robot.wheeled).then_some(situation.heights_m);
            let mut limits =
                ViewLimits::new(planner.safety(least_m), (1.0 - TURN_RESERVE) * robot.turn_rad_per_m, heights_m);
            (limits.nodes, limits.radius_m) = (planner.tree_nodes, planner.tree_radius_m);
            let has_keypoints = |view: &Viewpoint| {
                let heading = view.heading();
                let in_view = keypoints.iter().filter(|point| frustum.range_m(view, &heading, point).is_some());
                let tried = in_view.take(TRIES_PER_KEYPOINT * least_keypoints);
                tried
                    .filter(|point| space.has_sight(view.position, **point, KEYPOINT_MARGIN_M))
                    .take(least_keypoints)
                    .count()
                    == least_keypoints
            };
            ViewTree::grow((*here, situation.travel), &space, &limits, has_keypoints, random)
        };
        let [drop_m, least_m, _] = planner.clearance_m;
        let mut tree = grow(least_m, planner.keypoints);
        if (tree.nodes().len() as f32) < CRAMPED * planner.tree_nodes as f32 {
            tree = grow((drop_m + least_m) / 2.0, 0);
        }
        Self { situation, space, tree }
    }

    /// The path to the view that shows most of these frontiers for its cost, if any shows `least` of them.
    pub fn best_view(
        &self,
        frontiers: &[Frontier],
        least: usize,
        is_excluded: impl Fn(&Viewpoint) -> bool,
    ) -> Option<Vec<Viewpoint>> {
        let Situation { config: ExplorerConfig { planner, .. }, here, .. } = self.situation;
        let reach_m = planner.tree_radius_m + planner.view_range_m;
        let near =
            Vec::from_iter(frontiers.iter().filter(|frontier| (frontier.position - here.position).norm() < reach_m));
        // The worth of a view if nothing were in the way bounds its true worth, which is dear to find.
        let worth = |view: &Viewpoint, cost: f32, checks_sight: bool| {
            let cost = cost + TURN_COST * angle_between(here.yaw_rad, view.yaw_rad).abs();
            let shown = self.situation.shown(view, near.iter().copied());
            let count = shown
                .filter(|frontier| !checks_sight || self.space.has_sight(view.position, frontier.position, 0.7))
                .count();
            let progress = Vector3::from(planner.direction).dot(&(view.position - here.position));
            (count >= least)
                .then(|| (count as f32).sqrt().ln() - (cost + GOAL_COST).ln() + progress / (cost + GOAL_COST))
        };
        let candidates = self.tree.nodes().enumerate().filter(|(_, (view, _))| !is_excluded(view));
        let mut candidates = Vec::from_iter(
            candidates.filter_map(|(node, (view, cost))| Some((worth(&view, cost, false)?, node, view, cost))),
        );
        candidates.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut best: Option<(f32, Vec<Viewpoint>)> = None;
        for (bound, node, view, cost) in candidates {
            if best.as_ref().is_some_and(|(best, _)| *best >= bound) {
                break;
            }
            let path = self.tree.path_to(node);
            if path.windows(2).map(|leg| (leg[1].position - leg[0].position).norm()).sum::<f32>() >= SHORTEST_PATH_M {
                let own = worth(&view, cost, true).filter(|own| best.as_ref().is_none_or(|(best, _)| own > best));
                best = own.map(|own| (own, path)).or(best);
            }
        }
        best.map(|(_, path)| path)
    }

    /// The path that gets furthest along a route for its cost, if any gets on.
    pub fn along(&self, route: &[Sphere]) -> Option<Vec<Viewpoint>> {
        let mut left_m = vec![0.0; route.len()];
        for leg in (1..route.len()).rev() {
            left_m[leg - 1] = left_m[leg] + (route[leg].centre - route[leg - 1].centre).norm();
        }
        let to_go_m = |view: &Viewpoint| {
            let last = route.iter().rposition(|sphere| sphere.depth_m(&view.position) > -0.2)?;
            let next = (last + 1).min(route.len() - 1);
            let towards = route[next].centre - view.position;
            Some((left_m[next] + towards.norm(), view.heading().dot(&towards) / towards.norm().max(1.0)))
        };
        let now_m = to_go_m(&self.situation.here).map_or(f32::INFINITY, |(now_m, _)| now_m);
        let totals = self.tree.nodes().enumerate().filter_map(|(node, (view, cost))| {
            let (own_m, facing) = to_go_m(&view).filter(|(own_m, _)| *own_m < now_m - LEAST_PROGRESS_M)?;
            Some((cost + PROGRESS_WORTH * (own_m - facing), node))
        });
        totals.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, node)| self.tree.path_to(node))
    }

    /// The path to the place that is furthest from some others for its cost.
    pub fn away_from(&self, visited: &[Point3<f32>]) -> Option<Vec<Viewpoint>> {
        let novelty_m =
            |view: &Viewpoint| visited.iter().map(|place| (place - view.position).norm()).fold(10.0, f32::min);
        let worths =
            self.tree.nodes().enumerate().skip(1).map(|(node, (view, cost))| (novelty_m(&view) - 0.1 * cost, node));
        worths.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, node)| self.tree.path_to(node))
    }
}

impl Situation<'_> {
    /// The frontiers that a view faces from the known side, whatever may stand in between.
    pub fn shown<'f>(
        &self,
        view: &Viewpoint,
        frontiers: impl Iterator<Item = &'f Frontier>,
    ) -> impl Iterator<Item = &'f Frontier> {
        let (view, heading, ranges_m) = (*view, view.heading(), NEAREST_FRONTIER_M..self.config.planner.view_range_m);
        frontiers.filter(move |frontier| {
            self.frustum.range_m(&view, &heading, &frontier.position).is_some_and(|range_m| ranges_m.contains(&range_m))
                && frontier.outward.dot(&(frontier.position - view.position)) > 0.0
        })
    }
}
