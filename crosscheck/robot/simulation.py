"""The simulator as a ROS 2 robot: it publishes odometry and ranges, and obeys a Twist or an autopilot."""

import math
import os
import subprocess
import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from robot import messages
from robot.dds import LATCHED, SENSOR, Node
from robot.messages import header, make, vector
from robot.process import wait_for

STEP_NS = 10**7
STEPS_PER_ODOMETRY = 2
STEPS_PER_READING = 10
RADIUS_M = 0.2
DEPTH = "/camera/depth/image_rect_raw"
INFO = "/camera/depth/camera_info"


class Plant:
    """The simulator's `plant` example. Its state is the position, velocity, yaw, yaw rate, mode and clearance."""

    def __init__(self, config: str, seed: int, *overrides: str) -> None:
        # As a real camera does, it measures beyond the range that the planner trusts.
        command = [os.environ["NOCTULE_PLANT"], config, str(seed), "trial.camera.range_m=10", *overrides]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert process.stdin and process.stdout
        self.orders, self.answers = process.stdin, process.stdout
        self.goal = np.array(self.answers.readline().split(), float)
        self.state = self.ask("twist", 0, 0, 0, 0, 0)

    def ask(self, *order: object) -> NDArray[np.float64]:
        self.orders.write(" ".join(map(str, order)).encode() + b"\n")
        self.orders.flush()
        return np.array(self.answers.readline().split(), float)

    def look(self) -> tuple[NDArray[np.float64], NDArray[np.float32], NDArray[np.float64]]:
        """The sensor's mount, its values, and a camera's width and intrinsics."""
        answer = self.ask("look")
        return answer[:7], np.frombuffer(self.answers.read(4 * int(answer[7])), "<f4"), answer[8:]


class Base(Protocol):
    def order(self, state: NDArray[np.float64]) -> list[Any]:
        """The plant's order for the next steps, without their count."""


class TwistBase:
    """Keeps its last velocity for ever, so that only the robot can stop it."""

    def __init__(self, node: Node, kind: str = "geometry_msgs/Twist") -> None:
        self.node, self.velocity, self.count = node, [0.0] * 4, 0
        node.subscribe("/cmd_vel", kind)

    def order(self, state: NDArray[np.float64]) -> list[Any]:
        for message in self.node.take("/cmd_vel"):
            twist, self.count = getattr(message, "twist", message), self.count + 1
            self.velocity = [twist.linear.x, twist.linear.y, twist.linear.z, twist.angular.z]
        return ["twist", *self.velocity]


class Simulation:
    """It runs in real time, or with `slowness` that many times as slowly on /clock."""

    def __init__(self, node: Node, plant: Plant, base: Base, *, zoom: int = 1, slowness: float = 0) -> None:
        self.node, self.plant, self.base, self.zoom, self.slowness = node, plant, base, zoom, slowness
        self.sends_ranges = self.sends_odometry = self.is_sighted = True
        self.steps, self.flight_steps, self.time_ns = 0, 0, 10**9
        mount, _, camera = plant.look()
        node.advertise("/odom", "nav_msgs/Odometry")
        node.advertise("/tf_static", "tf2_msgs/TFMessage", LATCHED)
        node.advertise("/goal_pose", "geometry_msgs/PoseStamped")
        if len(camera):
            node.advertise(DEPTH, "sensor_msgs/Image", SENSOR)
            node.advertise(INFO, "sensor_msgs/CameraInfo", SENSOR)
        else:
            node.advertise("/points", "sensor_msgs/PointCloud2", SENSOR)
        if slowness:
            node.advertise("/clock", "rosgraph_msgs/Clock", SENSOR)
        # The body's frame is on the floor, and the plant's at the robot's centre.
        node.publish("/tf_static", messages.tf(0, ("base_link", "sensor", mount + np.eye(7)[2] * RADIUS_M)))
        wait_for(lambda: not node.unmatched())

    def set_goal(self, goal: ArrayLike) -> None:
        place = messages.pose([*np.asarray(goal)[:2], 0])
        self.node.publish("/goal_pose", make("geometry_msgs/PoseStamped", header=header(0, "odom"), pose=place))

    def is_at(self, goal: ArrayLike) -> bool:
        return bool(np.linalg.norm(self.plant.state[:3] - np.asarray(goal)) < 0.3) and self.speed() < 0.05

    def speed(self) -> float:
        return float(np.linalg.norm(self.plant.state[3:6]))

    def run(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        """Returns whether `until` has come true."""
        began_ns = time.time_ns()
        for step in range(STEPS_PER_ODOMETRY, int(seconds * 1e9 / STEP_NS) + 1, STEPS_PER_ODOMETRY):
            due_ns = began_ns + step * STEP_NS
            late_s = (time.time_ns() - due_ns) / 1e9
            time.sleep(self.slowness * STEPS_PER_ODOMETRY * STEP_NS / 1e9 if self.slowness else max(0, -late_s))
            verb, *numbers = self.base.order(self.plant.state)
            self.plant.state = self.plant.ask(verb, STEPS_PER_ODOMETRY, *numbers)
            self.steps += STEPS_PER_ODOMETRY
            self.flight_steps += STEPS_PER_ODOMETRY * int(self.plant.state[8])
            self.time_ns = self.time_ns + STEPS_PER_ODOMETRY * STEP_NS if self.slowness else due_ns
            self.publish()
            if until():
                return True
        return False

    def publish(self) -> None:
        if self.slowness:
            self.node.publish("/clock", make("rosgraph_msgs/Clock", clock=messages.stamp(self.time_ns)))
        if self.sends_odometry:
            self.node.publish("/odom", self.odometry())
        if not self.sends_ranges or self.steps % STEPS_PER_READING:
            return
        (_, values, camera), head = self.plant.look(), header(self.time_ns, "sensor")
        if not len(camera):
            self.node.publish("/points", messages.cloud(head, values.reshape(-1, 3)))
            return
        depths = (
            np.nan_to_num(values * 1000 * self.is_sighted, posinf=0)
            .round()
            .astype(np.uint16)
            .reshape(-1, int(camera[0]))
        )
        depths = depths.repeat(self.zoom, 0).repeat(self.zoom, 1)
        intrinsics = [*camera[1:3] * self.zoom, *(camera[3:5] + 0.5) * self.zoom - 0.5]
        self.node.publish(INFO, messages.camera_info(head, (depths.shape[1], depths.shape[0]), intrinsics))
        self.node.publish(DEPTH, messages.image(head, depths, "16UC1"))

    def odometry(self) -> Any:
        x, y, z, east, north, up, yaw, rate = self.plant.state[:8]
        message = make("nav_msgs/Odometry", header=header(self.time_ns, "odom"), child_frame_id="base_link")
        message.pose.pose = messages.pose([x, y, z - RADIUS_M], [0, 0, math.sin(yaw / 2), math.cos(yaw / 2)])
        level = complex(east, north) * np.exp(-1j * yaw)
        message.twist.twist.linear = vector([level.real, level.imag, up])
        message.twist.twist.angular = vector([0, 0, rate])
        return message
