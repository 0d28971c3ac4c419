// Builds OctoMap's map from scans on standard input, reads our .bt with OctoMap, and compares them.
// Usage: octomap_peer OURS.bt VOXEL_M MAX_RANGE_M every-point|every-cell
#include <octomap/ColorOcTree.h>
#include <octomap/octomap.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <string>
#include <vector>

namespace {

// Each scan is a 32-bit point count, then the origin and the points as three floats each.
std::vector<double> insert_scans(octomap::OcTree& tree, double max_range_m, bool discretize) {
    std::vector<double> times_ms;
    uint32_t count = 0;
    while (std::fread(&count, sizeof count, 1, stdin) == 1) {
        std::vector<float> values(3 * (size_t{count} + 1));
        if (std::fread(values.data(), sizeof(float), values.size(), stdin) != values.size()) break;
        octomap::Pointcloud cloud;
        for (size_t at = 3; at < values.size(); at += 3) cloud.push_back(values[at], values[at + 1], values[at + 2]);
        const auto started = std::chrono::steady_clock::now();
        tree.insertPointCloud(cloud, octomap::point3d(values[0], values[1], values[2]), max_range_m, false, discretize);
        times_ms.push_back(std::chrono::duration<double, std::milli>(std::chrono::steady_clock::now() - started).count());
    }
    return times_ms;
}

// The cells of an expanded tree that are in this state both there and in `other`.
double shared_cells(const octomap::OcTree& tree, const octomap::OcTree& other, bool occupied) {
    size_t count = 0;
    for (auto leaf = tree.begin_leafs(); leaf != tree.end_leafs(); ++leaf) {
        const octomap::OcTreeNode* twin = other.search(leaf.getKey());
        count += tree.isNodeOccupied(*leaf) == occupied && twin && other.isNodeOccupied(twin) == occupied;
    }
    return count;
}

// What a ColorOcTree of the same cells reports, fully pruned and without the allocator's overhead.
double color_tree_mb(const octomap::OcTree& expanded) {
    octomap::ColorOcTree colored(expanded.getResolution());
    for (auto leaf = expanded.begin_leafs(); leaf != expanded.end_leafs(); ++leaf) {
        colored.setNodeValue(leaf.getKey(), leaf->getLogOdds());
    }
    return colored.memoryUsage() / 1e6;
}

}  // namespace

int main(int count, char** arguments) {
    if (count != 5) return 2;
    const double voxel_m = std::stod(arguments[2]);
    octomap::OcTree ours(1.0), peers(voxel_m);
    if (!ours.readBinary(arguments[1]) || ours.getResolution() != voxel_m) return 1;
    std::vector<double> times_ms = insert_scans(peers, std::stod(arguments[3]), std::string(arguments[4]) == "every-cell");
    if (times_ms.empty()) return 1;
    std::sort(times_ms.begin(), times_ms.end());

    const size_t nodes = ours.size();
    ours.prune();
    std::printf("{\"peer_insert_ms\": %f, \"prunable_nodes\": %zu", times_ms[(times_ms.size() - 1) / 2], nodes - ours.size());
    ours.expand();
    peers.expand();
    std::printf(", \"peer_color_mb\": %f", color_tree_mb(peers));
    for (const bool occupied : {true, false}) {
        const double both = shared_cells(ours, peers, occupied), own = shared_cells(ours, ours, occupied);
        const double either = own + shared_cells(peers, peers, occupied) - both;
        const char* state = occupied ? "occupied" : "free";
        std::printf(", \"%s_overlap\": %f, \"%s_cells_read\": %.0f", state, both / either, state, own);
    }
    std::puts("}");
}
