"""One camera as many tools write it, and calibrations that do not fit their images."""

import io
import json
import struct
from dataclasses import astuple, replace

import cv2
import numpy as np
import pytest
from io_samples import CAMERA, RECTIFIED, SENSOR_YAML, SPELLINGS, write
from test_calibration_files import FISHEYE, K_ONLY, KALIBR, ORB_SLAM2

from se_slam_ros.errors import InputError
from se_slam_ros.inputs.calibration.reader import read_calibration

K, D = [[100, 0, 79.25], [0, 101.5, 61], [0, 0, 1]], list(CAMERA.distortion)
FIVE, EIGHT = (replace(CAMERA, distortion=(*D, *more)) for more in ([0.01], [0.01, 0.3, 0.02, 0.04]))
PINHOLE = {"fx": 100, "fy": 101.5, "cx": 79.25, "cy": 61}
RADTAN, KB = (dict(zip(names.split(), D, strict=True)) for names in ("k1 k2 p1 p2", "k1 k2 k3 k4"))
SIZE, COLS = {"width": 160, "height": 120}, {"cols": 160, "rows": 120}


def lines(values, prefix=""):
    return "".join(f"{prefix}{name}: {value}\n" for name, value in values.items())


VINS = "%YAML:1.0\n---\nimage_width: 160\nimage_height: 120\nmin_dist: 30\nfisheye: 1\n"
OST = (
    "# oST version 5.0 parameters\n[image]\nwidth\n160\nheight\n120\n[narrow_stereo]\n"
    "camera matrix\n100 0 79.25\n0 101.5 61\n0 0 1\ndistortion\n-0.2 0.05 0.00001 -0.002 0.01\n"
    "rectification\n1 0 0\n0 1 0\n0 0 1\nprojection\n90 0 80 0\n0 90 60 0\n0 0 1 0\n"
)
FILES = {
    "openvslam": (lines({"model": "perspective", **PINHOLE, **RADTAN, "k3": 0.01, **COLS}, "Camera."), FIVE),
    "rational": (lines({**PINHOLE, **RADTAN, "k3": 0.01, "k4": 0.3, "k5": 0.02, "k6": 0.04, **SIZE}, "Camera."), EIGHT),
    "stella_vslam": ("Camera:\n" + lines({"model": "fisheye", **PINHOLE, **KB, **COLS}, "  "), FISHEYE),
    "vins": (f"{VINS}model_type: PINHOLE\ndistortion_parameters: {RADTAN}\nprojection_parameters: {PINHOLE}\n", CAMERA),
    "vins fisheye": (
        f"{VINS}model_type: KANNALA_BRANDT\nprojection_parameters:\n"
        + lines(dict(zip(["k2", "k3", "k4", "k5", "mu", "mv", "u0", "v0"], [*D, *PINHOLE.values()], strict=True)), " "),
        FISHEYE,
    ),
    "ost.txt": (OST, FIVE),
    "svo": (
        lines({"model": "Pinhole", **SIZE, **PINHOLE, **{f"d{n}": d for n, d in enumerate(D)}}, "cam_"),
        replace(CAMERA, distortion=(*D, 0)),
    ),
    "okvis": (
        f"cameras:\n - {{image_dimension: [160, 120], distortion_coefficients: {D}, distortion_type: equidistant,\n"
        "    focal_length: [100, 101.5], principal_point: [79.25, 61]}\n",
        FISHEYE,
    ),
    "basalt": (
        json.dumps(
            {"value0": {"intrinsics": [{"camera_type": "kb4", "intrinsics": PINHOLE | KB}], "resolution": [[160, 120]]}}
        ),
        FISHEYE,
    ),
    "colmap": ("# Camera list\n1 OPENCV 160 120 100 101.5 79.75 61.5 -0.2 0.05 1e-05 -0.002\n", CAMERA),
    "colmap radial": (
        "1 SIMPLE_RADIAL 160 120 100 79.75 61.5 -0.2\n",
        replace(CAMERA, fy=100, distortion=(-0.2, 0, 0, 0)),
    ),
    "nerfstudio": (
        json.dumps({"w": 160, "h": 120, "fl_x": 100, "fl_y": 101.5, "cx": 79.75, "cy": 61.5, **RADTAN, "frames": []}),
        CAMERA,
    ),
    "opensfm": (
        json.dumps(
            {
                "v2 0.6": {
                    "projection_type": "brown",
                    **SIZE,
                    "focal_x": 0.625,
                    "focal_y": 101.5 / 160,
                    "c_x": -0.25 / 160,
                    "c_y": 1.5 / 160,
                    **RADTAN,
                }
            }
        ),
        CAMERA,
    ),
    "open3d, with a comment": (
        "// from the lab\n" + json.dumps({**SIZE, "intrinsic_matrix": np.ravel(K, "F").tolist()}),
        RECTIFIED,
    ),
    "a script's": (json.dumps({"camera_matrix": K, "dist_coefs": [[*D, 0.01]], "resolution": "160x120"}), FIVE),
    "with values that are not the lens's": (
        f"{K_ONLY}D: {D}\nfisheye_model: 1\ncamera_model: pinhole\nwidth: 160\nheight: 120\n"
        "alpha: 1\nsize: 0.025\nlens_mm: 2.8\nmodel: D435\n",
        FISHEYE,
    ),
    "printed camera_info": (
        "height: 240\nwidth: 320\ndistortion_model: plumb_bob\nk: [200, 0, 159, 0, 203, 122.5, 0, 0, 1]\n"
        f"d: {D}\nbinning_x: 2\nbinning_y: 2\nroi: {{x_offset: 0, y_offset: 0, height: 0, width: 0}}\n---\n",
        CAMERA,
    ),
}


