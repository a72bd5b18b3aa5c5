"""Whatever a parser is given, it answers or raises `InputError`. The examples are the same on every run."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from io_samples import CAMERA, KITTI_CALIBRATION, SENSOR_YAML, Messages, data_file, images, write, write_bag
from test_calibration_files import DSO, KALIBR, ORB_SLAM3, ROS
from test_config_file import PARAMETERS, PLAIN

from se_slam_ros.errors import InputError
from se_slam_ros.files.pose_file import format_stamp, read_trajectory
from se_slam_ros.files.text import nanoseconds
from se_slam_ros.files.yaml_file import parse_yaml
from se_slam_ros.inputs.calibration.reader import read_calibration
from se_slam_ros.inputs.config_file import read_config
from se_slam_ros.inputs.images import decode_compressed, decode_image
from se_slam_ros.inputs.recording import open_recording
from se_slam_ros.outputs.ply import format_cloud, read_cloud
from se_slam_ros.result import Cloud

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100, suppress_health_check=HealthCheck)
TOKENS = [token.encode() for token in [*"[]{}:,;\"'#&*!|-\n\t\0 0", "1e999", "9" * 70, ".nan", "é", "~", "\x1c", "٣"]]


@st.composite
def damaged(draw, originals):
    """One of the originals, with a few stretches replaced and perhaps its end cut."""
    data = bytearray(originals[draw(st.integers(0, len(originals) - 1))])
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    for _ in range(random.integers(1, 4)):
        at = random.integers(len(data) + 1)
        patch = draw(st.sampled_from(TOKENS) | st.binary(max_size=4))
        data[at : at + random.choice([0, len(patch), 6])] = patch
    return bytes(data[: random.integers(len(data) + 1)] if random.random() < 0.2 else data)


def answer(read, *arguments):
    try:
        return read(*arguments)
    except InputError as error:
        assert ": " in str(error), "a cause and a cure"
        return None


@settings(seeded, max_examples=300)
@given(damaged([text.encode() for text in (SENSOR_YAML, ROS, KALIBR, ORB_SLAM3, DSO, KITTI_CALIBRATION)]))
def test_calibrations(tmp_path, data):
    camera = answer(read_calibration, write(tmp_path / "file", data), (160, 120))
    assert camera is None or ((camera.width, camera.height) == (160, 120) and camera.fx > 0)


@seeded
@given(damaged([PLAIN.encode(), PARAMETERS.encode()]))
def test_settings(tmp_path, data):
    config = answer(read_config, write(tmp_path / "file", data))
    assert config is None or config.edgepoints > 0


@seeded
@given(damaged([b"# t\n1.5 1 2 3 0 0 0 1\n2.5 1 2 3 0 1 0 0\n", b"1403636579763555584,1,2,3,1,0,0,0\n"]))
def test_trajectories(tmp_path, data):
    trajectory = answer(read_trajectory, write(tmp_path / "file", data))
    assert trajectory is None or (np.isfinite(trajectory.poses).all() and (np.diff(trajectory.stamps_ns) > 0).all())


@seeded
@given(damaged([b'#stamp,name\n1,a.png\n2,"a.png"\n3;a.png\n']))
def test_listings(tmp_path, data):
    write(tmp_path / "data/a.png", images()[0])
    write(tmp_path / "sensor.yaml", SENSOR_YAML)
    write(tmp_path / "data.csv", data)
    if (recording := answer(open_recording, tmp_path)) is not None:
        assert len(list(recording)) + recording.skipped.total() == len(recording)


@seeded
@given(damaged([format_cloud(Cloud(np.ones((3, 3), np.float32), np.ones(3, np.uint8)))]))
def test_clouds(tmp_path, data):
    cloud = answer(read_cloud, write(tmp_path / "file", data))
    assert cloud is None or cloud.points.shape == (len(cloud.intensity), 3)


@seeded
@given(
    st.sampled_from(["mono8", "mono16", "rgb8", "bgra16", "yuyv", "uyvy16", "bayer_grbg8", "bayer_rggb16", ""]),
    *[st.integers(0, 5)] * 2,
    st.integers(0, 40),
    st.binary(min_size=60, max_size=200),
)
def test_image_messages(encoding, width, height, step, data):
    fields = {"encoding": encoding, "width": width, "height": height, "step": step, "data": data}
    grey = answer(decode_image, replace(Messages().image(0, np.zeros((1, 1), np.uint8)), **fields))
    assert grey is None or (grey.shape, grey.dtype) == ((height, width), np.uint8)


@seeded
@given(
    damaged([Messages().compressed(0, np.eye(8, dtype=np.uint8), s).data.tobytes() for s in (".png", ".jpg", ".pgm")])
)
def test_compressed_messages(data):
    grey = answer(decode_compressed, replace(Messages().compressed(0, np.eye(2, dtype=np.uint8)), data=data))
    assert grey is None or (grey.ndim, grey.dtype) == (2, np.uint8)


@pytest.mark.parametrize(
    ("storage", "compression"), [("mcap", None), ("mcap", "storage"), ("sqlite3", None), ("ros1", None)]
)
def test_bags(tmp_path, storage, compression):
    make = Messages(storage == "ros1")
    items = [("/camera_info", make.info(CAMERA.resized(40, 32))), ("/tf_static", make.tf(0, "a", "b", np.eye(4)))]
    items += [("/image", make.image(stamp, np.zeros((32, 40), np.uint8))) for stamp in range(1, 4)]
    items += [("/odom", make.odometry(2, np.eye(4)))]
    whole = data_file(write_bag(tmp_path / "whole.bag", items, storage, compression)).read_bytes()
    random, salvaged = np.random.default_rng(0), 0
    for _ in range(60):
        data = np.frombuffer(whole, np.uint8).copy()
        data[random.choice(np.flatnonzero(data), 6)] = random.integers(0, 256, 6)
        with suppress(InputError):
            recording = open_recording(write(tmp_path / "a.bag", data[: random.integers(2 * len(data))].tobytes()))
            assert len(list(recording.messages())) <= 4
            assert len(recording.static_transforms) <= 1
            salvaged += 1
    assert salvaged or compression


@seeded
@given(st.integers(-(2**63) + 1, 2**63 - 1))
def test_a_stamp_survives_as_text(stamp_ns):
    assert nanoseconds(format_stamp(stamp_ns)) == stamp_ns


@seeded
@given(
    st.dictionaries(
        st.text("abc_", min_size=1),
        st.recursive(
            st.booleans() | st.integers(-(10**18), 10**18) | st.floats(allow_nan=False, allow_infinity=False),
            lambda values: (
                st.lists(values, max_size=3) | st.dictionaries(st.text("xz", min_size=1), values, max_size=3)
            ),
            max_leaves=6,
        ),
        max_size=3,
    )
)
def test_yaml_comes_back_as_it_was_written(document):
    assert parse_yaml(yaml.safe_dump(document), "file") == document
