"""Our logits and ONNX Runtime's, for one model file and one input."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from numpy.typing import NDArray
from PIL import Image

from command import noctule

Floats = NDArray[np.float32]


def open_session(model: Path, threads: int = 2) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_ALL
    return onnxruntime.InferenceSession(str(model), options, providers=["CPUExecutionProvider"])


def our_logits_and_feed(model: Path, source: Path) -> tuple[Floats, dict[str, NDArray[Any]]]:
    """Our logits for a scan, or for an image brought to the model's size, and the graph's inputs."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, feed = Path(scratch), {}
        if source.suffix != ".bin":
            height, width = open_session(model).get_inputs()[0].shape[2:]
            picture, source = Image.open(source).convert("RGB").resize((width, height)), folder / "frame.png"
            picture.save(source)
            feed["image"] = np.ascontiguousarray(np.asarray(picture, np.float32).transpose(2, 0, 1)[None])
        noctule("predict", model, source, "-o", folder / "out", "--logits")
        feed |= {path.stem: np.load(path) for path in folder.glob("out/*_inputs/*.npy")}
        return np.load(folder / f"out/{source.stem}_logits.npy"), feed


def peer_logits(model: Path, feed: dict[str, NDArray[Any]]) -> Floats:
    """On one thread, since with more the peer's result for LBSCNet varies from run to run."""
    logits: Floats = open_session(model, threads=1).run(["logits"], feed)[0][0]
    return logits


def both_logits(model: Path, source: Path) -> tuple[Floats, Floats]:
    """Ours and the peer's."""
    ours, feed = our_logits_and_feed(model, source)
    return ours, peer_logits(model, feed)
