"""A room that is circled many times."""

import numpy as np
import pytest
from parts import read_atlas
from scenes import ACCURATE, CONFIG, LAP, tracked_frames
from scipy.sparse.csgraph import connected_components

from se_slam_ros import Slam
from se_slam_ros.demo.sequence import stamp_ns

LAPS = 5


@pytest.fixture(scope="module")
def circled(lap, tmp_path_factory):
    """The film, its `Result`, and the map as it was saved after each lap."""
    film, path, maps = sum([lap[:LAP:2]] * (LAPS - 1), lap[:LAP]), tmp_path_factory.mktemp("laps") / "map.seslam", []
    with Slam(film.camera, CONFIG) as slam:
        for frame, image in enumerate(film.images, 1):
            slam.track(image, stamp_ns(frame - 1))
            if frame >= LAP and frame % (LAP // 2) == 0:
                slam.save_map(path)
                maps += read_atlas(path).maps.values()
        return film, slam.finish(), maps


def test_the_number_of_keyframes_levels_off(circled):
    first, *_, before, _, last = (len(map_.places) for map_ in circled[2])
    assert len(circled[2]) == LAPS
    assert last - before < 0.25 * first


def test_pruning_keeps_the_graph_connected(circled):
    for map_ in circled[2]:
        measures = np.array([[keyframe in prior.keyframes for keyframe in map_.keyframes] for prior in map_.priors])
        assert connected_components(measures.T @ measures)[0] == 1


def test_the_frames_of_pruned_keyframes_keep_their_poses(circled):
    film, result, _ = circled
    assert tracked_frames(result) == set(range(len(film)))
    assert film.error(result.trajectory) < ACCURATE
