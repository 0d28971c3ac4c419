import numpy as np
import pytest
from evo.core import metrics, sync
from evo.tools.file_interface import read_tum_trajectory_file
from scipy.spatial.transform import Rotation

from command import noctule


def write_walks(folder, seed, counts):
    """One course, seen at two sets of times; the estimate is noisy, turned and scaled."""
    random = np.random.default_rng(seed)
    waves = random.uniform(0.2, 1.5, (2, 6))
    for name, count, noise in zip(("estimate", "truth"), counts, (0.02, 0), strict=True):
        times = 1e9 + np.sort(random.uniform(0, 10, count))
        course = np.sin(np.outer(times - 1e9, waves[0]) + waves[1]) + random.normal(0, noise, (count, 6))
        frame = Rotation.from_rotvec(random.normal(size=3))
        positions = frame.apply(course[:, :3]) * (1 + 5 * noise) + random.normal(size=3)
        turns = (frame * Rotation.from_rotvec(course[:, 3:])).as_quat()
        np.savetxt(folder / f"{name}.txt", np.column_stack([times, positions, turns]), fmt="%.9f")
    return folder / "estimate.txt", folder / "truth.txt"


def root_mean_square(metric, pair):
    metric.process_data(pair)
    return metric.get_statistic(metrics.StatisticsType.rmse)


@pytest.mark.parametrize("align", ["rigid", "scaled", "none"])
@pytest.mark.parametrize("seed, counts", [(0, (300, 1000)), (1, (900, 200)), (2, (400, 400))])
def test_the_errors_are_evos(seed, counts, align, tmp_path):
    paths = write_walks(tmp_path, seed, counts)
    ours = noctule("score", *paths, "--align", align)
    pair = truth, estimate = sync.associate_trajectories(*map(read_tum_trajectory_file, paths[::-1]), max_diff=0.02)
    if align != "none":
        estimate.align(truth, correct_scale=align == "scaled")
    shift, turn = metrics.PoseRelation.translation_part, metrics.PoseRelation.rotation_angle_deg
    assert ours["pairs"] == estimate.num_poses
    for field, metric in (("ate_m", metrics.APE(shift)), ("rpe_m", metrics.RPE(shift)), ("rpe_deg", metrics.RPE(turn))):
        assert ours[field] == pytest.approx(root_mean_square(metric, pair), rel=1e-6)


def test_the_drift_is_evos_error_over_all_pairs_a_second_apart(tmp_path):
    paths = write_walks(tmp_path, 3, (200, 200))
    for path in paths:
        np.savetxt(path, np.column_stack([np.arange(200) / 5, np.loadtxt(path)[:, 1:]]), fmt="%.9f")
    ours, pair = noctule("score", *paths), tuple(map(read_tum_trajectory_file, paths[::-1]))
    for field, relation in (("drift_m_per_s", "translation_part"), ("drift_deg_per_s", "rotation_angle_deg")):
        metric = metrics.RPE(metrics.PoseRelation[relation], delta=5, all_pairs=True)
        assert ours[field] == pytest.approx(root_mean_square(metric, pair), rel=1e-6)
