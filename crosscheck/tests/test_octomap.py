import subprocess

import pytest

from command import noctule
from compare_octree import compare


def assert_agreement(found):
    for state in ("occupied", "free"):
        assert found[f"{state}_cells_read"] == found[f"{state}_cells"] > 10_000
        assert found[f"{state}_overlap"] >= 0.995
    assert found["prunable_nodes"] == 0


def test_cells_agree_on_real_scans_in_less_memory(real_data):
    found = compare(real_data / "semantickitti/dataset/sequences/08", 0.2, 50)
    assert_agreement(found)
    assert found["map_mb"] < found["peer_color_mb"]


def test_cells_agree_on_simulated_scans_with_a_short_range(demo):
    assert_agreement(compare(demo / "sequence", 0.25, 15))


def payload(path):
    return path.read_bytes().split(b"\nid ", 1)[1]


@pytest.mark.parametrize(
    ("name", "color"), [("a.bt", "none"), ("a.ot", "none"), ("a.ot", "classes"), ("a.ot", "camera")]
)
def test_octomaps_own_tool_rewrites_our_file_unchanged(demo, tmp_path, name, color):
    ours, copy = tmp_path / name, tmp_path / f"copy-{name}"
    noctule("convert", demo / "map.smap", ours, "--color", color)
    subprocess.run(["convert_octree", ours, copy], check=True)
    assert payload(ours) == payload(copy)
    assert payload(ours).startswith(b"OcTree" if color == "none" else b"ColorOcTree")


@pytest.mark.parametrize("name", ["geb079.bt", "sample.bt", "sample.ot"])
def test_octomaps_maps_make_the_round_trip_through_our_format(real_data, tmp_path, name):
    original = real_data / "octomap" / name
    noctule("convert", original, tmp_path / "map.smap")
    noctule("convert", tmp_path / "map.smap", tmp_path / name)
    subprocess.run(["convert_octree", tmp_path / name, tmp_path / f"reread-{name}"], check=True)
    assert payload(original) == payload(tmp_path / name) == payload(tmp_path / f"reread-{name}")

    other = ".ot" if name.endswith(".bt") else ".bt"
    noctule("convert", original, tmp_path / f"ours{other}")
    subprocess.run(["convert_octree", original, tmp_path / f"theirs{other}"], check=True)
    ours, theirs = (payload(tmp_path / f"{whose}{other}").split(b"\n", 1)[1] for whose in ("ours", "theirs"))
    assert ours == theirs
