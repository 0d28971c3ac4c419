"""Corrupts 30 % of a SemanticKITTI sequence's point labels, and counts wrong voxels after three kinds of fusion."""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from command import noctule
from recordings import Floats, kitti_clouds, read_vertices

VOXEL_M, MAX_RANGE_M, CORRUPTED_SHARE, FEWEST_SCANS = 0.2, 50.0, 0.3, 5
# The raw ids of classes 1 to 19; moving things' ids and rare ones are left out of the trial.
IDS = np.array([10, 11, 15, 18, 20, 30, 31, 32, 40, 44, 48, 49, 50, 51, 70, 71, 72, 80, 81])
Integers = NDArray[np.int64]


def voxel_numbers(points: Floats | NDArray[np.float32]) -> Integers:
    indices = np.floor(points.astype(np.float32).astype(np.float64) * (1 / VOXEL_M)).astype(np.int64) + 2**15
    return np.asarray(indices @ np.array([1, 2**16, 2**32]))


def corrupt(sequence: Path, copy: Path, seed: int) -> Integers:
    """Writes a copy with wrong labels. Returns a row for each labelled point: voxel, scan, true and given class."""
    shutil.copytree(
        sequence, copy, ignore=shutil.ignore_patterns("labels", "image_2", "voxels"), copy_function=shutil.copyfile
    )
    for folder in (copy, copy / "velodyne"):
        folder.chmod(0o755)
    (copy / "labels").mkdir()
    random, rows = np.random.default_rng(seed), []
    for scan, (path, cloud) in enumerate(
        zip(sorted(sequence.glob("labels/*.label")), kitti_clouds(sequence), strict=True)
    ):
        ids = np.fromfile(path, np.uint32) & 0xFFFF
        true, is_known = np.searchsorted(IDS, ids) % len(IDS), np.isin(ids, IDS)
        other = (true + random.integers(1, len(IDS), len(true))) % len(IDS)
        given = np.where(random.random(len(true)) < CORRUPTED_SHARE, other, true)
        np.where(is_known, IDS[given], 0).astype(np.uint32).tofile(copy / "labels" / path.name)
        is_used = is_known & (np.linalg.norm(cloud.points - cloud.origin, axis=1) <= MAX_RANGE_M)
        rows.append(np.stack([voxel_numbers(cloud.points), np.full(len(true), scan), true, given], axis=1)[is_used])
    return np.concatenate(rows)


def errors(sequence: Path, kind: str = "octree", seed: int = 0) -> dict[str, float]:
    """Of the occupied voxels seen in five scans or more, the per cent whose class is not their points' commonest."""
    with tempfile.TemporaryDirectory() as scratch:
        copy, smap, ply = (Path(scratch) / name for name in ("sequence", "map.smap", "map.ply"))
        voxels, scans, true, given = corrupt(sequence, copy, seed).T
        noctule("map", copy, "--labels", "-o", smap, "--kind", kind, "--voxel", VOXEL_M, "--set=graph.roles.moving=[]")
        noctule("convert", smap, ply, "--coarsen=0")
        cells = read_vertices(ply)

    voxels, voxel_of = np.unique(voxels, return_inverse=True)
    true_counts, given_counts = np.zeros((2, len(voxels), len(IDS)))
    np.add.at(true_counts, (voxel_of, true), 1)
    np.add.at(given_counts, (voxel_of, given), 1)
    last_seen = given[len(given) - 1 - np.unique(voxel_of[::-1], return_index=True)[1]]
    scan_counts = np.bincount(np.unique(np.stack([voxel_of, scans]), axis=1)[0])
    _, shared, cell_of = np.intersect1d(voxels, voxel_numbers(cells["position"]), return_indices=True)
    is_scored = scan_counts[shared] >= FEWEST_SCANS
    scored, truth = shared[is_scored], true_counts.argmax(axis=1)
    # With one likelihood for all classes, the product of every point's full vector peaks at the commonest class.
    guesses = {
        "last_seen": last_seen[scored],
        "full_vectors": given_counts.argmax(axis=1)[scored],
        "ours": cells["label"][cell_of[is_scored]].astype(np.int64) - 1,
    }
    return {
        "voxels": len(scored),
        **{name: 100 * float(np.mean(guess != truth[scored])) for name, guess in guesses.items()},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sequence", type=Path)
    sequence = parser.parse_args().sequence
    for kind in ("octree", "tsdf"):
        found = errors(sequence, kind)
        wrong = ", ".join(f"{name} {found[name]:.2f} %" for name in ("last_seen", "full_vectors", "ours"))
        print(f"{kind:7} {found['voxels']} voxels; wrong: {wrong}")


if __name__ == "__main__":
    main()
