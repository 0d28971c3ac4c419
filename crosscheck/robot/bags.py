"""Writes the public datasets as ROS 2 bags, with `rosbags`."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from ruamel.yaml import YAML

from robot import messages
from robot.messages import STORE, header, make, vector

Record = tuple[int, str, Any]
TUM_CAMERA = [517.3, 516.5, 318.6, 255.3], [0.2624, -0.9531, -0.0054, 0.0026, 1.1633]
# A bag's times must be positive.
KITTI_START_NS = 10**9


def write(path: Path, records: Iterable[Record], *, is_compressed: bool = False) -> Path:
    writer = Writer(path, version=9, storage_plugin=StoragePlugin.MCAP)
    if is_compressed:
        writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for time_ns, topic, message in sorted(records, key=lambda record: record[0]):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=STORE)
            writer.write(connections[topic], time_ns, STORE.serialize_cdr(message, message.__msgtype__))
    return path


def rows(path: Path) -> list[list[str]]:
    return [line.replace(",", " ").split() for line in path.read_text().splitlines() if line and line[0] != "#"]


def nanoseconds(seconds: str) -> int:
    return int(Decimal(seconds) * 10**9)


def rigid(numbers: Iterable[Any]) -> NDArray[np.float64]:
    """A 4x4 matrix from 12 numbers or more, with the nearest true rotation."""
    matrix = np.vstack([np.array(list(numbers), float)[:12].reshape(3, 4), [0, 0, 0, 1]])
    left, _, right = np.linalg.svd(matrix[:3, :3])
    matrix[:3, :3] = left @ right
    return matrix


def placement(matrix: NDArray[Any]) -> list[float]:
    """The position, and the quaternion as an eigenvector (Bar-Itzhack 2000)."""
    turn = matrix[:3, :3]
    skew = np.array([turn[2, 1] - turn[1, 2], turn[0, 2] - turn[2, 0], turn[1, 0] - turn[0, 1]])
    square = np.block([[turn + turn.T - np.trace(turn) * np.eye(3), skew[:, None]], [skew, np.trace(turn)]])
    return [*matrix[:3, 3], *np.linalg.eigh(square)[1][:, -1]]


def picture(time_ns: int, topic: str, frame: str, path: Path) -> Record:
    return time_ns, topic, messages.compressed(header(time_ns, frame), path.read_bytes(), path.suffix[1:])


def tum(folder: Path, frames: int | None = None) -> Iterator[Record]:
    """With depths as padded rows of floats, and the motion capture as TF."""
    for seconds, *pose in rows(folder / "groundtruth.txt"):
        yield nanoseconds(seconds), "/tf", messages.tf(nanoseconds(seconds), ("world", "camera", np.array(pose, float)))
    for seconds, name in rows(folder / "rgb.txt")[:frames]:
        info = messages.camera_info(header(nanoseconds(seconds), "camera"), (640, 480), *TUM_CAMERA)
        yield nanoseconds(seconds), "/camera/rgb/camera_info", info
        yield picture(nanoseconds(seconds), "/camera/rgb/image_color/compressed", "camera", folder / name)
    for seconds, name in rows(folder / "depth.txt")[:frames]:
        head, metres = header(nanoseconds(seconds), "camera"), np.array(Image.open(folder / name), np.float32) / 5000
        metres[metres == 0] = np.nan
        yield nanoseconds(seconds), "/camera/depth/camera_info", messages.camera_info(head, (640, 480), *TUM_CAMERA)
        yield nanoseconds(seconds), "/camera/depth/image", messages.image(head, metres, "32FC1", padding=12)


def kitti_calibration(folder: Path) -> dict[str, NDArray[np.float64]]:
    return {name.rstrip(":"): np.array(numbers, float) for name, *numbers in rows(folder / "calib.txt")}


def kitti_times_ns(folder: Path) -> list[int]:
    return [KITTI_START_NS + nanoseconds(seconds) for (seconds,) in rows(folder / "times.txt")]


def kitti_camera(folder: Path, number: int, frame: str) -> Iterator[Record]:
    projection = kitti_calibration(folder)[f"P{number}"]
    for time_ns, path in zip(kitti_times_ns(folder), sorted((folder / f"image_{number}").iterdir()), strict=False):
        head, size = header(time_ns, frame), Image.open(path).size
        info = messages.camera_info(head, size, projection[[0, 5, 2, 6]], shift=projection[3])
        yield time_ns, f"/camera_{number}/camera_info", info
        yield picture(time_ns, f"/camera_{number}/image_rect/compressed", frame, path)


def kitti_scans(folder: Path) -> Iterator[Record]:
    """With odometry in the first scan's frame, and every other cloud in an odd layout."""
    calibration, poses = kitti_calibration(folder), [rigid(row) for row in rows(folder / "poses.txt")]
    to_camera_0, projection, to_camera_2 = rigid(calibration["Tr"]), calibration["P2"].reshape(3, 4), np.eye(4)
    to_camera_2[:3, 3] = np.linalg.solve(projection[:, :3], projection[:, 3])
    mount = placement(np.linalg.inv(to_camera_2 @ to_camera_0))
    yield KITTI_START_NS, "/tf_static", messages.tf(0, ("velodyne", "camera", mount))
    yield from kitti_camera(folder, 2, "camera")
    scans = sorted((folder / "velodyne").iterdir())
    for number, (time_ns, pose, path) in enumerate(zip(kitti_times_ns(folder), poses, scans, strict=False)):
        place = placement(np.linalg.inv(poses[0] @ to_camera_0) @ pose @ to_camera_0)
        odometry = make("nav_msgs/Odometry", header=header(time_ns, "odom"), child_frame_id="velodyne")
        odometry.pose.pose = messages.pose(place[:3], place[3:])
        yield time_ns, "/odom", odometry
        points = np.fromfile(path, "<f4").reshape(-1, 4)
        yield time_ns, "/points", messages.cloud(header(time_ns, "velodyne"), points, is_odd=number % 2 == 1)


def euroc(folder: Path) -> Iterator[Record]:
    """One camera with its distortion, and the IMU."""
    text = (folder / "cam0/sensor.yaml").read_text()
    camera = YAML(typ="safe").load("\n".join(line for line in text.splitlines() if not line.startswith("%")))
    samples = rows(folder / "imu0/data.csv")
    yield int(samples[0][0]), "/tf_static", messages.tf(0, ("imu", "cam0", placement(rigid(camera["T_BS"]["data"]))))
    for stamp, *values in samples:
        rate, force = (vector(part) for part in np.array(values, float).reshape(2, 3))
        fields = {"header": header(int(stamp), "imu"), "angular_velocity": rate, "linear_acceleration": force}
        yield int(stamp), "/imu", make("sensor_msgs/Imu", **fields)
    for path in sorted((folder / "cam0/data").iterdir()):
        time_ns, calibration = int(path.stem), (camera["intrinsics"], camera["distortion_coefficients"])
        yield time_ns, "/cam0/camera_info", messages.camera_info(header(time_ns, "cam0"), (752, 480), *calibration)
        yield picture(time_ns, "/cam0/image_raw/compressed", "cam0", path)
