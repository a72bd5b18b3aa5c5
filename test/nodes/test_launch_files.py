"""Each launch file under the real `ros2 launch`. They run the package that colcon has installed."""

import json
import os
import shutil
import signal
import subprocess
from contextlib import contextmanager

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")
pytest.importorskip("launch_ros", reason="ros2 launch is not installed: PyPI's ROS wheels lack it")

from ament_index_python.packages import get_packages_with_prefixes
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rcl_interfaces.srv import GetParameters
from robot_bag import write_bag
from ros_graph import TIMEOUT_S, TRUTH, Feed
from sensor_msgs.msg import Image
from std_srvs.srv import Trigger

from se_slam_ros.files.pose_file import read_trajectory
from se_slam_ros.nodes.backend.view import LATCHED
from se_slam_ros.outputs.evaluation import evaluate

pytestmark = pytest.mark.skipif(
    not (shutil.which("ros2") and "se_slam_ros" in get_packages_with_prefixes()),
    reason="se_slam_ros is not in a sourced colcon workspace",
)


@contextmanager
def launched(name, **arguments):
    words = [f"{key}:={value}" for key, value in ({"rviz": "false"} | arguments).items()]
    command = ["ros2", "launch", "--noninteractive", "se_slam_ros", f"{name}.launch.py", *words]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)


def tracked(folder):
    return json.loads((folder / "report.json").read_text())["tracked"]


def test_a_bag_is_mapped_and_all_ends_with_it(local_ros, short_walk, tmp_path):
    bag = write_bag(tmp_path / "a bag", short_walk)
    with launched("bag", bag=bag, output=tmp_path / "out", rate=100, namespace="robot") as launch:
        assert launch.wait(TIMEOUT_S) == 0
    assert tracked(tmp_path / "out") == 60
    assert evaluate(read_trajectory(tmp_path / "out" / "trajectory.tum"), TRUTH).rmse < 0.01


def test_a_video_file_stands_in_for_the_device(local_ros, short_video, tmp_path):
    video, calibration = short_video
    with launched("camera", device=video, calibration=calibration, output=tmp_path / "out") as launch:
        assert launch.wait(TIMEOUT_S) == 0
    assert tracked(tmp_path / "out") > 10


@pytest.mark.parametrize("name", ["slam", "camera"])
def test_an_existing_topic_is_mapped_in_a_namespace_until_ctrl_c(graph, tmp_path, name):
    arguments = {"namespace": "robot", "image": "camera/image_color", "map": tmp_path / "saved.seslam"}
    with launched(name, output=tmp_path / "out", **arguments):
        feed = Feed(graph, "/robot", kind=Image, topic="camera/image_color")
        feed.connect()
        feed.play(range(40), backend=True)
        assert graph.call(Trigger, "/robot/se_slam/save_map").success
    assert tracked(tmp_path / "out") == 40
    assert (tmp_path / "saved.seslam").exists()


@pytest.mark.parametrize(("kind", "images"), [("stereo", "rig/right/image_rect"), ("depth", "rig/depth/image_raw")])
def test_a_second_source_is_read_from_its_topic_and_the_camera_info_beside_it(graph, kind, images):
    with launched("slam", nodes="tracking", **{kind: images}):
        graph.until(lambda: graph.probe.count_subscribers(f"/{images.rpartition('/')[0]}/camera_info"))
        assert graph.call(GetParameters, "tracking_node/get_parameters", names=[f"use_{kind}"]).values[0].bool_value
        graph.probe.create_publisher(Image, images, 2)
        graph.until(lambda: graph.probe.count_subscribers(f"/{images}"))


