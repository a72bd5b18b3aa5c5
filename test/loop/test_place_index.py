import numpy as np
import pytest

from se_slam_ros.frontend.detection.features import detect_features
from se_slam_ros.loop.place_index import PlaceIndex

KEYFRAMES, FEATURES = 5000, 200


@pytest.fixture(scope="module")
def places():
    """An index, and its descriptors. A quarter of each keyframe's are things that are seen everywhere."""
    rng = np.random.default_rng(0)
    descriptors = rng.integers(0, 256, (KEYFRAMES, FEATURES, 32), np.uint8)
    descriptors[:, : FEATURES // 4] = descriptors[0, rng.integers(0, FEATURES, (KEYFRAMES, FEATURES // 4))]
    index = PlaceIndex()
    for number, own in enumerate(descriptors):
        index.add(10 * number, own)
    return index, descriptors


@pytest.mark.parametrize("number", [1, 2500, KEYFRAMES - 1])
def test_the_right_keyframe_is_found_among_5000_from_a_noisy_half_of_its_features(places, number):
    (index, descriptors), rng = places, np.random.default_rng(number)
    seen = descriptors[number, ::2] ^ np.packbits(rng.random((FEATURES // 2, 256)) < 0.1, axis=1)
    (best, score), (_, second), *_ = index.scores(np.vstack([seen, rng.integers(0, 256, seen.shape, np.uint8)]))
    assert best == 10 * number
    assert score > 3 * second


def test_a_place_that_was_never_seen_scores_nothing(places):
    assert places[0].scores(np.random.default_rng(1).integers(0, 256, (FEATURES, 32), np.uint8)) == []


def test_an_image_without_features_is_stored_and_finds_nothing():
    index, none = PlaceIndex(), np.empty((0, 32), np.uint8)
    index.add(0, none)
    assert (len(index), index.scores(none)) == (1, [])


def test_the_second_lap_finds_the_images_of_the_first(lap):
    def descriptors(frame):
        return detect_features(lap.images[frame], np.ones_like(lap.images[frame]))["descriptor"]

    index = PlaceIndex()
    for frame in range(0, 200, 10):
        index.add(frame, descriptors(frame))
    for frame in (10, 20, 30):
        assert index.scores(descriptors(200 + frame))[0][0] == pytest.approx(frame, abs=10)
