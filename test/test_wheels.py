"""A rendered rover whose wheels or camera let it down."""

from functools import partial

import numpy as np
import pytest
import rover
from parts import read_atlas
from rover import LAP, LENS, MOUNTING, base_pose, camera_pose, drive, error_cm, new_slam, planar
from scipy.spatial import KDTree

from se_slam_ros import Config, Slam
from se_slam_ros.demo.render import render
from se_slam_ros.demo.sequence import RATE, stamp_ns
from se_slam_ros.outputs.ply import format_cloud, read_cloud
from se_slam_ros.outputs.scene import scene_of
from se_slam_ros.sensors.mounting import mounting_of


def live_error_cm(pose, frame):
    return 100 * np.linalg.norm((pose - camera_pose(frame))[:3, 3])


def exact_odometry(frame):
    return rover.T_MAP_ROOM @ base_pose(frame)


def roll(slam, frames, odometry=exact_odometry, image=rover.image, stamps=None):
    """What each frame gives: its pose, state, sensors and covariance. `odometry` may return None."""
    steps = []
    for frame, tick in zip(frames, stamps or frames, strict=True):
        if (T_odom_base := odometry(frame)) is not None:
            slam.add_odometry(stamp_ns(tick), T_odom_base)
        steps.append((slam.track(image(frame), stamp_ns(tick)), slam.state, slam.sensors, slam.covariance))
    return steps


def dark(_):
    return np.zeros_like(rover.image(0))


def test_the_first_image_has_a_pose_in_metres_even_in_the_dark(tmp_path):
    with new_slam() as slam:
        (pose, state, sensors, _), *_ = roll(slam, range(30), image=dark)
        result = slam.finish()
        slam.save_map(tmp_path / "map.seslam")
    assert (live_error_cm(pose, 0), state, sensors) == (pytest.approx(0, abs=1e-6), "tracking", ("wheels",))
    assert result.metric and len(result.trajectory.poses) == 30 and error_cm(result.trajectory) < 0.5
    new_slam(tmp_path / "map.seslam").finish()


def test_a_blind_stretch_goes_on_by_the_wheels_in_the_same_map_with_a_growing_covariance():
    with new_slam() as slam:
        before, blind, after = roll(slam, range(40)), roll(slam, range(40, 80), image=dark), roll(slam, range(80, 100))
        result = slam.finish()
    assert before[-1][2] == after[-1][2] == ("camera", "wheels")
    assert {step[1:3] for step in blind} == {("tracking", ("wheels",))}
    assert (np.diff([np.linalg.det(step[3]) for step in blind]) > 0).all()
    assert (result.maps, len(result.trajectory.poses)) == (1, 100) and error_cm(result.trajectory) < 3


@pytest.mark.parametrize("stuck", [False, True], ids=["while driving", "against a wall"])
def test_the_camera_overrules_spinning_wheels(stuck):
    def odometry(tick):
        frame, spun = frames[tick], np.clip(tick - 50, 0, 20) * 0.04
        return exact_odometry(frame) if not spun else T_slipped[min(tick, 70)] @ exact_odometry(frame)

    frames = [*range(50), *([50] * 21 if stuck else range(50, 71))]
    frames += range(frames[-1] + 1, frames[-1] + 11)
    T_slipped = {50: np.eye(4)}
    for tick in range(51, 71):
        T = exact_odometry(frames[tick])
        T_slipped[tick] = T_slipped[tick - 1] @ T @ planar(0.04, 0, 0) @ np.linalg.inv(T)
    with new_slam() as slam:
        steps = roll(slam, range(len(frames)), odometry, lambda tick: rover.image(frames[tick]))
    assert steps[60][2] == ("camera",) and steps[-1][2] == ("camera", "wheels")
    assert live_error_cm(steps[-1][0], frames[-1]) < 8, "the wheels are 80 cm off"


def test_a_robot_that_is_carried_off_notices_and_finds_itself():
    T_moved = exact_odometry(70) @ np.linalg.inv(exact_odometry(25))
    with new_slam() as slam:
        roll(slam, range(71))
        roll(slam, [70] * 10, image=dark, stamps=range(71, 81))
        parked = roll(slam, [25] * 40, lambda _: exact_odometry(70), stamps=range(81, 121))
        onward = roll(slam, range(26, 50), lambda frame: T_moved @ exact_odometry(frame), stamps=range(121, 145))
        assert slam.finish().maps == 1
    assert any(pose is None and state == "lost" for pose, state, *_ in parked)
    assert all("camera" not in step[2] or live_error_cm(step[0], 25) < 5 for step in parked[5:])
    assert live_error_cm(parked[-1][0], 25) < 2 and live_error_cm(onward[-1][0], 49) < 2


