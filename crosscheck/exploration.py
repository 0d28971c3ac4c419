"""Exploration and multi-session area navigation on unseen seeds. Results are kept, so that a run can be resumed."""

from navigation import Json, Trials, row, run_part, spread

# On top of the changed light and the moved crates of `msan-symmetric`.
CONDITIONS = {
    "Dim, flickering light": ["world.conditions.light=0.35", "world.conditions.flicker=0.3"],
    "Fog": ["world.conditions.fog_m=20"],
    "Rain": ["world.conditions.rain=3"],
    "Dust": ["world.conditions.dust=3"],
    "Six other vehicles": ["world.conditions.movers=6"],
    "Two passages blocked": ["world.conditions.blocked_passages=2"],
}
# These change the tour too.
SITES = {
    "40 % of walls blank": ("msan-symmetric", ["--set=world.blank_walls=0.4"]),
    "Wheeled robot": ("msan-symmetric", ["--set=robot.wheeled=true"]),
    "Outdoors": ("msan-outdoor", []),
}


def count(result: Json, field: str) -> str:
    return str(round(result[field] * result["trials"]))


def arrivals(name: str, result: Json) -> None:
    counts = [count(result, field) for field in ("success_rate", "false_signal_rate", "collision_rate")]
    times = [spread(result, field, 0) for field in ("sure_s", "time_s")]
    row(name, f"{counts[0]} of {result['trials']}", *counts[1:], *times)


def coverage(trials: Trials) -> None:
    result = trials.of("explore-symmetric", 10, f"--save-map={trials.folder}/explored.spheres")
    shares = [run["coverage"] for run in result["runs"]]
    figures = [f"{100 * share:.1f} %" for share in (result["coverage"], min(shares), result["false_free"])]
    times = [f"{result[field]:.1f}" for field in ("time_s", "wall_s", "update_ms", "update_p99_ms")]
    row(*figures, count(result, "collision_rate"), *times)


def msan(trials: Trials) -> None:
    """Run it before `conditions`, or its wall times lack the tours that that has stored."""
    result = trials.of("msan-symmetric", 20, f"--tours={trials.folder}/tours")
    arrivals("Geometry", result)
    print(f"wall time {result['wall_s']:.0f} s, at most {max(run['wall_s'] for run in result['runs']):.0f} s")


def baseline(trials: Trials) -> None:
    arrivals("Appearance", trials.of("msan-symmetric", 20, "--set=matching.method=appearance"))


def conditions(trials: Trials) -> None:
    for name, settings in CONDITIONS.items():
        flags = [f"--set={setting}" for setting in settings]
        arrivals(name, trials.of("msan-symmetric", 5, f"--tours={trials.folder}/tours", *flags))
    for name, (config, flags) in SITES.items():
        arrivals(name, trials.of(config, 5, *flags))


if __name__ == "__main__":
    run_part("explore", [coverage, msan, baseline, conditions], __doc__)
