import json
import zipfile

import numpy as np
import onnx
import pytest
from test_rerun import read

from command import noctule
from peer_logits import both_logits

SIZE = (64, 48, 16)
VOXEL_M = 0.5
CLASS_OF = {0: 0, 10: 1, 40: 9, 50: 13}


@pytest.fixture(scope="module")
def scenes(demo, tmp_path_factory):
    """The demo's drive as sequences 00 and 08, with points labelled by their place, and both networks trained on it."""
    folder = tmp_path_factory.mktemp("scenes")
    for name in ("00", "08"):
        sequence = folder / "raw/sequences" / name
        (sequence / "labels").mkdir(parents=True)
        for part in ("velodyne", "calib.txt", "poses.txt"):
            (sequence / part).symlink_to(demo / "sequence" / part)
        for scan in (sequence / "velodyne").iterdir():
            _, y, z, _ = np.fromfile(scan, np.float32).reshape(-1, 4).T
            np.select([z < -1.4, abs(y) < 4], [40, 10], 50).astype(np.uint32).tofile(
                sequence / f"labels/{scan.stem}.label"
            )
    size = "x".join(map(str, SIZE))
    noctule(
        "data", "voxelize", folder / "raw", "-o", folder / "data", "--size", size, "--voxel", VOXEL_M, "--every", 15
    )
    for network in ("sconet", "lbscnet"):
        settings = [
            f"data.root={folder / 'data'}",
            "train.steps=60",
            "optimizer.lr=0.01",
            "schedule.kind=poly",
            "data.val_split=",
        ]
        noctule(
            "train",
            f"{network}-smoke",
            "--out",
            folder / network,
            "--set=train.validate_every=0",
            *(f"--set={own}" for own in settings),
        )
        noctule("export", folder / network, "-o", folder / f"{network}.onnx")
    return folder


@pytest.mark.parametrize("network", ["sconet", "lbscnet"])
def test_onnx_runtime_agrees_on_scans_of_any_size(scenes, tmp_path, network):
    model = onnx.load(scenes / f"{network}.onnx")
    onnx.checker.check_model(model, full_check=True)
    metadata = {entry.key: entry.value for entry in model.metadata_props}
    assert {"occupancy", *json.loads(metadata["noctule.tables"])} == {port.name for port in model.graph.input}
    assert json.loads(metadata["noctule.grid"])["size"] == list(SIZE)

    scan = (scenes / "raw/sequences/08/velodyne/000003.bin").read_bytes()
    for length in (0, 16 * 500, len(scan)):
        (tmp_path / "scan.bin").write_bytes(scan[:length])
        ours, peers = both_logits(scenes / f"{network}.onnx", tmp_path / "scan.bin")
        assert ours.shape == (20, *SIZE) and np.abs(ours - peers).max() < 1e-3


def test_scores_submission_and_recording_follow_from_the_files(scenes, tmp_path):
    outputs = ["--submission", tmp_path / "val.zip", "--rerun", tmp_path / "val.rrd"]
    ours = noctule("eval", scenes / "lbscnet.onnx", "--data", scenes / "data", *outputs)
    archive, frames = zipfile.ZipFile(tmp_path / "val.zip"), ["000000", "000015", "000030"]
    folders = ["sequences/", "sequences/08/", "sequences/08/predictions/"]
    assert archive.namelist() == folders + [f"{folders[2]}{frame}.label" for frame in frames]

    counts, recording = np.zeros((20, 20)), read(tmp_path / "val.rrd")
    for index, frame in enumerate(frames):
        grids = scenes / "data/dataset/sequences/08/voxels" / frame
        valid = np.unpackbits(np.fromfile(grids.with_suffix(".invalid"), np.uint8)) == 0
        ids = (
            np.fromfile(grids.with_suffix(".label"), np.uint16),
            np.frombuffer(archive.read(f"{folders[2]}{frame}.label"), np.uint16),
        )
        truth, predicted = (np.vectorize(CLASS_OF.__getitem__)(own[valid]) for own in ids)
        np.add.at(counts, (truth, predicted), 1)

        shown = {
            "truth": truth > 0,
            "prediction": predicted > 0,
            "errors/missed": (truth > 0) & (predicted == 0),
            "errors/invented": (truth == 0) & (predicted > 0),
            "errors/wrong_class": (truth > 0) & (predicted > 0) & (truth != predicted),
        }
        centres = (np.argwhere(valid.reshape(SIZE)) + 0.5) * VOXEL_M + [0, -SIZE[1] * VOXEL_M / 2, -2]
        for name, is_shown in shown.items():
            row = next(row for row in recording[f"/scene/{name}"] if row["frame"] == index)
            assert row["Points3D:positions"] == centres[is_shown].tolist()
    assert len(recording["/scene/input"]) == 3

    both, right = counts[1:, 1:].sum(), np.diag(counts)
    assert ours["completion_iou"] == pytest.approx(100 * both / (counts.sum() - counts[0, 0])) and both > 0
    assert ours["precision"] == pytest.approx(100 * both / counts[:, 1:].sum())
    assert ours["recall"] == pytest.approx(100 * both / counts[1:].sum())
    assert ours["miou"] == pytest.approx(100 * np.mean((right / (counts.sum(0) + counts.sum(1) - right + 1e-15))[1:]))
