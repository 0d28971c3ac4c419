"""Maps simulated buildings, and scores their scene graphs against the ground truth."""

import argparse
import json
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.path import Path as Polygon
from PIL import Image

from command import noctule

Json = dict[str, Any]
ROOM_OVERLAP, ENTITY_OVERLAP, BOX_MARGIN_M, TRACK_TOLERANCE_M = 0.5, 0.25, 0.05, 0.5
PATCH_PIXELS = 8


def room_overlap(a: Json, b: Json) -> float:
    """Intersection over union of two outlines; 0 on different floors."""
    corners = [np.array(room["outline"]) for room in (a, b)]
    if abs(corners[0][0, 2] - corners[1][0, 2]) > 0.5:
        return 0.0
    low, high = np.vstack(corners).min(axis=0), np.vstack(corners).max(axis=0)
    grid = np.mgrid[low[0] : high[0] : 0.1, low[1] : high[1] : 0.1].reshape(2, -1).T
    first, second = (Polygon(outline[:, :2]).contains_points(grid) for outline in corners)
    return float((first & second).sum() / (first | second).sum())


def entity_overlap(a: Json, b: Json) -> float:
    """Intersection over union of two boxes, grown so that flat things have a volume; 0 for different classes."""
    boxes = np.array([a["bounds"], b["bounds"]]) + np.array([[-BOX_MARGIN_M], [BOX_MARGIN_M]])
    shared = np.clip(boxes[:, 1].min(axis=0) - boxes[:, 0].max(axis=0), 0, None).prod()
    return float(shared / ((boxes[:, 1] - boxes[:, 0]).prod(axis=1).sum() - shared)) * bool(a["class"] == b["class"])


def match(overlaps: list[list[float]], least: float) -> dict[int, int]:
    """One to one, the best first: from a row to its column."""
    pairs: dict[int, int] = {}
    ranked = sorted(
        ((overlap, row, column) for row, line in enumerate(overlaps) for column, overlap in enumerate(line)),
        reverse=True,
    )
    for overlap, row, column in ranked:
        if overlap >= least and row not in pairs and column not in pairs.values():
            pairs[row] = column
    return pairs


def score(graph: Json, truth: Json) -> Counter[str]:
    nodes = graph["nodes"]
    storeys, rooms, entities, tracks = (
        [node for node in nodes if node["layer"] == layer] for layer in ("storeys", "rooms", "entities", "tracks")
    )
    same_room = match([[room_overlap(a, b) for b in rooms] for a in truth["rooms"]], ROOM_OVERLAP)
    same_entity = match([[entity_overlap(a, b) for b in entities] for a in truth["entities"]], ENTITY_OVERLAP)
    supports = {edge["from"]: nodes[edge["to"]]["class"] for edge in graph["edges"] if edge["relation"] == "on"}
    room_ids = {true: rooms[found]["id"] for true, found in same_room.items()}
    pairs = [(truth["entities"][true], entities[found]) for true, found in same_entity.items()]
    people = np.array(truth["people"]).reshape(len(truth["people"]), -1 if truth["people"] else 0, 4)
    waypoints = [waypoint for track in tracks for waypoint in track["track"]]

    def is_on_a_person(waypoint: Json) -> bool:
        offsets = people[:, np.abs(people[0, :, 0] - waypoint["time_s"]).argmin(), 1:] - waypoint["position"]
        return bool(np.any((np.linalg.norm(offsets[:, :2], axis=1) <= TRACK_TOLERANCE_M) & (np.abs(offsets[:, 2]) < 1)))

    return Counter(
        buildings=1,
        right_storeys=len(storeys) == len(truth["floors_m"]),
        true_rooms=len(truth["rooms"]),
        found_rooms=len(rooms),
        matched_rooms=len(same_room),
        right_kind=sum(
            truth["rooms"][true]["kind"] == rooms[found].get("kind", "room") for true, found in same_room.items()
        ),
        true_entities=len(truth["entities"]),
        found_entities=len(entities),
        matched_entities=len(pairs),
        right_room=sum(room_ids.get(true["room"]) == found["parent"] for true, found in pairs),
        right_support=sum(true["on"] == supports.get(found["id"]) for true, found in pairs),
        waypoints=len(waypoints),
        right_waypoints=sum(map(is_on_a_person, waypoints)),
    )


def corrupt_labels(folder: Path, share: float, seed: int) -> None:
    """Gives a share of each mask's patches a random class, as a poor network might."""
    random, classes = np.random.default_rng(seed), len((folder / "classes.txt").read_text().splitlines())
    for path in sorted(folder.glob("labels/*.png")):
        mask = np.asarray(Image.open(path))
        patches = [-(-side // PATCH_PIXELS) for side in mask.shape]
        wrong = np.where(random.random(patches) < share, random.integers(0, classes, patches), -1)
        wrong = wrong.repeat(PATCH_PIXELS, axis=0).repeat(PATCH_PIXELS, axis=1)[: mask.shape[0], : mask.shape[1]]
        Image.fromarray(np.where(wrong < 0, mask, wrong).astype(np.uint8)).save(path)


def trial(folder: Path, seed: int, world: list[str], flags: list[str], wrong_labels: float = 0.0) -> Counter[str]:
    """A recording that is already in the folder is used again."""
    if not (folder / "sequence.toml").exists():
        noctule(
            "data", "simulate", "building", "-o", folder, "--seed", seed, *(f"--set={setting}" for setting in world)
        )
        if wrong_labels:
            corrupt_labels(folder, wrong_labels, seed)
    noctule("map", folder, "--labels", "-o", folder / "graph.json", folder / "map.smap", *flags)
    return score(*(json.loads((folder / name).read_text()) for name in ("graph.json", "truth.json")))


def report(sums: Counter[str]) -> str:
    def share(part: str, whole: str) -> str:
        return f"{100 * sums[part] / max(sums[whole], 1):.1f} %"

    def finding(what: str) -> str:
        matched, true = f"matched_{what}", f"true_{what}"
        return f"{what:9} precision {share(matched, f'found_{what}')}, recall {share(matched, true)} of {sums[true]}"

    in_room, supported = (share(verdict, "matched_entities") for verdict in ("right_room", "right_support"))
    return (
        f"storeys   right in {sums['right_storeys']} of {sums['buildings']} buildings\n"
        f"{finding('rooms')}; right kind {share('right_kind', 'matched_rooms')}\n"
        f"{finding('entities')}; right room {in_room}, right support {supported}\n"
        f"tracks    {share('right_waypoints', 'waypoints')} of {sums['waypoints']} waypoints are on a person"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1000, help="the methods were tuned on seeds below 1000")
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--kind", default="octree")
    parser.add_argument("--wrong-labels", type=float, default=0.0, metavar="SHARE")
    parser.add_argument("--world", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for the recordings, so that a later run can use them")
    arguments = parser.parse_args()
    sums: Counter[str] = Counter()
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.count):
        with tempfile.TemporaryDirectory() as scratch:
            folder = (arguments.keep or Path(scratch)) / "_".join(
                [str(seed), str(arguments.wrong_labels), *arguments.world]
            )
            sums += trial(folder, seed, arguments.world, ["--kind", arguments.kind], arguments.wrong_labels)
    print(report(sums))


if __name__ == "__main__":
    main()
