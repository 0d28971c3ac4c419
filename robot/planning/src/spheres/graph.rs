//! A sparse graph of free spheres, and A* over it.

use noctule_geometry::{Point3, Sphere, SphereIndex};

use super::Safety;
use crate::queue::Queue;

/// A sphere adds nothing if its centre is within this share of a larger one's radius.
const CORE: f32 = 0.6;
const NONE: u32 = u32::MAX;

/// Spheres, linked where the robot fits through the circle in which they meet.
#[derive(Clone, Debug)]
pub struct SphereGraph {
    spheres: Vec<Sphere>,
    /// Where each sphere's edges begin, and then their number.
    starts: Vec<u32>,
    /// For each edge, how far its other end is in the list. Neighbours are near there, since it is sorted along x.
    hops: Vec<i16>,
    costs: Vec<f32>,
}

/// A way through overlapping spheres.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SphereRoute {
    /// From the start's to the goal's.
    pub spheres: Vec<Sphere>,
    /// Its length in metres, weighted for safety.
    pub cost: f32,
}

impl SphereGraph {
    /// The least clearance is the robot's radius here. Spheres with over 32,767 others between them along x are not linked.
    pub fn new(spheres: impl IntoIterator<Item = Sphere>, safety: &Safety) -> Self {
        let mut spheres = Vec::from_iter(spheres.into_iter().filter(|sphere| sphere.radius_m > safety.least_m));
        spheres.sort_by(|a, b| b.radius_m.total_cmp(&a.radius_m));
        let mut cores = SphereIndex::new(1.5, []);
        spheres.retain(|sphere| {
            let is_new = !cores.holds(sphere.centre);
            is_new.then(|| cores.insert(Sphere { radius_m: CORE * sphere.radius_m, ..*sphere }, 0)).is_some()
        });
        spheres.sort_by(|a, b| (a.centre.x - a.radius_m).total_cmp(&(b.centre.x - b.radius_m)));
        spheres.shrink_to_fit();

        let mut links = Vec::new();
        for (first, a) in (0u32..).zip(&spheres) {
            let later = (first + 1..).zip(&spheres[first as usize + 1..]).take(i16::MAX as usize);
            for (second, b) in later.take_while(|(_, b)| b.centre.x - b.radius_m < a.centre.x + a.radius_m) {
                let Some(waist_m) = waist_m(a, b).filter(|waist_m| *waist_m >= safety.least_m) else { continue };
                let per_m = [a.radius_m, waist_m, b.radius_m].map(|clearance_m| safety.cost_per_m(clearance_m));
                let cost = (a.centre - b.centre).norm() * per_m.iter().sum::<f32>() / 3.0;
                links.extend([(first, second, cost), (second, first, cost)]);
            }
        }
        links.sort_unstable_by_key(|&(from, to, _)| (from, to));
        let starts = (0..=spheres.len() as u32).map(|sphere| links.partition_point(|link| link.0 < sphere) as u32);
        let (hops, costs) = links.iter().map(|&(from, to, cost)| (to.wrapping_sub(from) as i16, cost)).unzip();
        Self { starts: starts.collect(), hops, costs, spheres }
    }

    /// Those that were kept.
    pub fn spheres(&self) -> &[Sphere] {
        &self.spheres
    }

    /// What the graph and one search take, the search's queue aside.
    #[doc(hidden)]
    pub fn bytes(&self) -> usize {
        size_of_val(&*self.spheres)
            + size_of_val(&*self.starts)
            + size_of_val(&*self.hops)
            + size_of_val(&*self.costs)
            + 9 * self.spheres.len()
    }

    /// The cheapest route between the spheres at two points. `None` if none links them, or a point is in none.
    pub fn route(&self, from: Point3<f32>, to: Point3<f32>) -> Option<SphereRoute> {
        self.search(from, |sphere| sphere.depth_m(&to) >= 0.0, |sphere| (sphere.centre - to).norm())
    }

