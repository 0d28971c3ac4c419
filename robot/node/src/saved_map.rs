//! A whole journey on a map that is known beforehand.

use anyhow::{Result, bail, ensure};
use noctule_geometry::{Bounds, Point3, Vector3};
use noctule_mapping::{Occupancy, Octree};

use crate::{Halt, Mode, Motion, NavigationConfig, Navigator, Setpoint, Status};

const STEP_S: f64 = 0.05;
/// A failed replan makes the next route differ, so the first failure is not the last word.
const PATIENCE_S: f64 = 10.0;
/// The floor is looked for this far under the start.
const DEEPEST_FLOOR_M: f32 = 3.0;

/// The loop's setpoints for a robot that follows them exactly.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Journey {
    /// With their times, 0.05 s apart.
    pub setpoints: Vec<(f64, Setpoint)>,
    /// The height of the floor that it drives on.
    pub floor_m: f32,
    /// The part of the map that was looked at.
    pub area: Bounds,
    /// All the time spent planning.
    pub plan_ms: f64,
    /// What the loop had to say.
    pub notes: Vec<String>,
}

/// Plans from rest to rest in an octree with z up.
///
/// The floor is at `floor_m`, or else the first surface under the start. Space that the map does not
/// know is out of bounds unless `through_unknown`. The ceiling is raised to a goal on a higher storey.
pub fn plan_on_map(
    config: &NavigationConfig,
    map: &Octree,
    [mut from, mut goal]: [Point3<f32>; 2],
    floor_m: Option<f32>,
    through_unknown: bool,
) -> Result<Journey> {
    let (radius_m, voxel_m, mut config) = (config.vehicle.radius_m, map.voxel_m() as f32, config.clone());
    let Some(whole) = map.bounds() else { bail!("the map is empty") };
    for (name, point) in [("start", from), ("goal", goal)] {
        ensure!(
            whole.grown(1.0).contains(&point),
            "the {name} {point} is outside the map, which runs from {} to {}",
            whole.min,
            whole.max
        );
    }
    let Some(floor_m) = floor_m.or_else(|| floor_under(map, from)) else {
        bail!("the map has no floor under the start {from}; give its height with --floor")
    };
    from.z = if from.z < floor_m + 2.0 * radius_m { floor_m + radius_m } else { from.z };
    if goal.z > floor_m + config.map.ceiling_m {
        // The robot drives on one floor only, so over another it hovers.
        goal.z = goal.z.max(floor_under(map, goal).map_or(goal.z, |floor_m| floor_m + config.clearance_m() + 0.4));
    }
    config.safety.max_time_step_s = 2.0 * STEP_S;
    config.map.ceiling_m = config.map.ceiling_m.max(from.z.max(goal.z) - floor_m + 1.0).min(50.0);

    let near = Bounds { min: from.inf(&goal), max: from.sup(&goal) }.grown(2.0 * config.map.fence_m);
    let area = Bounds { min: near.min.sup(&whole.grown(1.0).min), max: near.max.inf(&whole.grown(1.0).max) };
    let mut navigator = Navigator::with_map(&config, floor_m, (area, !through_unknown), |local| {
        for leaf in map.leaves_in(&local.bounds()).filter(|leaf| leaf.occupancy != Occupancy::Unknown) {
            // A rough floor fills more than one layer of cells.
            let is_floor = leaf.bounds().max.z < floor_m + 1.5 * voxel_m;
            let mut bounds = leaf.bounds();
            bounds.max.z += if is_floor && leaf.occupancy == Occupancy::Occupied { radius_m } else { 0.0 };
            local.assume(&bounds, leaf.occupancy == Occupancy::Occupied && !is_floor);
        }
        local.assume(&Bounds { min: from, max: from }.grown(radius_m), false);
    })?;
    navigator.set_goal(&from, goal)?;

    let (mut state, mut journey) = (
        Motion::new(from, Vector3::zeros(), (goal.y - from.y).atan2(goal.x - from.x)),
        Journey { setpoints: Vec::new(), floor_m, area, plan_ms: 0.0, notes: Vec::new() },
    );
    let (mut halted_s, most_s) = (0.0, 60.0 + f64::from(20.0 * area.size().norm() / config.vehicle.max_speed_m_per_s));
    for time_s in (0u32..).map(|step| f64::from(step) * STEP_S).take_while(|&time_s| time_s <= most_s) {
        let mut ahead = state;
        ahead.position += state.velocity * STEP_S as f32;
        let setpoint = navigator.step(time_s, &ahead);
        state = setpoint.motion;
        journey.setpoints.push((time_s, setpoint));
        journey.plan_ms += navigator.take_replans().iter().map(|replan| replan.time_ms).sum::<f64>();
        match navigator.status() {
            Status::Arrived => return Ok(Journey { notes: navigator.take_notes(), ..journey }),
            Status::Halted(Halt::NoTrajectory) if halted_s < PATIENCE_S => halted_s += STEP_S,
            Status::Halted(Halt::NoRoute) if !through_unknown => bail!(
                "{} through space that the map knows to be free; try --through-unknown, or a wider `map.fence_m`",
                Halt::NoRoute
            ),
            Status::Halted(Halt::GoalBlocked) if !through_unknown => {
                bail!(
                    "{}; what the map has not seen counts as one, unless you pass --through-unknown",
                    Halt::GoalBlocked
                )
            }
            Status::Halted(halt) => bail!("{halt}"),
            _ => {}
        }
    }
    bail!("the robot has not arrived after {most_s:.0} s")
}

impl Journey {
    /// The time spent in a mode.
    pub fn time_s(&self, mode: Mode) -> f64 {
        STEP_S * self.setpoints.iter().skip(1).filter(|(_, setpoint)| setpoint.mode == mode).count() as f64
    }
}

/// The commonest top of the first occupied cells under a point and around it, since a floor has holes.
fn floor_under(map: &Octree, point: Point3<f32>) -> Option<f32> {
    let (voxel_m, offsets) =
        (map.voxel_m() as f32, (0..121).map(|place| Vector3::new(place % 11 - 5, place / 11 - 5, 0).cast::<f32>()));
    let top_m = |offset: Vector3<f32>| {
        let start = point + offset * voxel_m.max(0.1) * 2.0 + Vector3::z() * 2.0 * voxel_m;
        let end = map.cast_ray(&start, &-Vector3::z(), DEEPEST_FLOOR_M, true).ok()??;
        (end.distance_m > 0.0).then_some(end.cell.centre.z)
    };
    let mut heights_m = Vec::from_iter(offsets.filter_map(top_m));
    heights_m.sort_by(f32::total_cmp);
    heights_m.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map(|run| run[0])
}
