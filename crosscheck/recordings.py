"""Reads recordings and PLY files for the peers. Shares no code with our readers."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

Floats = NDArray[np.float64]
VERTEX = np.dtype([("position", "<f4", 3), ("color", "u1", 3), ("label", "u1"), ("probability", "<f4")])
SEVEN_SCENES_CAMERA = np.array([[585.0, 0, 320], [0, 585, 240], [0, 0, 1]])


class Cloud(NamedTuple):
    """In the world frame."""

    origin: Floats
    points: Floats


class DepthFrame(NamedTuple):
    depth_mm: NDArray[np.uint16]
    color: NDArray[np.uint8]
    camera_to_world: Floats


def homogeneous(numbers: list[str]) -> Floats:
    return np.vstack([np.array(numbers, np.float64).reshape(3, 4), [0, 0, 0, 1]])


def kitti_clouds(sequence: Path) -> Iterator[Cloud]:
    calibration = dict(line.split(":") for line in (sequence / "calib.txt").read_text().splitlines())
    lidar_to_camera = homogeneous(calibration["Tr"].split())
    poses = [homogeneous(line.split()) @ lidar_to_camera for line in (sequence / "poses.txt").read_text().splitlines()]
    for scan, pose in zip(sorted(sequence.glob("velodyne/*.bin")), poses, strict=False):
        to_first = np.linalg.inv(poses[0]) @ pose
        points = np.fromfile(scan, np.float32).reshape(-1, 4)[:, :3].astype(np.float64)
        yield Cloud(to_first[:3, 3], points @ to_first[:3, :3].T + to_first[:3, 3])


def seven_scenes_frames(sequence: Path) -> Iterator[DepthFrame]:
    for path in sorted(sequence.glob("frame-*.depth.png")):
        stem = path.name.removesuffix(".depth.png")
        depth = np.asarray(Image.open(path)).astype(np.uint16)
        pose = np.loadtxt(sequence / f"{stem}.pose.txt")
        # The files' rotations are slightly off.
        left, _, right = np.linalg.svd(pose[:3, :3])
        pose[:3, :3] = left @ right
        color = np.array(Image.open(next(sequence.glob(f"{stem}.color.*"))))
        yield DepthFrame(np.where(depth == 65535, 0, depth).astype(np.uint16), color, pose)


def seven_scenes_clouds(sequence: Path) -> Iterator[Cloud]:
    for depth_mm, _, pose in seven_scenes_frames(sequence):
        rows, columns = np.nonzero(depth_mm)
        rays = np.stack([columns, rows, np.ones_like(rows)], axis=1) @ np.linalg.inv(SEVEN_SCENES_CAMERA).T
        yield Cloud(pose[:3, 3], (rays * depth_mm[rows, columns, None] / 1000) @ pose[:3, :3].T + pose[:3, 3])


def is_kitti(sequence: Path) -> bool:
    return (sequence / "velodyne").is_dir()


def clouds(sequence: Path) -> Iterator[Cloud]:
    return kitti_clouds(sequence) if is_kitti(sequence) else seven_scenes_clouds(sequence)


def read_vertices(ply: Path) -> NDArray[Any]:
    header, body = ply.read_bytes().split(b"end_header\n", 1)
    return np.frombuffer(body, VERTEX, int(header.split(b"element vertex ")[1].split()[0]))
