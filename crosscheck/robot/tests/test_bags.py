import os
import time
from pathlib import Path

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from command import noctule
from robot import bags
from robot.dds import LATCHED, RELIABLE, Node
from robot.messages import header, make, stamp
from robot.process import replay, running, wait_for

MODEL = Path(__file__).parents[3] / "runtime/tests/fixtures/model-v1.onnx"
TUM = "tum_rgbd/rgbd_dataset_freiburg1_rpy"
TUM_TOPICS = {"topics.depth": "/camera/depth/image", "topics.color": "/camera/rgb/image_color/compressed"}
NOTHING_BUT_POSES = {"enable.map": False, "enable.navigation": False, "topics.depth": ""}


def real(name):
    if "NOCTULE_DATA" not in os.environ:
        pytest.skip("NOCTULE_DATA is not set")
    return Path(os.environ["NOCTULE_DATA"]) / name


def map_bytes(sequence, path, *flags):
    noctule("map", sequence, "-o", path, *flags)
    return path.read_bytes()


def trajectory(sequence, path):
    noctule("slam", sequence, "-o", path)
    return np.loadtxt(path)


@pytest.fixture(scope="module")
def tum_bag(tmp_path_factory):
    return bags.write(tmp_path_factory.mktemp("tum") / "bag", bags.tum(real(TUM)), is_compressed=True)


@pytest.mark.parametrize("flags", [[], ["--model", MODEL], ["--kind", "tsdf", "--frames", ":30"]])
def test_a_tum_bag_gives_the_folders_map(tum_bag, tmp_path, flags):
    own = map_bytes(tum_bag, tmp_path / "bag.smap", *flags)
    assert len(own) > 10_000 and own == map_bytes(real(TUM), tmp_path / "folder.smap", *flags)


def test_a_tum_bag_gives_the_folders_trajectory(tum_bag, tmp_path):
    own = trajectory(tum_bag, tmp_path / "bag.txt")
    assert len(own) > 100 and np.array_equal(own, trajectory(real(TUM), tmp_path / "folder.txt"))


def test_replay_gives_the_folders_tum_map(tum_bag, tmp_path):
    poses = {"pose.source": "tf", "frames.world": "world", "frames.body": "camera", "enable.navigation": False}
    result = replay("robot", tum_bag, TUM_TOPICS | poses, "-o", tmp_path / "robot.bt")
    assert result["mapped_frames"] == 120 and result["dropped_frames"] == result["dropped_map_frames"] == 0
    assert (tmp_path / "robot.bt").read_bytes() == map_bytes(real(TUM), tmp_path / "folder.bt")


def test_replay_finds_its_own_poses_with_the_slam(tum_bag, tmp_path):
    files = "-o", tmp_path / "map.bt", "--trajectory", tmp_path / "poses.txt"
    assert replay("robot-mapper", tum_bag, TUM_TOPICS | {"frames.body": "camera"}, *files)["mapped_frames"] > 100
    assert noctule("score", tmp_path / "poses.txt", real(TUM) / "groundtruth.txt")["ate_m"] < 0.03


def test_a_kitti_bag_gives_the_folders_labelled_map_and_so_does_replay(tmp_path):
    folder = real("semantickitti/dataset/sequences/08")
    bag = bags.write(tmp_path / "bag", bags.kitti_scans(folder))
    expected = map_bytes(folder, tmp_path / "folder.ot", "--model", MODEL)
    assert len(expected) > 10**6 and map_bytes(bag, tmp_path / "bag.ot", "--model", MODEL) == expected
    topics = {"topics.depth": "", "topics.scan": "/points", "topics.color": "/camera_2/image_rect/compressed"}
    rest = {"frames.body": "velodyne", "labels.model": str(MODEL), "enable.navigation": False}
    replay("robot", bag, topics | rest, "-o", tmp_path / "robot.ot")
    assert (tmp_path / "robot.ot").read_bytes() == expected


def test_a_stereo_bag_gives_the_folders_trajectory(tmp_path):
    folder = next(real("kitti_odometry").rglob("calib.txt")).parent
    numbers = (0, 1) if (folder / "image_0").exists() else (2, 3)
    bag = bags.write(tmp_path / "bag", [row for n in numbers for row in bags.kitti_camera(folder, n, "camera")])
    own, expected = trajectory(bag, tmp_path / "bag.txt"), trajectory(folder, tmp_path / "folder.txt")
    assert np.linalg.norm(own[-1, 1:4]) > 20 and np.abs(own[:, 1:4] - expected[:, 1:4]).max() < 0.01


