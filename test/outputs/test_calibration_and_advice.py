from dataclasses import replace

import pytest
import yaml
from io_samples import CAMERA, RECTIFIED, write

from se_slam_ros.errors import InputError
from se_slam_ros.files.mask import read_mask
from se_slam_ros.inputs.calibration.reader import read_calibration
from se_slam_ros.outputs.calibration_file import format_calibration


@pytest.mark.parametrize(
    ("camera", "model", "count"),
    [
        (RECTIFIED, "plumb_bob", 5),
        (replace(CAMERA, distortion=(*CAMERA.distortion, 1 / 3)), "plumb_bob", 5),
        (replace(CAMERA, distortion=CAMERA.distortion * 2), "rational_polynomial", 8),
        (replace(CAMERA, model="equidistant"), "equidistant", 4),
    ],
)
def test_the_calibration_is_in_ros_form_and_comes_back_exactly(tmp_path, camera, model, count):
    text = format_calibration(camera)
    assert read_calibration(write(tmp_path / "calibration.yaml", text)) == camera
    document = yaml.safe_load(text)
    assert (document["distortion_model"], document["camera_name"]) == (model, "camera")
    matrices = [value for value in document.values() if isinstance(value, dict)]
    assert [(matrix["rows"], matrix["cols"]) for matrix in matrices] == [(3, 3), (1, count), (3, 3), (3, 4)]
    assert all(isinstance(value, float) for matrix in matrices for value in matrix["data"])


def test_a_mask_has_a_limit(tmp_path):
    with open(tmp_path / "walk.mp4", "wb") as file:
        file.truncate(5 << 30)
    with pytest.raises(InputError, match=r"mask.*walk\.mp4 is over the limit"):
        read_mask(str(tmp_path / "walk.mp4"), CAMERA)
