//! A* on the coarse grid.

use noctule_geometry::{Bounds, Point3, Vector3};

use super::{BLOCKED, FAILURE, RouteMap, TIGHT, UNSEEN, Visit};
use crate::{Route, Settings, Space};

/// The search is quicker by far for a route that is at worst this many times too dear.
const GREED: f32 = 1.25;
/// Beside an obstacle the robot is slower, and has no room to cut corners.
const TIGHT_COST: f32 = 1.3;
/// In seconds of driving, for a cell where a trajectory could not follow the route.
const OBSTRUCTION_COST: f32 = 2.0;

/// What a flight takes beyond its climbs and descents.
const TAKE_OFF_S: f32 = 0.4;

/// How many times its length it costs to go against the robot's momentum.
const SWERVE_COST: f32 = 12.0;

/// A route starts in the cells around the robot. In a narrow place those may be cut off on the grid
/// though they are not in truth, so it then starts from this many times as far.
const START_REACHES: [f32; 3] = [1.0, 2.0, 6.0];

struct Move {
    offset: isize,
    /// A cell on the way.
    via: isize,
    step: Vector3<f32>,
    layers: isize,
    /// Seen from above.
    length_m: f32,
    cost: f32,
}

struct Query<'a> {
    from: Point3<f32>,
    velocity: Vector3<f32>,
    goal: Point3<f32>,
    settings: &'a Settings,
    /// From the ground, and in the air.
    moves: [Vec<Move>; 2],
}

impl Query<'_> {
    /// `distance_m` is that to the goal, seen from above.
    #[inline]
    fn estimate(&self, position: &Point3<f32>, distance_m: f32) -> f32 {
        let climb_s = (position.z - self.goal.z).abs() / self.settings.climb_m_per_s();
        GREED * (distance_m / self.settings.speed_m_per_s).max(climb_s) + climb_s * (self.settings.flying_cost - 1.0)
    }
}

impl RouteMap {
    /// The route of about the least energy; `None` if the goal is cut off.
    ///
    /// Within its braking distance, a moving robot pays for going another way than it is. The space
    /// is asked only about the first leg.
    pub fn route(
        &mut self,
        (from, velocity): (&Point3<f32>, &Vector3<f32>),
        goal: &Point3<f32>,
        space: &impl Space,
        settings: &Settings,
    ) -> Option<Route> {
        self.search += 2;
        self.queue.clear();
        let query = Query {
            from: *from,
            velocity: *velocity,
            goal: *goal,
            settings,
            moves: [true, false].map(|is_grounded| self.moves(is_grounded, settings)),
        };
        let ends = [1.0, 2.0]
            .map(|times| self.around(goal, times))
            .into_iter()
            .find(|ends| self.cells_in(ends).any(|cell| self.is_usable(cell)));
        for times in START_REACHES {
            self.start_within(times, &query, space);
            while let Some(cell) = self.queue.pop() {
                if std::mem::replace(&mut self.visits[cell].stamp, self.search + 1) != self.search {
                    continue;
                }
                if ends.is_some_and(|ends| ends.contains(&self.centre(cell))) {
                    return Some(self.trace(cell, (from, goal), settings));
                }
                self.expand(cell, &query);
            }
        }
        None
    }

    /// After [`route`](Self::route) has found none: the nearest place to a goal that can be reached
    /// and has room, within a distance. For a goal on the ground it is on the ground.
    #[doc(hidden)]
    pub fn nearest_reachable(&self, goal: &Point3<f32>, reach_m: f32, settings: &Settings) -> Option<Point3<f32>> {
        let near = self.cells_in(&Bounds { min: *goal, max: *goal }.grown(reach_m));
        let reached = near
            .filter(|&cell| self.visits[cell].stamp == self.search + 1 && self.cells[cell] & TIGHT == 0)
            .map(|cell| self.centre(cell));
        let suitable = reached.filter(|place| {
            (place - goal).norm() <= reach_m && (settings.is_airborne(goal) || !settings.is_airborne(place))
        });
        suitable.min_by(|a, b| (a - goal).norm_squared().total_cmp(&(b - goal).norm_squared()))
    }

    fn around(&self, point: &Point3<f32>, times: f32) -> Bounds {
        let reach_m = self.pitch_m.component_mul(&Vector3::new(1.6, 1.6, 0.99)) * times;
        Bounds { min: point - reach_m, max: point + reach_m }
    }

    fn is_usable(&self, cell: usize) -> bool {
        self.cells[cell] & BLOCKED == 0 && (cell < self.size[0] * self.size[1] || self.is_on_air_lattice(cell))
    }

