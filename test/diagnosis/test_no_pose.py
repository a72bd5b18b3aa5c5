"""Frames without a pose, and the cause that they show."""

import cv2
import numpy as np
import pytest
from scenes import shoot

from se_slam_ros.demo.sequence import camera_pose
from se_slam_ros.diagnosis.no_pose import Sightings
from se_slam_ros.diagnosis.pictures import THUMBNAIL
from se_slam_ros.inputs.source import Frame
from se_slam_ros.tuning import NO_POSE

CAUSES = {
    "no contrast": lambda images: [image // 40 for image in images[:12]],
    "blurred": lambda images: [cv2.GaussianBlur(image, (0, 0), 8) for image in images[:12]],
    "no motion": lambda images: [images[0] // gain for gain in (1, 2)] * 6,
    "only 3 frames": lambda images: images[:3],
    "too far between frames": lambda images: images[:60:5],
    "out of order": lambda images: [images[k * 83 % 200] for k in range(12)],
}


def cause(images, edgepoints=2000, visible=True, placed=(), **options):
    sightings = Sightings(np.full(THUMBNAIL[::-1], visible), **options)
    for number, image in enumerate(images):
        sightings.add(Frame(number, image), has_pose=False)
    return sightings.cause(edgepoints, placed)


@pytest.mark.parametrize("words", CAUSES)
def test_what_the_images_show(lap, words):
    assert words in cause(CAUSES[words](lap.images)).seen


def test_what_the_run_knows(lap):
    images = lap.images[:12]
    assert "all masked" in cause(images, visible=False).seen
    assert "no edges" in cause(images, edgepoints=20).seen
    assert "loaded map" in cause(images, in_fixed_map=True).seen


def test_a_turn_is_blamed_only_if_there_is_no_parallax(room):
    turning = shoot(room, [camera_pose((0, 0, 1.3), 0.02 * k) for k in range(12)])
    sliding = shoot(room, [camera_pose((0.5, 0.1 * k - 0.8, 1.3), -0.02 * k) for k in range(16)])
    assert "no depth" in cause(turning.images).seen
    assert cause(sliding.images) is None


def test_frames_that_got_a_pose_later_do_not_count(lap):
    images = lap.images[:1] * 4 * NO_POSE.kept + [0 * lap.images[0]] * NO_POSE.kept
    assert "no contrast" in cause(images, placed=range(4 * NO_POSE.kept)).seen


def test_a_loss_is_explained_by_the_step_that_caused_it(lap):
    sightings = Sightings(np.full(THUMBNAIL[::-1], True))
    for number in (*range(10), *range(100, 200)):
        sightings.add(Frame(number, lap.images[number]), has_pose=0 < number < 10)
    assert "hardly overlap" in sightings.cause(2000).seen
