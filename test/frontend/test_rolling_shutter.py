from dataclasses import replace

import cv2
import numpy as np
import pytest
from finite_differences import assert_jacobian
from scenes import CONFIG, Film, frames_of, run, shoot
from scipy.spatial.transform import Rotation
from synthetic import CAMERAS, make_scene, random_motion

from se_slam_ros import Slam
from se_slam_ros.demo.room import make_room
from se_slam_ros.demo.sequence import RATE, stamp_ns, walk
from se_slam_ros.frontend.clock import Clock
from se_slam_ros.frontend.shutter import skew_jacobian, without_skew
from se_slam_ros.frontend.tracker import Tracker
from se_slam_ros.geometry import se3

READOUT = 0.03
FRAMES = 90


def tremor(seconds):
    """The turn of an unsteady hand."""
    return Rotation.from_rotvec(0.025 * np.sin(np.multiply.outer(seconds, [9.0, 13.0, 7.0]) + np.arange(3)))


@pytest.fixture(scope="module")
def shaken():
    poses = np.array(walk(FRAMES))
    poses[:, :3, :3] = poses[:, :3, :3] @ tremor(np.arange(FRAMES) / RATE).as_matrix()
    return shoot(make_room(), poses)


def rolled(film, readout):
    """Each row as the camera was turned at that row's own time. A negative `readout` begins at the bottom."""
    camera, images = film.camera, []
    pixels = np.dstack(np.meshgrid(np.arange(camera.width), np.arange(camera.height)))
    rays = camera.unproject(pixels.reshape(-1, 2)).reshape(camera.height, camera.width, 3)
    for frame, image in enumerate(film.images):
        turns = tremor(frame / RATE).inv() * tremor(frame / RATE + readout * (pixels[:, 0, 1] / camera.height - 0.5))
        seen = camera.project((rays @ turns.as_matrix().transpose(0, 2, 1)).reshape(-1, 3)).astype(np.float32)
        images.append(cv2.remap(image, seen.reshape(pixels.shape), None, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE))
    return Film(images, film.poses)


@pytest.mark.parametrize("readout", [READOUT, -READOUT, 0.0])
def test_the_readout_time_is_measured(shaken, readout):
    tracker = Tracker(shaken.camera, CONFIG)
    for frame, image in enumerate(rolled(shaken, readout).images):
        detection = tracker.detect(image, stamp_ns(frame))
        tracker.complete(tracker.locate(detection))
    assert detection.frame.shutter.readout == pytest.approx(readout, rel=0.25)


def test_smooth_motion_past_unknown_depths_does_not_pass_for_a_rolling_shutter(lap):
    tracker = Tracker(lap.camera, replace(CONFIG, localize_only=True))  # so that it never gets a depth
    for frame, image in enumerate(lap.images[150:230]):
        detection = tracker.detect(image, stamp_ns(frame))
        tracker.complete(tracker.locate(detection))
        assert detection.frame.shutter.readout == 0


def test_correcting_for_it_lowers_the_error(shaken):
    film = rolled(shaken, READOUT)
    late = range(FRAMES // 2, FRAMES)  # it has been measured by then
    corrected, plain = (film.evaluate(run(film, rolling_shutter=on).trajectory, late).rmse for on in (True, False))
    assert corrected < 0.7 * plain


def test_a_stamp_that_comes_just_before_the_next_does_not_bend_the_image(shaken):
    film, stamps = rolled(shaken, READOUT), stamp_ns(np.arange(FRAMES))
    stamps[60] = stamps[61] - 30_000
    with Slam(film.camera, CONFIG) as slam:
        poses = [slam.track(image, stamp) for image, stamp in zip(film.images, stamps, strict=True)]
    error = se3.relative(poses[55], poses[70])[:3, :3].T @ se3.relative(film.poses[55], film.poses[70])[:3, :3]
    assert np.degrees(Rotation.from_matrix(error).magnitude()) < 1.0  # it is 0.6 with the true stamp


def test_an_edgepoint_that_would_leave_the_image_keeps_its_index_and_loses_its_weight(shaken):
    (frame,) = frames_of(shaken[:1])
    moved = without_skew(frame.edgemap, np.array([0.0, 0.2, 0.0]))
    stayed = (moved.pixels == frame.edgemap.pixels).all(axis=1)
    far_from_the_middle = np.abs(moved.pixels[:, 1] / shaken.camera.height - 0.5) > 0.1
    assert 0 < (stayed & far_from_the_middle).sum() < 0.1 * len(moved)
    assert (moved.edges["sigma"][stayed & far_from_the_middle] == 255).all()


@pytest.mark.parametrize("camera", CAMERAS.values(), ids=CAMERAS)
def test_the_jacobian_by_pose_and_skew(camera):
    rng = np.random.default_rng(0)
    scene = make_scene(rng, camera, 300, [random_motion(rng, 0.1, 0.02)], noise=0.0)
    (new,), (forward,), (T,) = scene.views, scene.matches, scene.poses
    inside = (np.abs(new.pixels / (camera.width, camera.height) - 0.5) < 0.3).all(axis=1)
    matches = np.full(len(new), 0xFFFF, np.uint16)
    matches[forward[forward < len(new)]] = np.flatnonzero(forward < len(new))
    matches[~inside] = 0xFFFF
    depth = np.stack([scene.rho, 0 * scene.rho]).astype(np.float32)

    def rows(step):
        moved, pose = without_skew(new, step[6:]).points, se3.exp(step[:6]) @ T
        return skew_jacobian(scene.host.points, depth, moved, matches, pose, camera.height)

    assert_jacobian(rows(np.zeros(9))[:9].T, lambda step: rows(step)[9], step=0.03, tolerance=0.03)


def test_the_clock_evens_out_jitter_and_keeps_gaps():
    steps = np.array([32, 32, 36] * 8 + [167] + [32, 32, 36] * 8) * 10**6
    clock = Clock()
    even = np.diff([clock.even(stamp) for stamp in np.cumsum([10**18, *steps]).tolist()])
    assert even[12:24] == pytest.approx(1e9 / 30, rel=1e-3) and even[-12:] == pytest.approx(1e9 / 30, rel=1e-3)
    assert even[24] == steps[24]
