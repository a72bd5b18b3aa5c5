from unittest.mock import Mock

import numpy as np
import pytest
from io_samples import SENSOR_YAML, STAMPS, START_NS, Messages, seconds, write, write_bag, write_euroc
from scipy.spatial.transform import Rotation

from se_slam_ros.config import Config
from se_slam_ros.errors import InputError
from se_slam_ros.geometry import se3
from se_slam_ros.inputs.motion_sensors import MotionSensors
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


def bag_with(folder, items):
    return open_recording(write_bag(folder / "bag", items + Messages().camera_topics()))


def poses_of(feed):
    return [T for _, T in feed.until(2**62)]


def test_odometry_on_tf_is_the_link_from_odom_that_carries_the_camera(tmp_path):
    make, links = Messages(), [("other/odom", "other/base"), ("map", "r/odom"), ("r/odom", "r/base")]
    items = [
        ("/tf", make.tf(stamp, *link, pose(k + 10 * n)))
        for k, stamp in enumerate(STAMPS)
        for n, link in enumerate(links)
    ]
    with pytest.raises(InputError, match=r"several odometries.*other/odom -> other/base"):
        OdometryFeed(bag_with(tmp_path / "apart", items), "/tf")
    feed = OdometryFeed(bag_with(tmp_path, [*items, ("/tf_static", make.tf(0, "r/base", "camera", pose(1)))]), "/tf")
    assert feed.base_frame == "r/base"
    np.testing.assert_allclose(poses_of(feed), [pose(k + 20) for k in range(len(STAMPS))], atol=1e-12)


def test_a_moving_mounting_is_given_at_each_images_stamp_unless_the_settings_have_one(tmp_path):
    def pan(stamp):
        return se3.exp(np.array([0, 0, 0, 0, 0, (stamp - START_NS) / 1e9]))

    make = Messages()
    items = [("/tf_static", make.tf(0, "head", "camera", pose(2)))]
    for stamp in range(START_NS - 7_000_000, STAMPS[-1] + 10**8, 70_000_000):
        items += [("/tf", make.tf(stamp, "mast", "head", pan(stamp))), ("/odom", make.odometry(stamp, pose(0)))]
        items += [("/tf", make.tf(stamp, "base_footprint", "mast", pose(1)))]
    recording = bag_with(tmp_path, items)
    for config, stamps in ((Config(), STAMPS), (Config(camera_mounting=(0,) * 6), [])):
        sensors, slam = MotionSensors(recording, "/odom", None, pytest.fail), Mock()
        sensors.mountings(config, has_depths=False)
        for stamp in STAMPS:
            sensors.feed(slam, stamp)
        given = [call.args[0] for call in slam.set_mounting.call_args_list]
        np.testing.assert_allclose(given, [pose(1) @ pan(stamp) @ pose(2) for stamp in stamps], atol=1e-9)


@pytest.mark.parametrize("form", ["still pose", "quaternion of zeros", "stamped twist"])
def test_a_topic_with_a_twist_alone_is_integrated(tmp_path, form):
    make = Messages()
    messages = [make.odometry(stamp, np.eye(4)) for stamp in STAMPS]
    for message in messages if form == "quaternion of zeros" else ():
        message.pose.pose.orientation.w = 0.0
    if form == "stamped twist":
        twist = messages[0].twist.twist
        messages = [make.make("geometry_msgs/TwistStamped", make.header(at, "base_footprint"), twist) for at in STAMPS]
    recording = bag_with(tmp_path, [("/odom", message) for message in messages])
    feed = OdometryFeed(recording, "/odom")
    expected = se3.exp(np.array([0.5, 0, 0, 0.1, 0, 0]) * ((STAMPS[-1] - START_NS) / 1e9))
    np.testing.assert_allclose(poses_of(feed)[-1], expected, atol=1e-9)
    assert feed.base_frame == "base_footprint" and "twists are integrated" in recording.source.warnings[0]


def test_poses_that_are_no_poses_are_counted(tmp_path):
    messages = [Messages().odometry(stamp, pose(k)) for k, stamp in enumerate(STAMPS)]
    messages[-2].pose.pose.position.x, messages[-1].pose.pose.orientation.y = np.nan, 1e300
    recording = bag_with(tmp_path, [("/odom", message) for message in messages])
    assert len(poses_of(OdometryFeed(recording, "/odom"))) == len(STAMPS) - 2
    assert "2 pose(s) that are not finite" in recording.source.warnings[0]


def test_transforms_that_are_no_poses_are_counted(tmp_path):
    messages = [Messages().tf(stamp, "odom", "base_link", pose(k)) for k, stamp in enumerate(STAMPS)]
    messages[2].transforms[0].transform.translation.x = np.nan
    recording = bag_with(tmp_path, [("/tf", message) for message in messages])
    assert len(poses_of(OdometryFeed(recording, "/tf"))) == len(STAMPS) - 1
    assert ["/tf has 1 transform(s)" in warning for warning in recording.source.warnings] == [True]


def test_odometry_with_a_fault_is_given_far_enough_ahead_to_judge_it(tmp_path):
    rows = "".join(f"{seconds(START_NS + k * 10**8)},{k / 20 if k else 1e30},0,0\n" for k in range(20))
    feed = OdometryFeed(open_recording(write_euroc(tmp_path)), str(write(tmp_path / "o.csv", f"t,x,y,yaw\n{rows}")))
    assert [stamp for stamp, _ in feed.until(START_NS)][-1] == START_NS + 600_000_000


def test_what_a_file_lacks_is_named_and_one_wild_angle_does_not_cost_a_file(tmp_path):
    recording = open_recording(write_euroc(tmp_path))
    with pytest.raises(InputError, match="velocities, and no position"):
        OdometryFeed(recording, str(write(tmp_path / "twists.csv", "time,v,omega\n1,0.5,0\n2,0.5,0\n")))
    with pytest.raises(InputError, match="end before the column 'yaw'"):
        OdometryFeed(recording, str(write(tmp_path / "short.csv", "time,x,y,yaw\n1,0.5,0,\n2,0.6,0,\n")))
    rows = "".join(f"{seconds(START_NS + k * 10**7)},{k},0,{1e300 if k == 9 else 0.5}\n" for k in range(40))
    poses = poses_of(OdometryFeed(recording, str(write(tmp_path / "poses.csv", f"t,x,y,yaw\n{rows}"))))
    assert poses[-1][:2, 0] == pytest.approx([np.cos(0.5), np.sin(0.5)])
