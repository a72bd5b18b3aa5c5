"""Colours, from the image to the cloud and the saved map."""

import cv2
import flight
import numpy as np
import pytest
from paint import painted, redness, tint_of
from scenes import CONFIG, play, run

from se_slam_ros import Slam
from se_slam_ros.demo.sequence import stamp_ns
from se_slam_ros.geometry import se3
from se_slam_ros.outputs.ply import format_cloud, read_cloud


def in_colour(room, film):
    images = [painted(room, film.camera, T, image) for T, image in zip(film.poses, film.images, strict=True)]
    return type(film)(images, film.poses)


def tint_errors(film, result):
    poses = result.trajectory.poses
    scale = np.sqrt(film.poses[:, :3, 3].var(axis=0).sum() / poses[:, :3, 3].var(axis=0).sum())
    points = se3.transform(se3.similarity(film.poses[30], poses[30], scale), result.cloud.points)
    return np.abs(tint_of(result.cloud.colours) - redness(points))


def test_the_cloud_has_the_images_colours_which_change_no_pose_and_are_saved(room, lap, tmp_path):
    film = in_colour(room, lap[:60])
    result = run(film, save=tmp_path / "map.seslam")
    assert np.percentile(tint_errors(film, result), 80) < 0.05
    grey = run(type(film)([cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) for image in film.images], film.poses))
    assert np.array_equal(grey.trajectory.poses, result.trajectory.poses)
    assert (grey.cloud.colours == grey.cloud.intensity[:, None]).all()
    with Slam(film.camera, CONFIG, tmp_path / "map.seslam") as slam:
        play(slam, film[:1])
        assert tint_of(slam.finish().cloud.colours).mean() == pytest.approx(tint_of(result.cloud.colours).mean(), 0.02)
    points, intensity = result.cloud  # as before it had colours
    (tmp_path / "map.ply").write_bytes(format_cloud(result.cloud))
    read = read_cloud(tmp_path / "map.ply")
    assert all(map(np.array_equal, (*read, read.colours), (points, intensity, result.cloud.colours)))


def test_places_that_an_imu_asks_for_inherit_colours(room):
    film, (stamps, values) = in_colour(room, flight.film()[:60]), flight.samples()
    with Slam(film.camera, CONFIG, T_imu_camera=flight.T_IMU_CAMERA) as slam:
        for frame, image in enumerate(film.images):
            for at in range(*np.searchsorted(stamps, [stamp_ns(frame - 1) + 2e7, stamp_ns(frame) + 2e7])):
                slam.add_imu(stamps[at], values[at, :3], values[at, 3:])
            slam.track(image, stamp_ns(frame))
        assert np.percentile(tint_errors(film, slam.finish()), 80) < 0.1