def test_a_camera_and_an_imu_are_tracked_by_slam_and_by_replay(tmp_path):
    folder = next(real("euroc").rglob("cam0")).parent
    bag = bags.write(tmp_path / "bag", bags.euroc(folder))
    trajectory(bag, tmp_path / "slam.txt")
    assert noctule("score", tmp_path / "slam.txt", folder)["ate_m"] < 0.04
    sensors = {"pose.source": "estimator", "topics.color": "/cam0/image_raw/compressed", "topics.imu": "/imu"}
    replay("robot", bag, NOTHING_BUT_POSES | sensors | {"frames.body": "cam0"}, "--trajectory", tmp_path / "robot.txt")
    assert len(np.loadtxt(tmp_path / "robot.txt")) > 30
    assert noctule("score", tmp_path / "robot.txt", folder)["ate_m"] < 0.04


def test_a_recording_that_is_played_over_dds_is_tracked_too(tmp_path):
    folder, node = next(real("euroc").rglob("cam0")).parent, Node()
    records = sorted(bags.euroc(folder), key=lambda record: record[0])
    pictures_ns = [time_ns for time_ns, topic, _ in records if topic.endswith("compressed")]
    sensors = {"pose.source": "estimator", "topics.color": "/cam0/image_raw/compressed", "topics.imu": "/imu"}
    rest = {"topics.fix": "/fix", "frames.body": "cam0", "ros.use_sim_time": True, "ros.reliable_sensors": True}
    with running(tmp_path, NOTHING_BUT_POSES | sensors | rest) as robot:
        for topic, kind in {topic: message.__msgtype__ for _, topic, message in records}.items():
            node.advertise(topic, kind, LATCHED if topic == "/tf_static" else RELIABLE)
        node.advertise("/clock", "rosgraph_msgs/Clock")
        node.advertise("/fix", "sensor_msgs/NavSatFix")
        node.subscribe("/noctule/odometry", "nav_msgs/Odometry")
        node.subscribe("/tf", "tf2_msgs/TFMessage")
        wait_for(lambda: not node.unmatched())
        for time_ns, topic, message in records:
            if topic == "/tf_static" or pictures_ns[0] - 10**9 < time_ns <= pictures_ns[-1]:
                node.publish("/clock", make("rosgraph_msgs/Clock", clock=stamp(time_ns)))
                node.publish(topic, message)
                time.sleep(0.008)
            if topic.endswith("camera_info"):
                fix = make("sensor_msgs/NavSatFix", header=header(time_ns, "imu"))
                fix.status.status = -1
                node.publish("/fix", fix)
        odometry, links = node.take("/noctule/odometry"), node.take("/tf")
        assert robot.stop()["bad_messages"] == 0
    assert {(m.transforms[0].header.frame_id, m.transforms[0].child_frame_id) for m in links} == {("odom", "imu")}
    with (tmp_path / "poses.txt").open("w") as file:
        for message in odometry:
            place, turn, when = message.pose.pose.position, message.pose.pose.orientation, message.header.stamp
            print(f"{when.sec}.{when.nanosec:09}", place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w, file=file)
    assert len(odometry) > 30 and noctule("score", tmp_path / "poses.txt", folder)["ate_m"] < 0.04


def test_a_nav2_recording_gives_the_poses_that_rosbags_reads(tmp_path):
    bag = real("rosbag2/nav2_turtlebot.mcap")
    with AnyReader([bag]) as reader:
        topic = next(c for c in reader.connections if c.msgtype == "nav_msgs/msg/Odometry")
        odometry = [reader.deserialize(data, topic.msgtype) for _, _, data in reader.messages([topic])]
    expected = {
        round(m.header.stamp.sec + m.header.stamp.nanosec / 1e9, 4): [m.pose.pose.position.x, m.pose.pose.position.y]
        for m in odometry
    }
    frames = {"topics.odometry": topic.topic, "frames.body": odometry[0].child_frame_id}
    replay("robot", bag, NOTHING_BUT_POSES | frames, "--trajectory", tmp_path / "poses.txt")
    own = np.loadtxt(tmp_path / "poses.txt")
    assert len(own) > 0.9 * len(expected)
    assert np.allclose(own[:, 1:3], [expected[round(time_s, 4)] for time_s in own[:, 0]], atol=1e-5)
