"""A second camera or depth images beside the camera: good ones, and each way in which they go wrong."""

from dataclasses import replace

import cv2
import flight
import numpy as np
import pytest
import rigs
import rover
import scenes
from rigs import FRAMES, KINDS, error_cm, film, partners, run
from scenes import CONFIG, shoot, tracked_frames

from se_slam_ros import Config, InputError
from se_slam_ros.demo.render import depth_image
from se_slam_ros.demo.sequence import SMALL_CAMERA, T_CAMERA_SECOND, camera_pose, stamp_ns
from se_slam_ros.frontend.detection.dots import without_dots
from se_slam_ros.geometry import se3
from se_slam_ros.loop.closer import LoopCloser

each_kind = pytest.mark.parametrize("kind", KINDS)


def says(result, words):
    return any(words in line for line in (*result.warnings, result.why_not_metric))


@each_kind
def test_every_frame_has_a_pose_in_metres(kind):
    poses, result = run(kind)
    assert all(pose is not None for pose in poses) and (result.metric, result.maps, result.warnings) == (True, 1, ())
    assert error_cm(result.trajectory) < 0.5 and error_cm(result.live_trajectory) < 1
    assert result.grid is None, "it does not know where the floor is"


@each_kind
def test_a_whole_turn_on_the_spot_keeps_the_place_and_the_scale(kind):
    poses = [camera_pose((0.3, 0, 1.2), yaw, 0.2) for yaw in np.linspace(0, 2 * np.pi, 70)]
    poses += [camera_pose((0.3, step, 1.2), 0, 0.2) for step in np.linspace(0.03, 0.6, 20)]
    _, result = run(kind, rigs.partners_at(kind, poses), shoot(rigs.room(), poses))
    assert len(tracked_frames(result)) == 90 and not result.warnings
    assert error_cm(result.trajectory, np.array(poses)) < 1


@each_kind
def test_when_the_source_stops_the_camera_goes_on_in_metres_and_says_so(kind):
    poses, result = run(kind, partners(kind)[:20] + [None] * (FRAMES - 20))
    assert all(pose is not None for pose in poses) and result.metric and says(result, "goes on alone")
    assert error_cm(result.trajectory) < 1.5


@each_kind
def test_a_source_that_begins_late_gives_all_of_the_map_its_metres(kind):
    _, result = run(kind, [None] * 30 + partners(kind)[30:])
    assert (result.metric, result.maps, len(tracked_frames(result))) == (True, 1, FRAMES)
    assert error_cm(result.trajectory) < 1.5


def test_depths_may_be_floats_with_holes_at_half_the_size_and_a_third_of_the_rate():
    holes = np.random.default_rng(0).random((120, 188)) < 0.1
    small = rigs.partners_at("depth", film().poses, camera=SMALL_CAMERA.resized(188, 120))
    _, result = run("depth", [None if n % 3 else np.where(holes, np.nan, z / 1000) for n, z in enumerate(small)])
    assert result.metric and not result.warnings and error_cm(result.trajectory) < 1


def test_depths_of_another_camera_are_registered():
    own = replace(SMALL_CAMERA, fx=190.0, fy=190.0, distortion=())
    depths = [depth_image(rigs.room(), own, T @ T_CAMERA_SECOND) for T in film().poses[:40]]
    _, result = run("depth", depths, second_camera=own, T_camera_second=T_CAMERA_SECOND)
    assert result.metric and error_cm(result.trajectory) < 0.5


@each_kind
def test_a_map_made_with_it_serves_a_camera_alone(kind, tmp_path):
    run(kind, save=tmp_path / "map.seslam")
    result = scenes.run(film()[20:50], load=tmp_path / "map.seslam", localize_only=True)
    assert result.metric and len(tracked_frames(result)) == 30
    assert error_cm(result.trajectory, film().poses[20:50]) < 1


@each_kind
def test_it_goes_on_in_the_map_of_a_camera_alone(kind, saved_map):
    _, result = run(kind, partners(kind)[20:], film()[20:], load=saved_map[0])
    assert (result.metric, result.maps) == (True, 1) and error_cm(result.trajectory, film().poses[20:]) < 1


def test_no_map_begins_on_a_view_of_two_lines():
    image = np.full((240, 376), 140, np.uint8)
    image[:170, 340:] = 20
    with rigs.new_slam("depth") as slam:
        assert rigs.track(slam, "depth", image, 0, np.full(image.shape, 0.8, np.float32)) is None
        assert rigs.track(slam, "depth", film().images[0], 1, partners("depth")[0]) is not None


