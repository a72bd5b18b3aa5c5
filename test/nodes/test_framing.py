"""What RViz shows with no mouse, by the view that its files describe."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import yaml
from sample_messages import POSES
from scipy.spatial.transform import Rotation

from se_slam_ros.nodes.backend.framing import Framer
from se_slam_ros.nodes.settings import LEVEL_FRAME, VIEW_FRAME
from se_slam_ros.states import World

FILES = {
    path.stem: yaml.safe_load(path.read_text())["Visualization Manager"]
    for path in (Path(__file__).parents[2] / "rviz").glob("*.rviz")
}


def on_screen(name, framing, points):
    """From -1 to 1 across a square panel, as RViz's orbit with Ogre's 45 degrees puts them. Infinite if behind it."""
    view = FILES[name]["Views"]["Current"]
    assert view["Target Frame"] == VIEW_FRAME
    back = Rotation.from_euler("yz", (-view["Pitch"], view["Yaw"])).apply((1, 0, 0))
    right = np.cross((0, 0, 1), back) / np.hypot(*back[:2])
    rays = points @ framing.R_level_map.T - framing.focus - view["Distance"] * back
    across = rays @ np.transpose([right, np.cross(back, right)])
    return np.where((rays @ back < 0)[:, None], across / np.abs(rays @ back)[:, None] / np.tan(np.pi / 8), np.inf)


def hall(size, count=20_000):
    """With a few mismatches far outside."""
    rng = np.random.default_rng(0)
    return size * (rng.uniform(-1, 1, (count, 3)) * (1, 0.6, 0.2) * rng.choice([1, 30], (count, 1), p=[0.99, 0.01]) + 3)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(
    ("size", "world"), [(0.3, World.ARBITRARY), (8, World.SCALED), (4, World.ON_FLOOR), (300, World.METRIC)]
)
def test_a_map_of_any_size_fills_the_view(name, size, world):
    framer, points = Framer(), hall(size)
    framer.frame(points, np.empty((0, 4, 4)), world)
    off_centre = np.abs(on_screen(name, framer.framing, points)).max(axis=1)
    assert np.mean(off_centre < 1) > 0.8 and np.median(off_centre) > 0.3


def test_the_view_moves_only_when_the_map_has_outgrown_it_or_shrunk():
    framer, foci = Framer(), []
    for growth in (1, 1.02, 2, 0.5):
        framer.frame(growth * (hall(10) - 30), np.empty((0, 4, 4)), World.METRIC)
        foci.append(framer.framing.focus)
    assert [np.array_equal(*pair) for pair in pairwise(foci)] == [True, False, False]


@pytest.mark.parametrize("world", [World.ARBITRARY, World.SCALED])
def test_a_tilted_map_is_shown_level_until_a_sensor_levels_it(world):
    rng, tilt = np.random.default_rng(0), np.eye(4)
    tilt[:3, :3] = Rotation.from_euler("xy", (8, -30), degrees=True).as_matrix()
    edges = (
        rng.uniform(-3, 3, (300, 1, 3)) + np.eye(3)[rng.integers(3, size=(300, 1))] * np.linspace(0, 1, 100)[:, None]
    )
    framer, points = Framer(), edges.reshape(-1, 3) @ tilt[:3, :3].T
    framer.frame(points, tilt @ POSES, world)
    assert (framer.framing.R_level_map @ tilt[:3, 2])[2] > np.cos(np.radians(1))
    framer.frame(points, tilt @ POSES, World.METRIC)
    assert framer.framing.R_level_map == pytest.approx(np.eye(3))


def test_nav2s_view_shows_the_robot_and_the_map_and_gives_goals_in_it():
    displays = FILES["nav2"]["Displays"]
    assert {"se_slam/cloud", "se_slam/trajectory", "map"} <= {each.get("Topic", {}).get("Value") for each in displays}
    assert any(each.get("Reference Frame") == "base_link" for each in displays)
    assert [FILES[name]["Global Options"]["Fixed Frame"] for name in ("nav2", "se_slam")] == ["map", LEVEL_FRAME]
