"""Our TSDF beside Open3D's VoxelBlockGrid on a 7-Scenes sequence, with colour: time, and the meshes' distance."""

import argparse
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import open3d

from command import noctule
from recordings import SEVEN_SCENES_CAMERA, DepthFrame, Floats, seven_scenes_frames

VOXEL_M, MAX_DEPTH_M, TRUNCATION_VOXELS, ROUNDS = 0.02, 4.0, 4.0, 3
Tensor = open3d.core.Tensor


def fuse_with_peer(frames: list[DepthFrame], block_side: int, compact: bool) -> tuple[float, Any]:
    """The median time of a frame in ms, and the mesh."""
    small = open3d.core.uint16 if compact else open3d.core.float32
    grid = open3d.t.geometry.VoxelBlockGrid(
        ("tsdf", "weight", "color"),
        (open3d.core.float32, small, small),
        (1, 1, 3),
        VOXEL_M,
        block_side,
        2**24 // block_side**3,
    )
    camera, settings, times_ms = Tensor(SEVEN_SCENES_CAMERA), (1000.0, MAX_DEPTH_M, TRUNCATION_VOXELS), []
    for frame in frames:
        depth, color = (open3d.t.geometry.Image(Tensor(image)) for image in (frame.depth_mm, frame.color))
        world_to_camera = Tensor(np.linalg.inv(frame.camera_to_world))
        started = time.perf_counter()
        blocks = grid.compute_unique_block_coordinates(depth, camera, world_to_camera, *settings)
        grid.integrate(blocks, depth, color, camera, camera, world_to_camera, *settings)
        times_ms.append(1e3 * (time.perf_counter() - started))
    # As in ours, a voxel counts once it has been seen.
    return statistics.median(times_ms), grid.extract_triangle_mesh(weight_threshold=0.0).to_legacy()


def distances_m(mesh: Any, to: Any) -> Floats:
    """From each vertex of one mesh to the surface of the other."""
    scene = open3d.t.geometry.RaycastingScene()
    scene.add_triangles(open3d.t.geometry.TriangleMesh.from_legacy(to))
    return np.asarray(scene.compute_distance(Tensor(np.asarray(mesh.vertices, np.float32))).numpy(), np.float64)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sequence", type=Path)
    sequence = parser.parse_args().sequence
    frames = list(seven_scenes_frames(sequence))
    settings = [(side, compact) for side in (8, 16) for compact in (False, True)]
    fastest = min(settings, key=lambda setting: fuse_with_peer(frames, *setting)[0])

    with tempfile.TemporaryDirectory() as scratch:
        ply, own_ms, peer_ms = Path(scratch) / "mesh.ply", [], []
        for _ in range(ROUNDS):
            flags = [
                "--kind=tsdf",
                f"--voxel={VOXEL_M}",
                f"--max-range={MAX_DEPTH_M}",
                f"--set=tsdf.truncation_voxels={TRUNCATION_VOXELS}",
            ]
            own_ms.append(noctule("map", sequence, "-o", ply, *flags)["insert_ms"])
            time_ms, peers = fuse_with_peer(frames, *fastest)
            peer_ms.append(time_ms)
        ours = open3d.io.read_triangle_mesh(str(ply))

    own, peer = statistics.median(own_ms), statistics.median(peer_ms)
    print(f"one frame  ours {own:.2f} ms, Open3D {peer:.2f} ms (blocks of {fastest[0]}): {own / peer:.2f}")
    for name, mesh, other in (("ours to Open3D's", ours, peers), ("Open3D's to ours", peers, ours)):
        apart = 1e3 * distances_m(mesh, other)
        print(f"{name}  mean {apart.mean():.2f} mm, median {np.median(apart):.2f} mm over {len(apart)} vertices")


if __name__ == "__main__":
    main()
