"""From the camera that a file states to the camera of the images: their size, their turn, their rectification."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from se_slam_ros.errors import InputError, Warn
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.calibration.intrinsics import Calibration, Size, make_camera, off_centre

# Of the principal point, in image sides. Real cameras stay under the first.
DOUBTFUL_OFFSET, WRONG_OFFSET = 0.05, 0.1
RESIDUAL_BEND = 0.01  # of the width: what a calibration of rectified images may still find in a corner


class Images(NamedTuple):
    """What is known of the images that a calibration is wanted for."""

    size: Size | None = None
    topic: str = ""  # or the name of their folder
    turns: int = 0  # quarter turns to the left, by which a video's tag has put them upright


def is_rectified(topic: str) -> bool:
    """By ROS's naming: image_rect, image_rect_color, rect/image, left_rectified, image_undistorted."""
    return bool(re.search(r"(^|[/_])(rect(ified)?|undistort(ed)?)($|[/_])", topic))


def same_topic(first: str, second: str) -> bool:
    return len({re.sub(r"/(compressed|ffmpeg)$", "", topic.strip("/")) for topic in (first, second)}) == 1


def fit(calibration: Calibration, images: Images, warn: Warn) -> Camera:
    camera = make_camera(calibration.size or _assumed_size(calibration, images, warn), *calibration[1:4])
    if is_rectified(images.topic) and not same_topic(calibration.topic, images.topic):
        camera = _rectified(camera, images.topic, warn)
    if images.size is None:
        return camera
    if images.turns % 2 and (camera.width - camera.height) * (images.size[0] - images.size[1]) < 0:
        warn(f"the calibration is for the video as it is stored: it is turned with it, by {90 * images.turns}°")
        for _ in range(images.turns):
            camera = _turned_left(camera)
    elif images.turns:
        warn(f"the video's tag turns it by {90 * images.turns}°: the calibration is taken to be of the upright picture")
    return scaled(camera, images.size, warn)


def scaled(camera: Camera, size: Size, warn: Warn) -> Camera:
    """The camera at this size, if that has the same shape to within a pixel."""
    (width, height), (full_width, full_height) = sorted([size, (camera.width, camera.height)])
    if width != full_width and abs(width * full_height / full_width - height) < 1:
        warn(
            f"the calibration is for {camera.width}x{camera.height} and is scaled to the images' {size[0]}x{size[1]}: "
            "calibrate at that size if the camera crops to it"
        )
        return camera.resized(*size)
    return checked(camera, size)


def checked(camera: Camera, size: Size | None) -> Camera:
    """The camera, if it is one of images of this size."""
    if size and size != (camera.width, camera.height):
        raise InputError(
            f"the calibration is for {camera.width}x{camera.height} but the images are {size[0]}x{size[1]}: "
            "calibrate at the images' size, or record at the calibration's"
        )
    return camera


def _assumed_size(calibration: Calibration, images: Images, warn: Warn) -> Size:
    """The images' own, unless the principal point speaks against it."""
    cure = "add the image_width and image_height that it was made at"
    if images.size is None:
        raise InputError(f"it gives no image size: {cure}, or use a file that has them")
    sizes = [images.size, images.size[::-1]][: 1 + images.turns % 2]
    width, height = size = min(sizes, key=lambda size: max(off_centre(calibration.intrinsics, size)))
    offsets, (cx, cy) = off_centre(calibration.intrinsics, size), calibration.intrinsics[2:]
    doubt = f"it gives no image size, and its centre ({cx:g}, {cy:g}) is far from that of {width}x{height}: {cure}"
    if min(offsets) > WRONG_OFFSET or max(offsets) >= 0.5:
        raise InputError(doubt)
    if max(offsets) > DOUBTFUL_OFFSET:
        warn(doubt)
    return size


def _rectified(camera: Camera, topic: str, warn: Warn) -> Camera:
    """The file has no projection matrix, and does not say that it was made on this topic."""
    cure = f"give the rectified camera, or add 'rostopic: {topic}' if it was calibrated on these images"
    if camera.model != "pinhole":
        raise InputError(f"{topic} is rectified, by its name, but this is a fisheye: {cure}")
    if not camera.distortion:
        return camera
    straight = replace(camera, distortion=())
    pixels = np.array([[0, 0], [0.25, 0.25], [0.75, 0.75], [1, 1]]) * (camera.width, camera.height)
    if (np.abs(camera.project(straight.unproject(pixels)) - pixels) < RESIDUAL_BEND * camera.width).all():
        warn(f"{topic} is rectified, by its name: the slight distortion is taken to be what is left in its images")
        return camera
    warn(f"{topic} is rectified, by its name, so the distortion is left out, and the focal length may be off: {cure}")
    return straight


def _turned_left(camera: Camera) -> Camera:
    """Pixel (x, y) goes to (y, width - 1 - x)."""
    distortion = camera.distortion
    if camera.model == "pinhole" and distortion:
        distortion = (*distortion[:2], -distortion[3], distortion[2], *distortion[4:])
    centre = camera.cy, camera.width - 1 - camera.cx
    return Camera(camera.height, camera.width, camera.fy, camera.fx, *centre, distortion, camera.model)
