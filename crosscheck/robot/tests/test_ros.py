import io
import socket
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from command import noctule
from robot import messages
from robot.dds import LATCHED, SENSOR, Node
from robot.messages import header, make
from robot.process import running, wait_for
from robot.simulation import DEPTH, INFO, Plant, Simulation, TwistBase

FIXTURES = Path(__file__).parents[3] / "runtime/tests/fixtures"
DRIVING = {"topics.twist": "/cmd_vel", "ros.use_sim_time": True}
COLOR = "/camera/color/image_raw"
CAMERA = (64, 48), [50, 50, 31.5, 23.5]
STILL = {"pose.source": "tf", "enable.navigation": False, "labels.model": str(FIXTURES / "model-v1.onnx")}


def simulation_of(node, *overrides, kind="geometry_msgs/Twist"):
    return Simulation(node, Plant("henav-room", 3, *overrides), TwistBase(node, kind), slowness=1.5)


def diagnosis(node):
    node.take("/diagnostics")
    status = wait_for(lambda: node.take("/diagnostics"))[-1].status[0]
    return status, {pair.key: pair.value for pair in status.values}


def test_it_drives_and_flies_to_a_goal_and_publishes_what_it_saves(tmp_path):
    node = Node()
    node.subscribe("/noctule/path", "nav_msgs/Path")
    node.subscribe("/diagnostics", "diagnostic_msgs/DiagnosticArray")
    with running(tmp_path, DRIVING | {"output.maps": ["map.smap", "map.bt", "map.pgm"]}) as robot:
        simulation = simulation_of(node)
        goal = simulation.plant.goal
        simulation.run(1)
        assert simulation.base.count == 0
        simulation.set_goal(goal)
        assert simulation.run(90, lambda: simulation.is_at(goal))
        assert simulation.plant.state[9] > 0 and simulation.flight_steps > 50

        simulation.run(2)
        path = node.take("/noctule/path")[-1]
        end = path.poses[-1].pose.position
        assert path.header.frame_id == "odom" and np.allclose([end.x, end.y, end.z], goal, atol=0.3)
        status, _ = diagnosis(node)
        assert (status.name, status.message) == ("/noctule", "arrived")

        # The map is published with a reading, and a subscriber that comes later gets it too.
        time.sleep(5)
        simulation.run(0.1)
        time.sleep(1)
        node.subscribe("/noctule/octomap_binary", "octomap_msgs/Octomap", LATCHED)
        node.subscribe("/noctule/grid", "nav_msgs/OccupancyGrid", LATCHED)
        time.sleep(3)
        trees, grids = (node.take(f"/noctule/{name}") for name in ("octomap_binary", "grid"))
        # Maps that nobody has asked for do not pile up.
        assert 1 <= len(trees) <= 11
        tree, grid = trees[-1], grids[-1]
        assert robot.stop()["maps"] == ["map.smap", "map.bt", "map.pgm"]
    assert (tree.id, tree.binary, tree.resolution, tree.header.frame_id) == ("OcTree", True, 0.05, "odom")
    assert tree.data.tobytes() == (tmp_path / "map.bt").read_bytes().split(b"\ndata\n", 1)[1]
    cells, origin = grid.data.reshape(grid.info.height, grid.info.width), grid.info.origin.position
    rows, columns = np.nonzero(cells == 100)
    x_m = origin.x + (columns + 0.5) * grid.info.resolution
    # The room's cross wall stands at x = 0.
    assert set(np.unique(cells)) == {-1, 0, 100} and len(set(rows[np.abs(x_m) < 0.3])) > 60
    assert cells[int((goal[1] - origin.y) / 0.05), int((goal[0] - origin.x) / 0.05)] == 0
    noctule("convert", tmp_path / "map.smap", tmp_path / "again.bt")
    assert (tmp_path / "again.bt").read_bytes() == (tmp_path / "map.bt").read_bytes()


