import contextlib
import json
import os
import socket
import subprocess
import time
from collections import defaultdict

import numpy as np
import pytest
from PIL import Image
from rerun.experimental import RrdReader

from command import noctule
from recordings import read_vertices
from small_runs import curve, sets


def read(path):
    """Each entity's rows, as dictionaries by column name."""
    rows = defaultdict(list)
    for chunk in RrdReader(path).stream():
        rows[chunk.entity_path] += chunk.to_record_batch().to_pylist()
    return rows


def test_curves_equal_the_metrics_file(demo):
    metrics = [json.loads(line) for line in (demo / "run/metrics.jsonl").read_text().splitlines()]
    for recording in (read(demo / "run/recording.rrd"), read(demo / "demo.rrd")):
        for name in ("loss", "lr", "val/miou"):
            found = {row["step"]: row["Scalars:scalars"][0] for row in recording[f"/curves/{name}"]}
            assert found and found == {row["step"]: row[name] for row in metrics if name in row}


def test_images_have_truth_and_prediction_under_named_classes(demo):
    recording = read(demo / "demo.rrd")
    classes = [entry["class_description"]["info"] for entry in recording["/"][0]["AnnotationContext:context"][0]]
    assert {"id": 1, "label": "road", "color": 0x7D5096FF} in classes
    truth = np.asarray(Image.open(demo / "data/masks/val/0100_000.png"))
    assert recording["/sample/truth/labels"][0]["SegmentationImage:buffer"][0] == truth.ravel().tolist()
    for entity in ("/sample/prediction/labels", "/sample/prediction/image"):
        assert sorted(row["step"] for row in recording[entity]) == [0, 30, 60]


def test_the_map_grows_into_the_saved_one_along_the_path(demo):
    recording = read(demo / "demo.rrd")
    tiles = [rows for entity, rows in recording.items() if entity.startswith("/world/map/")]

    def cells_at(frame):
        latest = [
            max((r for r in rows if r["frame"] <= frame), key=lambda r: r["frame"], default=None) for rows in tiles
        ]
        pairs = (zip(row["Points3D:positions"], row["Points3D:class_ids"], strict=True) for row in latest if row)
        return {(*position, label) for tile in pairs for position, label in tile}

    vertices = read_vertices(demo / "map.ply")
    assert cells_at(39) == {(*vertex["position"].tolist(), int(vertex["label"])) for vertex in vertices}
    assert 0 < len(cells_at(0)) < len(cells_at(20)) < len(vertices)
    assert sorted(len(row["LineStrips3D:strips"][0]) for row in recording["/world/path"]) == list(range(1, 41))


def test_the_mesh_and_the_graph_grow_into_the_saved_ones(tmp_path):
    small = ["--set=storeys=1", "--set=length_m=[9,9]", "--set=camera.size=[64,48]"]
    noctule("data", "simulate", "building", "-o", tmp_path / "b", *small)
    files = [tmp_path / "mesh.ply", tmp_path / "graph.json", "--rerun", tmp_path / "map.rrd"]
    noctule("map", tmp_path / "b", "--labels", "--kind=tsdf", "--voxel=0.1", "-o", *files)
    recording = {entity: sorted(rows, key=lambda row: row.get("frame", 0)) for entity, rows in read(files[-1]).items()}

    tiles = [rows for entity, rows in recording.items() if entity.startswith("/world/mesh/")]
    shown = {tuple(position) for rows in tiles for position in rows[-1]["Mesh3D:vertex_positions"]}
    assert shown == set(map(tuple, read_vertices(files[0])["position"].tolist()))
    assert 0 < sum(len(rows[0]["Mesh3D:vertex_positions"]) for rows in tiles if rows[0]["frame"] == 0) < len(shown) / 2
    for layer in ("rooms", "entities"):
        rows, nodes = recording[f"/world/graph/{layer}/nodes"], json.loads(files[1].read_text())["nodes"]
        assert rows[-1]["Boxes3D:labels"] == [
            f"{node['class']} {node['number']}" for node in nodes if node["layer"] == layer
        ]
        assert len(rows[0]["Boxes3D:labels"]) < len(rows[-1]["Boxes3D:labels"])


def test_a_trial_shows_its_maps_and_plans_and_ends_at_the_goal(demo):
    recording = read(demo / "demo.rrd")

    def last(entity, column):
        return max(recording[f"/navigation/{entity}"], key=lambda row: row["reading"])[column]

    assert np.allclose(last("robot", "Points3D:positions"), [[8, 4, 0.2]], atol=0.3)
    assert np.allclose(last("route", "LineStrips3D:strips")[0][-1], last("goal", "Points3D:positions")[0])
    assert max(position[2] for position in last("path", "LineStrips3D:strips")[0]) > 1.2
    assert min(len(last(cells, "Points3D:positions")) for cells in ("truth", "measured")) > 1000
    assert "/navigation/predicted" in recording


@pytest.fixture
def viewer(tmp_path):
    """Rerun's own server, without a window, saving what it receives."""
    words = ["python", "-m", "rerun_cli", "--bind", "127.0.0.1", "--port", "9876", "--save", tmp_path / "live.rrd"]
    server = subprocess.Popen(words, start_new_session=True)
    for _ in range(300):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", 9876)) == 0:
                break
        time.sleep(0.1)
    yield server
    if server.poll() is None:
        os.killpg(server.pid, 9)
    server.wait()


