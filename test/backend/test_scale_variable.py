"""The scale as a variable of the graph."""

import numpy as np
import pytest
from scenes import without_loops

from se_slam_ros.backend import drift
from se_slam_ros.backend.graph.scale import carried_sigma, log_ratio
from se_slam_ros.geometry import se3
from se_slam_ros.tuning import SCALE


def with_seeds(measured, count=1000):
    rho = np.random.default_rng(0).uniform(0.5, 2, count)
    return np.array([rho, rho * np.where(np.arange(count) < measured, 0.01, 1.0)], np.float32)


def test_guesses_have_no_say_in_the_ratio_of_two_scales():
    reference = with_seeds(100)
    found = reference * np.where(np.arange(1000) < 100, 1.2, 0.3).astype(np.float32)
    assert log_ratio(found, reference)[0] == pytest.approx(np.log(1.2), abs=0.01)


def test_the_sigma_grows_as_measured_edges_leave():
    sigmas = [carried_sigma(with_seeds(measured)) for measured in (1000, 300, 10, 0)]
    assert sigmas == sorted(sigmas) and sigmas[0] < SCALE.firm_sigma and sigmas[2] > SCALE.degenerate_sigma
    assert carried_sigma(with_seeds(1000), shared=np.zeros(1000, bool)) == pytest.approx(SCALE.guess_sigma)


@pytest.fixture
def map_(lap):
    return without_loops(lap).map


def test_a_correction_goes_where_the_variance_is(map_):
    places = list(map_.places.values())
    weak, last = len(places) // 2, places[-1].keyframe.T_map_camera
    places[weak].scale_sigma = 1.0
    before = np.array([place.prior.present_unit() for place in places])
    goal = last.copy()
    goal[:3, 3] += last[:3, 3] - places[weak].keyframe.T_map_camera[:3, 3]
    drift.spread(map_, places[0], places[-1], se3.similarity(goal, last, 2.0))
    growth = np.array([place.prior.present_unit() for place in places]) / before
    assert growth[:weak] == pytest.approx(1, abs=0.03) and growth[-1] == pytest.approx(2, abs=0.06)


def test_weak_links_add_up_to_a_warning(map_):
    places = list(map_.places.values())
    assert not list(drift.warnings(map_, {1}))
    for place in places[3:7]:
        place.scale_sigma = 0.8 * SCALE.degenerate_sigma
    (warning,) = drift.warnings(map_, {1})
    assert "doubt" in warning


def test_marginalised_priors_still_hold_the_window(lap):
    mapper = without_loops(lap[:120])._mapper
    hosts = [prior.host for prior in mapper.graph.priors]
    before = np.array([host.T_map_camera for host in hosts])
    for variable in mapper.graph.free:
        if hasattr(variable, "T_map_camera"):
            variable.T_map_camera = se3.exp(np.full(6, 0.02)) @ variable.T_map_camera
    for _ in range(3):
        mapper.graph.solve()
    assert np.array([host.T_map_camera for host in hosts]) == pytest.approx(before, abs=0.003)
