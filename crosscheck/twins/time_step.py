"""Our training step of `batnet-tiny-camvid-short` beside stock eager PyTorch's, in turns.

PyTorch runs the twin in f32 with AdamW on a ready-made batch. Our time includes loading and augmenting.
"""

import argparse
import json
import statistics
import subprocess
import tempfile
import time
import tomllib
from pathlib import Path

import torch
from safetensors.torch import load_file

import batnet
from layers import Scope, cross_entropy

RECIPE = "batnet-tiny-camvid-short"
WARM_UP_STEPS = 3


def our_turn(program: Path, settings: list[str], steps: int, run: Path) -> tuple[float, float]:
    """The median step in ms, and the share of the time that went on waiting for data."""
    words = [str(program), "train", RECIPE, f"--out={run}", *settings, f"--set=train.steps={WARM_UP_STEPS + steps}"]
    subprocess.run(words, check=True, capture_output=True)
    rows = [json.loads(line) for line in (run / "metrics.jsonl").read_text().splitlines()][WARM_UP_STEPS:]
    times_ms = [row["step_ms"] for row in rows]
    return statistics.median(times_ms), sum(row["wait_ms"] for row in rows) / sum(times_ms)


def peer_turn(run: Path, steps: int) -> float:
    recipe, tensors = tomllib.loads((run / "config.toml").read_text()), load_file(run / "last.safetensors")
    weights = {name.removeprefix("model."): tensor for name, tensor in tensors.items() if name.startswith("model.")}
    trained = [tensor.requires_grad_() for name, tensor in weights.items() if ".running_" not in name]
    optimiser, scope, times_ms = torch.optim.AdamW(trained, lr=1e-4), Scope(weights, True) / "batnet", []
    (width, height), batch, model = recipe["augment"]["crop"], recipe["train"]["batch"], recipe["model"]["batnet"]
    images, labels = 255 * torch.rand(batch, 3, height, width), torch.randint(11, (batch, height, width))
    for _ in range(WARM_UP_STEPS + steps):
        started = time.perf_counter()
        main, aux = batnet.forward(scope, images, model["tokens"])
        optimiser.zero_grad()
        torch.autograd.backward(cross_entropy(main, labels) + model["aux_weight"] * cross_entropy(aux, labels))
        optimiser.step()
        times_ms.append(1e3 * (time.perf_counter() - started))
    return statistics.median(times_ms[WARM_UP_STEPS:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path)
    parser.add_argument("data", type=Path, help="CamVid at 480x360")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--steps", type=int, default=12)
    arguments = parser.parse_args()

    ours = {"cpu": ["device=cpu"], "tch-cpu": ["device=tch-cpu"]}
    ours["tch-cpu in bf16"] = ["device=tch-cpu", "train.precision=bf16"]
    turns: dict[str, list[tuple[float, float]]] = {name: [] for name in ours}
    peer_ms = []
    for _ in range(arguments.rounds):
        with tempfile.TemporaryDirectory() as scratch:
            for name, own in ours.items():
                settings = [f"--set={setting}" for setting in [f"data.root={arguments.data}", *own]]
                turns[name].append(our_turn(arguments.program, settings, arguments.steps, Path(scratch) / name))
                if name == "cpu":
                    peer_ms.append(peer_turn(Path(scratch) / name, arguments.steps))
    print(f"PyTorch {torch.__version__}: {statistics.median(peer_ms):.0f} ms on {torch.get_num_threads()} threads")
    for name, own_turns in turns.items():
        times_ms, waits = zip(*own_turns, strict=True)
        ratios = sorted(own / peer for own, peer in zip(times_ms, peer_ms, strict=True))
        print(f"{name}: {statistics.median(times_ms):.0f} ms, {statistics.median(ratios):.2f} of PyTorch's", end=" ")
        print(f"({ratios[0]:.2f} to {ratios[-1]:.2f}), waiting for data {100 * max(waits):.2f} % of the time at most")


if __name__ == "__main__":
    main()
