"""Our octree beside OctoMap's on a KITTI or 7-Scenes sequence: overlap of the cells, time, memory and file sizes."""

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from command import noctule
from recordings import clouds, is_kitti

POINT_BYTES = 16  # x, y, z and a packed colour, as in PCL


def peer_input(sequence: Path) -> bytes:
    """For each frame: a point count, the origin and the points."""
    return b"".join(
        np.uint32(len(points)).tobytes() + np.vstack([origin, points]).astype(np.float32).tobytes()
        for origin, points in clouds(sequence)
    )


def compare(sequence: Path, voxel_m: float, max_range_m: float, *flags: str | Path) -> dict[str, float]:
    """Our figures and the peer's. Overlap is intersection over union, from 0 to 1."""
    with tempfile.TemporaryDirectory() as scratch:
        files = {ending: Path(scratch) / f"map.{ending}" for ending in ("bt", "ot", "smap")}
        ours = noctule("map", sequence, "-o", *files.values(), "--voxel", voxel_m, "--max-range", max_range_m, *flags)
        rays = "every-point" if is_kitti(sequence) else "every-cell"
        words = [os.environ["OCTOMAP_PEER"], str(files["bt"]), str(voxel_m), str(max_range_m), rays]
        peer = subprocess.run(words, input=peer_input(sequence), capture_output=True, check=True)
        sizes = {f"{ending}_mb": path.stat().st_size / 1e6 for ending, path in files.items()}
    return {**ours, **json.loads(peer.stdout), **sizes}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sequence", type=Path)
    parser.add_argument("--model", type=Path, help="labels the images; without it, KITTI's own labels are used")
    parser.add_argument("--threads", default="2", help="ours; Debian's OctoMap uses one")
    arguments = parser.parse_args()
    sizes = (0.2, 50) if is_kitti(arguments.sequence) else (0.05, 5)
    labels = ["--model", arguments.model] if arguments.model else ["--labels"] * is_kitti(arguments.sequence)
    # The peer knows no classes, so people stay in our map too.
    found = compare(arguments.sequence, *sizes, *labels, "--set=graph.roles.moving=[]", "--threads", arguments.threads)

    for state in ("occupied", "free"):
        print(f"{state:9} {found[f'{state}_cells']} cells, overlap {100 * found[f'{state}_overlap']:.3f} %")
    ours, peer = found["insert_ms"], found["peer_insert_ms"]
    print(f"one frame ours {ours:.1f} ms on {arguments.threads} cores, OctoMap {peer:.0f} ms: {peer / ours:.1f}x")
    ours, peer = found["map_mb"], found["peer_color_mb"]
    print(f"memory    ours {ours:.2f} MB with {found['labelled_cells']} labels, peer {peer:.2f} MB: {ours / peer:.2f}")
    points_mb = [
        POINT_BYTES * count / 1e6 for count in (found["points"] - found["skipped_points"], found["occupied_cells"])
    ]
    files = ", ".join(f".{ending} {found[f'{ending}_mb']:.3f} MB" for ending in ("bt", "ot", "smap"))
    print(f"storage   all points {points_mb[0]:.1f} MB, one point a cell {points_mb[1]:.3f} MB, {files}")


if __name__ == "__main__":
    main()
