"""A rendered hand-held camera with an IMU."""

import json
from dataclasses import replace

import flight
import numpy as np
import pytest
import yaml
from flight import ERRORS, FRAMES, T_IMU_CAMERA
from parts import read_atlas
from scenes import CONFIG, black, tracked_frames

from se_slam_ros import InputError, Slam, cli
from se_slam_ros.demo.room import make_room
from se_slam_ros.demo.sequence import RATE, stamp_ns, write_sequence


def fly(film, samples=None, load=None, save=None):
    """The sensors of each frame, and the result."""
    (stamps, values), sensors, given = samples or flight.samples(), [], 0
    with Slam(film.camera, CONFIG, load, T_imu_camera=T_IMU_CAMERA) as slam:
        for frame, image in enumerate(film.images):
            while stamps[given] < stamp_ns(frame) + 20_000_000:
                slam.add_imu(stamps[given], values[given, :3], values[given, 3:])
                given += 1
            slam.track(image, stamp_ns(frame))
            sensors.append(slam.sensors)
        result = slam.finish()
        if save:
            slam.save_map(save)
    return sensors, result


def assert_metric_and_level(film, result):
    poses, truth = result.trajectory.poses, film.poses[sorted(tracked_frames(result))]
    assert result.metric and result.maps == 1 and result.grid is None
    assert np.ptp(poses[:, 2, 3]) == pytest.approx(np.ptp(truth[:, 2, 3]), rel=0.03)
    assert poses[:, 2, :3] == pytest.approx(truth[:, 2, :3], abs=0.015)
    assert film.error(result.trajectory) < 0.02


def test_the_map_is_metric_and_level_through_darkness_and_is_saved_so(tmp_path):
    film = flight.film().spoiled(range(80, 105), black)
    sensors, result = fly(film, save=tmp_path / "map.seslam")
    assert set(sensors[81:105]) == {("imu",)} and sensors[-1] == ("camera", "imu")
    assert len(tracked_frames(result)) == FRAMES
    assert_metric_and_level(film, result)
    assert result.imu_calibration.gyroscope_bias == pytest.approx(ERRORS[:3], abs=0.003)
    assert result.imu_calibration.delay_s == pytest.approx(ERRORS[3], abs=0.002)
    sensors, again = fly(film[:70], load=tmp_path / "map.seslam")
    assert_metric_and_level(film, again)
    assert sensors[-1] == ("camera", "imu")
    assert again.trajectory.poses[-1] == pytest.approx(result.trajectory.poses[69], abs=0.02)


def test_an_imu_that_does_not_fit_is_named_and_the_camera_goes_on_alone():
    film, (stamps, values) = flight.film()[:70], flight.samples()
    sensors, result = fly(film, (stamps, values[:, [1, 2, 0, 4, 5, 3]]))
    assert not result.metric and "mounting" in result.why_not_metric and sensors[-1] == ("camera",)
    assert len(tracked_frames(result)) == len(film) and film.error(result.trajectory) < 0.01


@pytest.mark.parametrize(("gain", "words"), [(-1, "opposite sign"), (2, "times gravity")])
def test_an_accelerometer_of_another_sign_or_range_is_named(gain, words):
    film, (stamps, values) = flight.film()[:70], flight.samples()
    result = fly(film, (stamps, values * np.repeat([1, gain], 3)))[1]
    assert not result.metric and not result.level and words in result.why_not_metric


def test_a_wild_sample_costs_nothing_and_the_scales_sigma_covers_its_error():
    film, (stamps, values) = flight.film()[:70], flight.samples()
    values = values.copy()
    values[450, 1] = 30.0
    result = fly(film, (stamps, values))[1]
    assert_metric_and_level(film, result)
    assert any("1 wild sample" in warning for warning in result.warnings)
    error = np.sqrt(result.trajectory.poses[:, :3, 3].var(axis=0).sum() / film.poses[:, :3, 3].var(axis=0).sum()) - 1
    assert abs(error) < 3 * result.scale_sigma < 0.03


def swinging(stamps, values):
    """The accelerometer comes loose after the start."""
    seconds = (stamps[:, None] - stamp_ns(0)) / 1e9
    return values + 3 * np.sin(seconds * [0, 0, 0, 5, 7, 9]) * np.clip(seconds - 2.2, 0, 1)


def test_a_map_is_not_metric_once_the_imu_contradicts_it(tmp_path):
    stamps, values = flight.samples()
    result = fly(flight.film(), (stamps, swinging(stamps, values)), save=tmp_path / "map.seslam")[1]
    assert "imu" in read_atlas(tmp_path / "map.seslam").largest().disagreements
    assert not result.metric and "IMU" in result.why_not_metric and result.scale_sigma is None
    assert not any("focal" in warning for warning in result.warnings)


