"""Real files of other tools. The expected values are read off the files."""

import cv2
import pytest
from io_samples import SHARED, needs_shared

from se_slam_ros.errors import InputError
from se_slam_ros.inputs.calibration.reader import read_calibration
from se_slam_ros.inputs.recording import open_recording

pytestmark = needs_shared

CALIBRATIONS = {  # size, fx, cy, number of coefficients, model
    "dso_euroc.txt": ((752, 480), 458.654, 247.769, 4, "pinhole"),
    "dso_kitti03.txt": ((1242, 375), 721.538, 172.854, 0, "pinhole"),
    "euroc_cam0_sensor.yaml": ((752, 480), 458.654, 248.375, 4, "pinhole"),
    "kalibr_euroc_mav.yaml": ((752, 480), 458.654, 248.375, 4, "pinhole"),
    "kalibr_rs_d455.yaml": ((848, 480), 416.852, 237.762, 4, "pinhole"),
    "kalibr_tum_vi.yaml": ((512, 512), 190.978, 256.897, 4, "equidistant"),
    "kalibr_uzhfpv_indoor.yaml": ((640, 480), 278.667, 241.969, 4, "equidistant"),
    "kitti07_calib.txt": ((1226, 370), 707.091, 183.110, 0, "pinhole"),
    "orbslam2_EuRoC.yaml": ((752, 480), 458.654, 248.375, 4, "pinhole"),
    "orbslam2_KITTI03.yaml": ((1242, 375), 721.538, 172.854, 0, "pinhole"),
    "orbslam2_TUM1.yaml": ((640, 480), 517.306, 255.314, 5, "pinhole"),
    "ros_camera_info_usb_cam.yaml": ((640, 480), 438.783, 243.738, 5, "pinhole"),
}
BAGS = SHARED / "formats/bags"


@pytest.mark.parametrize("name", CALIBRATIONS)
def test_calibration(name):
    size, *expected = CALIBRATIONS[name]
    camera = read_calibration(SHARED / "formats/calibration" / name, size)
    assert [round(camera.fx, 3), round(camera.cy, 3), len(camera.distortion), camera.model] == expected


@pytest.mark.parametrize(
    ("name", "shape", "fx"),
    [("fiducials_aruco_images.bag", (960, 1280), 1014.343), ("realsense_single_depth_color.bag", (480, 640), 613.204)],
)
def test_a_bag_with_one_camera(name, shape, fx):
    recording = open_recording(BAGS / name)
    assert [frame.image.shape for frame in recording] == [shape]
    assert round(recording.camera.fx, 3) == fx


@pytest.mark.parametrize("name", ["ctu_raw.bag", "ctu_compressed.bag"])
def test_a_bag_with_several_cameras_and_no_calibration(name):
    with pytest.raises(InputError, match="several image topics") as refusal:
        open_recording(BAGS / name)
    assert "depth" not in str(refusal.value)
    assert open_recording(BAGS / name, topic="/spot/camera/frontleft/image").given_camera is None


@pytest.mark.parametrize("camera", ["frontleft", "hand_color"])
def test_raw_and_compressed_show_the_same_picture(camera):
    calibration, topic = SHARED / "formats/calibration/orbslam2_TUM1.yaml", f"/spot/camera/{camera}/image"
    (raw,), (packed,) = (open_recording(BAGS / f"ctu_{kind}.bag", calibration, topic) for kind in ("raw", "compressed"))
    assert raw.stamp_ns == packed.stamp_ns
    without_grain = [cv2.blur(frame.image, (5, 5)) for frame in (raw, packed)]
    assert cv2.absdiff(*without_grain).mean() < 1.5
