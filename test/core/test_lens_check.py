from dataclasses import replace

import pytest
from scenes import run

from se_slam_ros.mapping.map_file import read_atlas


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
