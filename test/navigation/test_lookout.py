"""The live obstacles: what is seen, what is not made up, and when the camera admits that it is blind."""

from dataclasses import replace

import numpy as np
import pytest
import rover
from parts import wheels_with
from rover import LENS, T_BASE_CAMERA, clearance

from se_slam_ros.config import Config
from se_slam_ros.demo.render import depth_image, distances, render
from se_slam_ros.demo.room import Room
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.frontend.tracker import Tracker
from se_slam_ros.geometry import se3
from se_slam_ros.navigation.feet import _strokes
from se_slam_ros.navigation.lookout import LOOKS, Lookout
from se_slam_ros.navigation.ranges import _rays, surfaces_of
from se_slam_ros.sensors.depth.tracking import Depths
from se_slam_ros.tuning import STILLNESS

FLOOR, FAR_WALL = [[-9, -9, -0.1], [9, 9, 0]], [[8, -9, 0], [9, 9, 4]]


def plain(*boxes):
    """A floor, a far wall and these boxes, each in a flat paint of its own."""
    shades = np.array([110, 170, 40, 220][: 2 + len(boxes)], np.uint8)
    textures = np.zeros((len(shades), 3, rover.room().textures.shape[2], 3), np.int64) + (0, 2, 2)
    textures[..., 0] = 4 * np.arange(len(shades))[:, None, None]
    return Room(np.array([FLOOR, FAR_WALL, *boxes], float), shades.repeat(4), textures)


def steps_through(scene, poses, depth_every=0):
    wheels, depths = wheels_with(T_BASE_CAMERA), Depths(Config())
    tracker = Tracker(LENS, Config(), sources=[wheels, depths])
    for index, T in enumerate(poses, 1):
        wheels.log.add(index * 10**8, T)
        detection = tracker.detect(render(scene, LENS, T @ T_BASE_CAMERA), index * 10**8)
        if depth_every and (index - 1) % depth_every == 0:
            depths.prepare(LENS, None, depth_image(scene, LENS, T @ T_BASE_CAMERA))(detection.frame)
        yield tracker.complete(tracker.locate(detection))


def last_sight(steps):
    """Its obstacles and its barrier, in the base's frame."""
    lookout = Lookout(0.2, 1.0)
    sights = [lookout.look(step, index * 10**8, 0.5) for index, step in enumerate(steps, 1)]
    return [se3.transform(T_BASE_CAMERA, points) for points in sights[-1][:2]]


def in_lane(points):
    return points[(np.abs(points[:, 1]) < 0.25) & (points[:, 0] < 2.5), 0]


@pytest.mark.parametrize("turn", [0.0, 0.02], ids=["standing", "turning"])
@pytest.mark.parametrize(
    "boxes",
    [
        [[[1.5, -5, 0], [1.6, 5, 3]]],
        [[[1.5, -0.25, 0], [1.9, 0.25, 0.3]]],
        [[[1.5, 0.04, 0], [1.65, 0.17, 1.7]], [[1.5, -0.17, 0], [1.65, -0.04, 1.7]]],
    ],
    ids=["a blank wall", "a low plain box", "two legs"],
)
def test_a_foot_is_seen_without_driving(boxes, turn):
    poses = [rover.planar(0, 0, turn * (index - LOOKS)) for index in range(LOOKS + 1)]
    obstacles, barrier = last_sight(steps_through(plain(*boxes), poses))
    assert len(in_lane(obstacles)) >= 4 and in_lane(obstacles) == pytest.approx(1.5, abs=0.17)
    assert not len(barrier)