def test_a_lidar_and_a_stamped_twist_do_too(tmp_path):
    node, settings = Node(), {"topics.depth": "", "topics.scan": "/points", "ros.stamped_twist": True}
    with running(tmp_path, DRIVING | settings | {"navigation.inherits": "agrnav"}):
        simulation = simulation_of(node, "trial.sensor=lidar", kind="geometry_msgs/TwistStamped")
        simulation.run(1)
        simulation.set_goal(simulation.plant.goal)
        assert simulation.run(90, lambda: simulation.is_at(simulation.plant.goal)) and simulation.plant.state[9] > 0


def test_a_wheeled_robot_goes_round_and_never_lifts_off(tmp_path):
    node, wheeled = Node(), {"navigation.map.ceiling_m": 0.2, "navigation.perception.model": "none"}
    with running(tmp_path, DRIVING | wheeled):
        simulation, goal = simulation_of(node), [-4.6, -1.2, 0.2]
        simulation.set_goal(goal)
        assert simulation.run(40, lambda: simulation.is_at(goal)), simulation.plant.state
        # Someone else drives it away, and it stays there.
        simulation.run(1)
        simulation.base.velocity, count = [-0.5, 0, 0, 0], simulation.base.count
        simulation.run(1.2)
        assert simulation.base.count == count and not simulation.is_at(goal)
        simulation.base.velocity = [0, 0, 0, 0]
        simulation.run(1)
        simulation.set_goal(simulation.plant.goal)
        simulation.run(10)
    assert simulation.flight_steps == 0 and simulation.plant.state[9] > 0 and simulation.plant.state[0] < 0


@pytest.mark.parametrize("failure", ["sends_ranges", "sends_odometry", "stop", "stall", "sigterm", "is_sighted"])
def test_it_stops_the_base(tmp_path, failure):
    node = Node()
    node.advertise("/noctule/stop", "std_msgs/Bool")
    node.subscribe("/diagnostics", "diagnostic_msgs/DiagnosticArray")
    with running(tmp_path, DRIVING) as robot:
        simulation = simulation_of(node)
        simulation.run(1)
        simulation.set_goal(simulation.plant.goal)
        assert simulation.run(10, lambda: simulation.speed() > 1.2)
        if failure == "stop":
            node.publish("/noctule/stop", make("std_msgs/Bool", data=True))
        elif failure == "sigterm":
            robot.process.terminate()
            time.sleep(0.005)
            assert robot.stop()["maps"]
        elif failure == "stall":
            # Without its clock, the loop takes no step.
            time.sleep(0.6)
            assert simulation.base.order(None) == ["twist", 0, 0, 0, 0]
            return
        else:
            setattr(simulation, failure, False)
        simulation.run(2.5)
        assert simulation.speed() < 0.02 and simulation.plant.state[9] > 0
        if failure == "sigterm":
            return
        assert diagnosis(node)[0].level == 2
        simulation.plant.state = simulation.plant.ask("twist", 30, -0.8, 0, 0, 0)
        simulation.run(0.6)
        assert simulation.base.velocity == [0, 0, 0, 0]
        simulation.sends_ranges = simulation.sends_odometry = simulation.is_sighted = True
        if failure == "stop":
            simulation.set_goal(simulation.plant.goal)
            assert not simulation.run(2, lambda: simulation.speed() > 0.1) and robot.says("emergency stop is on")
            node.publish("/noctule/stop", make("std_msgs/Bool", data=False))
            simulation.run(0.2)
            simulation.set_goal(simulation.plant.goal)
        assert simulation.run(5, lambda: simulation.speed() > 0.5)


def test_a_goal_for_a_robot_that_was_killed_does_not_move_the_next(tmp_path):
    node = Node()
    with running(tmp_path, DRIVING) as robot:
        simulation = simulation_of(node)
        robot.process.kill()
        simulation.set_goal(simulation.plant.goal)
    time.sleep(0.3)
    with running(tmp_path, DRIVING) as robot:
        simulation.run(3)
        assert simulation.base.count == 0 and robot.stop()["frames"] > 10