def test_a_person_who_walks_ahead_does_not_take_the_pose_along():
    poses = np.array([camera_pose((0.02 * step - 1, 0, 1.2), 0, 0.2) for step in range(50)])
    shown, depths = shoot(rigs.room(), poses), rigs.partners_at("depth", poses)
    coat = cv2.resize(np.random.default_rng(0).integers(0, 256, (20, 12), np.uint8), (120, 200), interpolation=0)
    for image, depth in zip(shown.images, depths, strict=True):
        image[40:, 128:248], depth[40:, 128:248] = coat, 700
    _, result = run("depth", depths, shown)
    assert len(tracked_frames(result)) == 50 and error_cm(result.trajectory, poses) < 2


def test_a_step_that_no_camera_could_make_gives_no_pose():
    poses = np.array([camera_pose((-1, 0.02 * step + 0.25 * (step == 15), 1.2), 0, 0.2) for step in range(25)])
    live, result = run("depth", rigs.partners_at("depth", poses), shoot(rigs.room(), poses))
    assert [step for step, pose in enumerate(live) if pose is None] == [15] and result.maps == 1


def test_maps_that_a_person_has_parted_are_joined_by_the_background(monkeypatch):
    monkeypatch.setattr(LoopCloser, "relocalise", lambda *_: None)
    yaws = [*np.linspace(1.6, 4.6, 40), *[0] * 80]  # first elsewhere: among two keyframes, none stands out as alike
    poses = np.array([camera_pose((-1, 0, 1.2), yaw, 0.2) for yaw in yaws])
    shown, depths = shoot(rigs.room(), poses), rigs.partners_at("depth", poses)
    for frame in range(40, 120):
        coat = np.random.default_rng(int(frame > 90)).integers(100, 250, (30, 20) if frame > 90 else (23, 27), np.uint8)
        shown.images[frame][:, :300] = cv2.resize(coat, (300, 240), interpolation=0)
        depths[frame][:, :300] = 700 + frame % 2
        shown.images[frame] *= frame // 20 in (3, 5)
    _, result = run("depth", depths, shown)
    assert (
        result.maps == 2 and len(tracked_frames(result)) == 40 and np.ptp(result.trajectory.poses, axis=0).max() < 0.02
    )


@each_kind
def test_in_gentle_motion_few_partners_are_read_and_every_keyframe_is_measured(kind):
    poses = np.array([camera_pose((0.3, 0.012 * n, 1.2), 0.005 * n, 0.2 + 0.06 * np.sin(n / 6)) for n in range(80)])
    read = []
    seconds = rigs.partners_at(kind, poses)
    with rigs.new_slam(kind) as slam:
        for frame, image in enumerate(shoot(rigs.room(), poses).images):
            rigs.track(slam, kind, image, frame, lambda frame=frame: read.append(frame) or seconds[frame])
            assert kind in slam.sensors
        result = slam.finish()
        places = slam._backend.atlas.places
    assert len(read) < 50 and error_cm(result.trajectory, poses) < 0.5
    assert len(places) > 2 and all(place.prior.is_rigid for place in places)


def test_a_pair_that_falls_out_of_step_later_is_named():
    _, result = run("stereo", partners("stereo")[:25] + partners("stereo")[24:-1])
    assert says(result, "previous one better") or says(result, "taken at one time")


def test_a_projectors_dots_do_not_spoil_the_tracking():
    T_camera_projector = se3.scaled(T_CAMERA_SECOND, 0.5)
    second = replace(film(), images=partners("stereo"), poses=film().poses @ T_CAMERA_SECOND)
    second = rigs.with_dots(second, se3.inverse(T_CAMERA_SECOND) @ T_camera_projector, count=4000, sigma=0.7)
    _, result = run("stereo", second.images, rigs.with_dots(film(), T_camera_projector, count=4000, sigma=0.7))
    assert len(tracked_frames(result)) == FRAMES and not result.warnings and error_cm(result.trajectory) < 0.4


def test_neither_a_room_nor_gravel_is_taken_for_dots():
    gravel = np.random.default_rng(0).integers(0, 256, (240, 376), np.uint8)
    assert all(without_dots(image) is image for image in (gravel, *film().images))


def test_swapped_cameras_are_named_and_give_no_metres():
    _, result = run("stereo", film().images, replace(film(), images=partners("stereo")))
    assert not result.metric and says(result, "swap them") and len(tracked_frames(result)) == FRAMES


def test_one_image_given_twice_is_named():
    _, result = run("stereo", film().images[:30], T_camera_second=se3.exp(np.array([0.1, 0, 0, 0, 0, 0])))
    assert not result.metric and says(result, "not the first camera's")


def test_frozen_depths_are_named_and_bend_nothing():
    _, result = run("depth", partners("depth")[:20] + [partners("depth")[19]] * (FRAMES - 20))
    assert says(result, "stay the same") and error_cm(result.trajectory) < 1.5