def test_a_still_view_keeps_giving_its_obstacles_and_is_seldom_looked_at_again():
    wall = plain([[1.5, -5, 0], [1.6, 5, 3]])
    lookout, steps = Lookout(0.2, 1.0), list(steps_through(wall, [np.eye(4)] * 65))
    for step in steps[:5]:  # as before Nav2 has subscribed
        lookout.note(step)
    sights = [lookout.look(step, index * 10**8, 0.5) for index, step in enumerate(steps[5:], 5)]
    assert len(in_lane(se3.transform(T_BASE_CAMERA, sights[-1].obstacles))) >= 4 and not len(sights[-1].barrier)
    assert all(sights) and len(set(map(id, sights[-20:]))) <= 3


def test_a_camera_that_goes_dark_does_not_live_on_its_last_view():
    steps = list(steps_through(plain(), [np.eye(4)] * LOOKS))
    frame = steps[0].frames[-1]
    dark = replace(frame, edges=frame.edges[:0], depth=frame.depth[:, :0])
    assert not len(last_sight(steps)[1])
    assert len(last_sight([*steps, replace(steps[-1], frames=(dark,), sensors=("wheels",))])[1])


@pytest.mark.parametrize("depth_every", [1, 3])
@pytest.mark.parametrize(
    "box", [[[0.7, -5, 0], [0.8, 5, 3]], [[0.7, -5, 0.48], [1.5, 5, 0.52]]], ids=["a blank wall", "a table's top"]
)
def test_depth_images_show_what_has_no_edge_or_no_foot(box, depth_every):
    poses = [rover.planar(0.01 * (index - 8), 0, 0) for index in range(9)]
    obstacles, barrier = last_sight(steps_through(plain(box), poses, depth_every))
    assert len(in_lane(obstacles)) >= 10 and in_lane(obstacles).min() == pytest.approx(0.7, abs=0.04)
    assert not len(barrier)


def test_a_floor_that_seems_tilted_is_no_obstacle_to_depth_images():
    nodding = se3.exp(np.array([0, 0, 0, 0, np.radians(3), 0]))
    ranges = np.uint16(1000 * distances(plain(), LENS, nodding @ T_BASE_CAMERA, _rays(LENS, (61, 96))[0]))
    assert not surfaces_of(ranges.reshape(61, 96), LENS, T_BASE_CAMERA, 1.0).in_the_way.any()


def test_a_rug_is_no_obstacle():
    obstacles, barrier = last_sight(steps_through(plain([[1.3, -0.3, 0], [1.9, 0.3, 0.003]]), [np.eye(4)] * LOOKS))
    assert not len(obstacles) and not len(barrier)


def test_the_lower_edge_of_a_picture_is_no_foot_behind_its_wall():
    scene = plain([[1.2, -5, 0], [1.3, 5, 3]], [[1.19, -0.2, 0.2], [1.2, 0.2, 1.5]])
    obstacles, _ = last_sight(steps_through(scene, [np.eye(4)] * LOOKS))
    assert len(obstacles) >= 4 and obstacles[:, 0] == pytest.approx(1.2, abs=0.17)


def test_a_rug_does_not_share_the_verdict_of_the_foot_that_it_meets_in_a_blurred_corner():
    angles = np.interp(np.arange(40), [17, 23], [0, 1.2])
    points = np.rec.fromarrays([np.cos(angles), np.sin(angles), np.ones(40)], names="nu,nv,linked")
    strokes = _strokes(points)
    assert len({*strokes[:17]}) == len({*strokes[25:]}) == 1 and strokes[0] != strokes[-1]


def test_a_blank_wall_that_hides_the_floor_bars_the_way():
    _, barrier = last_sight(steps_through(plain([[0.6, -5, 0], [0.7, 5, 3]]), [np.eye(4)] * LOOKS))
    assert len(barrier) >= 6 and np.hypot(*barrier[:, :2].T) == pytest.approx(0.24) and (barrier[:, 0] > 0.2).all()


def test_a_low_box_is_remembered_below_the_view():
    poses = [rover.planar(0.05 * index, 0, 0) for index in range(23)]
    obstacles, _ = last_sight(steps_through(plain([[1.5, -0.25, 0], [1.7, 0.25, 0.3]]), poses))
    assert np.count_nonzero(np.abs(in_lane(obstacles) - 0.4) < 0.1) >= 6


