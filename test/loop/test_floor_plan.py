import numpy as np
import pytest
from rover import planar

from se_slam_ros.geometry import se3
from se_slam_ros.loop.floor_plan import match_plans


def posts(places):
    """Upright edges, as bare walls have them."""
    return np.array([(x, y, z) for x, y in places for z in np.arange(0.1, 2, 0.1)])


@pytest.mark.parametrize("seed", range(4))
def test_a_robot_is_found_at_any_heading_though_a_quarter_has_moved(seed):
    rng = np.random.default_rng(seed)
    places, T_mapped_seen = rng.uniform(-7, 7, (120, 2)), planar(*rng.uniform(-3, 3, 3))
    today = places + rng.normal(0, 0.6, places.shape) * (rng.random((120, 1)) < 0.25)
    seen = se3.transform(se3.inverse(T_mapped_seen), posts(today))
    assert match_plans(posts(places), np.zeros(2), seen) == pytest.approx(T_mapped_seen, abs=0.05)


def test_a_place_that_repeats_or_is_unknown_gives_no_pose():
    regular, rng = posts(np.mgrid[-9:10, -9:10].reshape(2, -1).T), np.random.default_rng(0)
    assert match_plans(regular, np.zeros(2), regular) is None
    assert match_plans(posts(rng.uniform(-7, 7, (120, 2))), np.zeros(2), posts(rng.uniform(-7, 7, (120, 2)))) is None
