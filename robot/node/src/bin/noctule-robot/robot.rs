//! The loop that `run` and `replay` share: messages in, commands out.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread::JoinHandle;

use anyhow::{Context, Result, anyhow, bail, ensure};
use noctule_data::ros::{Header, Picture, PoseStamped, frame_name};
use noctule_geometry::{Point3, Pose};
use noctule_robot::Pacing;
use noctule_runtime::{Model, Options};

use crate::cartographer::{Frame, Job, Jobs, Work, report_swap};
use crate::config::{PoseSource, RobotConfig};
use crate::control::{Command, Control};
use crate::health::{Count, Health};
use crate::input::{Camera, Input};
use crate::models::{load_tried, start_perception};
use crate::pose::{Positioning, State};
use crate::publishers::Publishers;
use crate::sensors::{Arrived, MOST_WAITING, PATIENCE_S, Reading, Sensors};

/// A clock that goes back by more has been reset, as by a simulator.
pub const CLOCK_RESET_S: f64 = 1.0;
/// After the start, and after each reading, the sensors may be silent for this long without a complaint.
const GRACE_S: f64 = 2.0;

const SILENCE_CURE: &str =
    "; check its name and `ros.domain`, and that with ros.network = \"loopback\" its publisher is on loopback too";

/// What the loop is given for its whole life.
#[derive(Clone, Copy)]
pub struct Surroundings<'a> {
    pub config: &'a RobotConfig,
    pub health: &'a Health<'a>,
    pub publishers: &'a Publishers,
    /// `Free` drops what it has no time for, and `LockStep` waits.
    pub pacing: Pacing,
}

pub struct Robot<'a> {
    config: &'a RobotConfig,
    health: &'a Health<'a>,
    publishers: &'a Publishers,
    pacing: Pacing,
    jobs: &'a Jobs,
    options: Options,
    is_drawn: bool,
    sensors: Sensors<'a>,
    positioning: Positioning<'a>,
    control: Option<Control<'a>>,
    /// The estimator's pictures that wait for their partners, and readings that wait for a pose and then for a picture.
    untracked: VecDeque<Arrived<Picture>>,
    unposed: VecDeque<Arrived<Reading>>,
    unmapped: VecDeque<(Arrived<Reading>, Option<Pose>)>,
    loading: Option<(String, JoinHandle<Result<Model>>)>,
    /// The times of the first and the last step, and of the last reading's arrival.
    span_s: Option<[f64; 2]>,
    heard_s: f64,
    has_missed_info: bool,
    unpaired_since_s: Option<f64>,
    state: Option<State>,
}

impl<'a> Robot<'a> {
    pub fn new(surroundings: Surroundings<'a>, jobs: &'a Jobs, (options, is_drawn): (Options, bool)) -> Result<Self> {
        let Surroundings { config, health, publishers, pacing } = surroundings;
        let mut control = config.navigation.as_ref().map(|(navigation, _)| Control::new(navigation, &config.frames));
        let named = config.navigation.iter().map(|(_, name)| name).find(|name| !name.eq_ignore_ascii_case("none"));
        if let Some((control, name)) = control.as_mut().zip(named) {
            let Model::Completer(model) = load_tried(name, options)? else {
                bail!("{name} is not a completion model; an image model goes in `labels.model`")
            };
            control.set_perception(start_perception(model, pacing)?);
        }
        let (untracked, unposed, unmapped, loading, span_s, state) = Default::default();
        let (sensors, positioning) = (Sensors::new(&config.topics), Positioning::new(config));
        Ok(Self {
            config,
            health,
            publishers,
            pacing,
            jobs,
            options,
            is_drawn,
            sensors,
            positioning,
            control,
            untracked,
            unposed,
            unmapped,
            loading,
            span_s,
            heard_s: f64::MIN,
            has_missed_info: false,
            unpaired_since_s: None,
            state,
        })
    }

