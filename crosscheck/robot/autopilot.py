"""Stands in for PX4 on loopback, with pymavlink. It is a mock: it has PX4's conventions, and none of its code."""

import math
import socket
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymavlink.dialects.v20 import common as mavlink

POSITION, OFFBOARD, HOLD = (3, 0), (6, 0), (4, 3)
IGNORES_POSITION = 0b111


class Autopilot:
    """Its local frame has north at `north_rad` from the simulator's x, and its origin at `origin_m`."""

    def __init__(self, robot_port: int, north_rad: float, origin_m: tuple[float, float, float]) -> None:
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.setblocking(False)
        self.address, self.robot = f"127.0.0.1:{self.socket.getsockname()[1]}", ("127.0.0.1", robot_port)
        self.link = mavlink.MAVLink(self, srcSystem=7, srcComponent=1)
        self.north_rad, self.origin_m = north_rad, np.array(origin_m)
        cos, sin = math.cos(north_rad), math.sin(north_rad)
        self.to_local = np.array([[cos, sin, 0], [sin, -cos, 0], [0, 0, -1]])
        self.mode, self.is_armed, self.flies, self.beat_s = POSITION, False, False, 0.0
        self.heard: list[Any] = []
        self.target: Any = None

    def write(self, packet: bytes) -> None:
        self.socket.sendto(packet, self.robot)

    def commands(self, number: int) -> list[Any]:
        return [order for order in self.heard if order.get_type() == "COMMAND_LONG" and order.command == number]

    def listen(self) -> None:
        while True:
            try:
                packet = self.socket.recv(2048)
            except BlockingIOError:
                return
            for message in self.link.parse_buffer(packet) or []:
                self.heard.append(message)
                self.obey(message)

    def obey(self, message: Any) -> None:
        if getattr(message, "target_system", None) != 7:
            return
        if message.get_type() == "SET_POSITION_TARGET_LOCAL_NED":
            assert message.coordinate_frame == mavlink.MAV_FRAME_LOCAL_NED
            self.target = message
            return
        if message.command == mavlink.MAV_CMD_DO_SET_MODE:
            assert message.param1 == mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
            self.mode, self.beat_s = (int(message.param2), int(message.param3)), 0.0
        elif message.command == mavlink.MAV_CMD_DO_SET_ACTUATOR:
            self.flies = message.param1 > 0
        self.link.command_ack_send(message.command, mavlink.MAV_RESULT_ACCEPTED)

    def order(self, state: NDArray[np.float64]) -> list[Any]:
        self.listen()
        if time.monotonic() - self.beat_s > 0.5:
            self.beat_s, flags = time.monotonic(), 1 | (mavlink.MAV_MODE_FLAG_SAFETY_ARMED if self.is_armed else 0)
            mode = self.mode[0] << 16 | self.mode[1] << 24
            self.link.heartbeat_send(mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_PX4, flags, mode, 4)
        self.link.local_position_ned_send(0, *self.to_local @ (state[:3] - self.origin_m), *self.to_local @ state[3:6])
        self.link.attitude_send(0, 0, 0, math.remainder(self.north_rad - state[6], math.tau), 0, 0, -state[7])
        if not (self.is_armed and self.mode == OFFBOARD and (aim := self.target)):
            return ["twist", 0, 0, 0, 0]
        parts = np.array([[aim.x, aim.y, aim.z], [aim.vx, aim.vy, aim.vz], [aim.afx, aim.afy, aim.afz]])
        position, velocity, acceleration = parts @ self.to_local
        position = state[:3] if aim.type_mask & IGNORES_POSITION else position + self.origin_m
        return ["target", int(self.flies), *position, *velocity, *acceleration, self.north_rad - aim.yaw, -aim.yaw_rate]
