//! Times long routes over the sphere graph beside A* on a grid of 0.2 m, in the same map and with the same costs.
//!
//! `cargo run --release --example routes MAP.spheres`

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use noctule_geometry::{Bounds, Point3, Pose, SphereIndex, Vector3};
use noctule_mapping::{Contents, SphereMap};
use noctule_planning::{Safety, SphereGraph};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand::seq::IndexedRandom;

const CELL_M: f32 = 0.2;
const ROUTES: usize = 50;
const SHORTEST_M: f32 = 20.0;
/// A cell's cost for a metre is stored in a byte, in these steps; 0 is shut.
const COST_STEP: f32 = 0.02;

struct Grid {
    origin: Point3<f32>,
    size: Vector3<usize>,
    costs: Vec<u8>,
}

impl Grid {
    fn new(map: &Contents, safety: &Safety) -> Option<Self> {
        let (bounds, spheres) = (bounds_of(map)?, SphereIndex::new(1.0, map.spheres()));
        let mut grid = Self {
            origin: bounds.min,
            size: (bounds.size() / CELL_M).map(|cells| cells as usize + 1),
            costs: Vec::new(),
        };
        // The outer cells are shut, so a search needs no test of bounds.
        let clearances_m = (0..grid.size.product()).map(|cell| spheres.depth_m(grid.centre(cell)));
        let cost = |clearance_m: f32| {
            if clearance_m < safety.least_m { 0 } else { (safety.cost_per_m(clearance_m) / COST_STEP).ceil() as u8 }
        };
        grid.costs = clearances_m.map(cost).collect();
        Some(grid)
    }

    fn centre(&self, cell: usize) -> Point3<f32> {
        let place =
            Vector3::new(cell % self.size.x, cell / self.size.x % self.size.y, cell / self.size.x / self.size.y);
        self.origin + place.cast() * CELL_M
    }

    fn cell(&self, point: Point3<f32>) -> usize {
        let place = ((point - self.origin) / CELL_M).map(|cells| cells.round() as usize);
        (place.z * self.size.y + place.y) * self.size.x + place.x
    }

    /// The map's byte, and a search's cost and step back, for each cell.
    fn bytes(&self) -> usize {
        6 * self.costs.len()
    }

    /// Over 26 neighbours. Returns the route's length in metres.
    fn route_m(&self, from: Point3<f32>, to: Point3<f32>) -> Option<f32> {
        const CLOSED: u8 = 0x80;
        let shifts = (0..27isize)
            .filter(|step| *step != 13)
            .map(|step| Vector3::new(step % 3 - 1, step / 3 % 3 - 1, step / 9 - 1));
        let strides = Vector3::new(1, self.size.x, self.size.x * self.size.y).cast::<isize>();
        let steps = Vec::from_iter(
            shifts.map(|shift| (shift.dot(&strides), shift.cast() * CELL_M, shift.cast::<f32>().norm() * CELL_M)),
        );
        let ([first, last], count) = ([from, to].map(|point| self.cell(point)), self.costs.len());
        let (mut costs, mut came_by, mut open) =
            (vec![f32::INFINITY; count], vec![0u8; count], BinaryHeap::from([Reverse((0, first as u32))]));
        costs[first] = 0.0;
        loop {
            let cell = open.pop()?.0.1 as usize;
            if cell == last {
                break;
            }
            if came_by[cell] & CLOSED != 0 {
                continue;
            }
            came_by[cell] |= CLOSED;
            let to_go = self.centre(last) - self.centre(cell);
            for (step, (stride, shift, length_m)) in (0..).zip(&steps) {
                let next = cell.wrapping_add_signed(*stride);
                let cost = costs[cell] + length_m * COST_STEP * f32::from(self.costs[next]);
                if self.costs[next] > 0 && cost < costs[next] && came_by[next] & CLOSED == 0 {
                    (costs[next], came_by[next]) = (cost, step);
                    open.push(Reverse(((cost + (to_go - shift).norm()).to_bits(), next as u32)));
                }
            }
        }
        let step_to = |cell: usize| steps[usize::from(came_by[cell] & !CLOSED)];
        let back = std::iter::successors(Some(last), |cell| Some(cell.wrapping_add_signed(-step_to(*cell).0)));
        Some(back.take_while(|cell| *cell != first).map(|cell| step_to(cell).2).sum())
    }
}

