//! `noctule-robot replay`

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use noctule_configs::{check_writable, hint, write_atomic};
use noctule_data::ros::Bag;
use noctule_data::write_trajectory;
use noctule_geometry::Pose;
use noctule_logging::Monitor;
use noctule_robot::command::console::{Console, Outcome};
use noctule_robot::{Mode, Pacing};

use crate::Setup;
use crate::config::RobotConfig;
use crate::control::Command;
use crate::health::{Count, Health};
use crate::input::{Role, subscriptions};
use crate::operate::operate;
use crate::publishers::Publishers;
use crate::robot::{CLOCK_RESET_S, Robot, Surroundings};
use crate::sensors::PATIENCE_S;

/// Of a gap in the bag, the loop steps through this much, which is enough to have stopped.
const LONGEST_GAP_S: f64 = 10.0;
const TITLES: &str = "time_s,mode,has_pose,x_m,y_m,z_m,vx_m_per_s,vy_m_per_s,vz_m_per_s,yaw_rad\n";

#[derive(Debug, clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    setup: Setup,
    /// An .mcap file, or rosbag2's folder
    bag: PathBuf,
    /// A map to write in place of the config's; may be repeated
    #[arg(short, long, num_args = 1.., value_name = "FILE")]
    output: Vec<PathBuf>,
    /// Write the body's poses, in TUM's text format
    #[arg(long, value_name = "FILE.txt")]
    trajectory: Option<PathBuf>,
    /// Write the planner's setpoints
    #[arg(long, value_name = "FILE.csv")]
    setpoints: Option<PathBuf>,
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Outcome> {
    let Arguments { setup, trajectory, setpoints, .. } = arguments;
    let (config, health) = (RobotConfig::load(&setup.config, &setup.overrides)?, Health::new(console));
    ensure!(setpoints.is_none() || config.navigation.is_some(), "--setpoints needs `enable.navigation`");
    for path in trajectory.iter().chain(setpoints) {
        ensure!(
            !noctule_configs::has_extension(path, "mcap"),
            "{} would be written over; choose another name",
            path.display()
        );
        check_writable(path)?;
    }
    let roles = subscriptions(&config);
    let bag = Bag::open(&arguments.bag, |topic, _, _| Ok(roles.iter().any(|(_, name)| *name == topic.name)))?;
    bag.notes().iter().for_each(|note| console.note(&format!("note: {note}")));
    check_topics(&bag, &roles)?;

    let publishers = Publishers::default();
    let surroundings =
        Surroundings { config: &config, health: &health, publishers: &publishers, pacing: Pacing::LockStep };
    let outcome = operate(surroundings, (setup, &arguments.output, console), |robot| {
        let period_s = 1.0 / config.output.setpoint_rate_hz;
        let mut player = Player {
            period_s,
            now_s: None,
            stepped_s: f64::MIN,
            poses: Vec::new(),
            setpoints: setpoints.as_ref().map(|_| TITLES.to_owned()),
        };
        let played = player.play(&bag, &roles, robot, console);
        trajectory.iter().try_for_each(|path| write_trajectory(path, player.poses.iter().copied()))?;
        setpoints.iter().zip(player.setpoints).try_for_each(|(path, text)| write_atomic(path, text.as_bytes()))?;
        played?;
        if config.range_topic().is_some()
            && !console.should_stop()
            && health.count(Count::Frames) == health.count(Count::FramesWithoutPose)
        {
            let reason = ["tracking", "frames", "depth", "scan"].iter().find_map(|subject| health.complaint(subject));
            bail!("no frame of {} could be used: {}", arguments.bag.display(), reason.unwrap_or_default());
        }
        if let Some(reason) = health.complaint("tracking").filter(|_| player.poses.is_empty() && !console.should_stop())
        {
            bail!("no frame of {} could be tracked: {reason}", arguments.bag.display());
        }
        Ok(())
    })?;
    Ok(if console.should_stop() { outcome.interrupted("stopped before the bag's end".to_owned()) } else { outcome })
}

