"""Trains every paper recipe for two steps at full width and size, and reports time and peak memory."""

import argparse
from pathlib import Path

import synthetic_cityscapes
from command import noctule


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with camvid/, ade20k/ and semantickitti/")
    parser.add_argument("out", type=Path, help="where the runs go; those that are there are not repeated")
    arguments = parser.parse_args()

    roots = {name: arguments.data / name for name in ("camvid", "ade20k")}
    roots |= {name: arguments.out / name for name in ("cityscapes", "semantickitti")}
    if not roots["cityscapes"].exists():
        synthetic_cityscapes.write(roots["cityscapes"], (2048, 1024), frames=2)
    if not roots["semantickitti"].exists():
        noctule("data", "voxelize", arguments.data / "semantickitti", "-o", roots["semantickitti"], "--every", 5)

    for config in noctule("configs")["configs"]:
        name, dataset = config["name"], config["name"].rsplit("-", 1)[-1]
        if dataset not in roots or (arguments.out / name / "last.safetensors").exists():
            continue
        batch = 1 if dataset == "semantickitti" else 2
        settings = [f"data.root={roots[dataset]}", "data.val_split=", "train.steps=2", f"train.batch={batch}"]
        run = noctule("train", name, "--out", arguments.out / name, "--resume", *(f"--set={own}" for own in settings))
        seconds, peak_gb = run["step_ms"] / 1e3, run["peak_mb"] / 1e3
        print(
            f"{name:26} batch {batch}, loss {run['loss']:6.2f}, {seconds:5.1f} s a step, {peak_gb:4.1f} GB", flush=True
        )


if __name__ == "__main__":
    main()