@pytest.mark.parametrize(
    "odometry",
    [
        pytest.param(
            lambda n: np.linalg.solve(exact_odometry(40), exact_odometry(n)) if n >= 40 else exact_odometry(n),
            id="reset",
        ),
        pytest.param(lambda n: None if 30 <= n < 70 else exact_odometry(n), id="absent"),
        pytest.param(lambda n: exact_odometry(n) if n >= 20 else None, id="late to start"),
    ],
)
def test_odometry_that_breaks_off_costs_no_map(odometry):
    with new_slam() as slam:
        steps = roll(slam, range(90), odometry)
        result = slam.finish()
    assert result.metric and (result.maps, len(result.trajectory.poses)) == (1, 90)
    assert error_cm(result.trajectory) < 4 and steps[-1][2] == ("camera", "wheels")


def test_a_wrong_mounting_a_late_clock_and_misread_turns_are_measured():
    told = np.add(MOUNTING, np.radians([0, 0, 0, 0, 1.5, -1.5]))
    T_odom_base = np.eye(4)
    with Slam(LENS, Config(edgepoints=3000, camera_mounting=told.tolist())) as slam:
        for frame in range(LAP):
            step = np.linalg.solve(base_pose(frame), base_pose(frame + 1))
            slam.add_odometry(stamp_ns(frame) + 30_000_000, T_odom_base)
            T_odom_base = T_odom_base @ planar(*step[:2, 3], 1.02 * np.arctan2(step[1, 0], step[0, 0]))
            slam.track(rover.image(frame), stamp_ns(frame))
        found = slam.finish().wheel_calibration
    assert found.turn_gain == pytest.approx(1 / 1.02, abs=0.01)
    assert found.delay_s == pytest.approx(0.03, abs=0.01)
    assert found.mounting_error_deg == pytest.approx((0, -1.5, 1.5), abs=0.5)


@pytest.mark.parametrize(
    ("gain", "metric", "words"),
    [
        pytest.param(lambda _: 1, True, None, id="true"),
        pytest.param(
            lambda frame: 1 + 0.4 * np.sin(frame / 6), False, "odometry and the camera disagree", id="erratic"
        ),
        pytest.param(lambda frame: 1 if frame < 40 else 0.6, False, "odometry and the camera disagree", id="changed"),
    ],
)
def test_the_wheels_metres_are_checked_against_the_camera(gain, metric, words):
    poses = [exact_odometry(0)]
    for frame in range(140):
        step = np.linalg.solve(base_pose(frame), base_pose(frame + 1))
        poses.append(poses[-1] @ planar(*gain(frame) * step[:2, 3], np.arctan2(step[1, 0], step[0, 0])))
    with new_slam() as slam:
        roll(slam, range(140), poses.__getitem__)
        result = slam.finish()
    said = " ".join([result.why_not_metric, *result.warnings]).strip()
    assert result.metric == (result.grid is not None) == metric
    assert words in said if words else not said and result.scale_sigma < 0.015


@pytest.mark.parametrize(("share", "words"), [(0.6, "times the odometry's"), (-1, "the wrong way")])
def test_turns_that_are_far_off_are_left_to_the_camera_and_named(share, words):
    poses = [exact_odometry(0)]
    for frame in range(70):
        step = np.linalg.solve(base_pose(frame), base_pose(frame + 1))
        poses.append(poses[-1] @ planar(*step[:2, 3], share * np.arctan2(step[1, 0], step[0, 0])))
    with new_slam() as slam:
        steps = roll(slam, range(70), poses.__getitem__)
        result = slam.finish()
    assert steps[-1][2] == ("camera", "wheels") and error_cm(result.trajectory) < 4
    assert result.wheel_calibration.turn_gain == pytest.approx(1 / share, rel=0.1)
    assert [words in warning for warning in result.warnings] == [True]


def test_odometry_that_never_changes_is_named():
    with new_slam() as slam:
        roll(slam, range(30), lambda _: np.eye(4))
        result = slam.finish()
    assert not result.metric and "never changes" in result.why_not_metric


def test_a_far_origin_and_an_altitude_change_nothing_but_the_place(tmp_path):
    offset, results = np.array([160_000, 1_690_000, 0]) * 3.2, []  # whole blocks of the grid
    T_utm_odom = np.eye(4)
    T_utm_odom[:3, 3] = offset + (0, 0, 412)
    for T in (np.eye(4), T_utm_odom):
        with new_slam() as slam:
            drive(slam, range(40), T)
            results.append(slam.finish())
            slam.save_map(tmp_path / "map.seslam")
    near, far = results
    assert far.trajectory.poses[:, :3, 3] - offset == pytest.approx(near.trajectory.poses[:, :3, 3], abs=1e-3)
    assert far.grid.origin - offset[:2] == pytest.approx(near.grid.origin, abs=1e-6)
    occupied = near.grid.cells == 100
    assert np.mean(far.grid.cells[occupied] == 100) > 0.9
    with new_slam(tmp_path / "map.seslam") as slam:
        loaded = slam.finish().cloud
    (tmp_path / "map.ply").write_bytes(format_cloud(far.cloud))
    for cloud in (loaded, read_cloud(tmp_path / "map.ply")):
        assert np.median(KDTree(near.cloud.points).query(cloud.points - offset)[0]) < 0.005
    scene = scene_of(far.cloud.points, far.trajectory.poses, is_level=True)
    assert scene.path.astype(np.float32) + scene.origin == pytest.approx(far.trajectory.poses[:, :3, 3], abs=1e-5)


