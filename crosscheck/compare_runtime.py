"""Lets our runtime, ONNX Runtime, OpenVINO and rten take turns on every network, and writes OUT/table.md.

Models and finished turns are kept in OUT, so an interrupted comparison goes on where it stopped.
Turns are kept for one build of ours, and a turn that failed is tried again.
"""

import argparse
import hashlib
import json
import os
import statistics
from collections.abc import Callable
from pathlib import Path

from engines.networks import NETWORKS, Network, prepare
from engines.turns import ENGINES, Turn

# By network, threads and engine: each round's turn.
Results = dict[tuple[str, int, str], list[Turn | None]]
# Our engine, and the peers whose fastest it is compared with.
RATIOS = {
    "f32 over the faster peer's f32": ("Ours, f32", ["ONNX Runtime, f32", "OpenVINO, f32"]),
    "int8 over ONNX Runtime's f32": ("Ours, int8", ["ONNX Runtime, f32"]),
    "int8 over the fastest peer's int8": (
        "Ours, int8",
        ["ONNX Runtime, int8", "OpenVINO, int8", "OpenVINO, int8 and bf16"],
    ),
}


def is_repeated(network: Network, threads: int, engine: str) -> bool:
    """Only what enters a ratio gets more than one turn."""
    compared = [name for ours, peers in RATIOS.values() for name in [ours, *peers]]
    return threads == 2 and engine in compared and ("int8" not in engine or network.name.startswith("BatNet"))


def median(turns: list[Turn | None], key: str) -> str:
    values = [turn[key] for turn in turns if turn and key in turn]
    return f"{statistics.median(values):,.0f}" if values else "–"


def ratio(results: Results, network: str, ours: str, peers: list[str]) -> str:
    """The median over the rounds in which every one of these engines ran, with their range."""
    ratios = []
    for own, *others in zip(*(results.get((network, 2, engine), []) for engine in [ours, *peers]), strict=False):
        if own and all(others):
            ratios.append(own["median_ms"] / min(other["median_ms"] for other in others if other))
    spread = f" ({min(ratios):.2f} to {max(ratios):.2f})" if len(ratios) > 1 else ""
    return f"{statistics.median(ratios):.2f}{spread}" if ratios else "–"


def tables(results: Results, names: list[str]) -> str:
    def table(title: str, rows: list[str], cell: Callable[[str, str], str]) -> str:
        lines = [[title, *names], ["---"] * (1 + len(names))]
        lines += [[row, *(cell(row, name) for name in names)] for row in rows]
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)

    def times(engine: str, name: str) -> str:
        return " / ".join(median(results.get((name, threads, engine), []), "median_ms") for threads in (2, 1))

    def memory(engine: str, name: str) -> str:
        return median(results.get((name, 2, engine), []), "peak_mb")

    with_memory = [f"{engine}, {kind}" for kind in ("f32", "int8") for engine in ("Ours", "ONNX Runtime", "OpenVINO")]
    return "\n".join(
        [
            table("Ours on two threads", list(RATIOS), lambda row, name: ratio(results, name, *RATIOS[row])),
            table("ms on two threads / on one", list(ENGINES), times),
            table("Peak MB", with_memory, memory),
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with camvid/, ade20k/ and semantickitti/")
    parser.add_argument("out", type=Path)
    parser.add_argument("--rounds", type=int, default=5, help="for the engines that enter a ratio")
    parser.add_argument("--networks", nargs="+", choices=[network.name for network in NETWORKS])
    arguments = parser.parse_args()

    networks = [network for network in NETWORKS if network.name in (arguments.networks or [network.name])]
    prepared = {network.name: prepare(network, arguments.data, arguments.out) for network in networks}
    build = hashlib.sha256(Path(os.environ["NOCTULE"]).read_bytes()).hexdigest()[:12]
    results: Results = {}
    for threads, network in ((threads, network) for threads in (2, 1) for network in networks):
        for number, engine in ((number, engine) for number in range(arguments.rounds) for engine in ENGINES):
            if number > 0 and not is_repeated(network, threads, engine):
                continue
            kept = arguments.out / f"turns-{build}" / f"{network.name} {engine} on {threads} round {number}.json"
            turn = json.loads(kept.read_text()) if kept.exists() else ENGINES[engine](prepared[network.name], threads)
            if turn and not kept.exists():
                kept.parent.mkdir(exist_ok=True)
                kept.with_suffix(".part").write_text(json.dumps(turn))
                kept.with_suffix(".part").replace(kept)
                print(kept.stem, median([turn], "median_ms"), "ms", flush=True)
            results.setdefault((network.name, threads, engine), []).append(turn)
    text = tables(results, list(prepared))
    (arguments.out / "table.md").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