def test_one_buffer_for_all_depths_is_not_taken_for_frozen():
    buffer = np.empty_like(partners("depth")[0])
    with rigs.new_slam("depth") as slam:
        for frame in range(35):
            buffer[:] = partners("depth")[frame]
            if frame >= 20:  # a change that has the last two images compared
                buffer[:, :150] = buffer[:, :150] * 0.7
            rigs.track(slam, "depth", film().images[frame], frame, buffer)
            assert "depth" in slam.sensors


@pytest.mark.parametrize("shift", [1, -1])
def test_pairs_that_are_out_of_step_are_named_and_give_no_metres(shift):
    _, result = run("stereo", partners("stereo")[1 + shift :], film()[1:])
    assert not result.metric and says(result, "trigger both together")


@pytest.mark.parametrize(("factor", "words"), [(0, "stereo calibration"), (1000, "millimetres")])
def test_an_absurd_baseline_is_refused(factor, words):
    with pytest.raises(InputError, match=words):
        run("stereo", T_camera_second=se3.scaled(T_CAMERA_SECOND, factor))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (np.zeros_like, "only zeros or NaN"),
        (lambda z: np.full(z.shape, np.nan), "only zeros or NaN"),
        (np.float32, "floats in metres"),
        (lambda z: z // 1000, "depth_unit"),
    ],
)
def test_useless_depths_are_named_and_the_camera_maps_alone(spoil, words):
    _, result = run("depth", [spoil(z) for z in partners("depth")[:30]])
    assert not result.metric and says(result, words) and len(tracked_frames(result)) == 30


@each_kind
def test_a_partner_of_another_shape_is_refused_and_does_not_cost_the_image(kind):
    with rigs.new_slam(kind) as slam:
        with pytest.raises(InputError, match="376x200"):
            rigs.track(slam, kind, film().images[0], 0, partners(kind)[0][:200])
        assert rigs.track(slam, kind, film().images[0], 0, partners(kind)[0]) is not None
        assert slam.sensors == ("camera", kind)


def drive(kind, frames, factor=1, wheels=True, load=None, save=None):
    """The live poses and the `Result` of the rover."""
    config, poses = Config(edgepoints=3000, camera_mounting=rover.MOUNTING, ground_robot=True), []
    with rigs.new_slam(kind, load, config, rover.LENS) as slam:
        for frame in frames:
            for sample in rover.odometry_with(frame) if wheels else ():
                slam.add_odometry(*sample)
            T_room_camera = rover.base_pose(frame) @ rover.T_BASE_CAMERA
            (partner,) = rigs.partners_at(kind, [T_room_camera], rover.room(with_box=True), rover.LENS)
            poses.append(rigs.track(slam, kind, rover.image(frame), frame, partner * factor))
        result = slam.finish()
        if save:
            slam.save_map(save)
    return poses, result


def test_the_wheels_tell_that_depths_are_in_another_unit():
    _, result = drive("depth", range(60), factor=5)
    assert result.metric and says(result, "depth_unit") and rover.error_cm(result.trajectory) < 3
    assert np.mean(rover.clearance(rover.cell_centres(result.grid, 100)) < 0.15) > 0.85


@each_kind
def test_a_ground_robot_needs_no_wheels_for_its_grid_nor_to_find_itself_again(kind, tmp_path):
    _, result = drive(kind, range(70), wheels=False, save=tmp_path / "map.seslam")
    occupied = rover.cell_centres(result.grid, 100) @ rover.T_ODOM_FIRST[:2, :2].T + rover.T_ODOM_FIRST[:2, 3]
    assert len(occupied) > 50 and np.mean(rover.clearance(occupied, rover.room(with_box=True)) < 0.15) > 0.95
    poses, _ = drive(kind, range(10, 35), wheels=False, load=tmp_path / "map.seslam")
    assert poses[0] is None and rover.T_ODOM_FIRST @ poses[-1] == pytest.approx(rover.camera_pose(34), abs=0.03)


@pytest.mark.parametrize(("kind", "factor"), [("stereo", 1), ("depth", 1), ("depth", 5)])
def test_an_imu_levels_the_map_and_checks_its_metres(kind, factor):
    shown, (stamps, values), given = flight.film()[:100], flight.samples(), 0
    with rigs.new_slam(kind, config=CONFIG, T_imu_camera=flight.T_IMU_CAMERA) as slam:
        for frame, partner in enumerate(rigs.partners_at(kind, shown.poses)):
            while stamps[given] < stamp_ns(frame) + 20_000_000:
                slam.add_imu(stamps[given], values[given, :3], values[given, 3:])
                given += 1
            rigs.track(slam, kind, shown.images[frame], frame, partner * factor)
        result = slam.finish()
    assert result.metric and result.level and says(result, "depth_unit") == (factor != 1)
    assert error_cm(result.trajectory, shown.poses) < 2
    assert result.trajectory.poses[-1, 2, :3] == pytest.approx(shown.poses[-1, 2, :3], abs=0.02)