def test_a_camera_that_pans_and_tilts_keeps_its_wheels(tmp_path):
    def mounting(frame):
        swing = (1 - np.cos(np.pi * np.clip((frame - 15) / 20, 0, 1))) / 2
        return mounting_of(np.add(MOUNTING, np.array([0, 0, 0.05, 0, 0.1, 0.5]) * swing))

    with new_slam() as slam:
        for frame in range(45):
            slam.set_mounting(mounting(frame))
            view = render(rover.room(), LENS, base_pose(frame) @ mounting(frame))
            ((pose, _, sensors, _),) = roll(slam, [frame], image=lambda _, view=view: view)
            assert pose == pytest.approx(exact_odometry(frame) @ mounting(frame), abs=0.02)
            assert sensors == ("camera", "wheels") or not frame
        slam.save_map(tmp_path / "map.seslam")
    assert read_atlas(tmp_path / "map.seslam").places[-1].sensor_factors["wheels"].mountings[-1] == pytest.approx(
        mounting(44)
    )


def test_a_person_who_crosses_the_view_neither_drags_the_pose_nor_stays_in_the_grid():
    def with_person(phase, frame):
        image, left = rover.image(frame).copy(), round(130 + 110 * np.sin(2 * np.pi * 0.4 * frame / RATE + phase))
        image[:270, left : left + 200] = rover.image(100)[:270, :200]
        return image

    right = []
    for phase in range(3):  # one crossing is too few: the share moves by 0.04 with where it begins
        with new_slam() as slam:
            steps = roll(slam, range(90), image=partial(with_person, phase))
            grid = slam.finish().grid
        assert max(live_error_cm(step[0], frame) for frame, step in enumerate(steps)) < 4
        right.append(np.mean(rover.clearance(rover.cell_centres(grid, 100)) < 0.15))
    assert np.mean(right) > 0.85


def test_the_next_day_it_has_no_pose_until_it_finds_itself_and_needs_no_corners(tmp_path, monkeypatch):
    with new_slam() as slam:
        drive(slam, range(120))
        slam.save_map(tmp_path / "map.seslam")
    monkeypatch.setattr("se_slam_ros.loop.memory.Memory.alike", lambda *_: [])
    with new_slam(tmp_path / "map.seslam") as slam:
        steps = roll(
            slam, range(40, 110), lambda n: planar(-20, 7, 2) @ exact_odometry(n), lambda n: rover.image(n) // 2
        )
        result = slam.finish()
    assert steps[0][:2] == (None, "lost") and steps[-1][1] == "tracking"
    assert max(live_error_cm(pose, n) for n, (pose, *_) in enumerate(steps, 40) if pose is not None) < 6
    assert result.maps == 1 and not result.warnings


@pytest.mark.parametrize("localize_only", [False, True])
def test_odometry_that_the_camera_has_contradicted_does_not_touch_a_saved_map(tmp_path, localize_only):
    with new_slam() as slam:
        drive(slam, range(90))
        slam.save_map(tmp_path / "map.seslam")
    sideways = Config(edgepoints=3000, camera_mounting=(0, 0, 0.5, 0, 0.14, 1.57), localize_only=localize_only)
    with Slam(LENS, sideways, tmp_path / "map.seslam") as slam:
        steps = roll(slam, range(80))
    assert steps[-1][2] == ("camera",)
    assert max(live_error_cm(step[0], frame) for frame, step in enumerate(steps[50:], 50)) < 5


def test_in_the_dark_a_gyroscope_takes_the_turn_from_wheels_that_skid():
    def odometry(frame):
        if frame <= 60:
            return exact_odometry(frame)
        step = np.linalg.solve(exact_odometry(frame - 1), exact_odometry(frame))
        return odometry(frame - 1) @ step @ (planar(0, 0, 0.03) if frame <= 70 else np.eye(4))

    with Slam(LENS, Config(edgepoints=3000, camera_mounting=MOUNTING), T_imu_camera=rover.T_BASE_CAMERA) as slam:
        steps = []
        for frame in range(80):
            for sample in rover.imu_with(frame):
                slam.add_imu(*sample)
            steps += roll(slam, [frame], odometry, dark if frame > 55 else rover.image)
    assert [steps[frame][2] for frame in (50, 58, 65)] == [("camera", "wheels", "imu"), ("wheels", "imu"), ("imu",)]
    assert max(np.abs(steps[n][0] - camera_pose(n))[:3, :3].max() for n in range(60, 80)) < 0.02, (
        "the wheels are 0.3 off"
    )
