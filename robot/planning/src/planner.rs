//! One replan: search, smoothing and timing.

use noctule_geometry::Point3;

use crate::path::stations;
use crate::search::Search;
use crate::smooth::smoothed;
use crate::space::SpaceFrom;
use crate::{DistanceField, Motion, Route, Settings, Space, Trajectory};

/// The spline is kept unless it takes this many times the energy of the search's own path.
const DEAREST_SPLINE: f32 = 1.03;

/// Plans trajectories along routes. It holds only working memory.
#[derive(Clone, Debug, Default)]
pub struct Planner {
    search: Search,
}

/// What a replan has found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// Free in the space that it was planned in, and within all limits. A start within the safety
    /// margin may take 0.6 m to leave it, and one that is too fast slows down as soon as it can.
    pub trajectory: Option<Trajectory>,
    /// Whether it is the B-spline. If that was not free, not feasible or dearer, it is the search's own path.
    pub is_smoothed: bool,
    /// Where the route could not be followed, if the trajectory falls short.
    pub stuck_at: Option<Point3<f32>>,
}

impl Planner {
    /// Plans to the horizon or the goal. With a `field` the collision cost is AGRNav's; without, it
    /// is HE-Nav's, which needs none.
    pub fn plan(
        &mut self,
        start: &Motion,
        route: &Route,
        space: &impl Space,
        field: Option<&dyn DistanceField>,
        settings: &Settings,
    ) -> Plan {
        let mut start =
            Motion { velocity: start.direction().map_or_else(Default::default, |_| start.velocity), ..*start };
        start.position.z = start.position.z.max(settings.ground_m);
        // What is left of a landing, or has begun of a take-off, is less than the wheels' give.
        if start.position.z < settings.ground_m + 2e-3 && start.velocity.z.abs() < 0.1 {
            (start.position.z, start.velocity.z) = (settings.ground_m, 0.0);
        }
        let from = SpaceFrom::new(space, start.position, start.velocity);
        let timed = |points: &[Point3<f32>]| Trajectory::through(points, &start, space, settings);
        let found = self.search.run(&start, route, (&from, settings), |points| {
            Some((timed(points)?, stations(points, start.direction())))
        });
        let Some((searched, guide)) = found.accepted else {
            return Plan { trajectory: None, is_smoothed: false, stuck_at: found.stuck_at };
        };
        let spline = smoothed(&guide, field, &from, settings).and_then(|points| timed(&points));
        let spline = spline.filter(|spline| spline.cost(settings) <= DEAREST_SPLINE * searched.cost(settings));
        Plan { is_smoothed: spline.is_some(), trajectory: spline.or(Some(searched)), stuck_at: found.stuck_at }
    }
}
