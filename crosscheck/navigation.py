"""The navigation's success, planning time and ablation. Results are kept, so that a run can be resumed."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from command import noctule

Json = dict[str, Any]
# The planner was tuned on seeds from 5000 up and the explorer on those under 1000. Networks saw those above 2^40.
FIRST_SEED = 100_000
WORLDS = ("room", "corridor")
PERFECT = "--set=trial.perfect_map=true"


class Trials:
    def __init__(self, command: str, folder: Path) -> None:
        self.command = command
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def of(self, config: str, count: int, *flags: str) -> Json:
        settings = [flag for flag in flags if str(self.folder) not in flag]
        kept = self.folder / ("_".join([config, str(count), *settings]) + ".json")
        if not kept.exists():
            fields = noctule(self.command, config, "--trials", count, "--seed", FIRST_SEED, *flags)
            kept.write_text(json.dumps(fields))
        result: Json = json.loads(kept.read_text())
        return result


def spread(result: Json, field: str, digits: int) -> str:
    if result[field] is None or result["intervals"][field][1] is None:
        return "-"
    return f"{result[field]:,.{digits}f} ± {result['intervals'][field][1] - result[field]:,.{digits}f}"


def row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def outcome(result: Json) -> list[str]:
    arrived = f"{round(result['success_rate'] * result['trials'])} of {result['trials']}"
    figures = (("time_s", 1), ("length_m", 1), ("flight_s", 1), ("energy_j", 0))
    return [arrived, *(spread(result, field, digits) for field, digits in figures)]


def success(trials: Trials) -> None:
    for world in WORLDS:
        row(world, "HE-Nav", *outcome(trials.of(f"henav-{world}", 100)))
        row(world, "HE-Nav, perfect map", *outcome(trials.of(f"henav-{world}", 100, PERFECT)))
        row(world, "AGRNav", *outcome(trials.of(f"agrnav-{world}", 100)))
    for world in ("forest", "building"):
        row(world, "HE-Nav", *outcome(trials.of(f"henav-{world}", 20)))


def timing(trials: Trials) -> None:
    """One trial at a time, and the same robot, worlds and network on both sides."""
    for world in WORLDS:
        pairs, esdf = (
            trials.of(f"henav-{world}", 20, "--threads=1", f"--set=planner.collision={cost}")
            for cost in ("pairs", "esdf")
        )
        times = [f"{result[field]:.2f}" for result in (pairs, esdf) for field in ("plan_ms", "plan_p99_ms")]
        row(world, *times, f"{esdf['plan_ms'] / pairs['plan_ms']:.1f}", f"{100 * pairs['smoothed_replans']:.0f} %")


def ablation(trials: Trials) -> None:
    maps = {"None": "--model=none", "SCONet": "--model=sconet", "LBSCNet": "--model=lbscnet", "Perfect map": PERFECT}
    for name, flag in maps.items():
        for costs in ("true", "false"):
            results = [trials.of(f"henav-{world}", 20, flag, f"--set=planner.energy_costs={costs}") for world in WORLDS]
            row(
                name,
                "with" if costs == "true" else "without",
                *(cell for result in results for cell in outcome(result)[::4]),
            )


def run_part(command: str, parts: list[Callable[[Trials], None]], description: str | None) -> None:
    """Runs the part that the command line names."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("part", choices=by_name)
    parser.add_argument("folder", type=Path, help="for the results; empty it after a change")
    arguments = parser.parse_args()
    by_name[arguments.part](Trials(command, arguments.folder.resolve()))


if __name__ == "__main__":
    run_part("navigate", [success, timing, ablation], __doc__)
