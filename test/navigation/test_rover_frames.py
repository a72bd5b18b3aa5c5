"""The frame of a robot's map: its unit, its floor and its origin."""

import json
from dataclasses import replace

import numpy as np
import pytest
import rover
from parts import full_backend
from rover import LAP, camera_pose, drive, error_cm, new_slam, planar

from se_slam_ros import Config, Slam, cli
from se_slam_ros.demo.render import render
from se_slam_ros.demo.room import make_room
from se_slam_ros.demo.sequence import stamp_ns, write_sequence
from se_slam_ros.files.pose_file import format_trajectory
from se_slam_ros.frontend.tracker import Tracker
from se_slam_ros.geometry import se3
from se_slam_ros.loop.closer import LoopCloser
from se_slam_ros.navigation.floor_mapper import FloorMapper
from se_slam_ros.navigation.lookout import own_pose
from se_slam_ros.result import Trajectory
from se_slam_ros.states import Localisation

START = range(50)  # enough travel for the scale


def test_the_map_is_in_metres_and_begins_at_the_first_odometry_pose(two_laps):
    trajectory = two_laps.result.trajectory
    assert two_laps.result.metric and not two_laps.result.why_not_metric
    assert trajectory.poses[0] == pytest.approx(rover.T_ODOM_FIRST @ rover.T_BASE_CAMERA, abs=0.01)
    assert error_cm(trajectory) < 5


def test_live_poses_are_in_that_frame(two_laps):
    errors = [np.linalg.norm((two_laps.live[frame] - camera_pose(frame))[:3, 3]) for frame in range(2 * LAP)]
    assert max(errors) < 0.1


def test_the_result_does_not_depend_on_timing():
    results = []
    for _ in range(2):
        with new_slam() as slam:
            drive(slam, START)
            results.append(slam.finish())
    assert np.array_equal(results[0].trajectory.poses, results[1].trajectory.poses)
    assert np.array_equal(results[0].grid.cells, results[1].grid.cells)


def test_the_cameras_height_gives_the_scale_without_odometry_or_mounting():
    with Slam(rover.LENS, Config(edgepoints=3000, camera_height=0.5)) as slam:
        for frame in range(80):
            slam.track(rover.image(frame), stamp_ns(frame))
        result = slam.finish()
    positions = result.trajectory.poses[:, :3, 3]
    travel = np.linalg.norm((camera_pose(79) - camera_pose(0))[:3, 3])
    assert np.linalg.norm(positions[-1] - positions[0]) == pytest.approx(travel, rel=0.05)
    assert positions[0] == pytest.approx([0, 0, 0.5], abs=0.01)
    assert positions[:, 2] == pytest.approx(0.5, abs=0.02)
    assert result.grid is not None


def test_a_loaded_map_keeps_its_frame_whatever_the_odometry_says(two_laps):
    with new_slam(two_laps.folder / "map.seslam") as slam:
        drive(slam, range(30, 90), T_other_odom=planar(-20, 7, 2))
        result = slam.finish()
    assert result.metric and len(result.trajectory.poses) > 50
    assert error_cm(result.trajectory) < 5


def loaded(two_laps):
    backend = full_backend()
    backend.load(two_laps.folder / "map.seslam")
    return backend


def test_a_rough_pose_finds_the_camera_where_features_do_not(two_laps):
    closer = LoopCloser(Config())
    closer.update(loaded(two_laps).whole_map())
    query = Tracker(rover.LENS, Config(edgepoints=3000)).track(rover.image(LAP + 70), 0).query
    query = replace(query, features=query.features[:0])
    assert closer.relocalise(query) is None
    guess = rover.T_MAP_ROOM @ rover.base_pose(70) @ planar(0.1, -0.1, 0.15) @ rover.T_BASE_CAMERA
    found = closer.relocalise(replace(query, T_world_guess=guess))
    T_world_camera = se3.moved(found.placement.S_world_map @ found.placement.S_map_segment, found.T_keyframe_camera)
    assert T_world_camera == pytest.approx(camera_pose(70), abs=0.05)
    assert closer.relocalise(replace(query, T_world_guess=camera_pose(70 + LAP // 2))) is None


def test_the_saved_map_gives_the_same_grid(two_laps):
    grid = FloorMapper(Config(camera_mounting=rover.MOUNTING)).grid(loaded(two_laps))
    assert grid.origin == two_laps.result.grid.origin
    assert np.mean(grid.cells != two_laps.result.grid.cells) < 1e-3


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rover")
    write_sequence(
        folder, rover.room(), rover.LENS, np.array([rover.base_pose(n) @ rover.T_BASE_CAMERA for n in START])
    )
    return folder


@pytest.mark.parametrize(
    ("delay_s", "mounting", "words"),
    [
        (0, rover.MOUNTING, None),
        (0, (), "mounting is unknown"),
        (0, (0, 0, 0.5, 0, 0, 1.57), "different directions"),
        (0, (0, 0, 0.5, 0, 0.14, 3.14), "different directions"),
        (-900, rover.MOUNTING, "images' clock"),
        (900, rover.MOUNTING, "no odometry lies at the images' stamps"),
    ],
)
def test_bad_odometry_is_explained_and_costs_only_the_grid(recording, tmp_path, capsys, delay_s, mounting, words):
    stamps, poses = map(np.array, zip(*rover.odometry(), strict=True))
    (tmp_path / "odometry.tum").write_text(format_trajectory(Trajectory(stamps + delay_s * 10**9, poses)))
    (tmp_path / "config.yaml").write_text(f"edgepoints: 3000\ncamera_mounting: {list(mounting)}")
    options = "--out", tmp_path, "--odometry", tmp_path / "odometry.tum", "--config", tmp_path / "config.yaml"
    assert cli.main(["run", *map(str, (recording, *options))]) == 0
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["tracked"] == len(START)
    assert report["metric"] == (tmp_path / "grid.yaml").exists() == (words is None)
    assert (words or "") in capsys.readouterr().err


def test_an_initial_pose_outlives_the_search_before_it(two_laps):
    """The robot stops where nothing was mapped, and after the hint it sees just what it saw before."""
    elsewhere, T_room_stop = make_room(seed=1), planar(0, -1.05, -np.pi / 2)
    hint = rover.T_MAP_ROOM @ T_room_stop @ rover.T_BASE_CAMERA
    with new_slam(two_laps.folder / "map.seslam") as slam:
        for frame in range(40):
            T_stop_base = planar(0.02 * min(frame - 25, 0), 0, 0)
            slam.add_odometry(stamp_ns(frame), T_stop_base)
            if frame == 28:
                slam._tracker.restart(hint)
            slam.track(render(elsewhere, rover.LENS, T_room_stop @ T_stop_base @ rover.T_BASE_CAMERA), stamp_ns(frame))
    last = slam._step.frames[-1]
    assert last.placement.localisation is Localisation.HINTED and own_pose(last) == pytest.approx(hint, abs=0.05)


def test_a_robot_that_starts_in_a_fast_turn_has_its_first_pose_after_it(two_laps):
    with new_slam(two_laps.folder / "map.seslam", localize_only=True) as slam:
        poses = drive(slam, range(LAP - 20, LAP + 30))
    found = [frame for frame, T in poses.items() if T is not None]
    assert found[0] >= LAP, "where the straight begins"
    assert poses[found[0]] == pytest.approx(two_laps.result.trajectory.poses[found[0]], abs=0.02)
