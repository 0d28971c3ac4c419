"""Our runtime beside ONNX Runtime on one model file: agreement, time and memory."""

import argparse
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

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


def peer_median_ms(model: Path, feed: dict[str, NDArray[Any]], threads: int, runs: int) -> float:
    """The session ends with the call, so its spinning threads cannot slow our turn."""
    session = open_session(model, threads)
    times = []
    for _ in range(WARM_UP_RUNS + runs):
        started = time.perf_counter()
        session.run(None, feed)
        times.append(1e3 * (time.perf_counter() - started))
    return statistics.median(times[WARM_UP_RUNS:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("input", type=Path, help="an image or a .bin scan")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=5, help="turns that each engine takes")
    parser.add_argument("--runs", type=int, default=20, help="timed frames in a turn")
    arguments = parser.parse_args()

    found, feed = our_logits_and_feed(arguments.model, arguments.input)
    expected = peer_logits(arguments.model, feed)
    # The peer gets its input ready-made. We get a scan raw, and an image at the model's size.
    scan = ["--input", arguments.input] if arguments.input.suffix == ".bin" else []
    ours, peers = [], []
    for _ in range(arguments.rounds):
        ours.append(noctule("bench", arguments.model, *scan, "--threads", arguments.threads, "--runs", arguments.runs))
        peers.append(peer_median_ms(arguments.model, feed, arguments.threads, arguments.runs))
    ratios = [turn["median_ms"] / peer for turn, peer in zip(ours, peers, strict=True)]

    print(f"{ours[0]['cpu']}, {ours[0]['instruction_set']}, {arguments.threads} thread(s), size {ours[0]['size']}")
    print(f"ours          {statistics.median(turn['median_ms'] for turn in ours):.1f} ms")
    print(f"ONNX Runtime  {statistics.median(peers):.1f} ms ({onnxruntime.__version__})")
    print(f"ratio         {statistics.median(ratios):.2f} (turns from {min(ratios):.2f} to {max(ratios):.2f})")
    print(f"peak memory   {max(turn['peak_mb'] for turn in ours):.0f} MB (ours)")
    print(f"logits differ {np.abs(found - expected).max():.1e} at the most, in a range of {np.ptp(expected):.1f}")


if __name__ == "__main__":
    main()
