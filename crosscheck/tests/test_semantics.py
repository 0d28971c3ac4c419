from compare_fusion import errors
from score_graphs import trial


def test_fused_labels_beat_the_last_seen_and_match_full_vectors(real_data):
    found = errors(real_data / "semantickitti/dataset/sequences/02")
    assert found["voxels"] > 10_000
    assert found["ours"] <= min(found["last_seen"] / 2, found["full_vectors"] + 1)


def test_a_buildings_graph_matches_its_truth(tmp_path):
    sums = trial(tmp_path / "building", 7, [], [])
    assert sums["right_storeys"] == 1
    assert sums["matched_rooms"] >= 0.9 * max(sums["true_rooms"], sums["found_rooms"])
    assert sums["matched_entities"] >= 0.85 * max(sums["true_entities"], sums["found_entities"])
    assert min(sums["right_room"], sums["right_support"]) >= 0.9 * sums["matched_entities"]
    assert sums["right_waypoints"] >= 0.95 * sums["waypoints"] > 50
