import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from se_slam_ros.geometry import se3
from se_slam_ros.geometry.upright import levelling

random = np.random.default_rng(0)
STEPS = np.linspace(0, 1, 60)
LINE, CURVE = np.outer(STEPS, (1, 0, 0)), np.c_[np.sin(3 * STEPS), np.cos(3 * STEPS), 0 * STEPS]
WANDER = CURVE + np.outer(np.sin(9 * STEPS), (0, 0, 0.4))
FOG = random.normal(size=(20_000, 3))


def sticks(directions):
    along = random.uniform(-0.5, 0.5, (len(directions), 300, 1)) * directions[:, None]
    return (random.uniform(-3, 3, (len(directions), 1, 3)) + along + random.normal(0, 0.01, along.shape)).reshape(-1, 3)


BOXES = sticks(np.tile(Rotation.from_euler("z", 0.4).as_matrix().T, (30, 1)))
BUSH = sticks(Rotation.random(200, random).apply((1, 0, 0)))


def levelled(points, positions, roll, down):
    """The error in degrees and the cue, for a map in the frame of a camera that is held at these angles."""
    tilt = Rotation.from_euler("xy", (roll, down), degrees=True).as_matrix()
    poses = np.tile(se3.T_BODY_OPTICAL, (len(positions), 1, 1))
    poses[:, :3, 3] = positions @ tilt
    R, cue = levelling(points @ tilt, poses)
    np.testing.assert_allclose(R @ R.T, np.eye(3), atol=1e-6)
    return np.degrees(np.arccos(min(1, R[2] @ tilt[2]))), cue


@pytest.mark.parametrize(("roll", "down"), [(0, 0), (12, 25), (0, 55), (-8, -15)])
def test_edges_show_which_way_is_up(roll, down):
    assert levelled(BOXES, LINE, roll, down) == (pytest.approx(0, abs=1), "edges")


@pytest.mark.parametrize("points", [FOG, BUSH, FOG[:0]], ids=["fog", "bush", "nothing"])
def test_a_flat_path_shows_it_where_edges_do_not(points):
    assert levelled(points, CURVE, 5, 30) == (pytest.approx(0, abs=0.01), "path")


@pytest.mark.parametrize(
    "path", [LINE, WANDER, CURVE[:, ::-1], CURVE[:1], CURVE[:0]], ids=["line", "not flat", "upright", "one", "none"]
)
def test_a_map_that_shows_nothing_is_left_as_it_is(path):
    assert levelled(BUSH, path, 0, 10) == (pytest.approx(10), "")
