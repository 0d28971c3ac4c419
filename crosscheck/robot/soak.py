"""Sends the robot to and fro through a simulated room in real time, and reports its latency and its memory."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from robot.dds import LATCHED, Node
from robot.process import running
from robot.simulation import Plant, Simulation, TwistBase

SEED = 1000
LEG_LIMIT_S = 90


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmRSS:")[1].split()[0]) * 1024 / 1e6


def main() -> None:
    steps, node = float(sys.argv[1]) * 60 * 100, Node()
    # Rendering 640x480 would take a core from the robot, so each pixel is repeated.
    plant = Plant("henav-room", SEED, "trial.camera.size=[160,120]")
    ends = [plant.goal, plant.state[:3]]
    memory: list[float] = []
    legs: list[bool] = []
    mishaps: list[object] = []
    with tempfile.TemporaryDirectory() as folder, running(Path(folder), {"topics.twist": "/cmd_vel"}) as robot:
        # One of the two maps has a subscriber, since the memory must be flat with one and without.
        node.subscribe("/noctule/grid", "nav_msgs/OccupancyGrid", LATCHED)
        simulation = Simulation(node, plant, TwistBase(node), zoom=4)

        def has_arrived() -> bool:
            if simulation.steps % 100 == 0:
                memory.append(resident_mb(robot.process.pid))
            if plant.state[9] < 0 and not mishaps:
                mishaps.append({"leg": len(legs) + 1, "state": plant.state.round(2).tolist()})
                print(f"a collision or a hard landing: {mishaps[0]}", file=sys.stderr)
            return simulation.is_at(ends[len(legs) % 2]) or simulation.steps >= steps

        simulation.run(1)
        while simulation.steps < steps:
            simulation.set_goal(ends[len(legs) % 2])
            legs.append(simulation.run(LEG_LIMIT_S, has_arrived))
        result = robot.stop()
    result["sent_frames"] = simulation.steps // 10
    result["resident_mb_by_tenth"] = [round(float(np.median(part)), 1) for part in np.array_split(memory, 10)]
    result |= {"legs": len(legs) - 1, "arrivals": sum(legs[:-1]), "least_clearance_m": plant.state[9]}
    print(json.dumps(result | {"first_mishap": mishaps}))


if __name__ == "__main__":
    main()
