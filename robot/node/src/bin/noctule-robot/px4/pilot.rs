//! What to tell PX4, and when. Times are seconds of the wall clock, since the link began.
//!
//! There is no message here that arms a vehicle.

use mavlink::MavHeader;
use mavlink::dialects::common::{
    COMMAND_LONG_DATA, HEARTBEAT_DATA, MavAutopilot, MavCmd, MavFrame, MavMessage, MavModeFlag, MavResult, MavState,
    MavType, PositionTargetTypemask as Mask, SET_POSITION_TARGET_LOCAL_NED_DATA,
};
use noctule_geometry::{Point3, Vector3};
use noctule_robot::{Mode, Motion};

use super::frame::{Alignment, swapped};
use crate::base::STALL;
use crate::config::Px4Settings;
use crate::control::{Command, Intent};

/// MAV_COMP_ID_AUTOPILOT1.
const AUTOPILOT_COMPONENT: u8 = 1;
/// PX4's main modes and their submodes.
const OFFBOARD: [u8; 2] = [6, 0];
const HOLD: [u8; 2] = [4, 3];
/// Altitude, Position and Hold. A goal must not break off a landing, a return or a mission.
const YIELDING: [[u8; 2]; 3] = [[2, 0], [3, 0], HOLD];

const HEARTBEAT_S: f64 = 1.0;
const LINK_TIMEOUT_S: f64 = 3.0;
const POSITION_TIMEOUT_S: f64 = 0.5;
const HOLD_INTERVAL_S: f64 = 0.05;
/// PX4 accepts Offboard only after a stream of setpoints this long.
const STREAM_S: f64 = 1.0;
/// A goal asks for Offboard for this long only, so that arming later does not hand the vehicle over.
const REQUEST_S: f64 = 3.0;
const RETRY_S: f64 = 0.3;
/// A vehicle brakes until it is this slow, and holds the place that it has then.
const STOPPED_M_PER_S: f32 = 0.2;

#[derive(Default)]
struct Heard {
    /// With its system's number, its mode, and whether it is armed.
    heartbeat: Option<(f64, u8, [u8; 2], bool)>,
    /// North, east and down; with the velocity.
    position: Option<(f64, Point3<f32>, Vector3<f32>)>,
    /// With its rate.
    yaw: Option<(f64, f32, f32)>,
}

pub struct Pilot {
    settings: Px4Settings,
    heard: Heard,
    alignment: Option<Alignment>,
    /// In PX4's frame.
    held: Option<Motion>,
    goals: u64,
    is_engaged: bool,
    /// The one that was last asked for, and whether PX4 has accepted it.
    mode: Option<(Mode, bool)>,
    request_until_s: f64,
    streaming_since_s: f64,
    /// When each was last sent, or given.
    heartbeat_s: f64,
    setpoint_s: f64,
    request_s: f64,
    switch_s: f64,
    command_s: f64,
}

impl Pilot {
    pub fn new(settings: Px4Settings) -> Self {
        let (heard, alignment, held, goals, is_engaged, mode) = Default::default();
        let [request_until_s, streaming_since_s, heartbeat_s, setpoint_s, request_s, switch_s, command_s] =
            [f64::MIN; 7];
        Self {
            settings,
            heard,
            alignment,
            held,
            goals,
            is_engaged,
            mode,
            request_until_s,
            streaming_since_s,
            heartbeat_s,
            setpoint_s,
            request_s,
            switch_s,
            command_s,
        }
    }

    /// That of the first PX4 that was heard; a companion computer shares it.
    pub fn system(&self) -> u8 {
        self.heard.heartbeat.map_or(1, |(_, system, ..)| system)
    }

    pub fn hear(&mut self, header: &MavHeader, message: &MavMessage, now_s: f64) {
        let Ok(system) = u8::try_from(header.system_id) else { return };
        let is_known = self.heard.heartbeat.is_some();
        if header.component_id != AUTOPILOT_COMPONENT || is_known && system != self.system() {
            return;
        }
        let are_sane = |values: &[f32]| is_known && values.iter().all(|value| value.abs() < 1e6);
        match message {
            MavMessage::HEARTBEAT(beat) if beat.autopilot == MavAutopilot::MAV_AUTOPILOT_PX4 => {
                let ([_, _, main, sub], is_armed) =
                    (beat.custom_mode.to_le_bytes(), beat.base_mode.contains(MavModeFlag::MAV_MODE_FLAG_SAFETY_ARMED));
                // A pilot who changes the mode while we ask has the last word.
                if self.heard.heartbeat.is_some_and(|(_, _, mode, _)| mode != [main, sub]) {
                    self.request_until_s = f64::MIN;
                }
                self.heard.heartbeat = Some((now_s, system, [main, sub], is_armed));
            }
            MavMessage::LOCAL_POSITION_NED(own) if are_sane(&[own.x, own.y, own.z, own.vx, own.vy, own.vz]) => {
                self.heard.position =
                    Some((now_s, Point3::new(own.x, own.y, own.z), Vector3::new(own.vx, own.vy, own.vz)));
            }
            MavMessage::ATTITUDE(own) if are_sane(&[own.yaw, own.yawspeed]) => {
                self.heard.yaw = Some((now_s, own.yaw, own.yawspeed))
            }
            MavMessage::COMMAND_ACK(answer) if answer.result == MavResult::MAV_RESULT_ACCEPTED => {
                match answer.command {
                    MavCmd::MAV_CMD_DO_SET_ACTUATOR => {
                        self.mode.iter_mut().for_each(|(_, is_accepted)| *is_accepted = true)
                    }
                    MavCmd::MAV_CMD_DO_SET_MODE => self.request_until_s = f64::MIN,
                    _ => {}
                }
            }
            _ => {}
        }
    }

