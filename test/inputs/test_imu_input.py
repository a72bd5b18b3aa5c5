import numpy as np
import pytest
from io_samples import SENSOR_YAML, STAMPS, START_NS, Messages, write, write_bag, write_euroc

from se_slam_ros.errors import InputError
from se_slam_ros.geometry import se3
from se_slam_ros.inputs.imu import ImuFeed
from se_slam_ros.inputs.recording import open_recording

MAKE = Messages()
TICKS = range(START_NS, STAMPS[-1], 10**7)
T_IMU_CAMERA = se3.exp(np.array([0.1, 0, 0.2, 0.3, -0.2, 1.0]))
TURNS, FORCES = np.repeat([[1, 0], [0, 1]], 3, axis=1)


def sample_at(stamp):
    return np.array([0.1, -0.2, 0.3, 1.0, -2.0, 9.5]) + (stamp - START_NS) / 1e9


def bag_with(folder, items):
    return open_recording(write_bag(folder / "bag", items + MAKE.camera_topics()))


def assert_true_samples(feed, ticks):
    stamps, turns, forces = zip(*feed.until(2**62), strict=True)
    assert list(stamps) == list(ticks)
    np.testing.assert_allclose(np.hstack([turns, forces]), [sample_at(stamp) for stamp in ticks])


def halves(turns_topic, forces_topic, is_marked):
    """What a covariance marks as absent need not be zero."""
    turns = [MAKE.imu(at, sample_at(at) * TURNS + is_marked * FORCES, marked=[1] * is_marked) for at in TICKS]
    forces = [
        MAKE.imu(at, sample_at(at) * FORCES + is_marked * TURNS, marked=[0] * is_marked)
        for at in range(START_NS - 1000, STAMPS[-1] + 10**8, 16_000_000)
    ]
    return [(turns_topic, message) for message in turns] + [(forces_topic, message) for message in forces[: len(turns)]]


@pytest.mark.parametrize("is_marked", [False, True])
@pytest.mark.parametrize("given", ["/d435/gyro/sample", "/d435/accel/sample"])
def test_a_gyroscope_and_an_accelerometer_on_two_topics_are_united(tmp_path, given, is_marked):
    decoy = [("/another/unit", MAKE.imu(at, FORCES * 5.0)) for at in TICKS]
    recording = bag_with(tmp_path, decoy + halves("/d435/gyro/sample", "/d435/accel/sample", is_marked))
    assert_true_samples(ImuFeed(recording, given), TICKS)
    assert "/d435/gyro/sample is united with the accelerometer on /d435/accel/sample" in recording.source.warnings[0]


def test_messages_of_one_topic_may_hold_one_sensor_each(tmp_path):
    assert_true_samples(ImuFeed(bag_with(tmp_path, halves("/imu", "/imu", True)), "/imu"), TICKS)


def test_a_sensor_that_no_topic_has_is_named(tmp_path):
    recording = bag_with(tmp_path, [("/imu", MAKE.imu(at, sample_at(at), marked=[0])) for at in TICKS])
    with pytest.raises(InputError, match="no turn rates of a gyroscope"):
        ImuFeed(recording, "/imu")


def test_a_driver_that_marks_both_covariances_is_believed_and_its_nan_is_counted(tmp_path):
    samples = [sample_at(at) * (np.where(TURNS, np.nan, 1) if at == TICKS[3] else 1) for at in TICKS]
    items = [("/imu", MAKE.imu(at, sample, marked=[0, 1])) for at, sample in zip(TICKS, samples, strict=True)]
    recording = bag_with(tmp_path, items)
    assert_true_samples(ImuFeed(recording, "/imu"), TICKS)
    assert "1 of the IMU's turn rates are absurd or not finite" in recording.source.warnings[0]


@pytest.mark.parametrize("pan", [0.0, 0.01])
def test_a_mounting_on_tf_serves_an_imu_only_if_it_is_fixed(tmp_path, pan):
    items = [("/imu", MAKE.imu(at, sample_at(at))) for at in TICKS]
    for k, stamp in enumerate(STAMPS):
        items += [("/tf", MAKE.tf(stamp, "imu", "camera", T_IMU_CAMERA @ se3.exp(np.full(6, k * pan))))]
    recording = bag_with(tmp_path, items)
    found = ImuFeed(recording, "/imu").T_imu_camera
    if pan:
        assert found is None and "moves against the IMU" in recording.source.warnings[0]
    else:
        np.testing.assert_allclose(found, T_IMU_CAMERA, atol=1e-12)


def test_kalibrs_time_shift_puts_the_samples_on_the_images_clock(tmp_path):
    chain = write(tmp_path / "camchain.yaml", f"{SENSOR_YAML}timeshift_cam_imu: -0.25\n")
    rows = "".join(f"{at - 250_000_000},{','.join(map(str, sample_at(at)))}\n" for at in TICKS)
    recording = open_recording(write_euroc(tmp_path / "flight"), chain)
    assert_true_samples(ImuFeed(recording, str(write(tmp_path / "imu.csv", rows))), TICKS)
