from dataclasses import replace

import numpy as np
import pytest
from scenes import run

from se_slam_ros.backend import lens_check
from se_slam_ros.backend.atlas.map_file import read_atlas


def refined_distortion(film, folder):
    run(film, save=folder / "map.seslam")
    (map_,) = read_atlas(folder / "map.seslam").maps.values()
    (camera,) = {keyframe.camera for keyframe in map_.keyframes}
    return camera.distortion


def test_a_true_calibration_is_left_alone(lap, tmp_path):
    assert refined_distortion(lap[:80], tmp_path) == lap.camera.distortion


@pytest.mark.parametrize("flaw", [-0.03, 0.03])
def test_the_final_refinement_mends_a_flaw_of_the_radial_distortion(lap, tmp_path, flaw):
    first, *others = lap.camera.distortion
    film = replace(lap[:80], camera=replace(lap.camera, distortion=(first + flaw, *others)))
    assert refined_distortion(film, tmp_path)[0] == pytest.approx(first, abs=abs(flaw) / 3)


def test_a_lens_that_a_probe_would_fold_is_left_alone(saved_map, monkeypatch):
    (map_,) = read_atlas(saved_map[0]).maps.values()
    camera = map_.keyframes[0].camera
    monkeypatch.setattr(lens_check, "MIN_PRIORS", 4)
    assert np.isnan(lens_check._best_bend(camera, map_.priors[:4], probe=60.0)).all()
    monkeypatch.setattr(lens_check, "_best_bend", lambda *_: (-14.0, 1.0))
    assert lens_check.better_camera(camera, map_.priors) is None
    monkeypatch.setattr(lens_check, "_best_bend", lambda *_: (2.0, 1.0))
    assert lens_check.better_camera(camera, map_.priors) is not None