    pub fn command(&mut self, command: &Command, now_s: f64) -> Vec<MavMessage> {
        let step_s = now_s - std::mem::replace(&mut self.command_s, now_s);
        if std::mem::replace(&mut self.goals, command.goals) != command.goals
            && self.settings.request_offboard
            && self.heard.heartbeat.is_some_and(|(_, _, mode, is_armed)| is_armed && YIELDING.contains(&mode))
        {
            self.request_until_s = now_s + REQUEST_S;
        }
        self.is_engaged = command.intent != Intent::Release;
        let (Some(ours), Some(theirs)) = (command.state, self.vehicle(now_s).map(|own| swapped(&own))) else {
            return self.hold(now_s);
        };
        let alignment = *self.alignment.insert(match self.alignment {
            _ if !self.settings.align => Alignment::default(),
            Some(alignment) => alignment.updated(&ours, &theirs, step_s as f32),
            None => Alignment::between(&ours, &theirs),
        });
        if command.intent != Intent::Follow {
            self.request_until_s = f64::MIN;
            return self.hold(now_s);
        }
        self.held = None;
        let mut messages =
            vec![self.target(&swapped(&alignment.apply(&command.setpoint.motion)), Mask::empty(), now_s)];
        messages.extend(self.offboard_request(now_s).into_iter().chain(self.mode_switch(command.setpoint.mode, now_s)));
        messages
    }

    /// What is due without a command.
    pub fn watch(&mut self, now_s: f64) -> Vec<MavMessage> {
        let is_stalled = now_s - self.command_s > STALL.as_secs_f64() && now_s - self.setpoint_s >= HOLD_INTERVAL_S;
        let mut messages = if is_stalled { self.hold(now_s) } else { Vec::new() };
        if now_s - self.heartbeat_s >= HEARTBEAT_S {
            self.heartbeat_s = now_s;
            messages.push(MavMessage::HEARTBEAT(HEARTBEAT_DATA {
                mavtype: MavType::MAV_TYPE_ONBOARD_CONTROLLER,
                autopilot: MavAutopilot::MAV_AUTOPILOT_INVALID,
                base_mode: MavModeFlag::empty(),
                system_status: MavState::MAV_STATE_ACTIVE,
                custom_mode: 0,
                mavlink_version: 3,
            }));
        }
        messages
    }

    pub fn leave(&mut self, now_s: f64) -> Vec<MavMessage> {
        let mut messages = self.hold(now_s);
        messages.extend(self.is_ours().then(|| self.set_mode(HOLD)));
        messages
    }

