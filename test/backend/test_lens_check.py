import re
from dataclasses import replace

import cv2
import numpy as np
import pytest
from finite_differences import assert_jacobian
from parts import read_atlas
from scenes import run, without_loops

from se_slam_ros.backend.lens import model
from se_slam_ros.backend.lens.adjustment import adjust, any_camera
from se_slam_ros.backend.lens.check import ZOOMED
from se_slam_ros.backend.lens.sample import BY_ALPHA, BY_CAMERA, BY_RHO, BY_TWIST, ERROR, PROBE, Sample, is_usable
from se_slam_ros.demo.sequence import stamp_ns
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera


def bend(camera, other):
    return model.mismatch(camera, other).bend


def refined_distortion(film, folder):
    run(film, save=folder / "map.seslam")
    (map_,) = read_atlas(folder / "map.seslam").maps.values()
    (camera,) = {keyframe.camera for keyframe in map_.keyframes}
    return camera.distortion


def test_the_lens_is_refined_during_a_long_run_and_the_result_says_so(lap):
    first, *others = lap.camera.distortion
    film = replace(lap + lap[40:], camera=replace(lap.camera, distortion=(first + 0.03, *others)))
    assert bend(without_loops(film).lens.camera, lap.camera) < bend(film.camera, lap.camera) / 2
    assert "does not quite fit" in run(film[:80]).lens_correction


def test_a_true_calibration_is_left_alone(lap, tmp_path):
    assert refined_distortion(lap[:80], tmp_path) == lap.camera.distortion


@pytest.mark.parametrize("flaw", [-0.03, 0.03])
def test_the_final_refinement_mends_a_flaw_of_the_radial_distortion(lap, tmp_path, flaw):
    first, *others = lap.camera.distortion
    film = replace(lap[:80], camera=replace(lap.camera, distortion=(first + flaw, *others)))
    refined = replace(lap.camera, distortion=refined_distortion(film, tmp_path))
    assert bend(refined, lap.camera) < bend(film.camera, lap.camera) / 3


@pytest.mark.parametrize("zoom", [0.85, 1.15])
def test_a_calibration_that_is_clearly_wrong_is_named_with_values_that_fit(lap, zoom):
    wrong = replace(lap.camera, fx=zoom * lap.camera.fx, fy=zoom * lap.camera.fy)
    result = run(replace(lap[:100], camera=wrong))
    assert any(f"fx={wrong.fx:.1f}" in line and "does not fit" in line for line in result.warnings)
    assert result.camera.fx == pytest.approx(lap.camera.fx, rel=0.04)


@pytest.mark.parametrize(("first", "last", "frames"), [(40, 55, 80), (0, 150, 150)], ids=["quick", "slow"])
def test_a_zoom_is_named_with_its_time(lap, first, last, frames):
    def zoomed(image, factor):
        shift = (1 - factor) * np.array([[lap.camera.cx], [lap.camera.cy]])
        return cv2.warpAffine(image, np.hstack([factor * np.eye(2), shift]), image.shape[::-1], flags=cv2.INTER_CUBIC)

    factors = np.interp(range(frames), (first, last), (1, 1.2))
    result = run(replace(lap[:frames], images=list(map(zoomed, lap.images, factors))))
    (line,) = (line for line in result.warnings if line.startswith(ZOOMED))
    assert stamp_ns(first) < 1e9 * float(re.search(r"at (\S+) s", line)[1]) < stamp_ns(frames)


@pytest.fixture
def priors(saved_map):
    (map_,) = read_atlas(saved_map[0]).maps.values()
    return [prior for prior in map_.priors if is_usable(prior)]


def test_the_jacobian_of_a_sample(priors):
    sample, camera = Sample(priors[0]), priors[0].host.camera
    J = sample.jacobian(camera, [model.stepped(camera, PROBE * step) for step in np.eye(6)])
    poses, rho, alpha = sample.poses, sample.rho, sample.alpha

    def errors(step):
        sample.rho, sample.alpha = rho + step[BY_RHO], alpha + step[BY_ALPHA]
        sample.poses = se3.exp(step[BY_TWIST].copy()) @ poses
        return sample.errors(model.stepped(camera, step[BY_CAMERA]))

    assert_jacobian(np.moveaxis(J[:, :ERROR], 1, -1), errors, step=1e-5, tolerance=1e-3)


def test_one_sample_that_disagrees_does_not_decide_the_focal_length(priors):
    camera, samples = model.as_fisheye(priors[0].host.camera), [Sample(prior) for prior in priors]
    centre = np.array([camera.cx, camera.cy])
    samples[0]._pixels = centre + 1.3 * (samples[0]._pixels - centre)  # as a longer lens would have seen it
    samples[0].weight = 3.0
    estimate = adjust(camera, samples, any_camera(camera.width, camera.height), 10)
    assert estimate.camera.fx == pytest.approx(camera.fx, rel=0.02)


@pytest.mark.parametrize("seed", range(10))
def test_a_lens_survives_the_way_through_the_other_model(seed):
    rng = np.random.default_rng(seed)
    focal = rng.uniform(450, 900)
    camera = Camera(640, 480, focal, focal, *rng.normal((320, 240), 5), (rng.uniform(-0.2, 0.1), 0.04, 0, 0))
    back = model.simplest(model.as_fisheye(camera))
    assert back.model == "pinhole"
    assert np.less(model.mismatch(back, camera), (0.002, 1e-9, 2e-4)).all()
    step = rng.normal(0, 0.01, 6)
    np.testing.assert_allclose(model.difference(model.stepped(camera, step), camera), step, atol=1e-12)
