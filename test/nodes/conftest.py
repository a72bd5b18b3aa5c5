import cv2
import pytest

from se_slam_ros.demo.processes import local_environment
from se_slam_ros.demo.room import make_room
from se_slam_ros.demo.sequence import RATE, SMALL_CAMERA, walk, write_sequence
from se_slam_ros.inputs.recording import open_recording


@pytest.fixture
def local_ros(tmp_path, monkeypatch):
    """ROS traffic of this test and its children stays on this host, in a domain of its own."""
    for name, value in local_environment(tmp_path / "ros_home").items():
        monkeypatch.setenv(name, value)


@pytest.fixture
def graph(local_ros, tmp_path):
    from ros_graph import Graph

    graph = Graph(tmp_path)
    yield graph
    graph.close()


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("se_slam_ros.nodes.diagnostics.PATIENCE_S", 0.2)


@pytest.fixture(scope="session")
def short_walk(tmp_path_factory):
    """An EuRoC folder of 60 small images."""
    folder = tmp_path_factory.mktemp("short_walk")
    write_sequence(folder, make_room(), SMALL_CAMERA, walk(60))
    return folder


@pytest.fixture(scope="session")
def short_video(short_walk):
    """The same images as a video file, and their calibration."""
    path = short_walk.with_name("walk.avi")
    video = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"MJPG"), RATE, (SMALL_CAMERA.width, SMALL_CAMERA.height))
    for frame in open_recording(short_walk):
        video.write(cv2.cvtColor(frame.image, cv2.COLOR_GRAY2BGR))
    video.release()
    return path, short_walk / "mav0" / "cam0" / "sensor.yaml"
