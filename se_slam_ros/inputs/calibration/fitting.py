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
    turns: int = 0  # quarter turns to the left, by which a tag has put them upright
    mirrored: bool = False  # by that tag, before the turns
    pixel_aspect: float = 1.0  # a pixel's width over its height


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
        warn(f"the calibration is for the pictures as they are stored: it is turned with them, by {90 * images.turns}°")
        camera = _mirrored(camera) if images.mirrored else camera
        for _ in range(images.turns):
            camera = _turned_left(camera)
    elif images.turns or images.mirrored:
        change = "mirrors the pictures" if images.mirrored else f"turns the pictures by {90 * images.turns}°"
        warn(f"a tag {change}: the calibration is taken to be of them as they are shown")
    if _is_of_stretched(camera, images.size, images.pixel_aspect):
        return camera.resized(*images.size)
    if images.pixel_aspect != 1 and abs(camera.fy / camera.fx - 1) < abs(camera.fy / camera.fx - images.pixel_aspect):
        warn(
            f"its pixels are square, but the video's have an aspect of {images.pixel_aspect:.3f}: one of them is wrong"
        )
    return scaled(camera, images.size, warn)


def _is_of_stretched(camera: Camera, size: Size, pixel_aspect: float) -> bool:
    """Whether it was calibrated on the pictures that a player shows, whose width it rounds."""
    return pixel_aspect != 1 and abs(camera.width / camera.height * size[1] - pixel_aspect * size[0]) < 2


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
    fx, fy = calibration.intrinsics[:2]
    if abs(fy - fx) < abs(fy - fx * images.pixel_aspect):  # its pixels are square, and the images' are not
        sizes.append((round(images.size[0] * images.pixel_aspect), images.size[1]))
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


def _mirrored(camera: Camera) -> Camera:
    """Pixel (x, y) goes to (width - 1 - x, y)."""
    distortion = camera.distortion
    if camera.model == "pinhole" and distortion:
        distortion = (*distortion[:3], -distortion[3], *distortion[4:])
    return replace(camera, cx=camera.width - 1 - camera.cx, distortion=distortion)


def _turned_left(camera: Camera) -> Camera:
    """Pixel (x, y) goes to (y, width - 1 - x)."""
    distortion = camera.distortion
    if camera.model == "pinhole" and distortion:
        distortion = (*distortion[:2], -distortion[3], distortion[2], *distortion[4:])
    centre = camera.cy, camera.width - 1 - camera.cx
    return Camera(camera.height, camera.width, camera.fy, camera.fx, *centre, distortion, camera.model)