    pub fn trouble(&self, now_s: f64) -> Option<&'static str> {
        match self.heard.heartbeat {
            Some((heard_s, ..)) if now_s - heard_s <= LINK_TIMEOUT_S => {}
            _ => {
                return (now_s > LINK_TIMEOUT_S)
                    .then_some("no heartbeat comes from PX4; check `px4.address` and `px4.port`");
            }
        }
        let troubles = [
            (self.vehicle(now_s).is_none(), "it sends no LOCAL_POSITION_NED and ATTITUDE, so it gets no setpoints"),
            (self.is_engaged && !self.is_armed(), "it is not armed; arm it yourself, and set the goal again"),
            (self.is_engaged && !self.is_ours(), "it is not in Offboard mode, so it does not follow"),
            (
                self.mode.is_some_and(|(_, is_accepted)| !is_accepted),
                "it has not accepted the switch between driving and flying",
            ),
        ];
        troubles.into_iter().find(|(applies, _)| *applies).map(|(_, trouble)| trouble)
    }

    fn is_armed(&self) -> bool {
        self.heard.heartbeat.is_some_and(|(.., is_armed)| is_armed)
    }

    /// Whether it follows our setpoints.
    fn is_ours(&self) -> bool {
        self.is_armed() && self.heard.heartbeat.is_some_and(|(_, _, [main, _], _)| main == OFFBOARD[0])
    }

    /// Where PX4 believes itself to be now, in its own frame.
    fn vehicle(&self, now_s: f64) -> Option<Motion> {
        let age_s = |heard_s: f64, most_s: f64| (now_s - heard_s <= most_s).then_some((now_s - heard_s) as f32);
        let Heard {
            heartbeat: Some((beat_s, ..)),
            position: Some((position_s, position, velocity)),
            yaw: Some((yaw_s, yaw_rad, rate)),
        } = self.heard
        else {
            return None;
        };
        age_s(beat_s, LINK_TIMEOUT_S)?;
        Some(Motion::new(
            position + velocity * age_s(position_s, POSITION_TIMEOUT_S)?,
            velocity,
            yaw_rad + rate * age_s(yaw_s, POSITION_TIMEOUT_S)?,
        ))
    }

    /// By PX4's own estimate, since ours may be what has failed. Without that too, its own failsafe takes over.
    fn hold(&mut self, now_s: f64) -> Vec<MavMessage> {
        let Some(own) = self.vehicle(now_s) else {
            self.held = None;
            return Vec::new();
        };
        // A vehicle that someone else has moved must not return to an old place when it is handed back.
        self.held = self.held.filter(|_| self.is_ours());
        let here = Motion::new(own.position, Vector3::zeros(), own.yaw_rad);
        self.held = self.held.or((own.velocity.norm() <= STOPPED_M_PER_S).then_some(here));
        let position = Mask::POSITION_TARGET_TYPEMASK_X_IGNORE
            | Mask::POSITION_TARGET_TYPEMASK_Y_IGNORE
            | Mask::POSITION_TARGET_TYPEMASK_Z_IGNORE;
        let (wanted, ignored) = self.held.map_or((here, position), |held| (held, Mask::empty()));
        vec![self.target(&wanted, ignored, now_s)]
    }

    fn target(&mut self, wanted: &Motion, type_mask: Mask, now_s: f64) -> MavMessage {
        if now_s - std::mem::replace(&mut self.setpoint_s, now_s) > POSITION_TIMEOUT_S {
            self.streaming_since_s = now_s;
        }
        let [[x, y, z], [vx, vy, vz], [afx, afy, afz]] =
            [wanted.position.coords, wanted.velocity, wanted.acceleration].map(Into::into);
        MavMessage::SET_POSITION_TARGET_LOCAL_NED(SET_POSITION_TARGET_LOCAL_NED_DATA {
            time_boot_ms: (now_s * 1e3) as u64 as u32,
            x,
            y,
            z,
            vx,
            vy,
            vz,
            afx,
            afy,
            afz,
            yaw: wanted.yaw_rad,
            yaw_rate: wanted.yaw_rate_rad_per_s,
            type_mask,
            target_system: self.system(),
            target_component: AUTOPILOT_COMPONENT,
            coordinate_frame: MavFrame::MAV_FRAME_LOCAL_NED,
        })
    }

    fn offboard_request(&mut self, now_s: f64) -> Option<MavMessage> {
        let is_due = now_s <= self.request_until_s
            && now_s - self.streaming_since_s >= STREAM_S
            && now_s - self.request_s >= RETRY_S;
        (is_due && self.is_armed() && !self.is_ours()).then(|| {
            self.request_s = now_s;
            self.set_mode(OFFBOARD)
        })
    }

    /// MAVLink has no word for a vehicle that drives and flies, so an actuator says which it is to do.
    fn mode_switch(&mut self, mode: Mode, now_s: f64) -> Option<MavMessage> {
        let Some(actuator) = usize::from(self.settings.mode_actuator).checked_sub(1).filter(|_| self.is_ours()) else {
            self.mode = None;
            return None;
        };
        if self
            .mode
            .is_some_and(|(asked, is_accepted)| asked == mode && (is_accepted || now_s - self.switch_s < RETRY_S))
        {
            return None;
        }
        (self.mode, self.switch_s) = (Some((mode, false)), now_s);
        // NaN leaves an actuator as it is, and the last parameter is the group's number.
        let mut parameters = [f32::NAN; 7];
        (parameters[actuator], parameters[6]) = (if mode == Mode::Air { 1.0 } else { -1.0 }, 0.0);
        Some(self.order(MavCmd::MAV_CMD_DO_SET_ACTUATOR, parameters))
    }

    fn set_mode(&self, [main, sub]: [u8; 2]) -> MavMessage {
        let flags = MavModeFlag::MAV_MODE_FLAG_CUSTOM_MODE_ENABLED.bits();
        self.order(MavCmd::MAV_CMD_DO_SET_MODE, [flags, main, sub, 0, 0, 0, 0].map(f32::from))
    }

    fn order(&self, command: MavCmd, [param1, param2, param3, param4, param5, param6, param7]: [f32; 7]) -> MavMessage {
        MavMessage::COMMAND_LONG(COMMAND_LONG_DATA {
            param1,
            param2,
            param3,
            param4,
            param5,
            param6,
            param7,
            command,
            target_system: self.system(),
            target_component: AUTOPILOT_COMPONENT,
            confirmation: 0,
        })
    }
}
