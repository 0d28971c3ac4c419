"""Trains every paper recipe for two steps at full width and size, and reports time and peak memory."""

import argparse
from pathlib import Path
from typing import Any

import synthetic_cityscapes
from command import noctule

BATCHES = {"camvid": 2, "ade20k": 2, "cityscapes": 2, "semantickitti": 1}


def dataset_root(dataset: str, data: Path, out: Path) -> Path:
    """Cityscapes is made up and SemanticKITTI voxelised, once, in `out`."""
    if dataset == "cityscapes" and not (out / dataset).exists():
        synthetic_cityscapes.write(out / dataset, (2048, 1024), frames=2)
    if dataset == "semantickitti" and not (out / dataset).exists():
        noctule("data", "voxelize", data / dataset, "-o", out / dataset, "--every", 5)
    return (out if dataset in ("cityscapes", "semantickitti") else data) / dataset


def train_two_steps(recipe: str, root: Path, run: Path) -> dict[str, Any]:
    batch = BATCHES[recipe.rsplit("-", 1)[-1]]
    settings = [f"data.root={root}", "data.val_split=", "train.steps=2", f"train.batch={batch}"]
    return noctule("train", recipe, "--out", run, "--resume", *(f"--set={own}" for own in settings))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with camvid/, ade20k/ and semantickitti/")
    parser.add_argument("out", type=Path, help="where the runs go; those that are there are not repeated")
    arguments = parser.parse_args()

    for config in noctule("configs")["configs"]:
        name, dataset = config["name"], config["name"].rsplit("-", 1)[-1]
        if dataset not in BATCHES or (arguments.out / name / "last.safetensors").exists():
            continue
        run = train_two_steps(name, dataset_root(dataset, arguments.data, arguments.out), arguments.out / name)
        batch = BATCHES[dataset]
        seconds, peak_gb = run["step_ms"] / 1e3, run["peak_mb"] / 1e3
        print(
            f"{name:26} batch {batch}, loss {run['loss']:6.2f}, {seconds:5.1f} s a step, {peak_gb:4.1f} GB", flush=True
        )


if __name__ == "__main__":
    main()
