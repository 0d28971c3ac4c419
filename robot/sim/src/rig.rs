//! Cameras and an IMU on one body, which has x forward, y left and z up.

use noctule_data::{Purpose, TrueState, generator};
use noctule_geometry::{
    GRAVITY_M_PER_S2, ImuNoise, ImuSample, Pinhole, Pose, Rig, RigCamera, Vector3, level_camera_to_body,
};
use rand::RngExt;
use rand::rngs::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde::Deserialize;

use crate::config::Limit;

/// The first camera is this far ahead of the IMU.
const AHEAD_M: f64 = 0.05;
/// The step of the differences that give rates and accelerations.
const STEP_S: f64 = 2e-3;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RigConfig {
    cameras: usize,
    baseline_m: f64,
    downward_deg: f64,
    imu_rate_hz: f64,
    /// Each pair is the gyroscope's and the accelerometer's.
    noise_density: [f64; 2],
    random_walk: [f64; 2],
    first_bias: [f64; 2],
}

impl RigConfig {
    pub fn limits(&self) -> Vec<Limit> {
        let mut limits = vec![
            ("rig.cameras", self.cameras as f64, 1.0, 2.0),
            ("rig.baseline_m", self.baseline_m, 0.01, 5.0),
            ("rig.downward_deg", self.downward_deg, -90.0, 90.0),
            ("rig.imu_rate_hz", self.imu_rate_hz, 20.0, 1000.0),
        ];
        for (key, pair, lowest) in [
            ("rig.noise_density", self.noise_density, 1e-8),
            ("rig.random_walk", self.random_walk, 1e-8),
            ("rig.first_bias", self.first_bias, 0.0),
        ] {
            limits.extend(pair.map(|value| (key, value, lowest, 1.0)));
        }
        limits
    }

    pub fn imu_rate_hz(&self) -> f64 {
        self.imu_rate_hz
    }

    pub fn rig(&self, pinhole: Pinhole, size: [usize; 2]) -> Rig {
        let first =
            Pose::new(Vector3::x() * AHEAD_M, Vector3::y() * self.downward_deg.to_radians()) * level_camera_to_body();
        let mut rig = Rig::default();
        let camera = |number| {
            RigCamera::new(pinhole, size, first * Pose::translation(number as f64 * self.baseline_m, 0.0, 0.0))
        };
        rig.cameras = (0..self.cameras).map(camera).collect();
        rig.imu = Some(ImuNoise { density: self.noise_density, random_walk: self.random_walk });
        rig
    }

    pub fn imu(&self, seed: u64) -> Imu {
        let mut random = generator(seed, Purpose::Imu, 0);
        Imu { biases: self.first_bias.map(|deviation| normal(&mut random) * deviation), config: self.clone(), random }
    }

    /// Along a smooth course from the body to the world, whose time 0 is `start_s` on the clock.
    pub fn record(&self, course: impl Fn(f64) -> Pose, [start_s, duration_s]: [f64; 2], seed: u64) -> Vec<TrueState> {
        let mut imu = self.imu(seed);
        let state = |number: u64| {
            let time_s = number as f64 / self.imu_rate_hz;
            let poses @ [before, now, after] = [-STEP_S, 0.0, STEP_S].map(|step_s| course(time_s + step_s));
            let [back, here, ahead] = poses.map(|pose| pose.translation.vector);
            let rate = (before.rotation.inverse() * after.rotation).scaled_axis() / (2.0 * STEP_S);
            let sample = imu.measure(start_s + time_s, &now, rate, (ahead - here * 2.0 + back) / STEP_S.powi(2));
            TrueState {
                sample,
                body_to_world: now,
                velocity_m_per_s: (ahead - back) / (2.0 * STEP_S),
                biases: imu.biases,
            }
        };
        (0..=(duration_s * self.imu_rate_hz).ceil() as u64).map(state).collect()
    }
}

pub struct Imu {
    config: RigConfig,
    biases: [Vector3<f64>; 2],
    random: ChaCha8Rng,
}

impl Imu {
    /// The next sample, from the true rate in the body's frame and the true acceleration in the world's.
    pub fn measure(
        &mut self,
        time_s: f64,
        body_to_world: &Pose,
        rate: Vector3<f64>,
        acceleration: Vector3<f64>,
    ) -> ImuSample {
        let truth = [rate, body_to_world.inverse_transform_vector(&(acceleration + Vector3::z() * GRAVITY_M_PER_S2))];
        let root_hz = self.config.imu_rate_hz.sqrt();
        let [rate_rad_per_s, force_m_per_s2] = [0, 1].map(|kind| {
            self.biases[kind] += normal(&mut self.random) * self.config.random_walk[kind] / root_hz;
            truth[kind] + self.biases[kind] + normal(&mut self.random) * self.config.noise_density[kind] * root_hz
        });
        ImuSample { time_s, rate_rad_per_s, force_m_per_s2 }
    }
}

pub fn normal(random: &mut ChaCha8Rng) -> Vector3<f64> {
    Vector3::from_fn(|_, _| random.sample(StandardNormal))
}
