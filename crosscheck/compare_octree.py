"""Our octree beside OctoMap's on one KITTI sequence: overlap of the cells, and time."""

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from command import noctule


def homogeneous(numbers: list[str]) -> NDArray[np.float64]:
    return np.vstack([np.array(numbers, np.float64).reshape(3, 4), [0, 0, 0, 1]])


def scans_in_world(sequence: Path) -> bytes:
    """For each scan: a point count, the origin and the points. Shares no code with our reader."""
    calibration = dict(line.split(":") for line in (sequence / "calib.txt").read_text().splitlines())
    lidar_to_camera = homogeneous(calibration["Tr"].split())
    poses = [homogeneous(line.split()) @ lidar_to_camera for line in (sequence / "poses.txt").read_text().splitlines()]
    records = []
    for scan, pose in zip(sorted(sequence.glob("velodyne/*.bin")), poses, strict=False):
        to_first = np.linalg.inv(poses[0]) @ pose
        points = np.fromfile(scan, np.float32).reshape(-1, 4)[:, :3] @ to_first[:3, :3].T + to_first[:3, 3]
        records += [np.uint32(len(points)).tobytes(), np.vstack([to_first[:3, 3], points]).astype(np.float32).tobytes()]
    return b"".join(records)


def compare(sequence: Path, voxel_m: float = 0.2, max_range_m: float = 50, threads: int = 2) -> dict[str, float]:
    """Our figures and the peer's. Overlap is intersection over union, from 0 to 1."""
    with tempfile.TemporaryDirectory() as scratch:
        tree = Path(scratch) / "map.bt"
        ours = noctule(
            "map", sequence, "-o", tree, "--voxel", voxel_m, "--max-range", max_range_m, "--threads", threads
        )
        words = [os.environ["OCTOMAP_PEER"], str(tree), str(voxel_m), str(max_range_m)]
        peer = subprocess.run(words, input=scans_in_world(sequence), capture_output=True, check=True)
    return {**ours, **json.loads(peer.stdout)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sequence", type=Path)
    parser.add_argument("--threads", type=int, default=2, help="ours; Debian's OctoMap uses one")
    arguments = parser.parse_args()
    found = compare(arguments.sequence, threads=arguments.threads)
    for state in ("occupied", "free"):
        print(f"{state:9} {found[f'{state}_cells']} cells, overlap {100 * found[f'{state}_overlap']:.3f} %")
    ours, peer = found["insert_ms"], found["peer_insert_ms"]
    print(
        f"one scan  ours {ours:.1f} ms on {arguments.threads} thread(s), OctoMap {peer:.0f} ms: {peer / ours:.1f} times"
    )


if __name__ == "__main__":
    main()
