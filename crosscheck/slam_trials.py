"""The SLAM in simulated worlds. Sequences and results are kept, so that a run can be resumed."""

import argparse
import json
import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from command import noctule

Json = dict[str, Any]
# The SLAM was tuned on seeds under 100, and the network is trained on seeds from 1000.
FIRST_SEED = 100_000
SMALL = "--set=camera.size=[320, 240]"
PERSON = 16
# A loop is false if its measured motion is further than this from the truth.
FALSE_LOOP_M, FALSE_LOOP_DEG = 0.25, 5.0


class Trials:
    def __init__(self, folder: Path, first_seed: int) -> None:
        self.folder, self.first_seed = folder, first_seed
        (folder / "results").mkdir(parents=True, exist_ok=True)

    def sequence(self, world: str, seed: int, *flags: str) -> Path:
        folder = self.folder / "sequences" / "_".join([world, str(seed), *flags]).replace("--set=", "")
        if not (folder / "sequence.toml").exists():
            shutil.rmtree(folder, ignore_errors=True)
            noctule("data", "simulate", world, "--seed", seed, "-o", folder, *flags)
        return folder

    def slam(self, sequence: Path, name: str, *flags: str | Path) -> Json:
        kept, trajectory = self.folder / "results" / f"{sequence.name} {name}.json", self.folder / "trajectory.txt"
        if not kept.exists():
            result = noctule("slam", sequence, "-o", trajectory, *flags) | noctule("score", trajectory, sequence)
            kept.write_text(json.dumps(result))
        found: Json = json.loads(kept.read_text())
        return found

    def model(self) -> Path:
        """A narrow BatNet, trained on a few frames of each of many worlds."""
        model, data, run = self.folder / "people.onnx", self.folder / "data", self.folder / "run"
        if model.exists():
            return model
        for seed in range(1000, 1066):
            sequence, split = (
                self.sequence("walking", seed, SMALL, "--set=rate_hz=0.5"),
                "train" if seed < 1060 else "val",
            )
            for source, target in (("color", "images"), ("labels", "masks")):
                (data / target / split).mkdir(parents=True, exist_ok=True)
                for file in (sequence / source).iterdir():
                    shutil.copy(file, data / target / split / f"{seed}_{file.name}")
            shutil.copy(sequence / "classes.txt", data)
        noctule("train", "batnet-demo", f"--set=data.root={data}", "--set=train.steps=2000", "--out", run, "--resume")
        noctule("export", run, "-o", model, "--size", "320x240")
        return model


def row(*cells: str | int) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def mean(results: list[Json], field: str) -> float:
    return float(np.mean([result[field] for result in results]))


def walking(trials: Trials, count: int) -> None:
    seeds, model = range(trials.first_seed, trials.first_seed + count), trials.model()
    crowded = [trials.sequence("walking", seed) for seed in seeds]
    for sequence in crowded:
        cover = [np.mean(np.asarray(Image.open(file)) == PERSON) for file in (sequence / "labels").iterdir()]
        print(f"{sequence.name}: people cover {np.mean(cover):.0%} of the view, and at most {max(cover):.0%}")
    classes = noctule("eval", model, "--data", trials.folder / "data")["classes"]
    print("the network on unseen worlds:", next(entry for entry in classes if entry["name"] == "person"))
    empty = [trials.slam(trials.sequence("walking", seed, "--set=people=0"), "none") for seed in seeds]
    steps: dict[str, list[str | Path]] = {
        "none": [],
        "mask": ["--model", model, "--set=semantics.mad=false", "--set=semantics.keyframes=false"],
        "+ MAD": ["--model", model, "--set=semantics.keyframes=false"],
        "+ keyframes": ["--model", model],
    }
    rows = {name: [trials.slam(sequence, name, *flags) for sequence in crowded] for name, flags in steps.items()}
    for name, results in ({"empty": empty} | rows).items():
        ratios = [own["ate_m"] / other["ate_m"] for own, other in zip(results, empty, strict=True)]
        errors = f"{1e3 * mean(results, 'ate_m'):.2f} mm", f"{mean(results, 'ate_m') / mean(empty, 'ate_m'):.2f}"
        lost, keyframes = sum(result["lost_frames"] for result in results), mean(results, "keyframes")
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        row(name, *errors, spread, lost, f"{keyframes:.0f}", f"{mean(results, 'frame_ms'):.1f} ms")


