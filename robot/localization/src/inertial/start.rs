//! Initialisation. The window first finds the path's shape from the cameras and the gyroscope; the accelerometer then
//! gives it gravity, velocities and, for one camera, a scale.

use std::f64::consts::PI;

use nalgebra::{Matrix3, SMatrix, SVector, UnitQuaternion, Vector3, Vector6};
use noctule_geometry::{GRAVITY_M_PER_S2, Pose, Rig, level_camera_to_body};

use super::Trouble;
use super::health::check_fit;
use super::imu::Imu;
use super::state::{State, from_blocks};
use super::window::{Doubts, Feature, Optics, Prior, Window};
use crate::least_squares::Patience;

/// The window keeps up to this many keyframes, this far apart.
const MOST_KEYFRAMES: usize = 16;
pub const SPACING_S: f64 = 0.19;
const LEAST_SPAN_S: f64 = 0.75;
const VELOCITY_DOUBT_M_PER_S: f64 = 30.0;
const BIAS_DOUBTS: [f64; 2] = [0.1, 0.15];
/// As a share of the scale.
const MOST_SCALE_DOUBT: f64 = 0.15;
const THOROUGH: Patience = Patience { iterations: 20, gain: 1e-4 };

/// A window of one frame, whose camera is taken to be level and to look along x.
pub fn begin(time_s: f64, features: &[Feature], rig: &Rig, optics: Optics) -> Window {
    let state = State { pose: level_camera_to_body() * rig.cameras[0].camera_to_body.inverse(), ..State::default() };
    let mut window = Window::new(time_s, state, prior(state, 1e-3), optics);
    window.observe(features);
    window
}

/// A copy of the window with gravity, if that is sure enough. The newest node must be a keyframe.
/// Without its features, rest is ruled out.
pub fn attempt(shape: &mut Window, features: Option<&[Feature]>, imu: &Imu, rig: &Rig) -> Result<Window, Trouble> {
    if shape.nodes.len() > MOST_KEYFRAMES {
        shape.remove_oldest(1);
        shape.prior = prior(shape.values.states[0], 1e-3);
    }
    let newest_s = shape.newest().0.time_s;
    let earlier =
        shape.nodes.iter().rposition(|node| newest_s - node.time_s >= LEAST_SPAN_S).ok_or(Trouble::Starting)?;
    let (mut window, is_at_rest) =
        (shape.clone(), features.is_some_and(|features| shape.is_still_since(earlier, features)));
    let is_monocular = rig.cameras.len() == 1;
    let gravity = if is_at_rest {
        (0..earlier).for_each(|_| window.remove_oldest(1));
        come_to_rest(&mut window, imu)
    } else {
        fit_accelerometer(&mut window, imu, rig).ok_or(if is_monocular {
            Trouble::LittleMotion
        } else {
            Trouble::Disagreement
        })?
    };
    level(&mut window, &gravity, imu);
    window.optimize(THOROUGH);
    check_fit(&window)?;
    if is_monocular && !is_at_rest && scale_doubt(&window).is_none_or(|doubt| doubt > MOST_SCALE_DOUBT) {
        return Err(Trouble::LittleMotion);
    }
    Ok(window)
}

fn prior(state: State, tilt_rad: f64) -> Prior {
    let doubts = Doubts { tilt_rad, velocity_m_per_s: VELOCITY_DOUBT_M_PER_S, bias: BIAS_DOUBTS };
    Prior::start(State { bias: Vector6::zeros(), ..state }, doubts)
}

/// Returns gravity.
fn come_to_rest(window: &mut Window, imu: &Imu) -> Vector3<f64> {
    let (node, &State { pose, .. }) = window.newest();
    let [rate, force] = imu.mean([window.nodes[0].time_s, node.time_s]);
    window.values.states.fill(State { pose, bias: rate.push(0.0).push(0.0).push(0.0), ..State::default() });
    window.nodes.iter_mut().for_each(|node| node.is_still = true);
    -(pose * force)
}

