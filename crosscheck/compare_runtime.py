"""Our runtime beside ONNX Runtime on one model file: agreement, time and memory."""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import onnxruntime
from numpy.typing import NDArray
from PIL import Image

from command import noctule

Floats = NDArray[np.float32]
WARM_UP_RUNS = 3


def open_session(model: Path, threads: int = 2) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_ALL
    return onnxruntime.InferenceSession(str(model), options, providers=["CPUExecutionProvider"])


def both_logits(model: Path, image: Path | None = None) -> tuple[Floats, Floats]:
    """Ours and the peer's, on an image at the model's size, or on coloured patches."""
    session = open_session(model)
    height, width = session.get_inputs()[0].shape[2:]
    patches = np.random.default_rng(0).integers(0, 256, (18, 24, 3), dtype=np.uint8)
    picture = (Image.open(image) if image else Image.fromarray(patches)).convert("RGB").resize((width, height))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        picture.save(folder / "frame.png")
        noctule("predict", model, folder / "frame.png", "-o", folder / "out", "--logits")
        ours = np.load(folder / "out/frame_logits.npy")
    planes = np.asarray(picture, np.float32).transpose(2, 0, 1)[None]
    return ours, session.run(["logits"], {"image": planes})[0][0]


def peer_median_ms(model: Path, threads: int, runs: int) -> float:
    """The session ends with the call, so its spinning threads cannot slow our turn."""
    session = open_session(model, threads)
    feed = {"image": np.random.default_rng(0).uniform(0, 255, session.get_inputs()[0].shape).astype(np.float32)}
    times = []
    for _ in range(WARM_UP_RUNS + runs):
        started = time.perf_counter()
        session.run(None, feed)
        times.append(1e3 * (time.perf_counter() - started))
    return statistics.median(times[WARM_UP_RUNS:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("--image", type=Path, help="the image to compare logits on")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=5, help="turns that each engine takes")
    parser.add_argument("--runs", type=int, default=20, help="timed frames in a turn")
    arguments = parser.parse_args()

    ours, peers = [], []
    for _ in range(arguments.rounds):
        ours.append(noctule("bench", arguments.model, "--threads", arguments.threads, "--runs", arguments.runs))
        peers.append(peer_median_ms(arguments.model, arguments.threads, arguments.runs))
    ratios = [turn["median_ms"] / peer for turn, peer in zip(ours, peers, strict=True)]
    found, expected = both_logits(arguments.model, arguments.image)

    print(f"{ours[0]['cpu']}, {ours[0]['instruction_set']}, {arguments.threads} thread(s), size {ours[0]['size']}")
    print(f"ours          {statistics.median(turn['median_ms'] for turn in ours):.1f} ms")
    print(f"ONNX Runtime  {statistics.median(peers):.1f} ms ({onnxruntime.__version__})")
    print(f"ratio         {statistics.median(ratios):.2f} (turns from {min(ratios):.2f} to {max(ratios):.2f})")
    print(f"peak memory   {max(turn['peak_mb'] for turn in ours):.0f} MB (ours)")
    print(f"logits differ {np.abs(found - expected).max():.1e} at the most, in a range of {np.ptp(expected):.1f}")


if __name__ == "__main__":
    main()
