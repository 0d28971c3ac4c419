"""ROS 2 messages from the definitions that `rosbags` ships, so that none of their layout is ours."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.base import Nodetype

STORE = get_typestore(Stores.ROS2_JAZZY)
STORE.register(
    get_types_from_msg(
        "std_msgs/Header header\nbool binary\nstring id\nfloat64 resolution\nint8[] data", "octomap_msgs/msg/Octomap"
    )
)
FLOAT32, FLOAT64 = 7, 8


def full_name(name: str) -> str:
    return name if "/msg/" in name else name.replace("/", "/msg/")


def empty(kind: Any, details: Any) -> Any:
    if kind == Nodetype.NAME:
        return make(details)
    if kind == Nodetype.BASE:
        return "" if details[0] == "string" else 0
    (inner_kind, inner), count = details
    return [] if inner_kind == Nodetype.NAME else np.zeros(count if kind == Nodetype.ARRAY else 0, inner[0])


def make(name: str, /, **given: Any) -> Any:
    """A message such as `std_msgs/Bool`, with zeros in the fields that are not given."""
    fields = STORE.fielddefs[full_name(name)][1]
    return STORE.types[full_name(name)](**{key: empty(*field) for key, field in fields} | given)


def stamp(time_ns: int) -> Any:
    return make("builtin_interfaces/Time", sec=time_ns // 10**9, nanosec=time_ns % 10**9)


def header(time_ns: int, frame: str) -> Any:
    return make("std_msgs/Header", stamp=stamp(time_ns), frame_id=frame)


def vector(values: ArrayLike, kind: str = "Vector3") -> Any:
    return make(f"geometry_msgs/{kind}", **dict(zip("xyzw", np.asarray(values).tolist(), strict=False)))


def pose(position: ArrayLike, quaternion: ArrayLike = (0, 0, 0, 1)) -> Any:
    return make("geometry_msgs/Pose", position=vector(position, "Point"), orientation=vector(quaternion, "Quaternion"))


def tf(time_ns: int, *links: tuple[str, str, ArrayLike]) -> Any:
    """Each link is a parent, a child, and the child's position and quaternion."""
    transforms = []
    for parent, child, numbers in links:
        position, quaternion = np.split(np.asarray(numbers, float), [3])
        motion = make(
            "geometry_msgs/Transform", translation=vector(position), rotation=vector(quaternion, "Quaternion")
        )
        fields = {"header": header(time_ns, parent), "child_frame_id": child, "transform": motion}
        transforms.append(make("geometry_msgs/TransformStamped", **fields))
    return make("tf2_msgs/TFMessage", transforms=transforms)


def image(head: Any, pixels: NDArray[Any], encoding: str, padding: int = 0) -> Any:
    rows = np.ascontiguousarray(pixels).view(np.uint8).reshape(len(pixels), -1)
    rows = np.pad(rows, [(0, 0), (0, padding)], constant_values=77)
    shape = {"height": pixels.shape[0], "width": pixels.shape[1], "step": rows.shape[1]}
    is_big = int(pixels.dtype.byteorder == ">")
    return make("sensor_msgs/Image", header=head, encoding=encoding, is_bigendian=is_big, data=rows.ravel(), **shape)


def compressed(head: Any, data: bytes, form: str) -> Any:
    return make("sensor_msgs/CompressedImage", header=head, format=form, data=np.frombuffer(data, np.uint8))


def camera_info(head: Any, size: tuple[int, int], intrinsics: ArrayLike, lens: ArrayLike = (), shift: float = 0) -> Any:
    """`shift` is P's fourth number, which holds a stereo pair's baseline."""
    fx, fy, cx, cy = np.asarray(intrinsics, float)
    matrices = {
        "k": np.array([fx, 0, cx, 0, fy, cy, 0, 0, 1]),
        "r": np.eye(3).ravel(),
        "p": np.array([fx, 0, cx, shift, 0, fy, cy, 0, 0, 0, 1, 0]),
        "d": np.asarray(lens, float),
    }
    shape = {"width": size[0], "height": size[1]}
    return make("sensor_msgs/CameraInfo", header=head, distortion_model="plumb_bob", **shape, **matrices)


def cloud(head: Any, points: NDArray[Any], *, is_odd: bool = False) -> Any:
    """An odd one has big-endian doubles in another order, with gaps between them."""
    offsets, kind, step = ({"z": 3, "x": 12, "y": 24}, ">f8", 35) if is_odd else ({"x": 0, "y": 4, "z": 8}, "<f4", 16)
    layout = {"names": list(offsets), "offsets": list(offsets.values()), "formats": [kind] * 3, "itemsize": step}
    records: Any = np.zeros(len(points), np.dtype(layout))  # type: ignore[call-overload]
    records["x"], records["y"], records["z"] = points[:, :3].T
    datatype = FLOAT64 if is_odd else FLOAT32
    fields = [make("sensor_msgs/PointField", name=n, offset=o, datatype=datatype, count=1) for n, o in offsets.items()]
    shape = {"height": 1, "width": len(points), "point_step": step, "row_step": step * len(points)}
    data = np.frombuffer(records.data.tobytes(), np.uint8)
    return make("sensor_msgs/PointCloud2", header=head, fields=fields, is_bigendian=is_odd, data=data, **shape)