    fn start_within(&mut self, times: f32, query: &Query, space: &impl Space) {
        let (from, is_pressed) = (&query.from, space.is_touching(&query.from));
        for cell in self.cells_in(&self.around(from, times)) {
            let (centre, steps) = (self.centre(cell), 4 * times as u8);
            let is_in_sight = || {
                is_pressed && times <= 2.0
                    || (1..steps)
                        .all(|step| !space.is_touching(&from.lerp(&centre, f32::from(step) / f32::from(steps))))
            };
            if self.is_usable(cell) && self.visits[cell].stamp < self.search && is_in_sight() {
                let cost = 1.2 * query.settings.cost_between(from, &centre);
                self.visits[cell] = Visit { stamp: self.search, cost, parent: cell as u32 };
                self.queue.push(cost + query.estimate(&centre, (query.goal - centre).xy().norm()), cell);
            }
        }
    }

    #[inline]
    fn expand(&mut self, cell: usize, query: &Query) {
        let (Query { from, velocity, goal, settings, moves }, centre) = (query, self.centre(cell));
        let (layer, cost, distance_m) =
            (cell / (self.size[0] * self.size[1]), self.visits[cell].cost, (goal - centre).xy().norm());
        let (heading, momentum_m) = (
            velocity.xy().try_normalize(1e-3).unwrap_or_default(),
            velocity.xy().norm_squared() / settings.acceleration_m_per_s2,
        );
        let swerving = SWERVE_COST * (1.0 - (centre - from).xy().norm() / momentum_m).max(0.0);
        // The first eight moves from the ground are those along it.
        let usable = if layer > 0 {
            &moves[1]
        } else {
            &moves[0][..if self.is_on_air_lattice(cell) { moves[0].len() } else { 8 }]
        };
        for Move { offset, via, step, length_m, cost: move_cost, .. } in
            usable.iter().filter(|step| layer.wrapping_add_signed(step.layers) < self.size[2])
        {
            let next = cell.wrapping_add_signed(*offset);
            let (flags, visit) = (self.cells[next], &mut self.visits[next]);
            if (flags | self.cells[cell.wrapping_add_signed(*via)]) & BLOCKED != 0 || visit.stamp > self.search {
                continue;
            }
            let position = centre + step;
            let next_m = (goal - position).xy().norm();
            let doubt = if flags & UNSEEN != 0 { settings.unseen_detour_cost } else { settings.seen_detour_cost } - 1.0;
            let extra_m =
                (length_m + next_m - distance_m).max(0.0) * doubt + (length_m - heading.dot(&step.xy())) * swerving;
            let total = cost
                + move_cost * if flags & TIGHT != 0 && layer == 0 && step.z == 0.0 { TIGHT_COST } else { 1.0 }
                + extra_m / settings.speed_m_per_s
                + f32::from(flags / FAILURE) * OBSTRUCTION_COST;
            if visit.stamp < self.search || total < visit.cost {
                *visit = Visit { stamp: self.search, cost: total, parent: cell as u32 };
                self.queue.push(total + query.estimate(&position, next_m), next);
            }
        }
    }

    /// In the air, moves go two cells, and so do take-offs, which start from every other row and column only.
    /// That leaves a quarter of the cells to search, and changing layer takes long enough for two anyway.
    fn moves(&self, is_grounded: bool, settings: &Settings) -> Vec<Move> {
        let offset = |[x, y, z]: [isize; 3]| x + self.size[0] as isize * (y + self.size[1] as isize * z);
        let steps = (0..27).filter(|&place| place != 13).map(|place| [place % 3 - 1, place / 3 % 3 - 1, place / 9 - 1]);
        Vec::from_iter(steps.filter(|[.., layers]| !is_grounded || *layers >= 0).map(|[x, y, layers]| {
            let is_driving = is_grounded && layers == 0;
            let reach = if is_driving { 1 } else { 2 };
            let step = Vector3::new((x * reach) as f32, (y * reach) as f32, layers as f32).component_mul(&self.pitch_m);
            let time_s = (step.xy().norm() / settings.speed_m_per_s).max(step.z.abs() / settings.climb_m_per_s());
            let cost = time_s * settings.power(!is_driving)
                + if is_grounded && !is_driving { TAKE_OFF_S * (settings.flying_cost - 1.0) } else { 0.0 };
            Move {
                offset: offset([x * reach, y * reach, layers]),
                via: offset([x, y, layers.max(0)]),
                step,
                length_m: step.xy().norm(),
                layers,
                cost,
            }
        }))
    }

    fn trace(&self, end: usize, (from, goal): (&Point3<f32>, &Point3<f32>), settings: &Settings) -> Route {
        let cells = std::iter::successors(Some(end), |&cell| {
            Some(self.visits[cell].parent as usize).filter(|&parent| parent != cell)
        });
        let mut points = Vec::from_iter([*goal].into_iter().chain(cells.map(|cell| self.centre(cell))).chain([*from]));
        points.reverse();
        Route::new(points, settings)
    }
}
