"""The networks that are compared, each exported at its paper's size."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from command import noctule
from paper_recipes import dataset_root, train_two_steps
from peer_logits import our_logits_and_feed, peer_logits

from . import peer_int8
from .peers import Feed


@dataclass(frozen=True)
class Network:
    name: str
    recipe: str
    size: str | None
    # Frames in a turn: to warm up, and timed.
    frames: tuple[int, int]


NETWORKS = [
    Network("BatNet-tiny", "batnet-tiny-camvid", "960x720", (3, 15)),
    Network("BatNet", "batnet-camvid", "960x720", (2, 5)),
    Network("CBAM-PSPNet", "cbam-pspnet-ade20k", "473x473", (1, 2)),
    Network("SCONet", "sconet-semantickitti", None, (1, 3)),
    Network("LBSCNet", "lbscnet-semantickitti", None, (1, 2)),
]


@dataclass(frozen=True)
class Prepared:
    network: Network
    # It holds f32.onnx, int8.onnx, the peers' int8 models where they could make them, and feed.npz.
    folder: Path
    # A scan, or None for an image of the model's size.
    scan: Path | None


def prepare(network: Network, data: Path, out: Path) -> Prepared:
    """Weights from two steps of training take as long to run as any others."""
    folder, is_scene = out / f"{network.recipe}-models", network.size is None
    source = min(data.glob("semantickitti/**/08/velodyne/*.bin" if is_scene else "ade20k/**/images/training/*.jpg"))
    if not (folder / "feed.npz").exists():
        (folder / "calibration").mkdir(parents=True, exist_ok=True)
        (folder / "calibration" / source.name).write_bytes(source.read_bytes())
        run, size = out / network.recipe, [] if network.size is None else ["--size", network.size]
        if not (run / "last.safetensors").exists():
            train_two_steps(network.recipe, dataset_root(network.recipe.rsplit("-", 1)[-1], data, out), run)
        exported = noctule("export", run, *size, "-o", folder / "f32.onnx")
        noctule("export", run, *size, "-o", folder / "int8.onnx", "--int8", "--calibrate", folder / "calibration")

        found, feed = our_logits_and_feed(folder / "f32.onnx", source)
        expected = peer_logits(folder / "f32.onnx", feed)
        from_burn, from_peer = exported["max_error"] / exported["logit_range"], np.abs(found - expected).max()
        print(f"{network.name}: of the logits' range, {from_burn:.0e} from Burn's", end=" and ")
        print(f"{from_peer / np.ptp(expected):.0e} from ONNX Runtime's", flush=True)
        quantise_with(peer_int8.for_onnx_runtime, folder, feed, "peer-int8.onnx")
        quantise_with(peer_int8.for_open_vino, folder, feed, "peer-int8.xml")
        np.savez(folder / "feed.npz", allow_pickle=False, **feed)
    return Prepared(network, folder, source if is_scene else None)


def quantise_with(quantiser: Callable[[Path, Feed, Path], None], folder: Path, feed: Feed, name: str) -> None:
    try:
        quantiser(folder / "f32.onnx", feed, folder / name)
    except Exception as error:
        (folder / name).unlink(missing_ok=True)
        print(f"{folder / name} cannot be made: {error}", file=sys.stderr)
