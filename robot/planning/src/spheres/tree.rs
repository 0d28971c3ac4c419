//! RRT* over positions and headings, for a robot that sees depth only ahead and only while it moves.

use std::f32::consts::{PI, TAU};

use noctule_geometry::{Point3, Vector3, angle_between};
use rand::{Rng, RngExt};

use super::{FreeSpace, Safety};

const STEP_M: [f32; 2] = [0.5, 1.0];
const REWIRE_M: f32 = 1.5;
const CHECK_M: f32 = 0.2;
const TRIES_PER_NODE: usize = 6;
/// A wheeled robot's edge may point this far from its mean heading.
const SLIP_RAD: f32 = 0.15;
/// The extra cost of a metre backwards, where the camera would not see what has changed.
const BACKWARDS: f32 = 2.0;
/// The cost of turning the direction of travel right round.
const REVERSAL: f32 = 1.5;
/// From a start with too little clearance, a path must gain this much in each metre.
const ESCAPE: f32 = 0.25;

/// Where a level camera is, in a frame with z up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Viewpoint {
    /// In metres.
    pub position: Point3<f32>,
    /// From x towards y.
    pub yaw_rad: f32,
}

/// What a path must keep to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ViewLimits {
    /// Its clearance.
    pub safety: Safety,
    /// The fastest change of heading.
    pub turn_rad_per_m: f32,
    /// The lowest and highest z; `None` for a wheeled robot, which moves along its heading at one height.
    pub heights_m: Option<[f32; 2]>,
    /// The tree has up to this many nodes.
    pub nodes: usize,
    /// How far from its root they are drawn.
    pub radius_m: f32,
}

/// The cheapest paths that were found from one viewpoint to many.
#[derive(Clone, Debug)]
pub struct ViewTree {
    nodes: Vec<Node>,
}

#[derive(Clone, Copy, Debug)]
struct Node {
    view: Viewpoint,
    parent: usize,
    /// Of the edge from the parent.
    step_cost: f32,
    cost: f32,
}

struct Growth<'a> {
    space: &'a FreeSpace,
    limits: &'a ViewLimits,
    root_clearance_m: f32,
    travel: Vector3<f32>,
    nodes: Vec<Node>,
}

impl Viewpoint {
    /// Where it looks, with length 1.
    #[inline]
    pub fn heading(&self) -> Vector3<f32> {
        let (sin, cos) = self.yaw_rad.sin_cos();
        Vector3::new(cos, sin, 0.0)
    }
}

impl ViewLimits {
    /// With 500 nodes within 6 m.
    pub fn new(safety: Safety, turn_rad_per_m: f32, heights_m: Option<[f32; 2]>) -> Self {
        Self { safety, turn_rad_per_m, heights_m, nodes: 500, radius_m: 6.0 }
    }
}

impl ViewTree {
    /// `travel` is the direction in which the root is moving, or zero. Only views that `is_allowed` become nodes.
    pub fn grow(
        (root, travel): (Viewpoint, Vector3<f32>),
        space: &FreeSpace,
        limits: &ViewLimits,
        is_allowed: impl Fn(&Viewpoint) -> bool,
        random: &mut impl Rng,
    ) -> Self {
        let nodes = vec![Node { view: root, parent: 0, step_cost: 0.0, cost: 0.0 }];
        let mut growth = Growth { space, limits, root_clearance_m: space.clearance_m(root.position), travel, nodes };
        for _ in 0..TRIES_PER_NODE * limits.nodes {
            let view = growth.draw(random);
            if growth.clearance_m(view.position).is_some() && is_allowed(&view) {
                growth.add(view);
            }
            if growth.nodes.len() >= limits.nodes {
                break;
            }
        }
        Self { nodes: growth.nodes }
    }

    /// Each node with the cost of its path. The first is the root.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = (Viewpoint, f32)> {
        self.nodes.iter().map(|node| (node.view, node.cost))
    }

    /// From the root to a node; empty if there is no such node.
    pub fn path_to(&self, node: usize) -> Vec<Viewpoint> {
        let last = (node < self.nodes.len()).then_some(node);
        let backwards = std::iter::successors(last, |&own| (own > 0).then(|| self.nodes[own].parent));
        let mut path = Vec::from_iter(backwards.map(|own| self.nodes[own].view));
        path.reverse();
        path
    }
}

