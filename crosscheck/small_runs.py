"""Datasets on which every network trains in moments, and ways to watch a run."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

SCENES = Path(__file__).parent.parent / "tests/fixtures/v1/scenes/scenes.h5"


def write_bands(root: Path) -> Path:
    """Noisy slanted bands of red, green and blue, each colour a class."""
    random, (rows, columns) = np.random.default_rng(0), np.mgrid[:56, :80]
    for sample in range(13):
        split, labels = "train" if sample < 8 else "val", (columns + rows // 2 + 11 * sample) // 32 % 3
        image = 120 * np.eye(3)[labels] + random.integers(0, 130, (*labels.shape, 3))
        for kind, pixels in (("images", image), ("masks", labels)):
            (root / kind / split).mkdir(parents=True, exist_ok=True)
            Image.fromarray(pixels.astype(np.uint8)).save(root / kind / split / f"{sample}.png")
    (root / "classes.txt").write_text("poppy\nlawn\nlake\n")
    return root


def sets(**settings: object) -> list[str]:
    """`train__steps=3` becomes `--set=train.steps=3`."""
    return [f"--set={key.replace('__', '.')}={value}" for key, value in settings.items()]


def rows(run: Path) -> list[dict[str, Any]]:
    """The whole lines of a run's metrics."""
    path = run / "metrics.jsonl"
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def curve(run: Path, key: str) -> list[float]:
    return [row[key] for row in rows(run) if key in row]


def wait_until(condition: Callable[[], object], seconds: float = 90) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"still waiting after {seconds} s")
        time.sleep(0.02)
