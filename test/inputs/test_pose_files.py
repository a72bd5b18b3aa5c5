import numpy as np
import pytest
from io_samples import SENSOR_YAML, STAMPS, START_NS, seconds, write, write_euroc
from scipy.spatial.transform import Rotation

from se_slam_ros.errors import InputError
from se_slam_ros.files.pose_file import read_poses, read_trajectory
from se_slam_ros.inputs.ground_truth import read_truth
from se_slam_ros.inputs.odometry import OdometryFeed
from se_slam_ros.inputs.recording import open_recording

TURN = Rotation.from_euler("xyz", [0.1, 0.2, 0.3])
POSE = np.r_[np.c_[TURN.as_matrix(), (1, 2, 3)], [[0, 0, 0, 1]]]
XYZW, WXYZ = (",".join(map(str, TURN.as_quat()[order])) for order in ([0, 1, 2, 3], [3, 0, 1, 2]))
FIELDS = ",".join([f"position.{axis}" for axis in "xyz"] + [f"orientation.{axis}" for axis in "xyzw"])
HEADINGS = {
    "time,pos.x,pos.y,pos.z,orientation.w,orientation.x,orientation.y,orientation.z": f"{{s}},1,2,3,{WXYZ}",
    "qx,qy,qz,qw,tx,ty,tz,timestamp": f"{XYZW},1,2,3,{{s}}",
    "t,x,y,z,w,x,y,z": f"{{s}},1,2,3,{WXYZ}",
    "# stamp,px,py,pz,q0,q1,q2,q3,vx,vy,vz": f"{{s}},1,2,3,{WXYZ},7,8,9",
    ",Time (s),X (mm),Y (mm),Z (mm),Roll (deg),Pitch (deg),Yaw (deg)": "0,{s},1000,2000,3000,"
    + ",".join(map(str, np.degrees([0.1, 0.2, 0.3]))),
    f"%time,field.header.stamp,field.header.frame_id,{FIELDS},twist.linear.x": f"5,{{ns}},odom,1,2,3,{XYZW},9",
    f"header.stamp.sec,header.stamp.nanosec,{FIELDS}": f"{{whole}},{{rest}},1,2,3,{XYZW}",
    f"sec,nsec,{FIELDS}": f"{{whole}},{{rest}},1,2,3,{XYZW}",
}


@pytest.mark.parametrize("heading", HEADINGS)
def test_a_heading_names_the_columns(tmp_path, heading):
    rows = [HEADINGS[heading].format(s=seconds(t), ns=t, whole=t // 10**9, rest=t % 10**9) for t in STAMPS]
    stamps, poses = read_trajectory(write(tmp_path / "poses.csv", "\n".join([heading, *rows])))
    assert stamps.tolist() == STAMPS
    np.testing.assert_allclose(poses, [POSE] * len(STAMPS), atol=1e-9)


def test_a_robot_on_a_floor_and_stamps_in_milliseconds(tmp_path):
    stamps, poses = read_trajectory(write(tmp_path / "odom.txt", "time_ms x y theta\n5 1 2 0\n10 1 2 1.5707963268\n"))
    assert stamps.tolist() == [5 * 10**6, 10**7]
    np.testing.assert_allclose(poses[1, :3], [[0, -1, 0, 1], [1, 0, 0, 2], [0, 0, 1, 0]], atol=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t x y z q1 q2 q3 q4\n1 0 0 0 1 0 0 0\n", "no whole rotation"),
        ("t x y yaw\n1 0 0 90\n", "no unit"),
        ("1.40364E+18 0 0 0 0 0 0 1\n", "spreadsheet"),
        ("1 0 0 0 0 1 0 0 0 0 1 0\n", "without stamps"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_trajectory(write(tmp_path / "poses.txt", text))


def test_a_pose_that_cannot_be_read_is_counted(tmp_path):
    text, warnings = "1 0 0 0 0 0 0 1\n2 nan 0 0 0 0 0 1\n3 0 0 0 0 0 0 1\n4 0 0 0 0 0 0 1\n5 0 0", []
    assert len(read_poses(write(tmp_path / "poses.txt", text), warnings.append).trajectory.poses) == 3
    assert "2 of 5 poses" in warnings[0]


def test_kittis_poses_take_the_images_stamps(tmp_path):
    recording, line = open_recording(write_euroc(tmp_path)), " ".join(f"{value:e}" for value in POSE[:3].flat) + "\n"
    stamps, poses = read_truth(write(tmp_path / "00.txt", line * len(STAMPS)), recording)
    assert stamps.tolist() == STAMPS
    np.testing.assert_allclose(poses[-1], POSE, atol=1e-6)
    with pytest.raises(InputError, match="5 poses without stamps, for 12 images"):
        read_truth(write(tmp_path / "00.txt", line * 5), recording)


@pytest.mark.parametrize("name", ["T_BS", "T_cam_imu", "unknown"])
def test_eurocs_truth_moves_from_the_imu_to_the_camera(tmp_path, name):
    mounting = np.linalg.inv(POSE) if name == "T_cam_imu" else POSE
    write(write_euroc(tmp_path) / "mav0/cam0/sensor.yaml", f"{SENSOR_YAML}{name}: {mounting.tolist()}\n")
    rows = "".join(f"{START_NS + index * 5_000_000},1,2,3,{WXYZ}{',0' * 9}\n" for index in range(3))
    recording = open_recording(tmp_path)
    truth = read_truth(write(tmp_path / "mav0/state_groundtruth_estimate0/data.csv", rows), recording)
    np.testing.assert_allclose(truth.poses[0], POSE if name == "unknown" else POSE @ POSE, atol=1e-9)
    assert bool(recording.source.warnings) == (name == "unknown")


@pytest.mark.parametrize(
    "order", [[*range(6, 12), *range(6)], [0, 1, 5, 6, 2, 3, 4, *range(7, 12)], [*range(8), *range(12)]]
)
def test_odometry_that_is_out_of_order_is_no_step_of_the_clock(tmp_path, order):
    recording = open_recording(write_euroc(tmp_path))
    file = write(tmp_path / "odom.txt", "".join(f"{STAMPS[index]} {index} 0 0 0 0 0 1\n" for index in order))
    feed = OdometryFeed(recording, str(file))
    assert [T[0, 3] for stamp in STAMPS for _, T in feed.until(stamp)] == list(range(12))
