"""Optimises pose graphs in turns with GTSAM, which also judges both results."""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import gtsam

from command import noctule

ROUNDS = 7


def is_spatial(path: Path) -> bool:
    return "SE3" in path.read_text()


def cost(path: Path, poses: Path) -> float:
    """That of one file's edges at another's poses. GTSAM's error is half the sum of squares."""
    graph, _ = gtsam.readG2o(str(path), is_spatial(path))
    return 2 * float(graph.error(gtsam.readG2o(str(poses), is_spatial(path))[1]))


def peer(path: Path, method: str) -> tuple[float, float]:
    """The cost that it reaches, and its milliseconds without reading the file."""
    graph, poses = gtsam.readG2o(str(path), is_spatial(path))
    if is_spatial(path):
        graph.add(gtsam.PriorFactorPose3(0, poses.atPose3(0), gtsam.noiseModel.Isotropic.Sigma(6, 1e-3)))
    else:
        graph.add(gtsam.PriorFactorPose2(0, poses.atPose2(0), gtsam.noiseModel.Isotropic.Sigma(3, 1e-3)))
    started = time.perf_counter()
    result = getattr(gtsam, f"{method}Optimizer")(graph, poses).optimize()
    elapsed_ms = 1e3 * (time.perf_counter() - started)
    return 2 * float(graph.error(result)), elapsed_ms


def compare(path: Path, output: Path) -> None:
    ours: list[float] = []
    theirs: dict[str, list[tuple[float, float]]] = {"LevenbergMarquardt": [], "GaussNewton": []}
    for _ in range(ROUNDS):
        ours.append(noctule("optimize", path, "-o", output)["solve_ms"])
        for method, runs in theirs.items():
            runs.append(peer(path, method))
    own_cost, own_ms = cost(path, output), statistics.median(ours)
    print(f"{path.stem}: cost {own_cost:.3f} in {own_ms:.1f} ms")
    for method, runs in theirs.items():
        peer_cost, peer_ms = runs[0][0], statistics.median(run[1] for run in runs)
        ratios = f"{own_cost / peer_cost:.4f} of its cost, {own_ms / peer_ms:.2f} of its time"
        print(f"    {method}: cost {peer_cost:.3f} in {peer_ms:.1f} ms; ours is {ratios}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", type=Path, nargs="+")
    with tempfile.TemporaryDirectory() as scratch:
        for path in parser.parse_args().graphs:
            compare(path, Path(scratch) / "optimized.g2o")


if __name__ == "__main__":
    main()