    /// The route to the nearest sphere that is wanted. `penalty` is added to the cost of ending there.
    #[doc(hidden)]
    pub fn route_to_best(&self, from: Point3<f32>, penalty: impl Fn(&Sphere) -> Option<f32>) -> Option<SphereRoute> {
        let mut best = None;
        let parents = self.expand(
            from,
            |_| 0.0,
            |sphere, cost| {
                let total = penalty(&self.spheres[sphere]).map(|penalty| cost + penalty);
                if total.is_some_and(|total| best.is_none_or(|(_, _, least)| total < least)) {
                    best = total.map(|total| (sphere, cost, total));
                }
                best.is_some_and(|(_, _, least)| cost >= least)
            },
        );
        best.map(|(last, cost, _)| self.trace(&parents, last, cost))
    }

    fn search(
        &self,
        from: Point3<f32>,
        is_goal: impl Fn(&Sphere) -> bool,
        to_go_m: impl Fn(&Sphere) -> f32,
    ) -> Option<SphereRoute> {
        let mut found = None;
        let parents = self.expand(from, &to_go_m, |sphere, cost| {
            found = is_goal(&self.spheres[sphere]).then(|| (sphere, cost + to_go_m(&self.spheres[sphere])));
            found.is_some()
        });
        found.map(|(last, cost)| self.trace(&parents, last, cost))
    }

    /// Visits spheres best first, until `is_last` says so. Returns each one's parent.
    fn expand(
        &self,
        from: Point3<f32>,
        to_go_m: impl Fn(&Sphere) -> f32,
        mut is_last: impl FnMut(usize, f32) -> bool,
    ) -> Vec<u32> {
        let (count, mut open) = (self.spheres.len(), Queue::default());
        let (mut costs, mut parents, mut is_closed) =
            (vec![f32::INFINITY; count], vec![NONE; count], vec![false; count]);
        for (number, sphere) in self.spheres.iter().enumerate().filter(|(_, sphere)| sphere.depth_m(&from) >= 0.0) {
            costs[number] = (sphere.centre - from).norm();
            open.push(costs[number] + to_go_m(sphere), number);
        }
        while let Some(own) = open.pop() {
            if std::mem::replace(&mut is_closed[own], true) {
                continue;
            }
            if is_last(own, costs[own]) {
                break;
            }
            let edges = self.starts[own] as usize..self.starts[own + 1] as usize;
            for (hop, step) in self.hops[edges.clone()].iter().zip(&self.costs[edges]) {
                let (next, cost) = (own.wrapping_add_signed(isize::from(*hop)), costs[own] + step);
                if cost < costs[next] {
                    (costs[next], parents[next]) = (cost, own as u32);
                    open.push(cost + to_go_m(&self.spheres[next]), next);
                }
            }
        }
        parents
    }

    fn trace(&self, parents: &[u32], last: usize, cost: f32) -> SphereRoute {
        let backwards = std::iter::successors(Some(last), |&own| (parents[own] != NONE).then(|| parents[own] as usize));
        let mut spheres = Vec::from_iter(backwards.map(|own| self.spheres[own]));
        spheres.reverse();
        SphereRoute { spheres, cost }
    }
}

/// The least clearance on the line between two centres, if the spheres meet.
fn waist_m(a: &Sphere, b: &Sphere) -> Option<f32> {
    let apart_m2 = (a.centre - b.centre).norm_squared();
    if apart_m2 >= (a.radius_m + b.radius_m).powi(2) {
        return None;
    }
    let along_m = (apart_m2 + a.radius_m.powi(2) - b.radius_m.powi(2)) / (2.0 * apart_m2.sqrt());
    let is_between = (0.0..apart_m2.sqrt()).contains(&along_m);
    Some(if is_between { (a.radius_m.powi(2) - along_m.powi(2)).max(0.0).sqrt() } else { a.radius_m.min(b.radius_m) })
}
