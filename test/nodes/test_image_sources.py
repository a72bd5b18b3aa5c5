"""The player, the video device, and what it takes for their images to arrive."""

import sys
import time
from pathlib import Path
from subprocess import Popen
from unittest import mock

import cv2
import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.utilities import get_rmw_implementation_identifier
from robot_bag import write_bag
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from se_slam_ros.demo.sequence import SMALL_CAMERA, stamp_ns
from se_slam_ros.errors import InputError
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.calibration.reader import camera_from_info
from se_slam_ros.inputs.images import decode_image
from se_slam_ros.nodes.backend.node import BackendNode
from se_slam_ros.nodes.conversions import stamp_of, to_camera_info, to_octets
from se_slam_ros.nodes.loop_closure import LoopClosureNode
from se_slam_ros.nodes.sources.camera import CameraNode
from se_slam_ros.nodes.sources.player import PlayerNode
from se_slam_ros.nodes.tracking.decoding import BRIDGED, Decoder
from se_slam_ros.nodes.tracking.node import TrackingNode

LARGE_CAMERA = """
import array, time, rclpy, rclpy.qos, sensor_msgs.msg
rclpy.init()
node = rclpy.create_node("large")
publisher = node.create_publisher(sensor_msgs.msg.Image, "large", rclpy.qos.qos_profile_sensor_data)
image = sensor_msgs.msg.Image(data=array.array("B", bytes(1280 * 720 * 3)))
for image.header.stamp.sec in range(2400):
    publisher.publish(image)
    time.sleep(0.1)
"""


def test_the_lossless_player_gives_every_image_of_a_bag_with_its_clock_and_odometry(graph, short_walk, tmp_path):
    for kind in (TrackingNode, BackendNode, LoopClosureNode):
        graph.start(kind, use_sim_time=True)
    poses, odometry = graph.listen(PoseStamped, "se_slam/pose"), graph.listen(Odometry, "odom")
    clock, infos = graph.listen(Clock, "/clock"), graph.listen(CameraInfo, "camera/camera_info")
    player = graph.spawn("player", input=write_bag(tmp_path / "bag", short_walk), lossless=True, rate=1000)
    graph.until(lambda: player.process.poll() is not None)
    assert player.process.returncode == 0
    graph.fresh_status("backend")  # with TF, it counts some frames twice: the camera refutes these wheels
    assert graph.nodes[1]._backend.trajectory().stamps_ns.tolist() == [stamp_ns(index) for index in range(60)]
    assert "use_sim_time" not in graph.status("tracking")["message"]
    assert stamp_of(poses[-1]) == stamp_of(odometry[-1]) == stamp_ns(59)
    assert clock[-1].clock == poses[-1].header.stamp
    assert (odometry[-1].child_frame_id, odometry[-1].pose.pose.position.x) == ("base_link", pytest.approx(0.59))
    assert (infos[-1].header.frame_id, camera_from_info(infos[-1]).fx) == ("lens", SMALL_CAMERA.fx)


def test_a_video_file_stands_in_for_a_device(graph, short_video):
    video, calibration = short_video
    images, infos = graph.listen(Image, "camera/image_raw"), graph.listen(CameraInfo, "camera/camera_info")
    camera = graph.spawn("camera", device=video, calibration=calibration)
    graph.until(lambda: camera.process.poll() is not None and images and infos)
    assert camera.process.returncode == 0
    assert decode_image(images[-1]).shape == (infos[-1].height, infos[-1].width) == (240, 376)
    assert (np.diff([stamp_of(image) for image in images]) > 0).all()


def test_a_device_is_set_up_and_its_images_keep_the_drivers_stamps(graph, short_video, tmp_path, monkeypatch):
    """A stand-in for V4L2, whose images have waited for 0.3 s."""
    settings, device = {}, mock.Mock()
    device.set = lambda key, value: settings.update({key: value}) or True
    device.get = lambda key: 1e3 * (time.monotonic() - 0.3) if key == cv2.CAP_PROP_POS_MSEC else settings[key]
    device.retrieve.return_value = True, np.zeros((120, 188, 3), np.uint8)
    monkeypatch.setattr(cv2, "VideoCapture", lambda *_: device)
    node = graph.start(CameraNode, device=tmp_path, calibration=short_video[1], width=188, frame_rate=15, exposure_ms=8)
    asked = [settings[key] for key in (cv2.CAP_PROP_FRAME_HEIGHT, cv2.CAP_PROP_FPS, cv2.CAP_PROP_EXPOSURE)]
    assert asked == [120, 15, 80]
    with mock.patch.object(node._output, "publish") as publish:
        before_ns = time.time_ns()
        node._publish_next()
    assert before_ns - 301_000_000 < publish.call_args.args[0] < time.time_ns() - 299_000_000
    infos = graph.listen(CameraInfo, "camera/camera_info")
    device.retrieve.return_value = True, np.zeros((60, 94, 3), np.uint8)  # it has chosen another size
    graph.until(lambda: infos, retry=node._publish_next)
    assert camera_from_info(infos[0]).fx == pytest.approx(SMALL_CAMERA.fx / 4)


