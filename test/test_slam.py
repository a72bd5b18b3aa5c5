"""The whole system on rendered images."""

from dataclasses import replace
from itertools import count

import cv2
import numpy as np
import pytest
from scenes import ACCURATE, CONFIG, LAP, play, run, shoot, tracked_frames, without_loops
from synthetic import FISHEYE, random_motion

from se_slam_ros import InputError, Slam
from se_slam_ros.demo.sequence import SMALL_CAMERA, stamp_ns, walk


@pytest.fixture
def film(lap):
    return lap[:40]


def assert_all_tracked(film, result):
    assert tracked_frames(result) == set(range(len(film)))
    assert result.maps == 1
    assert film.error(result.trajectory) < ACCURATE


def test_two_runs_give_the_same_result_to_the_last_bit(lap, closed_lap):
    again = run(lap)
    assert again.loops == closed_lap.loops > 0
    for name in ("trajectory", "live_trajectory", "cloud"):
        for first, second in zip(getattr(closed_lap, name), getattr(again, name), strict=True):
            np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    "settings", [*({"lag": lag} for lag in range(6)), {"iterations": 1}, {"iterations": 3}], ids=str
)
def test_every_frame_is_tracked_at_any_lag_and_number_of_iterations(film, settings):
    result = run(film, final_refinement=False, **settings)
    assert_all_tracked(film, result)
    assert film.error(result.live_trajectory) < 2 * ACCURATE


def test_the_live_trajectory_is_what_track_returned(film):
    with Slam(film.camera, CONFIG) as slam:
        assert slam.state == "starting"
        poses = {stamp_ns(frame): T for frame, T in enumerate(play(slam, film)) if T is not None}
        assert slam.state == "tracking"
        live = slam.finish().live_trajectory
    assert 30 < len(poses) < len(film)
    assert live.stamps_ns.tolist() == list(poses)
    np.testing.assert_allclose(live.poses, list(poses.values()), atol=1e-6)  # they are kept in float32


def test_tracking_goes_on_after_finish(film):
    with Slam(film.camera, CONFIG) as slam:
        for frame, image in enumerate(film.images):
            slam.track(image, stamp_ns(frame))
            if frame in (0, 20):
                slam.finish()
        assert_all_tracked(film, slam.finish())


def test_no_image_gives_an_empty_result():
    with Slam(SMALL_CAMERA, CONFIG) as slam:
        result = slam.finish()
    assert (result.frames, result.maps, len(result.trajectory.poses), len(result.cloud.points)) == (0, 0, 0, 0)


def test_a_back_end_that_falls_behind_skips_frames_and_keeps_their_poses(film):
    waiting, images = [], count(1)

    def five_at_once(frames):
        waiting.extend(frames)
        return [] if next(images) % 5 else [[waiting.pop(0) for _ in range(len(waiting))]]

    assert_all_tracked(film, without_loops(film, five_at_once).result())


def test_lost_messages_cost_only_their_own_poses(lap):
    lost = {12, 20, 21, 22, 35, *range(40, 46)}
    backend = without_loops(lap[:60], lambda frames: [[frame for frame in frames if frame.number not in lost]])
    assert tracked_frames(backend.result()) == set(range(60)) - lost
    assert lap.error(backend.trajectory()) < ACCURATE


def test_repeated_messages_change_nothing(film):
    once, twice = without_loops(film).trajectory(), without_loops(film, lambda frames: [frames, frames]).trajectory()
    np.testing.assert_array_equal(once.stamps_ns, twice.stamps_ns)
    np.testing.assert_allclose(once.poses, twice.poses, atol=1e-3)


@pytest.mark.parametrize(
    "frames",
    [[n for n in range(50) if n % 10 < 7], [n for n in range(50) for _ in range(1 + (n % 5 == 0))]],
    ids=["dropped", "sent twice"],
)
def test_a_camera_that_drops_or_repeats_images_is_tracked(lap, frames):
    with Slam(lap.camera, CONFIG) as slam:
        poses = [slam.track(lap.images[frame], stamp_ns(frame) + sent) for sent, frame in enumerate(frames)]
        result = slam.finish()
    assert all(T is not None for T in poses[10:])
    assert tracked_frames(result) == set(frames)
    assert lap.error(result.trajectory) < ACCURATE


