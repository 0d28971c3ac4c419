import json
import os
import signal
import subprocess

import numpy as np
import pytest

from command import noctule
from small_runs import SCENES, curve, sets, wait_until

DEVICE = os.environ["DEVICE"]
NETWORKS = ["batnet", "cbam-pspnet", "sconet", "lbscnet"]
# SGD's step follows the gradient, so a wrong gradient shows in the next loss and rounding does not.
# Adam would turn a gradient near zero into a whole step either way.
SGD = sets(optimizer__kind="sgd", optimizer__lr=0.003, schedule__kind="constant", schedule__warmup_steps=0)


def arguments(network, bands, run, *settings):
    root = SCENES if network in ("sconet", "lbscnet") else bands
    usual = sets(data__root=root, data__val_split="", train__steps=4, train__validate_every=0)
    # Batch norm of two pooled values is little more than their order, which rounding can flip.
    usual += sets(train__batch=4)
    return ["train", f"{network}-smoke", "--out", run, "--resume", *usual, *settings]


def velocities(run):
    """After one step of SGD, these are the gradients."""
    content = (run / "last.safetensors").read_bytes()
    start = 8 + int.from_bytes(content[:8], "little")
    places = {name: entry["data_offsets"] for name, entry in json.loads(content[8:start]).items() if "velocity" in name}
    return {
        name: np.frombuffer(content[start + first : start + end], np.float32) for name, (first, end) in places.items()
    }


def gradient_error(found, expected):
    """Of the worst tensor. Some gradients are zero but for rounding, such as that of a bias before a norm."""
    floor = 1e-3 * max(map(np.linalg.norm, expected.values()))
    return max(np.linalg.norm(found[name] - own) / max(np.linalg.norm(own), floor) for name, own in expected.items())


@pytest.mark.parametrize("network", NETWORKS)
def test_gradients_and_losses_are_those_of_the_default_backend(network, bands, tmp_path):
    """Where rounding flips one ReLU or maximum, every gradient before it moves by up to a few per cent.

    That happens with some seeds, and a wrong operation shows with all. So one seed must agree throughout.
    """

    def runs(seed, steps):
        folders = [tmp_path / f"{seed} {steps} {index}" for index in range(2)]
        for folder, device in zip(folders, (DEVICE, "cpu"), strict=True):
            noctule(*arguments(network, bands, folder, *SGD, *sets(device=device, seed=seed, train__steps=steps)))
            assert json.loads((folder / "run.json").read_text())["device"].startswith(device)
        return folders

    for seed in range(6):
        found, expected = runs(seed, 1)
        assert curve(found, "loss") == pytest.approx(curve(expected, "loss"), rel=1e-4)
        error = gradient_error(velocities(found), velocities(expected))
        print(network, "seed", seed, "gradients differ by", error)
        if error < 1e-3:
            found, expected = (curve(folder, "loss") for folder in runs(seed, 4))
            print(network, "losses differ by", np.abs(np.divide(found, expected) - 1).max())
            assert found == pytest.approx(expected, rel=5e-3)
            return
    pytest.fail("no seed's gradients agree")


@pytest.mark.parametrize("first, second", [("cpu", DEVICE), (DEVICE, "cpu")])
def test_a_checkpoint_resumes_on_another_backend(first, second, bands, tmp_path):
    settings = sets(train__steps=12, train__accumulate=2, train__clip_norm=1, train__average_decay=0.9)
    whole, cut = (arguments("batnet", bands, tmp_path / run, *SGD, *settings) for run in ("whole", "cut"))
    noctule(*whole)
    with subprocess.Popen([os.environ["NOCTULE"], *cut, *sets(device=first)]) as process:
        wait_until(lambda: curve(tmp_path / "cut", "loss"), 600)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 130
    noctule(*cut, *sets(device=second))
    assert curve(tmp_path / "cut", "loss") == pytest.approx(curve(tmp_path / "whole", "loss"), rel=2e-2)
    assert noctule("export", tmp_path / "cut", "-o", tmp_path / "model.onnx")["max_error"] < 1e-3


@pytest.mark.skipif(DEVICE != "tch-cpu", reason="bf16 is for LibTorch")
@pytest.mark.parametrize("network", NETWORKS)
def test_bf16_stays_near_f32_without_being_it(network, bands, tmp_path):
    for precision in ("f32", "bf16"):
        noctule(
            *arguments(network, bands, tmp_path / precision, *SGD, *sets(device=DEVICE, train__precision=precision))
        )
    floats, halves = curve(tmp_path / "f32", "loss"), curve(tmp_path / "bf16", "loss")
    assert halves != floats and halves == pytest.approx(floats, rel=5e-2)


def test_a_device_that_is_not_there_is_an_error(bands, tmp_path):
    missing = {"tch-cpu": "tch-cuda:200", "vulkan:0": "vulkan:200"}[DEVICE]
    with pytest.raises(RuntimeError, match=f"cannot use the device `{missing}`"):
        noctule(*arguments("batnet", bands, tmp_path / "run", *sets(device=missing)))
    assert not (tmp_path / "run").exists()


def test_a_sweep_gives_a_missing_devices_runs_to_the_others(bands, tmp_path):
    missing = {"tch-cpu": "tch-cuda:200", "vulkan:0": "vulkan:200"}[DEVICE]
    (tmp_path / "sweep.toml").write_text(f'base = "batnet-smoke"\nseeds = [0, 1, 2]\ndevices = ["{missing}", "cpu"]')
    with pytest.raises(RuntimeError, match=f"cannot use the device `{missing}`"):
        noctule("sweep", tmp_path / "sweep.toml", "--out", tmp_path / "out", *sets(data__root=bands))
    assert len(list(tmp_path.glob("out/runs/*/*/result.json"))) == 3