impl Growth<'_> {
    /// A step from some node towards a random place.
    fn draw(&self, random: &mut impl Rng) -> Viewpoint {
        let root = self.nodes[0].view.position;
        let aim = Viewpoint { position: root, yaw_rad: random.random_range(0.0..TAU) }.heading();
        let mut aim = root + aim * self.limits.radius_m * random.random::<f32>().sqrt();
        aim.z = self.limits.heights_m.map_or(root.z, |[low, high]| low + (high - low) * random.random::<f32>());
        // The nearest node spreads the tree, and any node fills it with other headings.
        let distances_m2 = self.nodes.iter().map(|node| (node.view.position - aim).norm_squared().to_bits());
        let nearest = distances_m2.zip(0..).min().map_or(0, |(_, node)| node);
        let from = self.nodes[if random.random() { nearest } else { random.random_range(0..self.nodes.len()) }].view;
        let (towards, step_m) = (aim - from.position, random.random_range(STEP_M[0]..STEP_M[1]));
        let wanted_rad =
            if random.random_bool(0.7) { towards.y.atan2(towards.x) } else { random.random_range(-PI..PI) };
        let most_rad = (0.99 * self.limits.turn_rad_per_m * step_m).min(PI / 2.0);
        let turn_rad = angle_between(from.yaw_rad, wanted_rad).clamp(-most_rad, most_rad);
        let direction = if self.limits.heights_m.is_some() {
            towards.try_normalize(1e-6).unwrap_or_default()
        } else {
            Viewpoint { yaw_rad: from.yaw_rad + turn_rad / 2.0, ..from }.heading()
                * if random.random_bool(0.75) { 1.0 } else { -1.0 }
        };
        let mut position = from.position + direction * step_m;
        position.z =
            self.limits.heights_m.map_or(root.z, |[low, high]| position.z.max(low.min(root.z)).min(high.max(root.z)));
        Viewpoint { position, yaw_rad: from.yaw_rad + turn_rad }
    }

    fn add(&mut self, view: Viewpoint) {
        let near = self
            .nodes
            .iter()
            .enumerate()
            .filter(|(_, node)| (node.view.position - view.position).norm_squared() < REWIRE_M.powi(2));
        let mut near = Vec::from_iter(
            near.filter_map(|(number, node)| Some((number, node.cost + self.least_cost(number, &node.view, &view)?))),
        );
        near.sort_by(|a, b| a.1.total_cmp(&b.1));
        let mut best: Option<Node> = None;
        for &(parent, least) in &near {
            if best.is_some_and(|best| best.cost <= least) {
                break;
            }
            let Some(step_cost) = self.step_cost(parent, &view) else { continue };
            let cost = self.nodes[parent].cost + step_cost;
            best = best.filter(|best| best.cost <= cost).or(Some(Node { view, parent, step_cost, cost }));
        }
        let Some(node) = best else { return };
        let number = self.nodes.len();
        self.nodes.push(node);
        for (other, _) in near {
            let Node { view: other_view, cost, .. } = self.nodes[other];
            let is_cheaper = |step_cost: &f32| node.cost + step_cost < cost - 1e-3;
            let least = self.least_cost(number, &view, &other_view).filter(is_cheaper);
            if let Some(step_cost) = least.and_then(|_| self.step_cost(number, &other_view)).filter(is_cheaper) {
                (self.nodes[other].parent, self.nodes[other].step_cost) = (number, step_cost);
                self.settle(other);
            }
        }
    }

    /// Brings the costs of a node and of all that hangs from it up to date.
    fn settle(&mut self, top: usize) {
        let mut open = vec![top];
        while let Some(own) = open.pop() {
            self.nodes[own].cost = self.nodes[self.nodes[own].parent].cost + self.nodes[own].step_cost;
            open.extend((1..self.nodes.len()).filter(|&child| self.nodes[child].parent == own));
        }
    }

    /// An edge's cost in open space, if the robot can move like that.
    fn least_cost(&self, number: usize, from: &Viewpoint, to: &Viewpoint) -> Option<f32> {
        let (step, turn_rad) = (to.position - from.position, angle_between(from.yaw_rad, to.yaw_rad));
        let length_m = step.norm();
        if length_m < CHECK_M || turn_rad.abs() > self.limits.turn_rad_per_m * length_m {
            return None;
        }
        let facing = Viewpoint { yaw_rad: from.yaw_rad + turn_rad / 2.0, ..*from }.heading().dot(&step) / length_m;
        let swerve =
            if number == 0 { REVERSAL * (self.travel.norm() - self.travel.dot(&step) / length_m) / 2.0 } else { 0.0 };
        (self.limits.heights_m.is_some() || facing.abs() > SLIP_RAD.cos())
            .then(|| length_m * (1.0 + BACKWARDS * (1.0 - facing) / 2.0) + swerve.max(0.0))
    }

    fn step_cost(&self, number: usize, to: &Viewpoint) -> Option<f32> {
        let from = &self.nodes[number].view;
        let (step, mut extra) = (to.position - from.position, 0.0);
        let checks = (step.norm() / CHECK_M).ceil();
        for check in 1..=checks as u32 {
            extra +=
                self.limits.safety.cost_per_m(self.clearance_m(from.position + step * (check as f32 / checks))?) - 1.0;
        }
        Some(self.least_cost(number, from, to)? + step.norm() * extra / checks)
    }

    /// If it is enough.
    fn clearance_m(&self, point: Point3<f32>) -> Option<f32> {
        let escape_m = self.root_clearance_m + ESCAPE * ((point - self.nodes[0].view.position).norm() - 2.0 * CHECK_M);
        Some(self.space.clearance_m(point))
            .filter(|clearance_m| *clearance_m >= self.limits.safety.least_m.min(escape_m.max(0.01)))
    }
}
