//! The robot's body and its tracking controller.
//!
//! Commands take effect with a first-order lag, and are cut off at the vehicle's limits. On the ground
//! it moves only along its heading.

use noctule_geometry::{UnitQuaternion, Vector3, angle_between};
use noctule_robot::{Mode, Motion, Setpoint, VehicleConfig};

const POSITION_GAIN_PER_S: f32 = 3.0;
const VELOCITY_GAIN_PER_S: f32 = 8.0;
const YAW_GAIN_PER_S: f32 = 7.0;
/// With more lag than this those gains would ring, so they fall in proportion.
const MOST_TUNED_LAG_S: f32 = 0.08;
/// When landing, the controller aims this far under the ground, or it would only ever get near it.
const LANDING_PRESS_M: f32 = 0.02;
const HARDEST_LANDING_M_PER_S: f32 = 0.8;

pub struct Vehicle<'a> {
    config: &'a VehicleConfig,
    pub motion: Motion,
    pub mode: Mode,
    /// On the ground, along the heading.
    push_m_per_s2: f32,
}

impl<'a> Vehicle<'a> {
    pub fn new(config: &'a VehicleConfig, motion: Motion) -> Self {
        Self {
            config,
            motion,
            mode: if motion.position.z > config.radius_m { Mode::Air } else { Mode::Ground },
            push_m_per_s2: 0.0,
        }
    }

    /// The controller goes by the believed state. Returns whether it has hit the ground too hard.
    pub fn advance(&mut self, setpoint: &Setpoint, believed: &Motion, step_s: f32) -> bool {
        let (config, wanted, own) = (self.config, &self.truly_wanted(setpoint.motion, believed), &mut self.motion);
        let (response, ground_m) = (1.0 - (-step_s / config.lag_s).exp(), config.radius_m);
        let calm = (MOST_TUNED_LAG_S / config.lag_s).min(1.0);
        self.mode = if setpoint.mode == Mode::Air { Mode::Air } else { self.mode };
        let press = Vector3::z() * if setpoint.mode == Mode::Ground { LANDING_PRESS_M } else { 0.0 };
        let aim = wanted.velocity + (wanted.position - press - own.position) * calm * POSITION_GAIN_PER_S;
        let (forward, before) = (heading(own.yaw_rad), own.velocity);

        // On the ground, a sideways error is mended by steering.
        let (wanted_forward, is_driving) = (heading(wanted.yaw_rad), self.mode == Mode::Ground);
        let wanted_speed = wanted.velocity.xy().norm();
        let steer_rad = (wanted_forward.cross(&aim).z * wanted_speed / (wanted_speed.powi(2) + 0.25)).atan()
            * f32::from(is_driving);
        let yaw_error_rad = angle_between(own.yaw_rad, wanted.yaw_rad + steer_rad);
        let most_rad_per_s = config.max_yaw_rate_rad_per_s.min(if is_driving {
            config.max_acceleration_m_per_s2 / before.norm()
        } else {
            f32::INFINITY
        });
        let yaw_command =
            (wanted.yaw_rate_rad_per_s + calm * YAW_GAIN_PER_S * yaw_error_rad).clamp(-most_rad_per_s, most_rad_per_s);
        own.yaw_rate_rad_per_s = (own.yaw_rate_rad_per_s + (yaw_command - own.yaw_rate_rad_per_s) * response)
            .clamp(-most_rad_per_s, most_rad_per_s);
        own.yaw_rad += own.yaw_rate_rad_per_s * step_s;

        let command = wanted.acceleration + (aim - before) * calm * VELOCITY_GAIN_PER_S;
        if is_driving {
            let speed = before.dot(&forward);
            let grip =
                (config.max_acceleration_m_per_s2.powi(2) - (speed * own.yaw_rate_rad_per_s).powi(2)).max(0.0).sqrt();
            self.push_m_per_s2 = (self.push_m_per_s2
                + (command.dot(&forward).clamp(-grip, grip) - self.push_m_per_s2) * response)
                .clamp(-grip, grip);
            own.velocity = heading(own.yaw_rad)
                * (speed + self.push_m_per_s2 * step_s).clamp(-config.max_speed_m_per_s, config.max_speed_m_per_s);
            own.acceleration = (own.velocity - before) / step_s;
        } else {
            own.acceleration += (command.cap_magnitude(config.max_acceleration_m_per_s2) - own.acceleration) * response;
            own.velocity = (before + own.acceleration * step_s).cap_magnitude(config.max_speed_m_per_s);
            self.push_m_per_s2 = own.acceleration.dot(&forward);
        }
        own.position += (before + own.velocity) * (step_s / 2.0);

        if is_driving || own.position.z > ground_m {
            return false;
        }
        let impact_m_per_s = -own.velocity.z;
        (own.position.z, own.velocity.z) = (ground_m, own.velocity.z.max(0.0));
        if setpoint.mode == Mode::Ground {
            // The wheels take out what sideways speed is left; much of it would be a crash too.
            let sideways_m_per_s = heading(own.yaw_rad).cross(&own.velocity).z;
            (self.mode, own.velocity) = (Mode::Ground, heading(own.yaw_rad) * heading(own.yaw_rad).dot(&own.velocity));
            return impact_m_per_s.hypot(sideways_m_per_s) > HARDEST_LANDING_M_PER_S;
        }
        impact_m_per_s > HARDEST_LANDING_M_PER_S
    }

    /// The setpoint that is as far from the true state as this one is from the believed state.
    fn truly_wanted(&self, mut wanted: Motion, believed: &Motion) -> Motion {
        if *believed != self.motion {
            let error_rad = angle_between(believed.yaw_rad, self.motion.yaw_rad);
            let turn = UnitQuaternion::new(Vector3::z() * error_rad);
            wanted.position = self.motion.position + turn * (wanted.position - believed.position);
            wanted.velocity = self.motion.velocity + turn * (wanted.velocity - believed.velocity);
            (wanted.acceleration, wanted.yaw_rad) = (turn * wanted.acceleration, wanted.yaw_rad + error_rad);
        }
        wanted
    }
}

fn heading(yaw_rad: f32) -> Vector3<f32> {
    Vector3::new(yaw_rad.cos(), yaw_rad.sin(), 0.0)
}