def test_an_edge_without_parallax_is_no_obstacle_whatever_its_depth():
    def misled(step):
        """The top of a far counter is at the camera's height, and seems to be near."""
        if (frame := step.frames[-1]).still:
            return step
        level = np.abs(Edgemap(frame.edges, LENS).bearings @ T_BASE_CAMERA[2, :3]) < 0.01
        assert level.sum() > 30
        return replace(step, frames=(replace(frame, depth=np.where(level, [[1.0], [0.01]], frame.depth)),))

    steps = steps_through(plain([[6, -3, 0], [7, 3, 0.5]]), [np.eye(4)] * LOOKS)
    assert not len(last_sight(map(misled, steps))[0])


def test_among_furniture_on_a_painted_floor_the_obstacles_are_real():
    lookout, clouds = Lookout(0.2, 1.0), []
    with rover.new_slam() as slam:
        for frame in range(75):
            rover.drive(slam, [frame])
            if (sight := lookout.look(slam._step, slam._last_ns, 0.5)) and frame >= 60:
                clouds.append(se3.transform(rover.camera_pose(frame), sight.obstacles))
    points = np.concatenate(clouds)
    assert min(map(len, clouds)) > 30
    assert points[:, 2] == pytest.approx(0.525, abs=0.5)
    assert np.mean(clearance(points[:, :2]) < 0.15) > 0.95


def test_what_suddenly_stands_before_a_still_camera_is_confirmed_once_the_tracker_looks():
    wheels, lookout, scenes = (
        wheels_with(T_BASE_CAMERA),
        Lookout(0.2, 1.0),
        [plain(), plain([[1.5, -0.25, 0], [1.9, 0.25, 0.3]])],
    )
    tracker, images = Tracker(LENS, Config(), sources=[wheels]), [render(each, LENS, T_BASE_CAMERA) for each in scenes]
    counts = []
    for index in range(1, 35 + STILLNESS.max_repeats + LOOKS):
        wheels.log.add(index * 10**8, np.eye(4))
        sight = lookout.look(tracker.track(images[index >= 35], index * 10**8), index * 10**8, 0.5)
        counts.append(len(in_lane(se3.transform(T_BASE_CAMERA, sight.obstacles))))
    assert counts[33] == 0 and counts[-1] >= 4


def test_lines_of_sight_to_the_floor_are_free():
    poses = [rover.planar(-2.2 + 0.03 * index, -1.05, 0) for index in range(30)]
    lookout = Lookout(0.2, 1.0)
    sight = [lookout.look(step, k * 10**8, 0.5) for k, step in enumerate(steps_through(rover.room(), poses), 1)][-1]
    floor = se3.transform(T_BASE_CAMERA, sight.floor)
    assert len(floor) > 10 and floor[:, 2] == pytest.approx(0.06, abs=0.04)
    assert (clearance(se3.transform(rover.T_MAP_ROOM @ poses[-1], floor)[:, :2], height=0.1) > 0).all()


@pytest.mark.parametrize(("metres", "seen"), [(1.5, True), (2.8, False)])
def test_an_edge_right_ahead_is_trusted_only_from_near(metres, seen):
    """Its depth is exact here. From far, it would be decimetres off after a slight error of the turn."""
    *_, step = steps_through(plain([[metres + 0.15, 0.2, 0.6], [metres + 0.16, 0.22, 0.95]]), [np.eye(4)])
    frame = step.frames[0]
    rho = (Edgemap(frame.edges, frame.camera).bearings @ T_BASE_CAMERA[0, :3]) / metres
    step = replace(step, frames=(replace(frame, depth=np.array([rho, 0.01 * rho], np.float32)),))
    obstacles, _ = last_sight([step] * LOOKS)
    assert (obstacles[:, 2] > 0.6).any() == seen
