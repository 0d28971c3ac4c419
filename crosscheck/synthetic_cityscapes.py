"""Writes made-up frames in Cityscapes' layout, since the real ones may not be passed on."""

from pathlib import Path

import numpy as np
from PIL import Image

LABEL_IDS = 34
FIRST_INSTANCE_ID = 24


def write(root: Path, size: tuple[int, int], frames: int) -> None:
    """Blocks of every labelId, ignored ones included, each in a colour of its own."""
    random = np.random.default_rng(0)
    colors = random.integers(0, 216, (LABEL_IDS, 3))
    for split, city in (("train", "aachen"), ("val", "lindau"), ("test", "berlin")):
        for frame in range(frames):
            blocks = Image.fromarray(random.integers(0, LABEL_IDS, (4, 8), dtype=np.uint8))
            ids = np.asarray(blocks.resize(size, Image.Resampling.NEAREST))
            image = (colors[ids] + random.integers(0, 40, (*ids.shape, 3))).astype(np.uint8)
            labels = np.zeros_like(ids) if split == "test" else ids
            instances = np.where(labels >= FIRST_INSTANCE_ID, labels.astype(np.uint16) * 1000, labels)
            files = (("leftImg8bit", "", image), ("gtFine", "_labelIds", labels), ("gtFine", "_instanceIds", instances))
            for kind, suffix, pixels in files:
                folder = root / kind / split / city
                folder.mkdir(parents=True, exist_ok=True)
                Image.fromarray(pixels).save(folder / f"{city}_{frame:06}_000019_{kind}{suffix}.png", compress_level=1)
