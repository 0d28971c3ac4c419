//! One frame's way through the estimator: into the window, through the optimiser and the checks, and out as a belief.

use nalgebra::Point3;
use noctule_geometry::{Pose, Rig};

use super::health::{Health, LEAST_LANDMARKS, MOST_BLIND_S};
use super::imu::Imu;
use super::output::{Belief, Worlds};
use super::receiver::{Lock, Receiver};
use super::rest::Rest;
use super::state::State;
use super::trouble::{Witness, fit_turn};
use super::window::{Feature, Node, Optics, Window};
use super::{EstimatorConfig, Trouble, start};
use crate::least_squares::Patience;
use crate::median::median;

/// A frame is a keyframe after this long, with this much parallax, or with under this share of its features known.
const LONGEST_LINK_S: f64 = 0.45;
const PARALLAX_RAD: f64 = 0.02;
const KNOWN_SHARE: f64 = 0.6;
/// Only a body that is believed to be slower can be found to stand still.
const CREEPING_M_PER_S: f64 = 0.1;
const MOST_SILENCE_S: f64 = 0.25;
const EACH_FRAME: Patience = Patience { iterations: 5, gain: 1e-2 };
/// A start begins anew after this long, in case the shape has settled into a wrong one.
const LONGEST_START_S: f64 = 10.0;

pub struct Odometry {
    pub rig: Rig,
    pub imu: Imu,
    pub receiver: Receiver,
    pub worlds: Worlds,
    pub belief: Result<Belief, Trouble>,
    pub early_poses: Vec<(f64, Pose)>,
    run: Option<Run>,
    witness: Witness,
    rest: Rest,
    /// The last frame's time and features.
    last: Option<(f64, Vec<Feature>)>,
}

/// From a window's first frame to its failure.
struct Run {
    window: Window,
    health: Health,
    /// Whether one camera has yet to see the motion that gives it a scale.
    lacks_scale: bool,
    /// The times of the frames so far, until it has started.
    waiting_s: Option<Vec<f64>>,
}

impl Odometry {
    pub fn new(config: &EstimatorConfig, rig: Rig) -> Self {
        let (imu, receiver) =
            (Imu::new(rig.imu, config.imu_noise_factor), Receiver::new(config.gnss.clone(), rig.antenna_m));
        let (worlds, early_poses, run, witness, rest, last) = Default::default();
        Self { rig, imu, receiver, worlds, belief: Err(Trouble::Starting), early_poses, run, witness, rest, last }
    }

    pub fn window(&self) -> Option<&Window> {
        self.run.as_ref().map(|run| &run.window)
    }

    pub fn is_next(&self, time_s: f64) -> bool {
        time_s.is_finite() && self.last.as_ref().is_none_or(|(last_s, _)| time_s > *last_s)
    }

    /// Guesses for the tracker: the first camera's motion from the last frame to a time, and a track's inverse depth.
    pub fn outlook(&self, time_s: f64) -> (Pose, impl Fn(u64) -> f64 + Sync + use<>) {
        let mount = self.rig.cameras[0].camera_to_body;
        let motion =
            |window| (predict(window, &self.imu, time_s).pose * mount).inv_mul(&(window.newest().1.pose * mount));
        let (known, usual) =
            self.window().map(|window| (window.inverse_depths(), window.usual_inverse_depth())).unwrap_or_default();
        (self.window().map_or(Pose::identity(), motion), move |id| known.get(&id).copied().unwrap_or(usual))
    }

    /// Takes features in order of id, and returns the ids of those that did not fit.
    pub fn add_frame(&mut self, time_s: f64, features: Vec<Feature>, config: &EstimatorConfig) -> Vec<u64> {
        self.note_turn(time_s, &features);
        let outcome = self.check_imu(time_s).and_then(|()| self.advance(time_s, &features, config));
        if let Err(trouble) = outcome {
            (self.run, self.receiver.lock, self.belief) = (None, Lock::default(), Err(trouble));
        }
        let oldest_s = self.window().map_or(time_s, |window| window.nodes[0].time_s);
        self.imu.forget_before(oldest_s.min(Witness::reach_s(time_s)));
        self.last = Some((time_s, features));
        outcome.unwrap_or_default()
    }