/// Turned so that its box is smallest. A robot's frame is seldom along the walls, which would be unfair to the grid.
fn squared_up(map: &SphereMap) -> Contents {
    let turned = |degrees: u8| {
        let turn = Pose::rotation(Vector3::z() * f64::from(degrees).to_radians());
        map.contents().moved(&Vec::from_iter(map.poses_around(0).into_iter().map(|pose| Some(turn * pose?))))
    };
    (0..90)
        .map(turned)
        .min_by_key(|map| bounds_of(map).map(|bounds| bounds.size().product() as u64))
        .unwrap_or_default()
}

fn bounds_of(map: &Contents) -> Option<Bounds> {
    map.spheres()
        .map(|sphere| Bounds { min: sphere.centre, max: sphere.centre }.grown(sphere.radius_m))
        .reduce(Bounds::union)
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let started = Instant::now();
    (work(), 1e3 * started.elapsed().as_secs_f64())
}

fn main() -> Result<()> {
    let map = SphereMap::load(std::env::args().nth(1).context("give a .spheres file")?.as_ref())?;
    let (map, safety) = (squared_up(&map), Safety::new(0.25, 1.3, 3.0));
    let (graph, graph_ms) = timed(|| SphereGraph::new(map.spheres(), &safety));
    let (grid, grid_ms) = timed(|| Grid::new(&map, &safety));
    let (grid, places) = (grid.context("the map has no spheres")?, Vec::from_iter(map.trail().map(|(place, _)| place)));
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let pairs = (0..100 * ROUTES).filter_map(|_| places.sample_array::<_, 2>(&mut random));
    let (mut rows, mut missed) = (Vec::new(), 0);
    for [from, to] in pairs.filter(|[from, to]| (to - from).norm() > SHORTEST_M) {
        let ((by_spheres, own_ms), (by_grid, peer_ms)) =
            (timed(|| graph.route(from, to)), timed(|| grid.route_m(from, to)));
        missed += usize::from(by_grid.is_some() && by_spheres.is_none());
        if let Some((route, peer_m)) = by_spheres.zip(by_grid) {
            let corners =
                Vec::from_iter([from].into_iter().chain(route.spheres.iter().map(|sphere| sphere.centre)).chain([to]));
            let own_m: f32 = corners.windows(2).map(|leg| (leg[1] - leg[0]).norm()).sum();
            rows.push([own_ms, peer_ms, peer_ms / own_ms, own_m.into(), peer_m.into()]);
        }
        if rows.len() == ROUTES {
            break;
        }
    }
    ensure!(!rows.is_empty(), "the map has no route of {SHORTEST_M} m");
    let [own_ms, peer_ms, ratio, own_m, peer_m] = [0, 1, 2, 3, 4].map(|column| {
        rows.sort_by(|a, b| a[column].total_cmp(&b[column]));
        rows[rows.len() / 2][column]
    });
    println!("medians of {} routes; the graph missed {missed} that the grid found", rows.len());
    println!(
        "spheres: {own_ms:.3} ms, {own_m:.1} m, {} kB, {} nodes, built in {graph_ms:.0} ms",
        graph.bytes() / 1000,
        graph.spheres().len()
    );
    println!(
        "grid:    {peer_ms:.3} ms, {peer_m:.1} m, {} kB, {} cells, built in {grid_ms:.0} ms",
        grid.bytes() / 1000,
        grid.costs.len()
    );
    println!("{ratio:.0} times as fast, in {:.3} of the memory", graph.bytes() as f64 / grid.bytes() as f64);
    Ok(())
}
