use std::f32::consts::FRAC_PI_2;

use mavlink::dialects::common::*;
use noctule_geometry::{Point3, Vector3};
use noctule_robot::{Mode, Motion, Setpoint};

use super::*;
use crate::config::RobotConfig;
use crate::control::Intent;

const AUTOPILOT: MavHeader = MavHeader { system_id: 1, component_id: 1, sequence: 0 };
const OFFBOARD: u32 = 6 << 16;

fn pilot(align: bool) -> Pilot {
    Pilot::new(RobotConfig::load("robot", &[format!("px4.align={align}")]).unwrap().px4)
}

/// An armed PX4 that faces east, 10 m north of its origin and more.
fn hear(pilot: &mut Pilot, now_s: f64, custom_mode: u32, (further_m, vx): (f32, f32)) {
    let (autopilot, base_mode) = (MavAutopilot::MAV_AUTOPILOT_PX4, MavModeFlag::MAV_MODE_FLAG_SAFETY_ARMED);
    let messages = [
        MavMessage::HEARTBEAT(HEARTBEAT_DATA { autopilot, base_mode, custom_mode, ..Default::default() }),
        MavMessage::LOCAL_POSITION_NED(LOCAL_POSITION_NED_DATA { x: 10.0 + further_m, vx, ..Default::default() }),
        MavMessage::ATTITUDE(ATTITUDE_DATA { yaw: FRAC_PI_2, ..Default::default() }),
    ];
    messages.iter().for_each(|message| pilot.hear(&AUTOPILOT, message, now_s));
}

/// For a robot at our origin that faces along y: 1 m ahead, 2 m to its right and 3 m up.
fn command() -> Command {
    let at = |position: Point3<f32>| Motion::new(position, Vector3::zeros(), FRAC_PI_2);
    let setpoint = Setpoint::new(Mode::Air, at(Point3::new(2.0, 1.0, 3.0)));
    Command { time_s: 0.0, state: Some(at(Point3::origin())), setpoint, intent: Intent::Follow, goals: 1 }
}

/// North, east, down and yaw to a millimetre, unless the position is ignored.
fn aim(messages: &[MavMessage]) -> Option<[f32; 4]> {
    let MavMessage::SET_POSITION_TARGET_LOCAL_NED(aim) = &messages[0] else { panic!("{messages:?}") };
    aim.type_mask.is_empty().then(|| [aim.x, aim.y, aim.z, aim.yaw].map(|value| (value * 1e3).round() / 1e3))
}

#[test]
fn a_setpoint_is_turned_into_the_autopilots_frame() {
    for (align, expected) in [(false, [1.0, 2.0, -3.0, 0.0]), (true, [8.0, 1.0, -3.0, 1.571])] {
        let mut pilot = pilot(align);
        assert!(pilot.command(&command(), 0.0).is_empty());
        hear(&mut pilot, 0.0, OFFBOARD, (0.0, 0.0));
        assert_eq!(aim(&pilot.command(&command(), 0.0)), Some(expected));
    }
}

#[test]
fn a_stalled_loop_makes_it_brake_then_hold_and_fall_silent_with_the_autopilot() {
    let mut pilot = pilot(true);
    hear(&mut pilot, 0.0, OFFBOARD, (0.0, 2.0));
    pilot.command(&command(), 0.0);
    assert!(matches!(pilot.watch(0.1)[..], [MavMessage::HEARTBEAT(_)]));
    assert_eq!(aim(&pilot.watch(0.3)), None);
    for (now_s, further_m) in [(0.5, 1.0), (0.7, 1.1)] {
        hear(&mut pilot, now_s, OFFBOARD, (further_m, 0.0));
        assert_eq!(aim(&pilot.watch(now_s)), Some([11.0, 0.0, 0.0, 1.571]));
    }
    // Someone else flies it elsewhere.
    hear(&mut pilot, 0.9, 3 << 16, (5.0, 0.0));
    assert_eq!(aim(&pilot.watch(0.9)), Some([15.0, 0.0, 0.0, 1.571]));
    assert!(matches!(pilot.watch(1.5)[..], [MavMessage::HEARTBEAT(_)]));
}

#[test]
fn a_goal_asks_for_offboard_after_a_second_of_setpoints_and_soon_gives_up() {
    let mut pilot = pilot(true);
    let asked_s = Vec::from_iter((0..300).map(|step| f64::from(step) / 50.0).filter(|&now_s| {
        hear(&mut pilot, now_s, 3 << 16, (0.0, 0.0));
        pilot.command(&command(), now_s).len() > 1
    }));
    assert!(asked_s[0] == 1.0 && (2.5..=3.0).contains(&asked_s[asked_s.len() - 1]), "{asked_s:?}");
}

#[test]
fn damaged_packets_cost_only_themselves() {
    let mut packet = Vec::new();
    write_v2_msg(&mut packet, AUTOPILOT, &MavMessage::ATTITUDE(ATTITUDE_DATA { yaw: 1.0, ..Default::default() }))
        .unwrap();
    for place in 3..packet.len() {
        let mut datagram = packet.repeat(2);
        datagram[place] ^= 0x10;
        assert_eq!(messages_in(&datagram).count(), 1, "byte {place}");
    }
}

#[test]
fn a_goal_leaves_a_return_alone_and_a_stop_ends_the_request() {
    let asks = |custom_mode: u32, intent_after_half_a_second: Intent| {
        let mut pilot = pilot(true);
        (0..150).map(|step| f64::from(step) / 50.0).any(|now_s| {
            hear(&mut pilot, now_s, custom_mode, (0.0, 0.0));
            let intent = if (0.5..0.7).contains(&now_s) { intent_after_half_a_second } else { Intent::Follow };
            pilot.command(&Command { intent, ..command() }, now_s).len() > 1
        })
    };
    let [hold, returning, landing] = [3, 5, 6].map(|submode| submode << 24 | 4 << 16);
    assert!(asks(hold, Intent::Follow) && !asks(hold, Intent::Stand));
    assert!(!asks(returning, Intent::Follow) && !asks(landing, Intent::Follow));
}