    fn note_turn(&mut self, time_s: f64, features: &[Feature]) {
        let Some((last_s, earlier)) = self.last.as_ref().filter(|_| self.imu.is_fitted()) else { return };
        let in_body = |feature: &Feature| self.rig.cameras[0].camera_to_body * feature.left.push(1.0).normalize();
        let pairs = Vec::from_iter(Feature::pairs(earlier, features).map(|[then, now]| [now, then].map(in_body)));
        if let Some(turn) = Some(pairs).filter(|pairs| pairs.len() >= LEAST_LANDMARKS).and_then(fit_turn) {
            self.witness.note([*last_s, time_s], &turn);
        }
    }

    fn check_imu(&mut self, time_s: f64) -> Result<(), Trouble> {
        if !self.imu.is_fitted() {
            return Ok(());
        }
        let has_started = self.run.as_ref().is_some_and(|run| run.waiting_s.is_none());
        // Two cameras carry on through a gap.
        if self.imu.silence_s(time_s) > MOST_SILENCE_S && !(has_started && self.rig.cameras.len() > 1) {
            return Err(Trouble::ImuGap);
        }
        if !has_started {
            self.witness.check_units(&self.imu, time_s)?;
        }
        self.witness.check_clocks(&self.imu, time_s)
    }

    /// Sets the belief, unless it fails; the run is then over.
    fn advance(&mut self, time_s: f64, features: &[Feature], config: &EstimatorConfig) -> Result<Vec<u64>, Trouble> {
        let Some(run) = &mut self.run else { return self.begin(time_s, features, config).map(|()| Vec::new()) };
        let (window, since_s) = (&mut run.window, time_s - self.last.as_ref().map_or(time_s, |last| last.0));
        if since_s > MOST_BLIND_S || !self.imu.is_fitted() && time_s - window.newest().0.time_s > 1.0 {
            return Err(Trouble::NoFeatures);
        }
        if features.len() < LEAST_LANDMARKS && !self.imu.is_fitted() {
            self.belief = Err(Trouble::NoFeatures);
            return Ok(Vec::new());
        }
        let (last_s, last_pose) = (window.newest().0.time_s, window.newest().1.pose);
        push_frame((window, &mut self.rest), (time_s, features), (&self.imu, &self.rig), run.waiting_s.is_some());
        if run.waiting_s.is_none() {
            self.receiver.deliver(window, &self.imu);
            run.lacks_scale &= window.newest().1.velocity.norm() < CREEPING_M_PER_S;
            if run.lacks_scale && self.rest.is_creeping() {
                return Err(Trouble::LittleMotion);
            }
        }
        let mut past = |window: &Window, receiver: &Receiver| {
            self.worlds.placement(receiver.odometry_to_local(window)).1
                * Point3::from(window.values.states[window.links.len() - 1].position())
        };
        let before = past(window, &self.receiver);
        window.optimize(EACH_FRAME);
        let (support, jump_m) = (window.prune(), past(window, &self.receiver) - before);
        self.receiver.review(window)?;
        run.health.check(window, &support, self.receiver.lock.fitted_s)?;
        self.imu.guessed_rate_rad_per_s =
            last_pose.inv_mul(&window.newest().1.pose).rotation.scaled_axis() / (time_s - last_s);
        if self.try_start(time_s, features)? {
            self.conclude(jump_m, config)?;
        }
        Ok(support.rejected)
    }

    fn begin(&mut self, time_s: f64, features: &[Feature], config: &EstimatorConfig) -> Result<(), Trouble> {
        let optics = Optics::new(&self.rig.cameras, config.noise_px);
        let nearness = Vec::from_iter(
            features.iter().filter_map(|feature| Some(optics.triangulate(&feature.left, &feature.right?))),
        );
        let ahead = nearness.iter().filter(|nearness| **nearness > 0.0).count();
        if features.len() < 2 * LEAST_LANDMARKS {
            return Err(Trouble::NoFeatures);
        } else if self.rig.cameras.len() > 1 && ahead < (2 * LEAST_LANDMARKS).max(nearness.len() / 3) {
            return Err(Trouble::StereoMismatch);
        }
        let window = start::begin(time_s, features, &self.rig, optics);
        let first_camera = window.newest().1.pose * self.rig.cameras[0].camera_to_body;
        self.run = Some(Run {
            window,
            health: Health::new(time_s),
            lacks_scale: self.rig.cameras.len() == 1,
            waiting_s: self.imu.is_fitted().then(|| vec![time_s]),
        });
        self.imu.guessed_rate_rad_per_s.fill(0.0);
        if self.imu.is_fitted() {
            return Ok(());
        }
        (self.worlds.count, self.worlds.odometry_to_world) = (self.worlds.count + 1, first_camera.inverse());
        self.conclude(Default::default(), config)
    }