def test_an_accelerometer_that_comes_loose_in_a_known_map_is_noticed_at_once(tmp_path):
    film, (stamps, values) = flight.film(), flight.samples()
    fly(film[:100], save=tmp_path / "map.seslam")
    with Slam(
        film.camera, replace(CONFIG, localize_only=True), tmp_path / "map.seslam", T_imu_camera=T_IMU_CAMERA
    ) as slam:
        metric = [slam.metric for _ in flight.feed(slam, range(100), (stamps, swinging(stamps, values)))]
    assert metric[40] and not any(metric[80:])


def test_an_accelerometer_whose_gain_is_off_does_not_end_sure_and_wrong():
    film, (stamps, values) = flight.film(), flight.samples()
    result = fly(film, (stamps, values * np.repeat([1, 1.05], 3)))[1]
    assert not result.metric or abs(1 / film.evaluate(result.trajectory).scale - 1) < 3 * result.scale_sigma


def test_each_pose_says_its_unit_its_velocity_and_its_covariance():
    film, rows = flight.film(), []
    with Slam(film.camera, CONFIG, T_imu_camera=T_IMU_CAMERA) as slam:
        assert (slam.metric, slam.velocity, slam.resets) == (False, None, 0)
        for frame, pose in flight.feed(slam, range(FRAMES)):
            if pose is not None:
                rows.append((frame, pose, slam.metric, slam.resets, slam.velocity, slam.covariance))
    frames, poses, metric, resets, velocities, covariances = map(np.array, zip(*rows, strict=True))
    first = metric.argmax()
    assert first and frames[first] < 3 * RATE and metric[first:].all()
    assert resets[first] == resets[first - 1] + 1
    steps = np.linalg.norm(np.diff(poses[:, :3, 3], axis=0) - velocities[1:] / RATE, axis=1)
    assert steps[first - 1] > 0.1 and steps[first:][np.diff(resets[first:]) == 0].max() < 0.02
    true = np.linalg.norm(np.diff(film.poses[frames, :3, 3], axis=0), axis=1) * RATE
    assert np.linalg.norm(velocities[1:], axis=1)[first:] == pytest.approx(true[first:], abs=0.06)
    turns = [T[:3, :3] @ P[3:, 3:] @ T[:3, :3].T for T, P in zip(poses, covariances, strict=True)]
    since_reset = np.array([np.diag(P) for P in turns])[resets == resets[-1]]
    assert since_reset[-1, :2] == pytest.approx(since_reset[0, :2], rel=0.01), "gravity holds the tilt"
    assert (np.diff(since_reset[:, 2]) > 0).all(), "nothing holds the heading"


def test_what_is_no_sample_is_refused():
    with Slam(flight.film().camera) as slam, pytest.raises(InputError, match="three turn rates"):
        slam.add_imu(0, [0, 0, np.nan], [0, 0, 9.8])


def test_the_command_uses_a_data_sets_imu_only_when_asked(tmp_path, capsys):
    film, folder, T_body_imu = flight.film()[:60], tmp_path / "mav0/imu0", np.diag([1.0, -1, -1, 1])
    write_sequence(tmp_path, make_room(), film.camera, film.poses)
    folder.mkdir()
    rows = (";".join(map(str, [stamp, *row[3:], *row[:3]])) for stamp, row in zip(*flight.samples(), strict=True))
    (folder / "data.csv").write_text("\r\n".join(["time;acc_x;acc_y;acc_z;gyro_x;gyro_y;gyro_z", *rows]))
    for sensor, T in ((folder, T_body_imu), (folder.with_name("cam0"), T_body_imu @ T_IMU_CAMERA)):
        with (sensor / "sensor.yaml").open("a") as file:
            yaml.safe_dump({"T_BS": {"rows": 4, "cols": 4, "data": T.ravel().tolist()}}, file)
    cli.main(["info", str(tmp_path)])
    assert "--imu" in capsys.readouterr().out
    for options in ([], ["--imu", str(folder)]):
        assert cli.main(["run", str(tmp_path), "--out", str(tmp_path / "out"), *options]) == 0
        assert json.loads((tmp_path / "out/report.json").read_text())["metric"] == bool(options)


def test_a_standstill_does_not_grow_the_map():
    film, (stamps, values), last = flight.film(), flight.samples(), 55
    moving = stamps < stamp_ns(last) + round(ERRORS[3] * 1e9)
    rest = np.append(np.zeros(3), 9.81 * flight.imu_pose(last / 20)[2, :3]) + np.delete(ERRORS, 3)
    later = stamps[moving][-1] + 5_000_000 * np.arange(1, 3000)
    samples = np.append(stamps[moving], later), np.vstack([values[moving], np.tile(rest, (len(later), 1))])
    sizes = [
        fly(replace(film, images=film.images[:last] + [film.images[last]] * n), samples)[1].keyframes
        for n in (100, 250)
    ]
    assert sizes[1] == sizes[0]
