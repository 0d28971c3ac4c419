//! Plans across a wall that has no way round, in a space of your own: `cargo run --release --example cross_wall`

use anyhow::{Context, Result};
use noctule_geometry::{Bounds, Point3, Vector3};
use noctule_planning::{Motion, Planner, RouteMap, Settings, Space};

/// Where the robot's centre may be, in metres with z up. Its lowest height is that of driving.
const FENCE: Bounds = Bounds { min: Point3::new(-1.0, -2.0, 0.2), max: Point3::new(7.0, 2.0, 2.5) };
const WALL: Bounds = Bounds { min: Point3::new(2.4, -2.0, 0.0), max: Point3::new(2.6, 2.0, 0.6) };
/// The robot's radius and a margin.
const CLEARANCE_M: f32 = 0.25;

struct Yard;

impl Space for Yard {
    fn is_blocked(&self, position: &Point3<f32>) -> bool {
        WALL.grown(CLEARANCE_M).contains(position) || !FENCE.grown(1e-3).contains(position)
    }
}

fn main() -> Result<()> {
    let settings = Settings::default();
    let start = Motion::new(Point3::new(0.0, 0.0, settings.ground_m), Vector3::zeros(), 0.0);
    let goal = Point3::new(5.0, 0.0, settings.ground_m);

    let mut routes = RouteMap::new(&FENCE, 0.2)?;
    routes.refresh(&Yard, &FENCE);
    let route =
        routes.route((&start.position, &start.velocity), &goal, &Yard, &settings).context("there is no route")?;

    // A trajectory ends at `settings.horizon_m`, so a robot plans again as it goes.
    let plan = Planner::default().plan(&start, &route, &Yard, None, &settings);
    let trajectory = plan.trajectory.context("the route cannot be followed")?;
    for tenth in 0..=10 {
        let time_s = trajectory.duration_s() * tenth as f32 / 10.0;
        let position = trajectory.at(time_s).position;
        let mode = if settings.is_airborne(&position) { "flying" } else { "driving" };
        println!("{time_s:.1} s: {mode} at {position:.2}");
    }
    Ok(())
}
