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


def read(path):
    """Each entity's rows, as dictionaries by column name."""
    rows = defaultdict(list)
    for chunk in RrdReader(path).stream():
        rows[chunk.entity_path] += chunk.to_record_batch().to_pylist()
    return rows


def test_curves_equal_the_metrics_file(demo):
    metrics = [json.loads(line) for line in (demo / "run/metrics.jsonl").read_text().splitlines()]
    for recording in (read(demo / "run/recording.rrd"), read(demo / "demo.rrd")):
        for curve in ("loss", "lr", "val/miou"):
            found = {row["step"]: row["Scalars:scalars"][0] for row in recording[f"/curves/{curve}"]}
            assert found and found == {row["step"]: row[curve] for row in metrics if curve in row}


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

    layout = np.dtype([("position", "<f4", 3), ("color", "u1", 3), ("label", "u1"), ("probability", "<f4")])
    vertices = np.frombuffer((demo / "map.ply").read_bytes().split(b"end_header\n", 1)[1], layout)
    assert cells_at(39) == {(*vertex["position"].tolist(), int(vertex["label"])) for vertex in vertices}
    assert 0 < len(cells_at(0)) < len(cells_at(20)) < len(vertices)
    assert sorted(len(row["LineStrips3D:strips"][0]) for row in recording["/world/path"]) == list(range(1, 41))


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
