import math

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mavlink

from robot.autopilot import HOLD, OFFBOARD, POSITION, Autopilot
from robot.dds import Node
from robot.process import running
from robot.simulation import Plant, Simulation

PORT = 14540
TURNED = 2.0, (3.0, -5.0, 1.0)
EAST_NORTH_UP = math.pi / 2, (0.0, 0.0, 0.0)


def settings(autopilot):
    return {"px4.address": autopilot.address, "px4.mode_actuator": 1}


def started(autopilot):
    simulation = Simulation(Node(), Plant("henav-room", 3), autopilot)
    simulation.run(2)
    simulation.set_goal(simulation.plant.goal)
    return simulation


def assert_harmless(autopilot):
    assert {m.get_type() for m in autopilot.heard} <= {"HEARTBEAT", "SET_POSITION_TARGET_LOCAL_NED", "COMMAND_LONG"}
    assert {m.get_srcComponent() for m in autopilot.heard} == {mavlink.MAV_COMP_ID_ONBOARD_COMPUTER}
    orders = {m.command for m in autopilot.heard if m.get_type() == "COMMAND_LONG"}
    assert orders <= {mavlink.MAV_CMD_DO_SET_MODE, mavlink.MAV_CMD_DO_SET_ACTUATOR}


@pytest.mark.parametrize(("frame", "aligns"), [(TURNED, True), (EAST_NORTH_UP, False)])
def test_it_reaches_the_goal_in_the_autopilots_frame(tmp_path, frame, aligns):
    autopilot = Autopilot(PORT, *frame)
    autopilot.is_armed = True
    with running(tmp_path, settings(autopilot) | {"px4.align": aligns}) as robot:
        simulation = started(autopilot)
        assert simulation.run(90, lambda: simulation.is_at(simulation.plant.goal))
        assert simulation.plant.state[9] > 0 and simulation.flight_steps > 50 and autopilot.mode == OFFBOARD
        robot.stop()
    autopilot.listen()
    switches = [order.param1 for order in autopilot.commands(mavlink.MAV_CMD_DO_SET_ACTUATOR)]
    assert switches[0] == switches[-1] == -1 and 1 in switches and autopilot.mode == HOLD
    assert_harmless(autopilot)


def test_it_never_arms_and_does_not_seize_a_vehicle_that_is_armed_later(tmp_path):
    autopilot = Autopilot(PORT, *TURNED)
    with running(tmp_path, settings(autopilot)) as robot:
        simulation = started(autopilot)
        simulation.run(2)
        autopilot.is_armed = True
        simulation.run(3)
        assert robot.says("not armed")
    assert autopilot.target and not any(message.get_type() == "COMMAND_LONG" for message in autopilot.heard)
    assert_harmless(autopilot)


def test_a_pilot_who_takes_over_keeps_the_vehicle(tmp_path):
    autopilot = Autopilot(PORT, *TURNED)
    autopilot.is_armed = True
    with running(tmp_path, settings(autopilot)) as robot:
        simulation = started(autopilot)
        assert simulation.run(5, lambda: simulation.speed() > 0.3)
        autopilot.mode = POSITION
        simulation.run(4)
        robot.stop()
    autopilot.listen()
    assert autopilot.mode == POSITION


@pytest.mark.parametrize("failure", ["sends_ranges", "sends_odometry"])
def test_it_holds_its_place_in_the_air_when_input_goes_stale(tmp_path, failure):
    autopilot = Autopilot(PORT, *TURNED)
    autopilot.is_armed = True
    with running(tmp_path, settings(autopilot)):
        simulation = started(autopilot)
        assert simulation.run(60, lambda: simulation.plant.state[2] > 0.6)
        setattr(simulation, failure, False)
        simulation.run(3)
        place, count = simulation.plant.state[:3], len(autopilot.heard)
        simulation.run(2)
        aim = autopilot.target
    assert np.linalg.norm(simulation.plant.state[:3] - place) < 0.03 and place[2] > 0.4
    assert len(autopilot.heard) - count > 20 and aim.type_mask == 0 and [aim.vx, aim.vy, aim.vz] == [0, 0, 0]
