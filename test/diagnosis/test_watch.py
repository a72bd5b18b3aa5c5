"""Images that get poses, and wrong ones."""

import cv2
import numpy as np
import pytest

from se_slam_ros.diagnosis.pictures import THUMBNAIL
from se_slam_ros.diagnosis.watch import Watch
from se_slam_ros.inputs.source import Frame

ALL = np.ones(THUMBNAIL[::-1], bool)


def findings(images, visible=ALL, turns=0):
    """At 30 frames a second."""
    watch = Watch(visible, len(images), turns)
    for number, image in enumerate(images):
        watch.add(Frame(number * 10**9 // 30, np.ascontiguousarray(np.clip(image, 0, 255), np.uint8)))
    return [finding.seen for finding in watch.findings(int)]


def test_a_walk_gives_none_even_with_a_cut_black_bars_a_rest_or_a_covered_lens(lap):
    assert not findings(lap.images)
    assert not findings(lap.images[:40] + lap.images[100:140])
    assert not findings([np.pad(image, 40) for image in lap.images[:60]])
    assert not findings(lap.images[:1] * 40 + lap.images[:40])
    assert not findings(lap.images[:20] + [0 * lap.images[0]] * 40)


@pytest.mark.parametrize(("gain", "noise", "word"), [(0.15, 5, "noise"), (0.12, 0, "dark")])
def test_darkness(lap, gain, noise, word):
    rng = np.random.default_rng(0)
    (seen,) = findings([16 + gain * image + rng.normal(0, noise, image.shape) for image in lap.images[:24]])
    assert word in seen


@pytest.mark.parametrize(("roll", "turns"), [(2.1, 0), (0.0, 0), (2.1, 1)], ids=["rolling", "standing", "portrait"])
def test_the_bands_of_a_flickering_lamp(lap, roll, turns):
    rows = np.arange(lap.camera.height)[:, None]
    images = [image * np.where(np.sin(rows / 10 + roll * k) > 0, 1, 0.6) for k, image in enumerate(lap.images[:24])]
    (seen,) = findings(np.rot90(images, turns, (1, 2)), turns=turns)
    assert "bands" in seen


def test_a_background_that_stands_still_until_it_is_masked(lap):
    is_object = np.zeros(lap.images[0].shape, np.uint8)
    is_object[50:190, 110:270] = 1
    images = [np.where(is_object, image, lap.images[100]) for image in lap.images[:36]]
    (seen,) = findings(images)
    assert "turntable" in seen
    assert not findings(images, cv2.resize(is_object, THUMBNAIL, interpolation=cv2.INTER_NEAREST) > 0)


def test_a_little_still_detail_is_a_background_only_if_it_lies_all_around(lap):
    def with_still(is_still):
        return findings([np.where(is_still, lap.images[100], image) for image in lap.images[:36]])

    height, width = lap.images[0].shape
    frame, body = np.ones((height, width), bool), np.zeros((height, width), bool)
    frame[height // 10 : -height // 10, width // 13 : -width // 13] = False
    body[3 * height // 4 :] = True
    (seen,) = with_still(frame)
    assert "turntable" in seen and int(seen.split("%")[0]) < 33
    assert not with_still(body)


@pytest.mark.parametrize("length", [12, 24])
def test_a_dissolve_is_found_with_its_times(lap, length):
    shares = np.interp(range(60), (20, 20 + length), (0, 1))
    images = [(1 - share) * lap.images[k] + share * lap.images[100 + k] for k, share in enumerate(shares)]
    (seen,) = findings(images)
    *_, first, _, last, _ = seen.split()
    assert "dissolves" in seen
    frames = round(30 * float(first)), round(30 * float(last))
    assert frames == pytest.approx((20, 20 + length), abs=length / 4)


def test_detail_that_changes_among_large_shapes_that_stay_is_no_dissolve(lap):
    shares, shade = np.interp(range(60), (20, 32), (0, 1)), np.linspace(0, 170, lap.camera.width)
    images = [(1 - share) * lap.images[k] + share * lap.images[100 + k] for k, share in enumerate(shares)]
    assert findings([image / 3 + 85 for image in images])
    assert not findings([image / 3 + shade for image in images])