fn check_topics(bag: &Bag, roles: &[(Role, &str)]) -> Result<()> {
    let is_needed = |role: Role| matches!(role, Role::Picture(_) | Role::Scan | Role::Imu | Role::Fix | Role::Odometry);
    let missing =
        roles.iter().filter(|(role, name)| is_needed(*role) && !bag.topics().iter().any(|topic| topic.name == *name));
    let problems = Vec::from_iter(missing.map(|(role, name)| {
        let alike = bag.topics().iter().filter(|topic| role.takes(&topic.type_name)).map(|topic| topic.name.as_str());
        let advice =
            if alike.clone().next().is_some() { hint(name, alike) } else { "it has none of that type".to_owned() };
        format!("{} has no topic {name}, which the config's [topics] table names; {advice}", bag.name().display())
    }));
    ensure!(problems.is_empty(), "{}", problems.join("\n"));
    Ok(())
}

/// Its clock is the newest stamp so far, so it does not matter which clock the recorder had.
struct Player {
    period_s: f64,
    now_s: Option<f64>,
    stepped_s: f64,
    poses: Vec<(f64, Pose)>,
    setpoints: Option<String>,
}

impl Player {
    fn play(&mut self, bag: &Bag, roles: &[(Role, &str)], robot: &mut Robot, console: &Console) -> Result<()> {
        console.begin("replaying", 0, bag.entries().len() as u64);
        for entry in bag.entries().iter().take_while(|_| !console.should_stop()) {
            for (role, _) in roles.iter().filter(|(_, name)| *name == bag.topic_of(entry).name) {
                let input = bag.read(entry, |topic, bytes| role.decode(&topic.type_name, bytes))?;
                input.measured_s().map_or(Ok(()), |time_s| self.advance_to(time_s, robot))?;
                robot.take(input, self.now_s.unwrap_or(0.0));
                if let Some(now_s) = self.now_s
                    && robot.digest(now_s).is_some()
                {
                    self.step(now_s, robot)?;
                }
            }
            console.advance();
        }
        let Some(end_s) = self.now_s else { return Ok(()) };
        robot.digest(end_s + 2.0 * PATIENCE_S);
        self.step(end_s, robot)
    }

    /// Takes the steps that a live robot would have taken until then.
    fn advance_to(&mut self, time_s: f64, robot: &mut Robot) -> Result<()> {
        match self.now_s {
            Some(now_s) if (now_s - CLOCK_RESET_S..=now_s).contains(&time_s) => return Ok(()),
            Some(now_s) if time_s > now_s => {
                while self.stepped_s + self.period_s < time_s.min(now_s + LONGEST_GAP_S) {
                    self.step(self.stepped_s + self.period_s, robot)?;
                }
            }
            _ => self.step(time_s, robot)?,
        }
        if time_s - self.stepped_s > 2.0 * self.period_s {
            self.step(time_s, robot)?;
        }
        self.now_s = Some(time_s);
        Ok(())
    }

    fn step(&mut self, time_s: f64, robot: &mut Robot) -> Result<()> {
        self.stepped_s = time_s;
        let command = robot.step(time_s)?;
        let is_new = |time_s: f64| self.poses.last().is_none_or(|(last_s, _)| *last_s < time_s);
        self.poses.extend(
            robot.state().filter(|state| is_new(state.time_s)).map(|state| (state.time_s, state.body_to_world)),
        );
        if let Some((text, Command { state, setpoint, .. })) = self.setpoints.as_mut().zip(command) {
            let (mode, wanted) = (if setpoint.mode == Mode::Air { "air" } else { "ground" }, setpoint.motion);
            write!(text, "{time_s:.6},{mode},{}", u8::from(state.is_some()))?;
            wanted
                .position
                .iter()
                .chain(&wanted.velocity)
                .chain([&wanted.yaw_rad])
                .try_for_each(|value| write!(text, ",{value:.4}"))?;
            text.push('\n');
        }
        Ok(())
    }
}
