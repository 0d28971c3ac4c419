//! `noctule data simulate`

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use noctule_sim::{Building, World, WorldConfig, write_drive};
use noctule_train::Monitor;
use serde_json::json;

use crate::commands::is_vacant;
use crate::console::{Console, Outcome};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A world's TOML file, or a built-in name: building, street, completion, laps, lookalike, walking, stereo or flight
    config: String,
    /// The folder to create
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Chooses the world and the sensors' noise
    #[arg(long, default_value_t = 0, value_name = "S")]
    seed: u64,
    /// Override a key of the config, such as storeys=3
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
}

pub fn run(Arguments { config, output, seed, overrides }: &Arguments, console: &Console) -> Result<Outcome> {
    let world = WorldConfig::load(config, overrides)?;
    ensure!(
        is_vacant(output),
        "{} already exists and is not an empty folder; choose another with -o",
        output.display()
    );
    let frames = match &world {
        WorldConfig::Street(street) => {
            console.begin("driving", 0, street.drive_frames());
            write_drive(street, &World::street(street, *seed), output, street.drive_frames(), || {
                console.advance_or_stop()
            })?;
            street.drive_frames()
        }
        WorldConfig::Building(config) => {
            let building = Building::new(config, *seed);
            let frames = building.tour().len() as u64;
            console.begin("touring", 0, frames);
            building.write_tour(config, output, *seed, || console.advance_or_stop())?;
            frames
        }
        WorldConfig::Scenes(scenes) => {
            console.begin("viewing", 0, scenes.count());
            scenes.write(output, *seed, || console.advance_or_stop())?;
            scenes.count()
        }
        WorldConfig::Rooms(rooms) => {
            console.begin("walking", 0, rooms.frame_count() as u64);
            rooms.write(output, *seed, || console.advance_or_stop())?;
            rooms.frame_count() as u64
        }
        WorldConfig::Flight(flight) => {
            flight.write(output, *seed)?;
            flight.frame_count() as u64
        }
        _ => bail!(
            "{config} is a world for `navigate` or `explore`, and cannot be recorded; choose one such as building or street"
        ),
    };
    Ok(Outcome::new(format!("{frames} frames in {}", output.display()), json!({"samples": frames})))
}
