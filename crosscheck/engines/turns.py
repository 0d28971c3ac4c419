"""One turn of each engine. Every turn is a process, so no engine's threads can slow another's."""

import json
import re
import statistics
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from command import noctule

from .networks import Prepared

Turn = dict[str, float]
# From a network and the threads; None if the engine cannot run it here.
Engine = Callable[[Prepared, int], Turn | None]


def ours(model: str, *flags: str) -> Engine:
    def turn(prepared: Prepared, threads: int) -> Turn | None:
        (warm_up, runs), scan = prepared.network.frames, ["--input", str(prepared.scan)] if prepared.scan else []
        settings = [*scan, *flags, f"--threads={threads}", f"--warm-up={warm_up}", f"--runs={runs}"]
        try:
            result = noctule("bench", prepared.folder / model, *settings)
        except RuntimeError as error:
            if "this CPU has" in str(error):
                return None
            raise
        return {key: result[key] for key in ("median_ms", "peak_mb", "load_ms")}

    return turn


def output_of(*words: str | int | Path) -> str | None:
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True, check=False)
    if done.returncode != 0:
        print("the peer failed:", done.stderr.strip().rsplit("\n", 1)[-1][:200], file=sys.stderr)
    return done.stdout if done.returncode == 0 else None


def peer(name: str, model: str, precision: str) -> Engine:
    def turn(prepared: Prepared, threads: int) -> Turn | None:
        script, files = Path(__file__).with_name("peers.py"), [prepared.folder / own for own in (model, "feed.npz")]
        output = output_of(sys.executable, script, name, *files, precision, threads, *prepared.network.frames)
        return json.loads(output) if output else None

    return turn


def rten(prepared: Prepared, threads: int) -> Turn | None:
    """On random input. It has no 3D convolution, so it fails on the completion networks."""
    warm_up, runs = prepared.network.frames
    settings = ["--prepack", "--infer-shapes", "on", "--num-threads", str(threads), "--n-iters", str(warm_up + runs)]
    times_ms = re.findall(r"outputs in ([\d.]+)ms", output_of("rten", prepared.folder / "f32.onnx", *settings) or "")
    return {"median_ms": statistics.median(map(float, times_ms[warm_up:]))} if times_ms else None


ENGINES: dict[str, Engine] = {
    "ONNX Runtime, f32": peer("ONNX Runtime", "f32.onnx", "f32"),
    "Ours, f32": ours("f32.onnx"),
    "OpenVINO, f32": peer("OpenVINO", "f32.onnx", "f32"),
    "rten, f32": rten,
    "Ours on AVX2, f32": ours("f32.onnx", "--instruction-set=avx2"),
    "Ours, bf16": ours("f32.onnx", "--bf16"),
    "OpenVINO, bf16": peer("OpenVINO", "f32.onnx", "bf16"),
    "ONNX Runtime, int8": peer("ONNX Runtime", "peer-int8.onnx", "f32"),
    "OpenVINO, int8": peer("OpenVINO", "peer-int8.xml", "f32"),
    "Ours, int8": ours("int8.onnx"),
    "OpenVINO, int8 and bf16": peer("OpenVINO", "peer-int8.xml", "bf16"),
    "Ours on AVX2, int8": ours("int8.onnx", "--instruction-set=avx2"),
}