@pytest.mark.filterwarnings("ignore:RRD file has no footer")
def test_a_live_viewer_gets_the_log_and_may_die_mid_run(demo, tmp_path, viewer):
    url, data = "rerun+http://127.0.0.1:9876/proxy", f"--set=data.root={demo / 'data'}"
    noctule("train", "batnet-smoke", data, "--out", tmp_path / "first", "--rerun", url)
    # The server writes what it has received in its own time.
    for _ in range(300):
        with contextlib.suppress(RuntimeError, ValueError):
            if len(read(tmp_path / "live.rrd")["/curves/loss"]) == 10:
                break
        time.sleep(0.1)
    else:
        pytest.fail("the viewer did not get ten losses")

    words = [os.environ["NOCTULE"], "train", "batnet-smoke", data, "--set=train.steps=200", "--rerun", url]
    training = subprocess.Popen([*words, "--out", tmp_path / "second"])
    metrics = tmp_path / "second/metrics.jsonl"
    while training.poll() is None and not (metrics.exists() and metrics.stat().st_size > 1000):
        time.sleep(0.01)
    os.killpg(viewer.pid, 9)
    assert training.wait(timeout=300) == 0
    assert json.loads(metrics.read_text().splitlines()[-1])["step"] == 200


def test_a_sweep_opens_as_one_recording_with_a_curve_for_each_run(bands, tmp_path):
    (tmp_path / "sweep.toml").write_text('base = "batnet-smoke"\nseeds = [3, 4]\ngrid.train.batch = [2, 3]\n')
    noctule("sweep", tmp_path / "sweep.toml", "--out", tmp_path / "out", *sets(data__root=bands, train__steps=5))
    noctule("report", tmp_path / "out")
    losses = {entity: rows for entity, rows in read(tmp_path / "out/sweep.rrd").items() if "/curves/loss/" in entity}
    found = sorted([row["Scalars:scalars"][0] for row in rows] for rows in losses.values())
    assert len(found) == 4 and found == sorted(curve(run, "loss") for run in tmp_path.glob("out/runs/*/*/run"))


def test_slam_shows_features_keyframes_and_loops(tmp_path):
    world = sets(camera__size="[240, 180]", people=1, laps=1.3, duration_s=8)
    noctule("data", "simulate", "laps", "-o", tmp_path / "laps", *world)
    flags = ["--labels", "-o", tmp_path / "path.txt", "--rerun", tmp_path / "slam.rrd"]
    result, recording = noctule("slam", tmp_path / "laps", *flags), read(tmp_path / "slam.rrd")
    rejected, kept = (
        sum(len(row["Points2D:positions"]) for row in recording[f"/camera/{name}"]) for name in ("rejected", "kept")
    )
    assert kept > rejected == result["rejected_features"] > 0
    assert len(recording["/camera/image"]) == result["frames"]
    assert len(recording["/world/keyframes"][-1]["LineStrips3D:strips"]) == result["keyframes"]
    assert len(recording["/world/loops"][-1]["LineStrips3D:strips"]) == len(result["loops"]) == 1
    path = recording["/world/path"][-1]["LineStrips3D:strips"][0]
    assert np.allclose(path, np.loadtxt(tmp_path / "path.txt")[:, 1:4], atol=1e-5)


def test_the_estimator_shows_tracks_satellites_its_path_and_its_doubt(tmp_path):
    noctule("data", "simulate", "flight", "-o", tmp_path / "flight", *sets(duration_s=14, landmarks=50))
    flags = ["-o", tmp_path / "path.txt", "--states", tmp_path / "states.csv", "--rerun", tmp_path / "flight.rrd"]
    result, recording = noctule("slam", tmp_path / "flight", *flags), read(tmp_path / "flight.rrd")
    assert len(recording["/camera/tracks"]) == result["frames"]
    assert 40 <= len(recording["/camera/tracks"][-1]["LineStrips2D:strips"]) <= 50
    sky = recording["/world/satellites"][-1]
    assert len(sky["Arrows3D:labels"]) >= 8 and all(up > 0 for _, _, up in sky["Arrows3D:vectors"])
    state = np.loadtxt(tmp_path / "states.csv", delimiter=",", skiprows=1)[-1]
    reach = np.linalg.norm(recording["/world/uncertainty"][-1]["Ellipsoids3D:half_sizes"][0])
    assert reach == pytest.approx(2.8 * np.sqrt(state[[12, 15, 17]].sum()), rel=0.1)
    path, poses = np.array(recording["/world/path"][-1]["LineStrips3D:strips"][0]), np.loadtxt(tmp_path / "path.txt")
    assert np.linalg.norm(path[-1] - path[0]) == pytest.approx(np.linalg.norm(poses[-1, 1:4] - poses[0, 1:4]), abs=0.5)


def test_an_exploration_shows_spheres_frontiers_submaps_and_matches(tmp_path):
    small = sets(**{"trial.time_limit_s": 20, "world.sensor": "depth", "world.camera.size": "[96,72]"})
    flags = ["--trials", 1, "--tours", tmp_path, "--rerun", tmp_path / "msan.rrd"]
    noctule("explore", "msan-symmetric", *flags, *small)
    last = {name.removeprefix("/navigation/"): rows[-1] for name, rows in read(tmp_path / "msan.rrd").items()}
    radii = np.array(last["spheres"]["Ellipsoids3D:half_sizes"])
    assert len(radii) > 100 and radii.min() > 0.29 and radii.max() < 2
    assert len(last["submaps"]["Ellipsoids3D:centers"]) == len(last["submaps/lines"]["LineStrips3D:strips"]) + 1 > 1
    assert all(len(last[name]["Points3D:positions"]) > 10 for name in ("frontiers", "obstacles", "earlier"))
    assert len(last["matches"]["Ellipsoids3D:centers"]) == len(last["matches/lines"]["LineStrips3D:strips"]) > 0
    assert (tmp_path / "0.spheres").exists()