def read(tmp_path, content, *arguments, name="calibration"):
    warnings = []
    return read_calibration(write(tmp_path / name, content), *arguments, warn=warnings.append), " ".join(warnings)


@pytest.mark.parametrize("name", FILES)
def test_each_tools_file_gives_the_lens_and_the_size(tmp_path, name):
    text, expected = FILES[name]
    for spelling in ("plain", "utf16", "blank lines"):
        camera, _ = read(tmp_path, SPELLINGS[spelling](text))
        assert astuple(camera)[:6] == pytest.approx(astuple(expected)[:6])
        assert astuple(camera)[6:] == astuple(expected)[6:]


@pytest.mark.parametrize("suffix", ["xml", "yml"])
def test_opencvs_interactive_tool_with_a_one_dimensional_distortion(tmp_path, suffix):
    storage = cv2.FileStorage(str(tmp_path / f"c.{suffix}"), cv2.FILE_STORAGE_WRITE)
    storage.startWriteStruct("cameraResolution", cv2.FileNode_SEQ | cv2.FileNode_FLOW)
    storage.write("", 160), storage.write("", 120), storage.endWriteStruct()
    for name, value in {"cameraMatrix": K, "dist_coeffs": FIVE.distortion, "dist_coeffs_std_dev": [0.1] * 5}.items():
        storage.write(name, np.array(value, float))
    storage.release()
    assert read_calibration(tmp_path / f"c.{suffix}") == FIVE


def test_binary_files_and_bare_numbers(tmp_path):
    archive = io.BytesIO()
    np.savez(archive, mtx=K, dist=[FIVE.distortion], rvecs=np.array([{}], object))
    colmap = struct.pack("<QIiQQ8d", 1, 1, 5, 160, 120, 100, 101.5, 79.75, 61.5, *D)
    assert read(tmp_path, archive.getvalue(), (160, 120)) == (FIVE, "")
    assert read(tmp_path, colmap, name="cameras.bin") == (FISHEYE, "")
    assert read(tmp_path, "100 101.5 79.25 61 -0.2 0.05 1e-5 -0.002 0.01\n", (160, 120)) == (FIVE, "")


def test_a_stereo_file_gives_the_raw_camera_unless_the_topic_is_rectified(tmp_path):
    raw = {"K_left": np.ravel(K).tolist(), "D_left": [*D, 0.01], "K_right": np.ravel(K).tolist(), "D_right": [0] * 5}
    text = json.dumps({"Camera": {**PINHOLE, "fx": 90, **COLS}, "StereoRectifier": raw})
    assert read(tmp_path, text, None, "cam0")[0] == FIVE
    assert read(tmp_path, text, (160, 120), "cam1")[0] == RECTIFIED
    assert read(tmp_path, text, (160, 120), "/left/image_rect")[0].fx == 90


@pytest.mark.parametrize(
    ("text", "size", "topic", "expected", "said"),
    [
        (SENSOR_YAML, (320, 240), "", CAMERA.resized(320, 240), "is for 160x120 and is scaled to the images' 320x240"),
        (SENSOR_YAML.replace("160, 120", "120, 160"), (160, 120), "", CAMERA, "height and then the width"),
        (ORB_SLAM2, (200, 120), "", replace(CAMERA, width=200), "no image size"),
        (SENSOR_YAML, (160, 120), "/camera/image_rect", RECTIFIED, "the distortion is left out"),
        (K_ONLY, (160, 120), "", RECTIFIED, "states no distortion"),
        (f"{K_ONLY}D: {D}", (160, 120), "", CAMERA, "taken as k1 k2 p1 p2"),
    ],
)
def test_what_is_assumed_is_said(tmp_path, text, size, topic, expected, said):
    camera, warnings = read(tmp_path, text, size, topic)
    assert camera == expected
    assert said in warnings


def test_a_lens_that_was_calibrated_on_a_rectified_topic_is_kept(tmp_path):
    text = KALIBR.replace("/left/image", "/left/image_rect")
    assert read(tmp_path, text, (160, 120), "/left/image_rect") == (CAMERA, "")


def test_a_file_without_a_size_is_refused_if_its_centre_tells_of_another(tmp_path):
    with pytest.raises(InputError, match=r"no image size.*240x180"):
        read(tmp_path, ORB_SLAM2, (240, 180))