def test_a_still_camera_waits_and_its_frames_get_their_poses_once_it_moves(room, film):
    film = shoot(room, [film.poses[0]] * 15, seed=1) + film
    result = run(film)
    assert result.live_trajectory.stamps_ns[0] > stamp_ns(15)
    assert_all_tracked(film, result)


def test_a_shaken_start_is_tracked(room, film):
    rng = np.random.default_rng(0)
    film = shoot(room, [film.poses[0] @ random_motion(rng, 0.004, 0.015) for _ in range(20)]) + film
    assert_all_tracked(film, run(film))


def test_a_fisheye_is_tracked_with_edges_from_behind_its_image_plane(room):
    film = shoot(room, walk(20, LAP), FISHEYE.resized(288, 288))
    with Slam(film.camera, CONFIG) as slam:
        play(slam, film)
        pixels, rho = slam.edgepoints()
        assert_all_tracked(film, slam.finish())
    assert np.count_nonzero(film.camera.unproject(pixels[np.isfinite(rho)])[:, 2] < 0) > 20


def test_a_mask_hides_what_moves_with_the_camera(film, tmp_path):
    mask = np.full_like(film.images[0], 255)
    mask[140:] = 0
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    body = np.kron(np.random.default_rng(0).integers(0, 256, (20, 32), np.uint8), np.ones((12, 12), np.uint8))[:, :376]
    film = film.spoiled(range(len(film)), lambda image: np.where(mask, image, body))
    with Slam(film.camera, replace(CONFIG, mask=str(tmp_path / "mask.png"))) as slam:
        play(slam, film)
        assert 120 < slam.edgepoints()[0][:, 1].max() < 139
        assert_all_tracked(film, slam.finish())


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (None, "cannot read the mask"),
        (b"", "not an image"),
        (b"text", "not an image"),
        (cv2.imencode(".png", np.ones((48, 64), np.uint8))[1].tobytes(), "64x48"),
    ],
    ids=["missing", "empty", "text", "wrong size"],
)
def test_a_bad_mask_is_refused(tmp_path, content, complaint):
    if content is not None:
        (tmp_path / "mask.png").write_bytes(content)
    with pytest.raises(InputError, match=complaint):
        Slam(SMALL_CAMERA, replace(CONFIG, mask=str(tmp_path / "mask.png")))


def test_a_large_colour_image_is_scaled_down_and_answered_in_its_own_pixels(film):
    size = 1880, 1200
    images = [cv2.cvtColor(cv2.resize(image, size), cv2.COLOR_GRAY2BGR) for image in film.images[:25]]
    large = replace(film[:25], images=images, camera=film.camera.resized(*size))
    with Slam(large.camera, replace(CONFIG, max_pixels=100_000)) as slam:
        play(slam, large)
        assert slam.edgepoints()[0].max(axis=0) == pytest.approx(size, rel=0.1)
        assert_all_tracked(large, slam.finish())


@pytest.mark.parametrize(
    ("image", "complaint"),
    [
        (np.zeros((480, 752), np.uint8), "752x480 but the calibration is for 376x240"),
        (np.zeros((376, 240), np.uint8), "240x376"),
        (np.zeros((240, 376), np.float32), "8-bit"),
        (np.zeros((240, 376, 4), np.uint8), "grey or BGR"),
    ],
    ids=["larger", "turned", "float", "four channels"],
)
def test_a_wrong_image_is_refused_and_the_run_goes_on(film, image, complaint):
    with Slam(film.camera, CONFIG) as slam:
        for frame, good in enumerate(film.images[:20]):
            slam.track(good, stamp_ns(frame))
            with pytest.raises(InputError, match=complaint):
                slam.track(image, stamp_ns(frame) + 1)
        assert_all_tracked(film[:20], slam.finish())


def test_a_missing_image_or_a_stamp_that_does_not_rise_is_refused_and_the_run_goes_on(film):
    with Slam(film.camera, CONFIG) as slam:
        for frame, image in enumerate(film.images[:20]):
            with pytest.raises(InputError, match="check that it was read"):
                slam.track(None, stamp_ns(frame))
            slam.track(image, stamp_ns(frame))
            for stamp in (stamp_ns(frame), stamp_ns(frame) + 0.5, stamp_ns(frame - 1)):
                with pytest.raises(InputError, match="rising"):
                    slam.track(image, stamp)
    assert_all_tracked(film[:20], slam.finish())
