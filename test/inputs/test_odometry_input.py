import numpy as np
import pytest
from io_samples import SENSOR_YAML, STAMPS, START_NS, Messages, seconds, write, write_bag, write_euroc
from scipy.spatial.transform import Rotation

from se_slam_ros.errors import InputError
from se_slam_ros.inputs.odometry import OdometryFeed, find_mounting
from se_slam_ros.inputs.recording import open_recording
from se_slam_ros.inputs.source import Frame, Odometry, Transform


def pose(seed):
    T = np.eye(4)
    T[:3, :3], T[:3, 3] = Rotation.from_rotvec([0.3, seed / 7, -0.5]).as_matrix(), (seed, 0.5, -0.25)
    return T


@pytest.fixture(params=["mcap", "ros1"])
def robot(tmp_path, request):
    make = Messages(request.param == "ros1")
    items = [("/tf_static", make.tf(0, "base_link", "mast", pose(9)))]  # replaced below
    for index, (stamp, item) in enumerate(zip(STAMPS, make.camera_topics(), strict=False)):
        items += [("/odom", make.odometry(stamp, pose(index))), ("/tf", make.tf(stamp, "odom", "x", pose(index))), item]
    links = [("/base_link", "mast"), ("mast", "/camera"), ("base_link", "base_footprint")]
    items += [("/tf_static", make.tf(0, *link, pose(index))) for index, link in enumerate(links)]
    return open_recording(write_bag(tmp_path / "robot.bag", items, request.param))


def test_messages_come_in_recorded_order(robot):
    messages = list(robot.messages())
    assert [type(message) for message in messages[:6]] == [Odometry, Transform, Frame] * 2
    odometry, transform = messages[3:5]
    assert odometry[:3] == (STAMPS[1], "odom", "base_footprint")
    assert odometry.twist.tolist() == [0.5, 0, 0, 0.1, 0, 0]
    assert transform[:3] == (STAMPS[1], "odom", "x")
    np.testing.assert_allclose([odometry.T_odom_base, transform.T_parent_child], [pose(1)] * 2, atol=1e-12)


def test_the_mounting_follows_the_static_tree_to_the_odometrys_own_base(robot):
    mounting = find_mounting(robot, OdometryFeed(robot, "odom").base_frame)
    np.testing.assert_allclose(mounting, np.linalg.inv(pose(2)) @ pose(0) @ pose(1), atol=1e-12)
    assert find_mounting(robot, "another_robot") is None


def test_odometry_is_given_once_and_just_ahead_of_each_image(robot):
    feed = OdometryFeed(robot, "/odom")
    given = [[stamp for stamp, _ in feed.until(at)] for at in (STAMPS[0], STAMPS[0] + 1, STAMPS[3] - 1, 2**62, 2**62)]
    assert given == [STAMPS[:2], [], STAMPS[2:4], STAMPS[4:], []]
    with pytest.raises(InputError, match="give one of /odom"):
        OdometryFeed(robot, "/wheels")


def test_an_odometry_file_must_be_on_the_images_clock(tmp_path):
    recording, file = open_recording(write_euroc(tmp_path)), tmp_path / "odometry.tum"
    write(file, "".join(f"{seconds(stamp)} 1 2 0 0 0 0 1\n" for stamp in STAMPS))
    assert next(OdometryFeed(recording, str(file)).until(START_NS))[1][:3, 3].tolist() == [1, 2, 0]
    with pytest.raises(InputError, match="images' clock"):
        OdometryFeed(recording, str(write(file, "0 0 0 0 0 0 0 1\n1 0 0 0 0 0 0 1\n")))


def test_the_mounting_of_a_sensor_file(tmp_path):
    sensor = write_euroc(tmp_path) / "mav0/cam0/sensor.yaml"
    assert find_mounting(open_recording(tmp_path)) is None
    write(sensor, f"{SENSOR_YAML}T_BS:\n  rows: 4\n  cols: 4\n  data: {pose(1).ravel().tolist()}\n")
    np.testing.assert_allclose(find_mounting(open_recording(tmp_path)), pose(1))
    write(sensor, f"{SENSOR_YAML}T_BS: {pose(1).T.tolist()}\n")
    recording = open_recording(tmp_path)  # which does not need it
    with pytest.raises(InputError, match="T_BS is not a rigid motion"):
        find_mounting(recording)