def test_a_refused_parameter_ends_the_launch(local_ros, tmp_path, capfd):
    (tmp_path / "bad.yaml").write_text("/**: {ros__parameters: {edgepoints: 3}}")
    with launched("slam", params_file=tmp_path / "bad.yaml", nodes="tracking") as launch:
        assert launch.wait(TIMEOUT_S) == 1
    assert capfd.readouterr().out.count("'edgepoints' is 3") == 1


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("bag", {"bag": "nowhere.mcap"}, "does not exist"),
        ("bag", {"bag": __file__, "rate": "fast"}, "'fast'"),
        ("nav2", {"nav2_params_file": "nowhere.yaml"}, "is no file"),
        ("nav2", {}, "nav2_bringup is not installed"),
        ("slam", {"rviz": "true"}, "rviz2 is not installed"),
    ],
)
def test_a_launch_that_cannot_work_starts_nothing(local_ros, capfd, name, arguments, words):
    if (package := words.split()[0]) in get_packages_with_prefixes():
        pytest.skip(f"{package} is installed")
    with launched(name, **arguments) as launch:
        assert launch.wait(TIMEOUT_S) == 1
    output = "".join(capfd.readouterr())
    assert words in output and "process started" not in output


def test_a_bag_that_cannot_be_played_fails_the_launch(local_ros):
    with launched("bag", bag=__file__, nodes=",") as launch:
        assert launch.wait(TIMEOUT_S) == 1


@pytest.fixture
def stand_in_for_nav2(tmp_path, monkeypatch):
    """A `nav2_bringup` that shows what it is given."""
    index, folder = tmp_path / "share/ament_index/resource_index/packages", tmp_path / "share/nav2_bringup/launch"
    index.mkdir(parents=True), folder.mkdir(parents=True), (index / "nav2_bringup").touch()
    (folder / "navigation_launch.py").write_text(
        "from launch import LaunchDescription, actions\n"
        "names = 'params_file', 'use_sim_time', 'namespace', 'ros_namespace', 'ros_remaps'\n"
        "def show(context): print(*map(context.launch_configurations.get, names), flush=True)\n"
        "def generate_launch_description(): return LaunchDescription([actions.OpaqueFunction(function=show)])\n"
    )
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=":")


def test_nav2_is_started_with_its_own_parameters_in_our_namespace(graph, stand_in_for_nav2, capfd):
    with launched("nav2", use_sim_time="true", nodes="backend", namespace="robot"):
        graph.until(lambda: graph.probe.count_publishers("/robot/map"))
    output = capfd.readouterr().out
    assert "config/nav2.yaml true robot /robot [('/se_slam/obstacles', '/robot/se_slam/obstacles')" in output


@pytest.mark.parametrize(("in_file", "argument", "rate"), [("", None, 0.4), (0.0, None, 0.0), (0.0, 0.2, 0.2)])
def test_an_argument_beats_the_file_and_that_the_default_turn(
    graph, stand_in_for_nav2, tmp_path, in_file, argument, rate
):
    line = "" if in_file == "" else f", search_turn_rate: {in_file}"
    (tmp_path / "mine.yaml").write_text(f"/**: {{ros__parameters: {{map_frame: map{line}}}}}")
    given = {} if argument is None else {"search_turn_rate": argument}
    with launched("nav2", params_file=tmp_path / "mine.yaml", nodes="tracking", auto_activate="false", **given):
        graph.says("tracking", "paused")
        answer = graph.call(GetParameters, "tracking_node/get_parameters", names=["search_turn_rate"])
    assert answer.values[0].double_value == rate


def test_the_demos_robot_drives_and_its_map_grows(graph, stand_in_for_nav2):
    commands = graph.probe.create_publisher(TwistStamped, "cmd_vel", 1)
    odometry, maps, forwards = (
        graph.listen(Odometry, "odom"),
        graph.listen(OccupancyGrid, "map", LATCHED),
        TwistStamped(),
    )
    forwards.twist.linear.x = 0.3
    with launched("demo", domain=os.environ["ROS_DOMAIN_ID"]):
        graph.says("tracking", "in metres")
        free = graph.until(lambda: maps and maps[-1].data.count(0))
        graph.until(lambda: commands.publish(forwards) or maps[-1].data.count(0) > free + 50)
    assert odometry[-1].pose.pose.position.x > 0.1
