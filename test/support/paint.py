"""Colour for the grey rendered room: red towards +x, and blue towards -x."""

import numpy as np

from se_slam_ros.demo.render import distances


def redness(points):
    """From -1 to 1, of points in the room."""
    return np.tanh(points[..., 0])


def painted(room, camera, T_room_camera, image):
    """BGR, with about the grey of `image`."""
    pixels = np.dstack(np.meshgrid(np.arange(camera.width), np.arange(camera.height))).reshape(-1, 2).astype(float)
    rays = camera.unproject(pixels) * distances(room, camera, T_room_camera, pixels)[:, None]
    tint = redness(rays @ T_room_camera[:3, :3].T + T_room_camera[:3, 3]).reshape(*image.shape, 1)
    return (image[..., None] + tint * (-40, -7.5, 30)).round().clip(0, 255).astype(np.uint8)


def tint_of(colours):
    """`redness`, from RGB."""
    return (colours[:, 0].astype(float) - colours[:, 2]) / 70