    /// A bad message is counted and changes nothing.
    pub fn take(&mut self, input: Input, now_s: f64) {
        let (subject, result) = match input {
            // The first image may well overtake its calibration.
            Input::Picture(Camera::Depth, _)
                if self.sensors.info(Camera::Depth).is_err() && !std::mem::replace(&mut self.has_missed_info, true) =>
            {
                return;
            }
            Input::Picture(Camera::Depth, picture) => {
                ("depth", self.sensors.depth_reading(&picture).map(|reading| self.queue(reading, now_s)))
            }
            Input::Scan(scan) => ("scan", self.sensors.scan_reading(&scan).map(|reading| self.queue(reading, now_s))),
            Input::Picture(camera, picture) => return self.take_picture(camera, Arc::new(picture), now_s),
            Input::Info(camera, info) => return self.sensors.set_info(camera, *info),
            Input::Imu(imu) => return self.positioning.add_imu(&imu),
            Input::Fix(fix) => return self.positioning.add_fix(&fix),
            Input::Odometry(odometry) => ("odometry", self.positioning.add_odometry(odometry)),
            Input::Tf(message) => ("tf", self.positioning.add_tf(&message, false)),
            Input::StaticTf(message) => ("tf", self.positioning.add_tf(&message, true)),
            Input::Goal(goal) => {
                return self.set_goal(&goal, now_s).unwrap_or_else(|error| self.health.refuse("goal", error));
            }
            Input::Stop(is_stopped) => {
                return self.control.iter_mut().for_each(|control| control.set_stopped(is_stopped));
            }
            Input::Model(name) => return self.load(name.trim()),
            Input::Clock(_) => return,
        };
        if let Err(error) = result {
            self.health.add(Count::BadMessages, 1);
            self.health.complain(subject, error);
        }
    }

    /// Uses the frames that have all they wait for. Returns the stamp of a reading that the planner got.
    pub fn digest(&mut self, now_s: f64) -> Option<f64> {
        let (is_overdue, is_slam) =
            (|at_s: f64| (now_s - at_s).abs() > PATIENCE_S, self.config.pose.source == PoseSource::Slam);
        let ready = self.untracked.iter().take_while(|picture| {
            let time_s = picture.message.header().time_s();
            is_overdue(picture.at_s)
                || self.sensors.has_reached(Camera::Right, time_s) && self.positioning.imu_has_reached(time_s)
        });
        let (ready, stale) = self.with_stale(ready.count());
        for picture in self.untracked.drain(..ready).skip(stale) {
            self.positioning
                .track_images(&picture.message, &self.sensors)
                .unwrap_or_else(|error| self.health.complain("tracking", error));
        }

        let ready = self.unposed.iter().take_while(|Arrived { at_s, message }| match is_slam {
            true => is_overdue(*at_s) || self.sensors.has_reached(Camera::Color, message.time_s),
            false => is_overdue(*at_s) || self.positioning.has_reached(&message.frame, message.time_s),
        });
        let ((ready, stale), mut sensed_s) = (self.with_stale(ready.count()), None);
        for reading in Vec::from_iter(self.unposed.drain(..ready).skip(stale)) {
            let pose = self.place(&reading.message).map_err(|error| self.health.complain("frames", error)).ok();
            self.health.add(Count::FramesWithoutPose, pose.is_none().into());
            sensed_s = pose.and(self.control.as_ref()).map(|_| reading.message.time_s).or(sensed_s);
            self.unmapped.push_back((reading, pose));
        }

        while let Some((Arrived { at_s, message }, _)) = self.unmapped.front()
            && (is_overdue(*at_s) || self.unmapped.len() > MOST_WAITING || self.has_color_for(message))
            && let Some((Arrived { message: reading, .. }, sensor_to_world)) = self.unmapped.pop_front()
        {
            let (picture, mount) =
                self.sensors.color_for(&reading, (&self.positioning.transforms, &self.config.frames.world)).unzip();
            self.unpaired_since_s = if picture.is_some() || self.config.topics.color.is_empty() {
                None
            } else {
                self.unpaired_since_s.or(Some(now_s))
            };
            if self.unpaired_since_s.is_some_and(|since_s| now_s - since_s > GRACE_S) {
                self.health.complain(
                    "color",
                    format!(
                        "no image on {} is stamped near the readings, so they get no labels",
                        self.config.topics.color
                    ),
                );
            }
            let mount = mount.and_then(|mount| mount.map_err(|error| self.health.complain("color", error)).ok());
            self.hand_over(Frame { reading: Some(reading), sensor_to_world, picture, mount, ..Frame::default() });
        }
        sensed_s
    }

