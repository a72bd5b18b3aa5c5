from dataclasses import astuple, replace

import cv2
import numpy as np
import pytest
from io_samples import CAMERA, KITTI_CALIBRATION, RECTIFIED, SENSOR_YAML, SPELLINGS, Messages, write

from se_slam_ros.errors import InputError
from se_slam_ros.inputs.calibration.reader import camera_from_info, read_calibration

SIZE = (160, 120)
FISHEYE = replace(CAMERA, model="equidistant")
ROS = """image_width: 160
image_height: 120
camera_matrix:
  rows: 3
  cols: 3
  data: [100., 0, 79.25,
         0, 101.5, 61,
         0, 0, 1]
distortion_model: plumb_bob
distortion_coefficients:
  data: [-0.2, 0.05, 1e-5, -2E-3]
projection_matrix:
  data: [90, 0, 80, -40, 0, 90, 60, 0, 0, 0, 1, 0]
"""
KALIBR = """%YAML:1.0 # for OpenCV
cam0:
  camera_model: pinhole
  distortion_coeffs: [-0.2, 0.05, 1.0e-05, -0.002]
  distortion_model: radtan
  intrinsics: [100, 101.5, 79.25, 61]
  resolution: [160, 120]
  rostopic: /left/image
cam1:
  camera_model: pinhole
  distortion_model: none
  intrinsics: [100, 101.5, 79.25, 61]
  resolution: [160.0, 120.0]
  rostopic: /right/image
"""
ORB_SLAM2 = """%YAML:1.0
Camera.fx: 100
Camera.fy:101.5
Camera.cx: 79.25
Camera.cy: 61
Camera.k1: -0.2
Camera.k2: 0.05
Camera.p1: 1e-5
Camera.p2: -0.002
"""
ORB_SLAM3 = ORB_SLAM2.replace("Camera.", "Camera1.") + 'Camera.type: "PinHole"\nCamera.width: 160\nCamera.height: 120\n'
DSO = "RadTan 100 101.5 79.25 61 -0.2 0.05 1e-5 -0.002\n160 120\ncrop\n128 96\n"
K_ONLY = "K: [100, 0, 79.25, 0, 101.5, 61, 0, 0, 1]\n"
FILES = {
    "ros": (ROS, CAMERA),
    "ros fisheye": (ROS.replace("plumb_bob", "equidistant"), FISHEYE),
    "euroc": (SENSOR_YAML, CAMERA),
    "kalibr": (KALIBR, CAMERA),
    "kalibr fisheye": (KALIBR.replace("radtan", "equidistant"), FISHEYE),
    "orb-slam2": (ORB_SLAM2, CAMERA),
    "orb-slam3": (ORB_SLAM3, CAMERA),
    "orb-slam3 fisheye": (
        ORB_SLAM3.replace("PinHole", "KannalaBrandt8").replace("p1", "k3").replace("p2", "k4"),
        FISHEYE,
    ),
    "dso": (DSO, CAMERA),
    "dso without a model": (DSO.removeprefix("RadTan "), CAMERA),
    "dso fisheye": (DSO.replace("RadTan", "EquiDistant"), FISHEYE),
    "dso with decimal commas": (DSO.replace(".", ",").replace(" ", ";"), CAMERA),
    "kitti": (KITTI_CALIBRATION, RECTIFIED),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_in_every_spelling(tmp_path, name):
    text, camera = FILES[name]
    for spelling, spell in SPELLINGS.items():
        assert read_calibration(write(tmp_path / "calibration", spell(text)), SIZE) == camera, spelling


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
@pytest.mark.parametrize("camera", [CAMERA, FISHEYE])
def test_files_that_opencv_writes(tmp_path, suffix, camera):
    storage = cv2.FileStorage(str(tmp_path / f"camera.{suffix}"), cv2.FILE_STORAGE_WRITE)
    for name, value in {"image_width": 160, "image_height": 120, "fisheye_model": int(camera == FISHEYE)}.items():
        storage.write(name, value)
    storage.write("camera_matrix", np.array([[100, 0, 79.25], [0, 101.5, 61], [0, 0, 1]]))
    storage.write("distortion_coefficients", np.array([camera.distortion]).T)
    storage.release()
    assert read_calibration(tmp_path / f"camera.{suffix}") == camera


def test_dso_in_image_sizes(tmp_path):
    camera = read_calibration(write(tmp_path / "camera.txt", "0.5 0.75 0.5 0.25 0\n160 120\n"))
    assert astuple(camera)[:6] == (160, 120, 80, 90, 79.5, 29.5)


def test_the_topic_chooses_the_camera(tmp_path):
    kalibr, ros = write(tmp_path / "chain.yaml", KALIBR), write(tmp_path / "ost.yaml", ROS)
    for topic in ("/right/image", "/right/image/compressed", "cam1", "/rig/cam1/image"):
        assert read_calibration(kalibr, topic=topic) == RECTIFIED
    with pytest.raises(InputError, match="/left/image, /right/image"):
        read_calibration(kalibr, topic="/rear/image")
    assert astuple(read_calibration(ros, topic="/camera/image_rect"))[2:7] == (90, 90, 80, 60, ())
    assert read_calibration(ros, topic="/direct/image_raw") == CAMERA
    assert read_calibration(write(tmp_path / "calib.txt", KITTI_CALIBRATION), SIZE, "image_1").fx == 90


REFUSALS = {
    "'omni' is not supported": KALIBR.replace("pinhole", "omni").replace("[100,", "[0.9, 100,"),
    "'fov' is not supported": KALIBR.replace("radtan", "fov"),
    "'FOV' is not supported": "0.5 0.6 0.5 0.5 0.93\n160 120\n",
    "thin-prism": ROS.replace("-2E-3", "0, 0, 0, 0, 0, 0.1, 0, 0, 0"),
    "fx=0": SENSOR_YAML.replace("[100,", "[0,"),
    "fx=1e+09": SENSOR_YAML.replace("[100,", "[1e9,"),
    "'.nan' is not a number": SENSOR_YAML.replace("0.05", ".nan"),
    "'intrinsics' has 3 numbers": SENSOR_YAML.replace(", 61]", "]"),
    "row by row": ROS.replace("0, 0, 1]", "79, 61, 1]"),
    "skew": ROS.replace("100., 0", "100., 3"),
    "is for 320x120 but the images are 160x120": ROS.replace("160", "320"),
    "'distortion_coefficients' is missing": SENSOR_YAML.replace("distortion_coefficients", "#"),
    "'lens' may bear on the lens": ROS.replace("distortion_coefficients", "lens"),
    "'bend' may bear on the lens": K_ONLY + "bend: [-0.2, 0.05, 0, 0, 0]\n",
    "'radial_terms' may bear": K_ONLY + "radial_terms: [-0.2, 0.05]\n",
    "'Camera.xi' may bear": ORB_SLAM2 + "Camera.xi: 0.9\n",
    "'Camera.s1' may bear": ORB_SLAM2 + "Camera.s1: 0.01\n",
    "'k4' may bear": "fx: 100\nfy: 100\ncx: 80\ncy: 60\nk1: 0.1\nk2: 0.2\nk3: 0.3\nk4: 0.4\n",
    "'picture_width' may be the image size": ORB_SLAM2 + "picture_width: 320\n",
    "look like a fisheye's": K_ONLY + "D: [-0.03, 0.05, -0.09, 0.04]\n",
    "'MEI' is not supported": "model_type: MEI\nprojection_parameters: {gamma1: 200, gamma2: 200, u0: 80, v0: 60}\n",
    "'equirectangular' is not": ORB_SLAM2 + "Camera.model: equirectangular\n",
    "'THIN_PRISM_FISHEYE' is not": "1 THIN_PRISM_FISHEYE 160 120 100 100 80 60 0 0 0 0 0 0 0 0\n",
    "give its cam0_pinhole.yaml": 'image_width: 160\ncam0_calib: "cam0_pinhole.yaml"\n',
    "pickle": b"\x80\x04\x95",
    "'Camera.p2' is missing": ORB_SLAM2.replace("p2", "q2"),
    "'Camera.fx' has a second value": ORB_SLAM2 + "Camera.fx: 99\n",
    "line 8 is not valid YAML": SENSOR_YAML.rstrip("]\n") + "\n",
    "no camera_matrix": "name: robot\n",
    "is empty": "# nothing\n",
    "not a text file": "\x89PNG\r\n\0\0",
    "over the limit of 1 MB": SENSOR_YAML + "#" * 2**20,
    "over 20 levels": "a: " + "[" * 1000,
    "100000 values": "k0: &k0 [1, 1]\n" + "".join(f"k{n + 1}: &k{n + 1} [{f'*k{n},' * 9}]\n" for n in range(12)),
    "levels or": "a: &loop [*loop]\n",
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, message):
    with pytest.raises(InputError) as refusal:
        read_calibration(write(tmp_path / "bad.yaml", REFUSALS[message]), SIZE)
    assert message in str(refusal.value)
    assert "bad.yaml" in str(refusal.value)


def test_a_yaml_tag_constructs_nothing(tmp_path):
    text = f"{SENSOR_YAML}comment: !!python/object/apply:os.mkdir ['{tmp_path}/made']\n"
    assert read_calibration(write(tmp_path / "sensor.yaml", text)) == CAMERA
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("ros1", [False, True])
def test_roi_and_binning_move_pixels_as_the_sensor_does(ros1):
    camera = camera_from_info(Messages(ros1).info(binning=2, roi=(20, 10, 101, 120)))
    points = np.array([[0.1, -0.2, 1.0], [-0.3, 0.1, 2.0]])
    assert (camera.width, camera.height) == (60, 50)
    # Binned pixel 0 covers the sensor's pixels 0 and 1, so its centre is at 0.5.
    np.testing.assert_allclose(camera.project(points), (CAMERA.project(points) - (20, 10) - 0.5) / 2)


def test_a_realsense_lens_model_matters_only_with_coefficients():
    make = Messages()
    assert camera_from_info(make.info(RECTIFIED, model="Inverse Brown Conrady")) == RECTIFIED
    with pytest.raises(InputError, match="Inverse Brown Conrady"):
        camera_from_info(make.info(model="Inverse Brown Conrady"))
