//! `noctule-robot run`

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use noctule_logging::Monitor;
use noctule_robot::Pacing;
use noctule_robot::command::console::{Console, Outcome};

use crate::Setup;
use crate::base::Base;
use crate::config::RobotConfig;
use crate::health::{Count, Health};
use crate::input::Input;
use crate::operate::operate;
use crate::publishers::Publishers;
use crate::px4::Px4;
use crate::robot::{Robot, Surroundings};
use crate::ros::{Graph, Inbox};
use crate::twist::Follower;

const PATH_INTERVAL: Duration = Duration::from_millis(200);
const DIAGNOSTICS_INTERVAL: Duration = Duration::from_secs(1);
const CLOCK_TIMEOUT: Duration = Duration::from_secs(2);
/// At the end, the order to stop is repeated for this long.
const PARTING: Duration = Duration::from_millis(200);

pub fn run(setup: &Setup, console: &Console) -> Result<Outcome> {
    let (config, health) = (RobotConfig::load(&setup.config, &setup.overrides)?, Health::new(console));
    let mut graph = Graph::join(&config.ros)?;
    let publishers = Publishers::new(&mut graph, &config)?;
    let surroundings = Surroundings { config: &config, health: &health, publishers: &publishers, pacing: Pacing::Free };
    operate(surroundings, (setup, &[], console), |robot| {
        let inbox = Arc::new(Inbox::new());
        graph.listen(&config, &inbox)?;
        let follower = config.navigation.as_ref().map(|(navigation, _)| Follower::new(&navigation.vehicle));
        let px4 = config.px4.peer()?.map(|peer| Px4::connect(peer, &config.px4)).transpose()?;
        let (base, (running, end)) = (Base::new(&publishers, &config.frames.body), std::sync::mpsc::channel::<()>());
        health.say(&format!("running as {} in domain {}", config.ros.absolute("~"), config.ros.domain()?));
        std::thread::scope(|scope| {
            let (_running, base) = (running, &base);
            scope.spawn(move || base.watch(&end));
            let mut drive = Drive { surroundings, follower, base, px4, clock: Clock::new(config.ros.use_sim_time) };
            drive.until_stopped(robot, &inbox, console)
        })
    })
}

/// Dropping it stops the vehicle, also after an error or a panic.
struct Drive<'a> {
    surroundings: Surroundings<'a>,
    follower: Option<Follower<'a>>,
    base: &'a Base<'a>,
    px4: Option<Px4>,
    clock: Clock,
}

impl Drive<'_> {
    fn until_stopped(&mut self, robot: &mut Robot, inbox: &Inbox, console: &Console) -> Result<()> {
        let Surroundings { config, health, .. } = self.surroundings;
        let (period_s, mut stepped_s) = (1.0 / config.output.setpoint_rate_hz, f64::MIN);
        let [mut path_due, mut diagnostics_due] = [Instant::now(); 2];
        while !console.should_stop() {
            let waited_s =
                self.clock.now_s().filter(|_| !config.ros.use_sim_time).map_or(0.0, |now_s| now_s - stepped_s);
            self.receive(robot, inbox, Duration::from_secs_f64((period_s - waited_s).clamp(0.0, period_s)));
            if let Some(now_s) = self.clock.now_s() {
                let sensed_s = robot.digest(now_s);
                let now_s = self.clock.now_s().unwrap_or(now_s);
                if sensed_s.is_some() || (now_s - stepped_s).abs() >= period_s - 1e-6 {
                    stepped_s = now_s;
                    self.step(robot, now_s)?;
                }
                if let Some((stamp_s, now_s)) = sensed_s.zip(self.clock.now_s()) {
                    health.add_latency(now_s - stamp_s);
                }
            }
            if self.clock.is_silent() {
                health.complain("clock", "nothing comes on /clock, and `ros.use_sim_time` is set");
            }
            let (now, now_s) = (Instant::now(), self.clock.now_s().unwrap_or(0.0));
            if now >= path_due {
                robot.publish_path(now_s);
                path_due = now + PATH_INTERVAL;
            }
            if now >= diagnostics_due {
                self.px4.iter().for_each(|px4| px4.report(health));
                robot.publish_diagnostics(now_s);
                diagnostics_due = now + DIAGNOSTICS_INTERVAL;
            }
        }
        Ok(())
    }

    fn receive(&mut self, robot: &mut Robot, inbox: &Inbox, patience: Duration) {
        let (health, (messages, dropped)) = (self.surroundings.health, inbox.take_all(patience));
        for (role, count) in dropped.into_iter().filter(|(role, _)| !role.is_state()) {
            health.add(if role.is_frame() { Count::DroppedFrames } else { Count::DroppedMessages }, count);
        }
        for (_, message) in messages {
            match message {
                Ok(Input::Clock(time_s)) => self.clock.set(time_s),
                Ok(input) => robot.take(input, self.clock.now_s().unwrap_or(0.0)),
                Err(error) => {
                    health.add(Count::BadMessages, 1);
                    health.complain("message", error);
                }
            }
        }
    }

    fn step(&mut self, robot: &mut Robot, now_s: f64) -> Result<()> {
        let Some(command) = robot.step(now_s)? else { return Ok(()) };
        self.px4.iter().for_each(|px4| px4.command(&command));
        if let Some(twist) = self.follower.as_mut().and_then(|follower| follower.twist(&command)) {
            self.base.send(now_s, twist);
        }
        Ok(())
    }
}

impl Drop for Drive<'_> {
    fn drop(&mut self) {
        const REPEATS: u32 = 4;
        for _ in 0..REPEATS {
            self.base.stop_if_unattended_for(Duration::ZERO);
            self.px4.iter().for_each(Px4::leave);
            std::thread::sleep(PARTING / REPEATS);
        }
    }
}

enum Clock {
    System,
    /// The last time on /clock, and when it came or the wait for it began.
    Simulated(Option<f64>, Instant),
}

impl Clock {
    fn new(is_simulated: bool) -> Self {
        if is_simulated { Self::Simulated(None, Instant::now()) } else { Self::System }
    }

    fn set(&mut self, time_s: f64) {
        *self = Self::Simulated(Some(time_s), Instant::now());
    }

    fn now_s(&self) -> Option<f64> {
        match self {
            Self::System => SystemTime::UNIX_EPOCH.elapsed().ok().map(|since| since.as_secs_f64()),
            Self::Simulated(time_s, _) => *time_s,
        }
    }

    fn is_silent(&self) -> bool {
        matches!(self, Self::Simulated(_, heard) if heard.elapsed() > CLOCK_TIMEOUT)
    }
}
