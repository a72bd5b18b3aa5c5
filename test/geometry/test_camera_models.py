from dataclasses import replace

import cv2
import numpy as np
import pytest
from synthetic import CAMERAS, FISHEYE, PINHOLE

from se_slam_ros import InputError

TYPICAL = np.array([-0.2, 0.05, 0.002, -0.002, 0.01, 0.03, 0.01, 0.005])


def random_pinhole(rng, coefficients):
    return replace(PINHOLE, distortion=(TYPICAL * rng.uniform(0.8, 1.2, 8))[:coefficients])


def rays(rng, least, most):
    """Unit bearings between two angles to the axis, in degrees."""
    off_axis, around = np.radians(rng.uniform(least, most, 300)), rng.uniform(0, 2 * np.pi, 300)
    return np.stack([np.sin(off_axis) * np.cos(around), np.sin(off_axis) * np.sin(around), np.cos(off_axis)], axis=1)


def opencv_arguments(camera):
    matrix = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
    return np.zeros(3), np.zeros(3), matrix, np.array(camera.distortion or (0.0,) * 4)


@pytest.mark.parametrize("coefficients", [0, 4, 5, 8])
@pytest.mark.parametrize("seed", range(3))
def test_a_pinhole_projects_as_opencv_does(seed, coefficients):
    rng = np.random.default_rng(seed)
    camera, points = random_pinhole(rng, coefficients), rays(rng, 0, 45) * rng.uniform(0.1, 50, (300, 1))
    expected = cv2.projectPoints(points, *opencv_arguments(camera))[0][:, 0]
    np.testing.assert_allclose(camera.project(points), expected, atol=1e-8)


@pytest.mark.parametrize("coefficients", [0, 4, 5, 8])
@pytest.mark.parametrize("seed", range(3))
def test_every_pixel_of_a_pinhole_has_the_ray_that_leads_to_it(seed, coefficients):
    rng = np.random.default_rng(seed)
    camera, pixels = random_pinhole(rng, coefficients), rng.uniform(0, (PINHOLE.width, PINHOLE.height), (500, 2))
    bearings = camera.unproject(pixels)
    np.testing.assert_allclose(np.linalg.norm(bearings, axis=1), 1)
    np.testing.assert_allclose(camera.project(bearings), pixels, atol=1e-5)


def test_a_fisheye_projects_as_opencv_does():
    points = 3 * rays(np.random.default_rng(0), 0, 89)
    expected = cv2.fisheye.projectPoints(points[None], *opencv_arguments(FISHEYE))[0][0]
    np.testing.assert_allclose(FISHEYE.project(points), expected, atol=1e-8)


def test_a_fisheye_sees_past_180_degrees():
    behind = rays(np.random.default_rng(0), 91, 115)
    pixels = FISHEYE.project(behind)
    assert np.hypot(*(pixels - (FISHEYE.cx, FISHEYE.cy)).T).min() > FISHEYE.project([[1, 0, 0]])[0, 0] - FISHEYE.cx
    np.testing.assert_allclose(FISHEYE.unproject(pixels), behind, atol=1e-7)


def test_a_pinhole_sees_nothing_behind_it():
    assert np.isnan(PINHOLE.project(rays(np.random.default_rng(0), 90, 180))).all()


def test_rays_that_the_distortion_folds_back_into_the_image_are_not_seen():
    camera, folded = replace(PINHOLE, distortion=(-0.3, 0, 0, 0)), np.array([[1.7, 0.0, 1.0]])
    assert 0 < cv2.projectPoints(folded, *opencv_arguments(camera))[0][0, 0, 0] < camera.width
    assert np.isnan(camera.project(folded)).all()
    assert np.isnan(camera.unproject([[0, 0]])).all()


@pytest.mark.parametrize("camera", CAMERAS.values(), ids=CAMERAS)
def test_a_resized_camera_keeps_the_outer_corners_of_the_image(camera):
    def corners(camera):
        return camera.unproject([[-0.5, -0.5], [camera.width - 0.5, camera.height / 2 - 0.5]])

    assert np.isfinite(corners(camera)[1]).all()
    np.testing.assert_allclose(corners(camera.resized(213, 171)), corners(camera), atol=1e-7)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"model": "omni"}, "omni"),
        ({"distortion": (0.1, 0.2, 0.3)}, "not 3"),
        ({"distortion": (0.0,) * 5, "model": "equidistant"}, "not 5"),
        ({"distortion": (np.nan, 0, 0, 0)}, "finite"),
        ({"width": 0}, "0x480"),
        ({"fx": 0.0}, "fx=0"),
        ({"fy": np.nan}, "fy=nan"),
        ({"cx": 700.0}, "cx=700"),
    ],
)
def test_an_impossible_calibration_is_refused(change, complaint):
    with pytest.raises(InputError, match=complaint):
        replace(PINHOLE, **change)