/// Sets the scale and the velocities, and returns gravity. The camera's places are the noisy side of the fit, so the
/// unknowns are in their units: the start, the velocity there, gravity, and the length of a metre.
fn fit_accelerometer(window: &mut Window, imu: &Imu, rig: &Rig) -> Option<Vector3<f64>> {
    let (lever, first_s) = (rig.cameras[0].camera_to_body.translation.vector, window.nodes[0].time_s);
    let (mut hessian, mut right) = (SMatrix::<f64, 10, 10>::zeros(), SVector::<f64, 10>::zeros());
    // What the force alone has done since the first node.
    let (mut shift, mut velocity, mut gained) = (Vector3::zeros(), Vector3::zeros(), Vec::new());
    for (index, (node, state)) in window.nodes.iter().zip(&window.values.states).enumerate() {
        let (since_s, unit) = (node.time_s - first_s, Matrix3::identity());
        let mut slope: SMatrix<f64, 3, 10> =
            from_blocks(&[(0, 0, unit), (0, 3, unit * since_s), (0, 6, unit * since_s.powi(2) / 2.0)]);
        slope.set_column(9, &(shift + state.pose * lever));
        hessian += slope.tr_mul(&slope);
        right += slope.tr_mul(&(state.position() + state.pose * lever));
        gained.push((since_s, velocity));
        if let Some(next) = window.nodes.get(index + 1) {
            let change = imu.link([node.time_s, next.time_s], state.bias, true).as_integrated();
            shift += velocity * (next.time_s - node.time_s) + state.pose * change.position;
            velocity += state.pose * change.velocity;
        }
    }
    if rig.cameras.len() > 1 {
        hessian[(9, 9)] += 1e9;
        right[9] += 1e9;
    }
    let solution = hessian.cholesky()?.solve(&right);
    let scale = Some(solution[9].recip()).filter(|scale| (1e-2..1e3).contains(scale))?;
    let [first_velocity, gravity] = [3, 6].map(|row| solution.fixed_rows::<3>(row) * scale);
    for (state, (since_s, gained)) in window.values.states.iter_mut().zip(gained) {
        state.pose.translation.vector = (state.position() + state.pose * lever) * scale - state.pose * lever;
        state.velocity = first_velocity + gravity * since_s + gained;
    }
    window.scale_depths(scale);
    Some(gravity).filter(|gravity| (gravity.norm() - GRAVITY_M_PER_S2).abs() < 1.5)
}

/// Turns the odometry's frame so that z is up, starts it at the first node, and puts the force into the links.
fn level(window: &mut Window, gravity: &Vector3<f64>, imu: &Imu) {
    let turn =
        UnitQuaternion::rotation_between(gravity, &-Vector3::z()).unwrap_or(UnitQuaternion::new(Vector3::x() * PI));
    let motion = Pose::from_parts((turn * -window.values.states[0].position()).into(), turn);
    window
        .values
        .states
        .iter_mut()
        .for_each(|state| (state.pose, state.velocity) = (motion * state.pose, motion * state.velocity));
    let spans = window.nodes.array_windows().zip(&window.values.states);
    window.links = spans.map(|([from, to], state)| imu.link([from.time_s, to.time_s], state.bias, true)).collect();
    (window.prior, window.has_gravity) = (prior(window.values.states[0], 0.3), true);
}

/// The standard deviation of the distance to the furthest node, as a share of it.
fn scale_doubt(window: &Window) -> Option<f64> {
    let places = window.values.states.iter().map(State::position).enumerate();
    let (node, away) = places.max_by(|a, b| a.1.norm().total_cmp(&b.1.norm()))?;
    let variance = away.dot(&(window.covariance(node)?.fixed_view::<3, 3>(6, 6) * away));
    Some(variance.sqrt() / away.norm_squared()).filter(|doubt| doubt.is_finite())
}
