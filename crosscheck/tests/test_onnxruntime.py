import json

import numpy as np
import onnx
import pytest
from PIL import Image

from command import noctule
from peer_logits import both_logits, open_session


def test_an_export_is_standard_onnx_with_the_documented_interface(demo):
    model = onnx.load(demo / "model.onnx")
    onnx.checker.check_model(model, full_check=True)
    assert "BatchNormalization" not in {node.op_type for node in model.graph.node}
    session = open_session(demo / "model.onnx")
    ports = [(port.name, port.shape) for port in session.get_inputs() + session.get_outputs()]
    assert ports == [("image", [1, 3, 160, 256]), ("logits", [1, 8, 160, 256])]
    metadata = session.get_modelmeta().custom_metadata_map
    assert metadata["noctule.format_version"] == "1"
    assert json.loads(metadata["noctule.classes"])[1] == {"name": "road", "color": [125, 80, 150]}


@pytest.mark.parametrize(
    "low, high, feed_forward",
    [
        ("sa", "sa", "conv"),
        ("ea", "ea", "conv"),
        ("nla", "nla", "conv"),
        ("nla", "dra", "dense"),
        ("nla", "dra", "conv"),
    ],
)
def test_logits_agree_in_every_ablation_row(demo, tmp_path, low, high, feed_forward):
    switches = {"low_attention": low, "high_attention": high, "feed_forward": feed_forward}
    settings = [f"--set=model.batnet.{key}={value}" for key, value in switches.items()]
    settings += [f"--set=data.root={demo / 'data'}", "--set=train.steps=40", "--set=data.val_split="]
    noctule("train", "batnet-demo", *settings, "--out", tmp_path / "run")
    noctule("export", tmp_path / "run", "-o", tmp_path / "model.onnx", "--size", "301x187")
    ours, peers = both_logits(tmp_path / "model.onnx", demo / "data/images/test/0200_000.png")
    assert np.ptp(peers) > 1
    assert np.abs(ours - peers).max() < 1e-3


@pytest.mark.parametrize("size", ["145x97", "96x48"])
def test_logits_agree_for_cbam_pspnet(demo, tmp_path, size):
    settings = [f"data.root={demo / 'data'}", "train.steps=40", "data.val_split=", "model.pspnet.width=8"]
    noctule("train", "cbam-pspnet-smoke", "--out", tmp_path / "run", *(f"--set={own}" for own in settings))
    noctule("export", tmp_path / "run", "-o", tmp_path / "model.onnx", "--size", size)
    onnx.checker.check_model(tmp_path / "model.onnx", full_check=True)
    ours, peers = both_logits(tmp_path / "model.onnx", demo / "data/images/test/0200_000.png")
    assert np.ptp(peers) > 1
    assert np.abs(ours - peers).max() < 1e-3


def test_eval_equals_a_score_made_from_the_peers_labels(demo):
    session, counts = open_session(demo / "model.onnx"), np.zeros((8, 8))
    for path in (demo / "data/images/test").iterdir():
        image = np.asarray(Image.open(path), np.float32).transpose(2, 0, 1)[None]
        truth = np.asarray(Image.open(demo / "data/masks/test" / path.name))
        np.add.at(counts, (truth, session.run(None, {"image": image})[0][0].argmax(0)), 1)
    right = np.diag(counts)
    scores = noctule("eval", demo / "model.onnx", "--data", demo / "data", "--split", "test")
    assert scores["miou"] == pytest.approx(100 * np.mean(right / (counts.sum(0) + counts.sum(1) - right)), abs=0.01)
    assert scores["pixel_accuracy"] == pytest.approx(100 * right.sum() / counts.sum(), abs=0.01)
    assert scores["mean_class_accuracy"] == pytest.approx(100 * np.mean(right / counts.sum(1)), abs=0.01)


def test_an_int8_export_is_standard_qdq_and_the_peer_gets_the_same_from_it(demo, tmp_path):
    path = tmp_path / "int8.onnx"
    report = noctule("export", demo / "run", "-o", path, "--int8", "--calibrate", demo / "data")
    model = onnx.load(path)
    onnx.checker.check_model(model, full_check=True)
    producers = {node.output[0]: node for node in model.graph.node}
    constants = {tensor.name: onnx.numpy_helper.to_array(tensor) for tensor in model.graph.initializer}
    convolutions = [node for node in model.graph.node if node.op_type == "Conv"]
    quantised = [node for node in convolutions if node.input[1] in producers]
    assert len(quantised) == report["int8_layers"] > 10
    assert convolutions[0] not in quantised and convolutions[-1] not in quantised
    for node in quantised:
        weights, steps, _ = (constants[name] for name in producers[node.input[1]].input)
        assert weights.dtype == np.int8 and steps.shape == weights.shape[:1]
        assert producers[producers[node.input[0]].input[0]].op_type == "QuantizeLinear"

    # A value near a tie may round either way, so the engines agree only as closely as int8 does with f32.
    ours, peers = both_logits(path, demo / "data/images/test/0200_000.png")
    assert np.abs(ours - peers).mean() < 2e-3 * np.ptp(peers)
    assert (ours.argmax(0) == peers.argmax(0)).mean() > 0.99


def test_an_unknown_operator_is_refused_by_name(demo, tmp_path):
    model = onnx.load(demo / "model.onnx")
    next(node for node in model.graph.node if node.op_type == "Relu").op_type = "Softsign"
    onnx.save(model, tmp_path / "edited.onnx")
    with pytest.raises(RuntimeError, match="edited.onnx: unsupported operator `Softsign`"):
        noctule("bench", tmp_path / "edited.onnx")