def matrix(numbers: list[float]) -> np.ndarray[Any, Any]:
    """From tx ty tz qx qy qz qw."""
    (x, y, z, w), pose = numbers[3:], np.eye(4)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    pose[:3, :3], pose[:3, 3] = np.eye(3) + 2 * w * cross + 2 * cross @ cross, numbers[:3]
    return pose


def judge(sequence: Path, loop: Json) -> str:
    """`ring` for the loop round all the rooms, `short` for another true one, or `false`."""
    poses = np.loadtxt(sequence / "poses.txt")
    older, newer = (matrix(list(poses[np.abs(poses[:, 0] - time_s).argmin(), 1:])) for time_s in loop["times_s"])
    miss = np.linalg.inv(matrix(loop["motion"])) @ np.linalg.inv(older) @ newer
    turn_deg = np.degrees(np.arccos(min(1.0, (np.trace(miss[:3, :3]) - 1) / 2)))
    if np.linalg.norm(miss[:3, 3]) > FALSE_LOOP_M or turn_deg > FALSE_LOOP_DEG:
        return "false"
    return "ring" if loop["times_s"][1] - loop["times_s"][0] > poses[-1, 0] / 2 else "short"


def loops(trials: Trials, count: int) -> None:
    """Labels are the true ones."""
    sequences = [trials.sequence("lookalike", trials.first_seed + index, SMALL) for index in range(count)]
    steps = {
        "words and entropy": [],
        "words alone": ["--set=loops.graph_entropy=false"],
        "no bound on drift": ["--set=loops.max_drift=1", "--set=loops.max_drift_deg_per_m=180"],
        "no loops": ["--set=loops.close=false"],
    }
    for name, flags in steps.items():
        results = [trials.slam(sequence, name, "--labels", *flags) for sequence in sequences]
        pairs = zip(sequences, results, strict=True)
        verdicts = [[judge(sequence, loop) for loop in result["loops"]] for sequence, result in pairs]
        closed, false = sum("ring" in own for own in verdicts), sum(own.count("false") for own in verdicts)
        lookalikes, lost = (sum(result[field] for result in results) for field in ("lookalikes", "lost_frames"))
        row(name, f"{closed} of {count}", false, lookalikes, lost, f"{1e3 * mean(results, 'ate_m'):.0f} mm")


def laps(trials: Trials, count: int) -> None:
    for seed in range(trials.first_seed, trials.first_seed + count):
        sequence = trials.sequence("laps", seed, SMALL, "--set=laps=10", "--set=duration_s=120")
        for name, flags in (("plain", []), ("labels", ["--labels"])):
            both = [trials.slam(sequence, f"{name} {frames}", f"--frames=:{frames}", *flags) for frames in (120, 1200)]
            fields = ("keyframes", "map_mb", "peak_mb")
            row(seed, name, *(f"{both[0][field]:.1f} to {both[1][field]:.1f} {field}" for field in fields))


def pair(trials: Trials, count: int) -> None:
    """Draws what is rejected in the two real frames of Jaimez et al., by the network that saw only the simulator."""
    source, pictures = (
        Path(os.environ["NOCTULE_DATA"]).resolve() / "rgbd_dynamic_pairs/two_people_walking",
        trials.folder / "pair",
    )
    files = "".join(f"{kind} = {json.dumps(f'{source}/{kind}*.png')}\n" for kind in ("color", "depth"))
    description = trials.folder / "pair.toml"
    description.write_text(
        f"{files}depth_units_per_m = 5000\ncamera = {{ fx = 527.3, fy = 527.3, cx = 319.5, cy = 239.5 }}"
    )
    flags: list[str | Path] = ["--model", trials.model(), f"--frames=:{count}", "--pictures", pictures]
    result = noctule("slam", description, "-o", trials.folder / "trajectory.txt", *flags)
    print(result["rejected_features"], "features rejected; see", pictures)


def main() -> None:
    parts = {"walking": (walking, 3), "loops": (loops, 20), "laps": (laps, 1), "pair": (pair, 2)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path, help="empty its results/ after a change")
    parser.add_argument("--count", type=int, help="of worlds")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    arguments = parser.parse_args()
    part, count = parts[arguments.part]
    part(Trials(arguments.folder, arguments.first_seed), arguments.count or count)


if __name__ == "__main__":
    main()
