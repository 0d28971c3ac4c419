import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from command import noctule
from robot import bags
from robot.process import words
from robot.simulation import Plant, Simulation

MOST_BYTES = 20 * 10**6


class Recorder:
    """Takes a node's place."""

    def __init__(self):
        self.records, self.time_ns = [], 0

    def advertise(self, *_):
        pass

    def unmatched(self):
        return []

    def publish(self, topic, message):
        self.time_ns += 1
        self.records.append((self.time_ns, topic, message))


class Creeping:
    def order(self, _):
        return ["twist", 0.3, 0, 0, 0.2]


def test_an_aarch64_build_is_small_and_replays_as_the_native_one_does(tmp_path):
    if "NOCTULE_AARCH64" not in os.environ:
        pytest.skip("crosscheck/aarch64 robot runs this")
    program, recorder = Path(os.environ["NOCTULE_AARCH64"]), Recorder()
    print(f"{program.stat().st_size / 1e6:.1f} MB, stripped")
    assert program.stat().st_size < MOST_BYTES
    simulation = Simulation(recorder, Plant("henav-room", 3), Creeping(), slowness=1e-6)
    simulation.run(0.3)
    simulation.set_goal(simulation.plant.goal)
    simulation.run(1.7)
    bag = bags.write(tmp_path / "bag", recorder.records, is_compressed=True)

    results = []
    for name, command in {
        "native": [os.environ["NOCTULE_ROBOT"]],
        "arm": ["qemu-aarch64", "-cpu", "cortex-a72", program],
    }.items():
        files = [
            "-o",
            tmp_path / f"{name}.bt",
            "--setpoints",
            tmp_path / f"{name}.csv",
            *words({"output.save_every_s": 0}),
        ]
        done = subprocess.run([*command, "--json", "replay", "robot", bag, *files], stdout=subprocess.PIPE, check=True)
        assert json.loads(done.stdout)["mapped_frames"] == 20
        assert noctule("convert", tmp_path / f"{name}.bt", tmp_path / "any.ot")["occupied_cells"] > 1000
        results.append(np.loadtxt(tmp_path / f"{name}.csv", delimiter=",", skiprows=1, usecols=range(3, 9)))
    assert (tmp_path / "native.bt").read_bytes() == (tmp_path / "arm.bt").read_bytes()
    assert np.abs(results[0][:, 3]).max() > 0.5 and np.allclose(*results, atol=0.02)