class StillCamera:
    """It looks at a wall 2 m away."""

    def __init__(self, color_topic):
        self.node, self.topic = Node(), color_topic
        self.pixels = np.random.default_rng(0).integers(0, 256, (6, 8, 3), np.uint8).repeat(8, 0).repeat(8, 1)
        kind = "sensor_msgs/CompressedImage" if color_topic.endswith("compressed") else "sensor_msgs/Image"
        for topic, name in [(color_topic, kind), (DEPTH, "sensor_msgs/Image"), (INFO, "sensor_msgs/CameraInfo")]:
            self.node.advertise(topic, name, SENSOR)
        self.node.advertise("/tf_static", "tf2_msgs/TFMessage", LATCHED)
        self.node.advertise("/noctule/model", "std_msgs/String")
        self.node.subscribe("/noctule/labels", "sensor_msgs/Image")
        self.node.subscribe("/noctule/cloud", "sensor_msgs/PointCloud2", SENSOR)
        links = ("odom", "base_link", [0, 0, 0, 0, 0, 0, 1]), ("base_link", "camera", [0, 0, 1, -0.5, 0.5, -0.5, 0.5])
        self.node.publish("/tf_static", messages.tf(0, *links))
        wait_for(lambda: not self.node.unmatched())

    def send(self, color=None):
        head = header(time.time_ns(), "camera")
        self.node.publish(INFO, messages.camera_info(head, *CAMERA))
        self.node.publish(self.topic, color(head) if color else messages.image(head, self.pixels, "rgb8"))
        self.node.publish(DEPTH, messages.image(head, np.full((48, 64), 2000, ">u2"), "16UC1", padding=3))

    def labels(self, color=None):
        time.sleep(0.3)
        self.node.take("/noctule/labels")
        image = wait_for(lambda: self.send(color) or time.sleep(0.1) or self.node.take("/noctule/labels"))[-1]
        assert (image.encoding, image.header.frame_id) == ("mono8", "camera")
        return image.data.reshape(image.height, image.width)

    def predicted(self, folder, model):
        Image.fromarray(self.pixels).save(folder / "view.png")
        noctule("predict", model, folder / "view.png", "-o", folder / model.stem)
        return np.array(Image.open(folder / model.stem / "view.png"))


def test_labels_are_those_of_predict_whatever_the_encoding(tmp_path):
    with running(tmp_path, STILL | {"topics.color": COLOR}):
        camera = StillCamera(COLOR)
        expected, rgb = camera.predicted(tmp_path, FIXTURES / "model-v1.onnx"), camera.pixels
        assert len(np.unique(expected)) > 1
        opaque = np.full((48, 64, 1), 255, np.uint8)
        for encoding, pixels in {
            "rgb8": rgb,
            "bgr8": rgb[..., ::-1],
            "bgra8": np.dstack([rgb[..., ::-1], opaque]),
        }.items():
            labels = camera.labels(lambda head, p=pixels, e=encoding: messages.image(head, p, e, padding=5))
            assert np.array_equal(labels, expected), encoding
        cloud = wait_for(lambda: camera.node.take("/noctule/cloud"))[-1]
    assert [(field.name, field.offset) for field in cloud.fields][2:] == [("z", 8), ("rgb", 12), ("label", 16)]
    assert np.array_equal(cloud.data.view("<u4").reshape(48, 64, 5)[..., 4], expected)
    assert np.allclose(cloud.data.view("<f4").reshape(-1, 5)[0, :3], [-1.26, -0.94, 2])


def test_a_good_model_is_swapped_in_and_a_bad_one_refused(tmp_path):
    (tmp_path / "cut.onnx").write_bytes((FIXTURES / "model-v1.onnx").read_bytes()[:-100])
    with running(tmp_path, STILL | {"topics.color": f"{COLOR}/compressed", "labels.model": "none"}) as robot:
        camera, file = StillCamera(f"{COLOR}/compressed"), io.BytesIO()
        Image.fromarray(camera.pixels).save(file, "png")
        for name, answer in [(FIXTURES / "model-v1.onnx", "now using"), ("cut.onnx", "cut.onnx is refused")]:
            camera.node.publish("/noctule/model", make("std_msgs/String", data=str(name)))
            wait_for(lambda text=answer: robot.says(text))
            labels = camera.labels(lambda head: messages.compressed(head, file.getvalue(), "png"))
            assert np.array_equal(labels, camera.predicted(tmp_path, FIXTURES / "model-v1.onnx"))
        result = robot.stop()
    assert (result["swapped_models"], result["refused_models"]) == (1, 1)