    /// Whether it has started, now or earlier.
    fn try_start(&mut self, time_s: f64, features: &[Feature]) -> Result<bool, Trouble> {
        let Some(Run { window, waiting_s: waiting, .. }) = &mut self.run else { return Ok(false) };
        let Some(times_s) = waiting else { return Ok(true) };
        if window.newest().0.is_keyframe {
            match start::attempt(window, Some(features).filter(|_| !self.rest.is_creeping()), &self.imu, &self.rig) {
                Ok(started) => {
                    self.early_poses = times_s
                        .iter()
                        .filter_map(|&time_s| Some((time_s, pose_at(&started, &self.imu, time_s)?)))
                        .collect();
                    (*window, *waiting, self.worlds.count) = (started, None, self.worlds.count + 1);
                    return Ok(true);
                }
                // What ended the last run says more than that this one is young.
                Err(Trouble::Starting) => {}
                Err(trouble) if time_s - times_s[0] > LONGEST_START_S => return Err(trouble),
                Err(trouble) => self.belief = Err(trouble),
            }
        }
        times_s.push(time_s);
        Ok(false)
    }

    fn conclude(&mut self, jump_m: nalgebra::Vector3<f64>, config: &EstimatorConfig) -> Result<(), Trouble> {
        let Some(Run { window, .. }) = &mut self.run else { return Ok(()) };
        let aligned = self.receiver.odometry_to_local(window).zip(self.receiver.lock.pivot_m);
        let belief = self.worlds.belief(window, aligned, (self.belief.as_ref().ok(), jump_m), &config.gnss);
        self.belief = Ok(belief.ok_or(Trouble::Uncertain)?);
        while window.newest().0.is_keyframe && window.nodes.len() > config.keyframes {
            window.marginalize().ok_or(Trouble::Uncertain)?;
        }
        Ok(())
    }
}

fn predict(window: &Window, imu: &Imu, time_s: f64) -> State {
    let (node, state) = window.newest();
    imu.link([node.time_s, time_s], state.bias, window.has_gravity).predict(state)
}

/// For a time within the window.
fn pose_at(window: &Window, imu: &Imu, time_s: f64) -> Option<Pose> {
    let (node, state) = window.nodes.iter().zip(&window.values.states).rfind(|(node, _)| node.time_s <= time_s)?;
    Some(imu.link([node.time_s, time_s], state.bias, true).predict(state).pose)
}

fn push_frame(
    (window, rest): (&mut Window, &mut Rest),
    (time_s, features): (f64, &[Feature]),
    (imu, rig): (&Imu, &Rig),
    is_starting: bool,
) {
    let guess = predict(window, imu, time_s);
    window.drop_passing_frame();
    let ((keyframe, state), mount) = (window.newest(), rig.cameras[0].camera_to_body);
    let link = imu.link([keyframe.time_s, time_s], state.bias, window.has_gravity);
    let (shared, turn) =
        (window.shared_rays(window.links.len(), features), (guess.pose * mount).inv_mul(&(state.pose * mount)));
    let has_parallax =
        median(shared.iter().map(|[then, now]| (turn * then - now).norm())).is_some_and(|angle| angle >= PARALLAX_RAD);
    let is_late = link.duration_s >= if is_starting { start::SPACING_S } else { LONGEST_LINK_S };
    let is_steady = window.is_still_since(window.links.len(), features);
    if !is_steady {
        *rest = Rest::default();
    }
    let is_resting = is_steady && rest.holds(time_s, features, window.optics.sharpness[0]);
    let node = Node {
        time_s,
        is_keyframe: is_late
            || has_parallax && !is_starting
            || (shared.len() as f64) < KNOWN_SHARE * features.len() as f64,
        is_still: is_late && !is_starting && guess.velocity.norm() < CREEPING_M_PER_S && is_resting,
        reception: None,
    };
    window.push(node, link, guess);
    window.observe(features);
}
