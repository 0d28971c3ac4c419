"""The visual-inertial estimator on simulated flights. Results are kept, so that a run can be resumed."""

import argparse
import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from command import noctule
from recordings import Floats

Json = dict[str, Any]
# The estimator was tuned on seeds under 100.
FIRST_SEED = 100_000
OUTAGE_S = (70.0, 130.0)
OUTAGE = f"--set=gnss.outage_s={list(OUTAGE_S)}"
# The settings of the world, and those of the estimator.
CASES = {
    "raw": ([], []),
    "none": ([], ["--set=sensors.gnss=false"]),
    "fixes": (["--set=gnss.fixes=true"], []),
    "outage": ([OUTAGE], []),
    "two": ([OUTAGE, "--set=gnss.outage_satellites=2"], []),
    "three": ([OUTAGE, "--set=gnss.outage_satellites=3"], []),
}
# 95 % of a chi-squared of three degrees.
INSIDE = 7.815


def measure(states: Floats, truth: Floats, has_north: bool) -> Json:
    """Without GNSS, the start is laid onto the true one by a shift and a turn about z."""
    times_s, true_times_s = states[:, 0] - truth[0, 0] / 1e9, (truth[:, 0] - truth[0, 0]) / 1e9
    true = truth[np.searchsorted(true_times_s, times_s - 1e-4)]
    places, turn = states[:, 2:5], np.eye(3)
    if not has_north:
        (x, y, z, w), (true_w, true_x, true_y, true_z) = states[0, 5:9], true[0, 4:8]
        yaw = 2 * np.arctan2(
            true_z * w - true_w * z + true_y * x - true_x * y, true_w * w + true_x * x + true_y * y + true_z * z
        )
        turn[:2, :2] = [[np.cos(yaw), -np.sin(yaw)], [np.sin(yaw), np.cos(yaw)]]
        places = (places - places[0]) @ turn.T + true[0, 1:4]
    errors = places - true[:, 1:4]
    lengths, covariances = np.linalg.norm(errors, axis=1), states[:, [12, 13, 14, 13, 15, 16, 14, 16, 17]]
    own_errors = (errors @ turn)[..., None]
    squares = (own_errors * np.linalg.solve(covariances.reshape(-1, 3, 3), own_errors)).sum(axis=(1, 2))
    settled, jumps = times_s >= 20, np.linalg.norm(np.diff(errors, axis=0), axis=1)
    return {
        "quarters_m": [np.sqrt(np.mean(part**2)) for part in np.array_split(lengths, 4)],
        "rms_m": np.sqrt(np.mean(lengths**2)),
        "max_m": lengths.max(),
        "max_across_m": np.linalg.norm(errors[:, :2], axis=1).max(),
        "outage_end_m": lengths[np.searchsorted(times_s, OUTAGE_S[1] - 0.1)],
        "jump_m": jumps[settled[1:]].max(),
        "nees": np.mean(squares[settled]) / 3,
        "inside": np.mean(squares[settled] < INSIDE),
        "length_m": np.linalg.norm(np.diff(true[:, 1:4], axis=0), axis=1).sum(),
    }


def fly(folder: Path, case: str, seed: int) -> Json:
    kept, (world, settings) = folder / f"{case} {seed}.json", CASES[case]
    if not kept.exists():
        with tempfile.TemporaryDirectory() as name:
            flight, states = Path(name) / "flight", Path(name) / "states.csv"
            noctule("data", "simulate", "flight", "--seed", seed, "-o", flight, *world)
            result = noctule(
                "slam", flight, "-o", Path(name) / "path.txt", "--states", states, "--threads=1", *settings
            )
            truth = np.loadtxt(flight / "mav0/state_groundtruth_estimate0/data.csv", delimiter=",")
            result |= measure(np.loadtxt(states, delimiter=",", skiprows=1), truth, result["origin"] is not None)
        kept.write_text(json.dumps(result))
    found: Json = json.loads(kept.read_text())
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="empty it after a change")
    parser.add_argument("--count", type=int, default=10, help="of flights")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.count)
    for case in arguments.cases:
        with ThreadPoolExecutor(arguments.jobs) as pool:
            results = list(pool.map(fly, [arguments.folder] * len(seeds), [case] * len(seeds), seeds))
        print(f"{case}: by quarter", np.mean([result["quarters_m"] for result in results], axis=0).round(2))
        fields = "rms_m max_m max_across_m outage_end_m jump_m nees inside length_m lost_frames parts frame_ms"
        for field in fields.split():
            values = [result[field] for result in results]
            print(f"    {field}: mean {np.mean(values):.3f}, from {min(values):.3f} to {max(values):.3f}", flush=True)


if __name__ == "__main__":
    main()
