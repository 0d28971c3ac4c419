//! Follows setpoints with a base that takes velocities.

use noctule_data::ros::Twist;
use noctule_geometry::{UnitQuaternion, Vector3, angle_between};
use noctule_robot::{Mode, Motion, VehicleConfig};

use crate::control::{Command, Intent};

const POSITION_GAIN_PER_S: f32 = 3.0;
const YAW_GAIN_PER_S: f32 = 4.0;
/// With more lag than this those gains would ring, so they fall in proportion.
const MOST_TUNED_LAG_S: f32 = 0.08;
/// Of a base's own speed loop, on top of the vehicle's lag.
const SPEED_LOOP_S: f32 = 0.1;
/// Below this speed, steering mends a sideways error ever less.
const STEERING_M_PER_S: f32 = 0.5;
/// A robot whose work is done sends zeros for this long, and then leaves the topic to others.
const PARTING_S: f64 = 0.5;

pub struct Follower<'a> {
    vehicle: &'a VehicleConfig,
    last_engaged_s: Option<f64>,
}

impl<'a> Follower<'a> {
    pub fn new(vehicle: &'a VehicleConfig) -> Self {
        Self { vehicle, last_engaged_s: None }
    }

    /// In the body's level frame: x forward, y left and z up.
    pub fn twist(&mut self, command: &Command) -> Option<Twist> {
        self.last_engaged_s =
            if command.intent != Intent::Release { Some(command.time_s) } else { self.last_engaged_s };
        self.last_engaged_s.filter(|engaged_s| (command.time_s - engaged_s).abs() <= PARTING_S)?;
        let own = command.state.filter(|_| command.intent == Intent::Follow);
        Some(
            own.map_or_else(Twist::default, |own| {
                self.following(&own, &command.setpoint.motion, command.setpoint.mode)
            }),
        )
    }

    fn following(&self, own: &Motion, wanted: &Motion, mode: Mode) -> Twist {
        let (vehicle, turn) = (self.vehicle, |yaw_rad: f32| UnitQuaternion::new(Vector3::z() * -yaw_rad));
        let (calm, error) = ((MOST_TUNED_LAG_S / vehicle.lag_s).min(1.0), wanted.position - own.position);
        let aim = wanted.velocity + wanted.acceleration * SPEED_LOOP_S + error * calm * POSITION_GAIN_PER_S;
        let (mut linear, mut yaw_rad) = (turn(own.yaw_rad) * aim, wanted.yaw_rad);
        if mode == Mode::Ground {
            let (sideways, speed) =
                ((turn(wanted.yaw_rad) * error).y * calm * POSITION_GAIN_PER_S, wanted.velocity.xy().norm());
            yaw_rad += (sideways * speed / (speed.powi(2) + STEERING_M_PER_S.powi(2))).atan();
            // Until it has landed, it goes on sinking.
            let is_landing = -error.z > 0.1 * vehicle.radius_m;
            linear = if is_landing { linear } else { Vector3::x() * linear.x };
        }
        let yaw_rate = wanted.yaw_rate_rad_per_s + calm * YAW_GAIN_PER_S * angle_between(own.yaw_rad, yaw_rad);
        let most_rad_per_s = vehicle.max_yaw_rate_rad_per_s;
        Twist {
            linear: linear.cap_magnitude(vehicle.max_speed_m_per_s).cast().into(),
            angular: [0.0, 0.0, yaw_rate.clamp(-most_rad_per_s, most_rad_per_s).into()],
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f32::consts::FRAC_PI_2;

    use noctule_geometry::Point3;
    use noctule_robot::{NavigationConfig, Setpoint};

    use super::*;

    #[test]
    fn it_drives_along_its_own_x_stops_without_a_pose_and_falls_silent_when_done() {
        let config = NavigationConfig::load("henav", &[]).unwrap();
        let northwards = |x: f32| Motion::new(Point3::new(x, 0.0, 0.2), Vector3::y(), FRAC_PI_2);
        let setpoint = Setpoint::new(Mode::Ground, northwards(0.0));
        let idle = Command { time_s: 0.0, state: Some(northwards(0.1)), setpoint, intent: Intent::Release, goals: 0 };
        let (mut follower, busy) = (Follower::new(&config.vehicle), Command { intent: Intent::Follow, ..idle });
        assert_eq!(follower.twist(&idle), None);
        // It is to the right of its path, so it turns left.
        let Twist { linear, angular } = follower.twist(&busy).unwrap();
        assert!(
            (linear[0] - 1.0).abs() < 1e-6 && linear[1..] == [0.0; 2] && angular[2] > 0.5,
            "{linear:?} {angular:?}"
        );
        assert_eq!(follower.twist(&Command { intent: Intent::Stand, ..busy }), Some(Twist::default()));
        assert_eq!(follower.twist(&Command { state: None, ..busy }), Some(Twist::default()));
        assert_eq!(follower.twist(&Command { time_s: 0.4, ..idle }), Some(Twist::default()));
        assert_eq!(follower.twist(&Command { time_s: 0.6, ..idle }), None);
    }
}
