"""True loops are closed, and false ones are not."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from scenes import ACCURATE, CONFIG, LAP, black, run, shoot, tracked_frames, without_loops
from synthetic import poses_of, stretch

from se_slam_ros.backend import closure
from se_slam_ros.demo.room import make_room
from se_slam_ros.demo.sequence import walk
from se_slam_ros.geometry import se3
from se_slam_ros.loop.closer import LoopCloser
from se_slam_ros.result import Trajectory


@pytest.fixture(scope="module")
def open_lap(lap):
    return without_loops(lap[: LAP + 15])


@pytest.fixture
def backend(open_lap):
    """One that has been around the room, and has closed no loop."""
    return deepcopy(open_lap)


def recognised_loop(backend):
    closer = LoopCloser(replace(CONFIG, revisits=False))
    (loop,) = closer.update(replace(backend.whole_map(), whole=False))
    return loop


def drift_and_error(map_, lap):
    """The scale of the lap's end over that of its start, and the error of all keyframes."""
    keyframes = Trajectory(
        np.array([keyframe.moment.stamp_ns for keyframe in map_.keyframes]), poses_of(map_.keyframes)
    )
    start, end = (lap.evaluate(keyframes, frames).scale for frames in (range(20), range(LAP - 10, LAP + 10)))
    return start / end, lap.error(keyframes)


def test_a_loop_removes_a_fifth_of_scale_drift(backend, lap):
    stretch(backend.map, np.geomspace(1, 1.27, len(backend.map.keyframes)))
    closure.WholeGraph(backend.map, localize_only=False).optimize(3)
    drift, error = drift_and_error(backend.map, lap)
    assert drift > 1.2, "without the loop, the graph keeps the drift"
    assert backend.close_loop(recognised_loop(backend))
    drift, closed_error = drift_and_error(backend.map, lap)
    assert drift == pytest.approx(1, abs=0.03)
    assert closed_error < error / 3
    backend.refine()
    assert drift_and_error(backend.map, lap)[1] < ACCURATE


@pytest.mark.parametrize(
    "twist", [(1.0, 0, 0, 0, 0, 0), (0, 0, 0, 0, np.pi / 2, 0)], ids=["a wall's distance aside", "a quarter turn"]
)
def test_a_loop_that_the_graph_contradicts_is_taken_back(backend, monkeypatch, twist):
    def misplaced(loop, current, candidate):
        """The prior of a look-alike place: sound in itself, with the current window somewhere else."""
        prior = joint_prior(loop, current, candidate)
        across = [view in current.prior.keyframes for view in prior.views]
        prior.anchors[across] = prior.anchors[across] @ se3.scaled(se3.exp(np.array(twist)), 1 / prior.rho_typical)
        return prior

    joint_prior, loop, before = closure.joint_prior, recognised_loop(backend), backend.trajectory()
    with monkeypatch.context() as patch:
        patch.setattr(closure, "joint_prior", misplaced)
        assert backend.close_loop(loop) is None
    assert len(backend.loop_links()) == 0
    np.testing.assert_allclose(backend.trajectory().poses, before.poses, atol=1e-9)
    assert backend.close_loop(loop), "the true loop is still welcome"


def test_features_alone_close_the_lap(lap):
    result = run(lap, revisits=False)
    assert result.loops > 0
    assert lap.error(result.trajectory) < ACCURATE / 2


def test_edges_alone_close_a_lap_of_a_bare_room():
    film = shoot(make_room(style="bare"), walk(LAP * 3 // 4 + 20, LAP * 3 // 4))
    result = run(film, loops=False)
    assert result.loops > 0
    assert len(tracked_frames(result)) > 0.95 * len(film)
    assert film.error(result.trajectory) < 2 * ACCURATE


def test_repeated_wallpaper_closes_only_the_true_loop():
    """Look-alikes come a few keyframes apart along each wall, and nearly a whole lap apart before its end."""
    film = shoot(make_room(style="repeated"), walk(300, 280))
    result = run(film)
    assert tracked_frames(result) == set(range(len(film)))
    assert result.loops > 0
    assert film.error(result.trajectory) < ACCURATE


def test_two_rooms_of_one_shape_stay_two_maps(lap, other_room):
    result = run(lap[:60] + lap[:15].spoiled(range(15), black) + other_room)
    assert result.maps == 2
    assert tracked_frames(result) == set(range(60))