def test_the_planners_model_is_swapped_on_the_way(tmp_path):
    node = Node()
    node.advertise("/noctule/model", "std_msgs/String")
    with running(tmp_path, DRIVING) as robot:
        simulation = simulation_of(node)
        simulation.set_goal(simulation.plant.goal)
        for name, answer in [("missing.onnx", "missing.onnx is refused"), ("sconet", "now using the model sconet")]:
            simulation.run(1)
            node.publish("/noctule/model", make("std_msgs/String", data=name))
            assert simulation.run(10, lambda text=answer: robot.says(text))
        assert simulation.run(90, lambda: simulation.is_at(simulation.plant.goal)) and simulation.plant.state[9] > 0


def test_a_flood_is_dropped_and_counted_and_bad_messages_do_no_harm(tmp_path):
    with running(tmp_path, STILL | {"topics.color": COLOR, "map.voxel_m": 0.005, "map.max_range_m": 3}) as robot:
        camera = StillCamera(COLOR)
        camera.labels()
        short = messages.image(header(time.time_ns(), "camera"), np.zeros((2, 2), "<u2"), "16UC1")
        short.height = 4000
        camera.node.publish(DEPTH, short)
        wait_for(lambda: robot.says("cannot hold"))
        for _ in range(2000):
            camera.send()
        camera.labels()
        result = robot.stop()
    assert result["dropped_frames"] + result["dropped_map_frames"] > result["mapped_frames"] > 0
    assert result["bad_messages"] >= 1 and result["peak_mb"] < 500


def answers(address, port):
    """Whether a UDP port takes a packet; a closed one sends it back as an error."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((address, port))
        probe.settimeout(0.3)
        probe.send(b"hello")
        with pytest.raises((TimeoutError, ConnectionRefusedError)) as outcome:
            probe.recv(1)
    return outcome.type is TimeoutError


@pytest.mark.parametrize("network", ["loopback", "all"])
def test_it_listens_beyond_loopback_only_if_told_to(tmp_path, network):
    # Both ends of this cable are in the test's own namespace.
    for command in ["link add near type veth peer name far", "address add 192.0.2.1/24 dev near", "link set near up"]:
        subprocess.run(["ip", *command.split()], check=True)
    try:
        with running(tmp_path, {"ros.network": network, "ros.domain": 5}) as robot:
            listing = subprocess.run(["ss", "-Hanptu"], capture_output=True, text=True, check=True).stdout
            own = [line.split()[4] for line in listing.splitlines() if f"pid={robot.process.pid}," in line]
            assert len(own) >= 3
            assert all(name.startswith(("127.0.0.1:", "0.0.0.0%lo:")) for name in own) == (network == "loopback")
            discovery_port = 7400 + 250 * 5 + 10
            assert answers("127.0.0.1", discovery_port) and answers("192.0.2.1", discovery_port) == (network == "all")
    finally:
        subprocess.run(["ip", "link", "delete", "near"], check=True)


def test_by_default_nothing_is_published_for_a_vehicle(tmp_path):
    node = Node()
    with running(tmp_path, {"ros.use_sim_time": True}):
        base = TwistBase(Node())
        node.subscribe("/noctule/path", "nav_msgs/Path")
        simulation = Simulation(node, Plant("henav-room", 3), base, slowness=1.5)
        simulation.set_goal(simulation.plant.goal)
        assert simulation.run(10, lambda: any(len(path.poses) > 10 for path in node.take("/noctule/path")))
        assert base.node.unmatched() == ["/cmd_vel"] and base.count == 0