    /// One step of the controller. `None` without a planner, or before the first pose.
    pub fn step(&mut self, now_s: f64) -> Result<Option<Command>> {
        ensure!(!self.jobs.is_closed(), "stopping, since mapping has ended");
        if self.span_s.is_some_and(|[_, last_s]| now_s < last_s - CLOCK_RESET_S) {
            self.health.complain(
                "clock",
                "it has gone back, or two sensors have different ones; the poses and the goal are forgotten",
            );
            self.positioning.restart()?;
            self.control.iter_mut().for_each(Control::clear_goal);
            self.span_s = None;
        }
        let first_s = self.span_s.map_or(now_s, |[first_s, _]| first_s);
        self.span_s = Some([first_s, now_s]);
        if let Some(topic) = self.config.range_topic().filter(|_| now_s - self.heard_s.max(first_s) > GRACE_S) {
            self.health.complain(
                "sensor",
                format!(
                    "nothing usable comes on {topic}{}",
                    if self.pacing == Pacing::Free { SILENCE_CURE } else { "" }
                ),
            );
        }
        self.finish_loading();
        let (state, last_s) = (self.positioning.state(now_s), self.state.map(|state| state.time_s));
        let is_needed = self.config.range_topic().is_some() && now_s - first_s > GRACE_S;
        self.state = state.map_err(|error| is_needed.then(|| self.health.complain("pose", error))).ok();
        if let Some(state) = self.state.filter(|state| last_s != Some(state.time_s))
            && let Some(link) = self.positioning.own_link(state.time_s)
        {
            self.publishers.pose(&state, link, &self.config.frames);
        }
        let command =
            self.control.as_mut().map_or(Ok(None), |control| control.step(now_s, self.state.as_ref(), self.health))?;
        self.health.add(Count::Setpoints, command.is_some().into());
        Ok(command)
    }

    /// As of the last step.
    pub fn state(&self) -> Option<&State> {
        self.state.as_ref()
    }

    pub fn activity(&self) -> (&'static str, Option<String>) {
        self.control.as_ref().map_or(("running", None), Control::activity)
    }

    pub fn publish_path(&self, now_s: f64) {
        if let Some(navigator) = self.control.as_ref().and_then(Control::navigator) {
            self.publishers.path(&Header::new(now_s, &self.config.frames.world), navigator.trajectory());
        }
    }

    pub fn publish_diagnostics(&self, now_s: f64) {
        self.publishers.diagnostics(now_s, self.health.diagnosis(&self.config.ros.absolute("~"), self.activity()));
    }

    fn queue(&mut self, reading: Reading, now_s: f64) {
        self.health.add(Count::Frames, 1);
        if self.pacing == Pacing::Free && (now_s - reading.time_s).abs() > GRACE_S {
            let behind_s = now_s - reading.time_s;
            self.health.complain(
                "clock",
                format!(
                    "the sensor's stamps are {behind_s:.1} s behind; synchronise the clocks, or set `ros.use_sim_time`"
                ),
            );
        }
        self.heard_s = now_s;
        push_bounded(&mut self.unposed, Arrived { at_s: now_s, message: Arc::new(reading) }, self.health);
    }

    fn take_picture(&mut self, camera: Camera, picture: Arc<Picture>, now_s: f64) {
        let arrived = || Arrived { at_s: now_s, message: picture.clone() };
        if camera == Camera::Color && self.config.pose.source == PoseSource::Estimator {
            push_bounded(&mut self.untracked, arrived(), self.health);
        }
        if camera == Camera::Color && self.config.range_topic().is_none() {
            self.health.add(Count::Frames, 1);
            self.hand_over(Frame { picture: Some(picture), ..Frame::default() });
        } else {
            self.sensors.keep(camera, arrived());
        }
    }

