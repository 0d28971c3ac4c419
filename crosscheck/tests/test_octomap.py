import subprocess

from compare_octree import compare


def assert_agreement(found):
    for state in ("occupied", "free"):
        assert found[f"{state}_cells_read"] == found[f"{state}_cells"] > 10_000
        assert found[f"{state}_overlap"] >= 0.995
    assert found["prunable_nodes"] == 0


def test_cells_agree_on_real_scans(real_data):
    assert_agreement(compare(real_data / "semantickitti/dataset/sequences/08"))


def test_cells_agree_on_simulated_scans_with_a_short_range(demo):
    assert_agreement(compare(demo / "sequence", voxel_m=0.25, max_range_m=15))


def test_octomaps_own_tool_rewrites_our_file_unchanged(demo, tmp_path):
    subprocess.run(["convert_octree", demo / "map.bt", tmp_path / "copy.bt"], check=True)
    ours, copy = (path.read_bytes().split(b"\nid ", 1)[1] for path in (demo / "map.bt", tmp_path / "copy.bt"))
    assert ours == copy
