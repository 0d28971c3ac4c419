//! `noctule plan`

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use noctule_configs::{check_writable, has_extension, write_atomic};
use noctule_data::write_png;
use noctule_geometry::{Point3, Up};
use noctule_logging::{Event, Logger, Moment};
use noctule_mapping::Map;
use noctule_robot::{Journey, Mode, NavigationConfig, goal_for, plan_on_map};
use noctule_train::Monitor;
use serde_json::json;

use super::navigate::view::line;
use crate::arguments::parse_numbers;
use crate::console::{Console, Outcome};
use crate::rerun_target::RerunTarget;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A .smap, .bt or .ot file with z up
    map: PathBuf,
    /// Where the robot stands; a point less than its diameter above the floor is on the ground
    #[arg(long, value_name = "X,Y,Z", allow_hyphen_values = true, value_parser = parse_numbers::<3>)]
    from: [f64; 3],
    /// X,Y,Z, or a question to the scene graph such as "chair in room 2"
    #[arg(long, value_name = "GOAL", allow_hyphen_values = true)]
    to: String,
    /// The setpoints as FILE.csv, or the path from above as FILE.png; may be repeated
    #[arg(short, long, num_args = 1.., value_name = "FILE")]
    output: Vec<PathBuf>,
    /// The floor's height [default: the first surface under the start]
    #[arg(long, value_name = "Z", allow_hyphen_values = true)]
    floor: Option<f32>,
    /// Take space that the map does not know for free
    #[arg(long)]
    through_unknown: bool,
    /// The robot and its planner: a TOML file, henav or agrnav
    #[arg(long, default_value = "henav", value_name = "CONFIG")]
    config: String,
    /// Override a key of the config, such as vehicle.radius_m=0.3
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
    #[command(flatten)]
    rerun: RerunTarget,
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    let (config, map, place) = (
        NavigationConfig::load(&arguments.config, &arguments.overrides)?,
        Map::load(&arguments.map)?,
        arguments.map.display(),
    );
    ensure!(map.up == Up::Z, "{place} does not have z up, as planning needs; build it from poses that do");
    for path in &arguments.output {
        ensure!(
            has_extension(path, "csv") || has_extension(path, "png"),
            "{}: end the name in .csv or .png",
            path.display()
        );
        check_writable(path)?;
    }
    let (from, octree) = (Point3::from(arguments.from).cast(), map.octree());
    let goal = match parse_numbers::<3>(&arguments.to) {
        Ok(point) => Point3::from(point).cast(),
        Err(error) if !arguments.to.contains(char::is_alphabetic) => anyhow::bail!("--to {}: {error}", arguments.to),
        Err(_) => {
            let (point, name) = goal_for(&map.scene_graph().with_context(|| place.to_string())?, &arguments.to, &from)?;
            console.note(&format!("going to {name}"));
            point
        }
    };
    let journey = plan_on_map(&config, &octree, [from, goal], arguments.floor, arguments.through_unknown)
        .with_context(|| format!("cannot plan on {place}"))?;
    journey.notes.iter().for_each(|note| console.note(&format!("note: {note}")));

    let path = Vec::from_iter(journey.setpoints.iter().map(|(_, setpoint)| setpoint.motion.position));
    for file in &arguments.output {
        if has_extension(file, "csv") {
            write_atomic(file, csv(&journey).as_bytes())?
        } else {
            write_png(file, &map.picture_with_path(journey.floor_m, &path)?)?
        }
    }
    if arguments.rerun.is_set() {
        let (mut loggers, positions) = (
            arguments.rerun.open()?,
            octree.leaves_in(&journey.area).filter(|leaf| leaf.probability > 0.5).map(|leaf| leaf.centre).collect(),
        );
        let cells = Event::Navigation {
            name: "measured",
            color: [160; 3],
            radius_m: Some(octree.voxel_m() as f32 / 2.0),
            positions,
        };
        [cells, line("trajectory", [0, 220, 220], path.clone())]
            .iter()
            .try_for_each(|event| loggers.log(Moment::Reading(0), event))?;
        loggers.flush()?;
    }

    let ([driving_s, flight_s], end) =
        ([Mode::Ground, Mode::Air].map(|mode| journey.time_s(mode)), path[path.len() - 1]);
    let energy_j = config.vehicle.energy_j(driving_s, flight_s);
    let (time_s, length_m) =
        (driving_s + flight_s, path.windows(2).fold(0.0, |sum_m, leg| sum_m + (leg[1] - leg[0]).norm()));
    let text = format!(
        "{length_m:.1} m to {:.2},{:.2},{:.2} in {time_s:.1} s, {flight_s:.1} s of it in the air; {energy_j:.0} J",
        end.x, end.y, end.z
    );
    let points = Vec::from_iter(path.iter().map(|point| [point.x, point.y, point.z]));
    Ok(Outcome::new(
        text,
        json!({"length_m": length_m, "time_s": time_s, "flight_s": flight_s, "energy_j": energy_j, "plan_ms": journey.plan_ms, "floor_m": journey.floor_m, "path": points}),
    ))
}

fn csv(journey: &Journey) -> String {
    let rows = journey.setpoints.iter().map(|(time_s, setpoint)| {
        let (motion, mode) = (&setpoint.motion, if setpoint.mode == Mode::Air { "air" } else { "ground" });
        let numbers =
            motion.position.iter().chain(&motion.velocity).chain([&motion.yaw_rad]).map(|value| format!(",{value:.4}"));
        format!("{time_s:.2},{mode}{}\n", String::from_iter(numbers))
    });
    ["time_s,mode,x_m,y_m,z_m,vx_m_per_s,vy_m_per_s,vz_m_per_s,yaw_rad\n".to_owned()].into_iter().chain(rows).collect()
}