    /// Whether a reading's picture has come, and the pose at that picture's time if the two are apart.
    fn has_color_for(&self, reading: &Reading) -> bool {
        let is_posed = |time_s| self.positioning.has_reached(&reading.frame, time_s);
        self.sensors.has_reached(Camera::Color, reading.time_s)
            && self.sensors.distant_color_s(reading.time_s).is_none_or(is_posed)
    }

    /// Of frames that are ready, a live robot takes only the newest. Returns their count, and that of the others.
    fn with_stale(&self, ready: usize) -> (usize, usize) {
        let stale = if self.pacing == Pacing::Free { ready.saturating_sub(1) } else { 0 };
        self.health.add(Count::DroppedFrames, stale);
        (ready, stale)
    }

    /// Finds a reading's pose, and shows the reading to the planner.
    fn place(&mut self, reading: &Reading) -> Result<Pose> {
        if self.config.pose.source == PoseSource::Slam {
            self.positioning.track_depth(reading, &self.sensors)?;
        }
        let (frames, transforms) = (&self.config.frames, &self.positioning.transforms);
        let pose = transforms.at(reading.time_s, &reading.frame, &frames.world)?;
        if let Some(control) = &mut self.control {
            let sensed = control.sense(reading, pose, &transforms.at(reading.time_s, &frames.body, &frames.world)?);
            sensed.unwrap_or_else(|error| self.health.complain("sensor", error));
        }
        Ok(pose)
    }

    fn hand_over(&mut self, mut frame: Frame) {
        frame.floor_m = self.control.as_ref().and_then(Control::floor_m);
        frame.drawing = self.control.as_ref().filter(|_| self.is_drawn).map_or(Vec::new(), Control::drawing);
        if self.pacing == Pacing::LockStep {
            self.jobs.wait_until_empty();
        }
        self.health.add(Count::DroppedMapFrames, self.jobs.push((Work::Frame, 1), Job::Frame(frame.into())).into());
    }

    fn set_goal(&mut self, goal: &PoseStamped, now_s: f64) -> Result<()> {
        let (world, frame) = (&self.config.frames.world, frame_name(&goal.header.frame_id));
        let to_world = self.positioning.transforms.latest(if frame.is_empty() { world } else { frame }, world)?.1;
        let goal = (to_world * Point3::from(goal.pose.position)).cast();
        self.control.as_mut().context("navigation is off")?.set_goal(now_s, goal)
    }

    fn load(&mut self, name: &str) {
        if let Some((other, _)) = &self.loading {
            return report_swap(self.health, name, Err(anyhow!("{other} is still being loaded")));
        }
        let (own, options) = (name.to_owned(), self.options);
        self.loading = Some((name.to_owned(), std::thread::spawn(move || load_tried(&own, options))));
        self.finish_loading();
    }

    fn finish_loading(&mut self) {
        let waits = self.pacing == Pacing::LockStep;
        let Some((name, thread)) = self.loading.take_if(|(_, thread)| waits || thread.is_finished()) else { return };
        let result = match (thread.join().unwrap_or_else(|_| Err(anyhow!("loading it has failed"))), &mut self.control)
        {
            (Ok(Model::Segmenter(model)), _) if !self.config.topics.color.is_empty() => {
                // The map has the last word, since it knows its classes.
                self.jobs.push((Work::Model, 4), Job::Model(name, model.into()));
                return;
            }
            (Ok(Model::Completer(model)), Some(control)) => {
                start_perception(model, self.pacing).map(|perception| control.set_perception(perception))
            }
            (Ok(_), _) => {
                Err(anyhow!("an image model needs `topics.color`, and a completion model `enable.navigation`"))
            }
            (Err(error), _) => Err(error),
        };
        report_swap(self.health, &name, result);
    }
}

fn push_bounded<T>(waiting: &mut VecDeque<T>, frame: T, health: &Health) {
    health.add(Count::DroppedFrames, waiting.drain(..waiting.len().saturating_sub(MOST_WAITING - 1)).count());
    waiting.push_back(frame);
}
