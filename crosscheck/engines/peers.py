"""One turn of one peer on one model, in a process of its own so that its memory and threads are its own.

Prints one JSON object. A peer gets the graph's inputs ready-made, and stops at the logits.
"""

import argparse
import json
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Feed = dict[str, NDArray[Any]]
Run = Callable[[], object]


def memory_mb(key: str) -> float:
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(key))
    return int(line.split()[1]) * 1024 / 1e6


def onnx_runtime(model: Path, feed: Feed, threads: int, precision: str) -> Callable[[], Run]:
    import onnxruntime

    def load() -> Run:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_ALL
        session = onnxruntime.InferenceSession(str(model), options, providers=["CPUExecutionProvider"])
        binding = session.io_binding()
        for name, values in feed.items():
            binding.bind_cpu_input(name, values)
        logits = onnxruntime.OrtValue.ortvalue_from_shape_and_type(session.get_outputs()[0].shape, np.float32)
        binding.bind_ortvalue_output("logits", logits)
        return lambda: session.run_with_iobinding(binding)

    return load


def open_vino(model: Path, feed: Feed, threads: int, precision: str) -> Callable[[], Run]:
    import openvino

    def load() -> Run:
        core = openvino.Core()
        network = core.read_model(model)
        # Fixed row counts spare it the shape inference that other scans would need.
        network.reshape({name: list(values.shape) for name, values in feed.items()})
        settings = {
            "PERFORMANCE_HINT": "LATENCY",
            "INFERENCE_NUM_THREADS": threads,
            "INFERENCE_PRECISION_HINT": precision,
        }
        request = core.compile_model(network, "CPU", settings).create_infer_request()
        request.set_tensors({name: openvino.Tensor(values) for name, values in feed.items()})
        return lambda: request.infer(share_outputs=True)

    return load


PEERS = {"ONNX Runtime": onnx_runtime, "OpenVINO": open_vino}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", choices=PEERS)
    parser.add_argument("model", type=Path)
    parser.add_argument("feed", type=Path)
    parser.add_argument("precision", choices=["f32", "bf16"], help="of the layers that are not quantised")
    parser.add_argument("threads", type=int)
    parser.add_argument("warm_up", type=int)
    parser.add_argument("runs", type=int)
    arguments = parser.parse_args()

    load = PEERS[arguments.peer](arguments.model, dict(np.load(arguments.feed)), arguments.threads, arguments.precision)
    # Python, the peer's library and the inputs are not counted against the peer.
    before_mb = memory_mb("VmRSS")
    run, times_ms = load(), []
    for _ in range(arguments.warm_up + arguments.runs):
        started = time.perf_counter()
        run()
        times_ms.append(1e3 * (time.perf_counter() - started))
    median_ms = statistics.median(times_ms[arguments.warm_up :])
    print(json.dumps({"median_ms": median_ms, "peak_mb": memory_mb("VmHWM") - before_mb}))


if __name__ == "__main__":
    main()
