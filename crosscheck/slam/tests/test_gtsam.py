import gtsam
import numpy as np
import pytest

from command import noctule
from compare_graphs import cost, peer


def write_graph(path, seed, size):
    """A noisy chain with shortcuts, and full information matrices, as GTSAM writes it."""
    random = np.random.default_rng(seed)
    pose, between = {3: (gtsam.Pose2, gtsam.BetweenFactorPose2), 6: (gtsam.Pose3, gtsam.BetweenFactorPose3)}[size]
    truth, graph, start = [pose()], gtsam.NonlinearFactorGraph(), gtsam.Values()
    for _ in range(59):
        truth.append(truth[-1].compose(pose.Expmap(random.normal(0, 0.5, size))))
    shortcuts = [map(int, random.choice(60, 2, replace=False)) for _ in range(40)]
    for first, second in [(index, index + 1) for index in range(59)] + shortcuts:
        root = 20 * np.eye(size) + random.normal(0, 4, (size, size))
        motion = truth[first].between(truth[second]).compose(pose.Expmap(random.normal(0, 0.03, size)))
        graph.add(between(first, second, motion, gtsam.noiseModel.Gaussian.Information(root.T @ root)))
    for index, exact in enumerate(truth):
        start.insert(index, exact.compose(pose.Expmap(random.normal(0, 0.1, size))))
    gtsam.writeG2o(graph, start, str(path))


@pytest.mark.parametrize("size", [3, 6])
@pytest.mark.parametrize("seed", range(4))
def test_the_cost_is_gtsams_and_as_low(seed, size, tmp_path):
    given, optimized = tmp_path / "given.g2o", tmp_path / "optimized.g2o"
    write_graph(given, seed, size)
    ours = noctule("optimize", given, "-o", optimized)
    assert ours["cost"] == pytest.approx(cost(optimized, optimized), rel=1e-4)
    assert cost(given, optimized) == pytest.approx(peer(given, "LevenbergMarquardt")[0], rel=1e-3)