@pytest.mark.parametrize("side", [{"width": 640}, {"height": 360}], ids=["width", "height"])
def test_one_side_keeps_a_devices_shape_and_another_size_is_reported(graph, tmp_path, monkeypatch, capfd, side):
    settings, device = {cv2.CAP_PROP_FRAME_WIDTH: 1280, cv2.CAP_PROP_FRAME_HEIGHT: 720}, mock.Mock()
    device.set, device.get = settings.__setitem__, lambda key: settings.get(key, 0)
    device.retrieve.return_value = True, np.zeros((480, 640, 3), np.uint8)
    monkeypatch.setattr(cv2, "VideoCapture", lambda *_: device)
    node = graph.start(CameraNode, device=tmp_path, calibrate=True, **side)
    assert (settings[cv2.CAP_PROP_FRAME_WIDTH], settings[cv2.CAP_PROP_FRAME_HEIGHT]) == (640, 360)
    node._publish_next()
    assert "gives images of 640x480, not 640x360" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("kind", "parameters", "words"),
    [
        (PlayerNode, {}, "set 'input'"),
        (PlayerNode, {"input": "nowhere.mcap"}, "nowhere.mcap does not exist"),
        (CameraNode, {}, "set 'calibration' to a file, or set 'calibrate'"),
        (CameraNode, {"device": "nowhere", "calibration": True}, "plug the camera in"),
        (CameraNode, {"width": 640, "height": 480, "calibration": True}, "another shape"),
        (CameraNode, {"device": __file__, "calibration": True}, "cannot open"),
    ],
)
def test_a_missing_source_is_named(graph, short_video, kind, parameters, words):
    with pytest.raises(InputError, match=words):
        graph.start(kind, **parameters | ({"calibration": short_video[1]} if "calibration" in parameters else {}))


def test_the_player_names_the_cures_for_a_recording_without_a_calibration(graph, short_video):
    with pytest.raises(InputError, match="set 'calibration' to a file, or set 'calibrate'"):
        graph.start(PlayerNode, input=short_video[0])


@pytest.mark.parametrize(
    ("model", "distortion"),
    [("pinhole", ()), ("pinhole", (-0.2, 0.1, 1e-3, 2e-3)), ("pinhole", (0.01,) * 8), ("equidistant", (0.01,) * 4)],
)
def test_a_camera_info_describes_the_same_lens(model, distortion):
    camera, rays = Camera(640, 480, 400, 410, 320, 240, distortion, model), np.array([[0.3, -0.4, 1.0]])
    assert camera_from_info(to_camera_info(camera)).project(rays) == pytest.approx(camera.project(rays))


@pytest.mark.parametrize("encoding", BRIDGED)
@pytest.mark.parametrize("padding", [0, 12])
def test_cv_bridge_and_our_decoder_agree(encoding, padding):
    decode = Decoder()
    if not decode.bridge:
        pytest.skip("cv_bridge is not installed, or NumPy is too new for it")
    step = 64 * BRIDGED[encoding] + padding
    data = to_octets(np.random.default_rng(0).bytes(step * 48))
    message = Image(header=Header(), width=64, height=48, encoding=encoding, step=step, data=data)
    assert np.array_equal(decode(message), decode_image(message))
    message.width = 640
    with pytest.raises(InputError, match="check the driver"):
        decode(message)


def test_a_large_best_effort_image_arrives_with_our_dds_profile(graph, monkeypatch):
    if "fastrtps" not in get_rmw_implementation_identifier():
        pytest.skip("the profile is for Fast DDS")
    for name in ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"):
        monkeypatch.setenv(name, str(Path(__file__).parents[2] / "config" / "fastdds.xml"))
    images = graph.listen(Image, "large", QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT))
    with Popen([sys.executable, "-c", LARGE_CAMERA]) as camera:
        try:
            graph.until(lambda: len(images) >= 20)
        finally:
            camera.kill()
    assert images[19].header.stamp.sec - images[0].header.stamp.sec < 30  # by default, one in fifty arrives
