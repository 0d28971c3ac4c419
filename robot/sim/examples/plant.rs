//! The simulator on standard input and output, for `crosscheck/robot`: `plant CONFIG SEED [KEY=VALUE...]`.
//!
//! It prints the goal first. Each line that it reads gets one line back:
//!
//! | Line | Answer |
//! |---|---|
//! | `twist STEPS VX VY VZ YAW_RATE` | The position, velocity, yaw and its rate, whether it flies, the least clearance |
//! | `target STEPS FLIES POSITION VELOCITY ACCELERATION YAW YAW_RATE` | The same |
//! | `look` | The sensor's position and quaternion on the body, and the count of f32 that follow the line; for a camera, also its width, fx, fy, cx and cy |

use std::io::Write;

use anyhow::{Context, Result, bail};
use noctule_geometry::Ranges;
use noctule_robot::{Mode, Motion, Setpoint};
use noctule_sim::{Plant, TrialConfig};

fn main() -> Result<()> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let [config, seed, overrides @ ..] = &arguments[..] else { bail!("give a navigation config and a seed") };
    let config = TrialConfig::load(config, overrides)?;
    let course = config.course(seed.parse()?);
    let (mut plant, mut out) = (Plant::new(&config, &course), std::io::stdout().lock());
    say(&mut out, plant.goal().iter().map(|metres| f64::from(*metres)))?;
    for line in std::io::stdin().lines() {
        let line = line?;
        let mut words = line.split_whitespace();
        let (verb, numbers) =
            (words.next().context("the line is empty")?, words.map(str::parse).collect::<Result<Vec<f32>, _>>()?);
        match (verb, &numbers[..]) {
            ("look", []) => {
                look(&plant, &mut out)?;
                continue;
            }
            ("twist", &[steps, x, y, z, rate]) => (0..steps as u32).for_each(|_| plant.drive([x, y, z].into(), rate)),
            ("target", &[steps, flies, x, y, z, vx, vy, vz, ax, ay, az, yaw, rate]) => {
                let mut wanted = Motion::new([x, y, z].into(), [vx, vy, vz].into(), yaw);
                (wanted.acceleration, wanted.yaw_rate_rad_per_s) = ([ax, ay, az].into(), rate);
                let setpoint = Setpoint::new(if flies > 0.0 { Mode::Air } else { Mode::Ground }, wanted);
                (0..steps as u32).for_each(|_| plant.follow(&setpoint));
            }
            _ => bail!("`{line}` is no order"),
        }
        let (own, mode) = plant.state();
        let rest = [own.yaw_rad, own.yaw_rate_rad_per_s, f32::from(mode == Mode::Air), plant.least_clearance_m()];
        say(&mut out, own.position.iter().chain(&own.velocity).chain(&rest).map(|value| f64::from(*value)))?;
    }
    Ok(())
}

fn look(plant: &Plant, out: &mut impl Write) -> Result<()> {
    let (ranges, mount) = plant.sense();
    let (values, camera) = match &ranges {
        Ranges::Points(points) => (points.iter().flat_map(|point| [point.x, point.y, point.z]).collect(), Vec::new()),
        Ranges::Depth(image) => {
            let camera = [&[image.size()[0] as f64][..], &image.camera().focal_length, &image.camera().principal_point];
            (image.depths_m().to_vec(), camera.concat())
        }
    };
    let pose = mount.translation.vector.iter().chain(&mount.rotation.coords).copied();
    say(out, pose.chain([values.len() as f64]).chain(camera))?;
    out.write_all(&Vec::from_iter(values.into_iter().flat_map(f32::to_le_bytes)))?;
    Ok(out.flush()?)
}

fn say(out: &mut impl Write, numbers: impl Iterator<Item = f64>) -> Result<()> {
    Ok(writeln!(out, "{}", Vec::from_iter(numbers.map(|number| number.to_string())).join(" "))?)
}
