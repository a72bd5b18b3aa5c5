"""Images as a pinhole camera with a global shutter would have taken them."""

import cv2
import numpy as np

from se_slam_ros.geometry.camera import Camera

MAX_HALF_ANGLE = np.radians(55)  # along the longer side. Beyond it, a pinhole spends its pixels on the rim.
STEP = 8  # pixels between those whose origin is worked out; the others' are interpolated


def pinhole_for(camera: Camera) -> Camera:
    """The widest of its size with no blank pixel. Its axis is in the middle, as Gaussian splatting assumes."""
    width, height = camera.width, camera.height
    along, ones = np.linspace(-1, 1, 33), np.ones(33)
    rim = np.c_[np.r_[along, along, ones, -ones] * (width - 1), np.r_[ones, -ones, along, along] * (height - 1)] / 2
    low, high = max(width, height) / 2 / np.tan(MAX_HALF_ANGLE), 40.0 * max(width, height)
    for _ in range(30):
        focal = (low * high) ** 0.5
        pixels = camera.project(np.c_[rim, np.full(len(rim), focal)])
        is_filled = ((pixels >= -0.5) & (pixels <= (width - 0.5, height - 0.5))).all()
        low, high = (low, focal) if is_filled else (focal, high)
    return Camera(width, height, high, high, (width - 1) / 2, (height - 1) / 2)


class Undistortion:
    def __init__(self, camera: Camera) -> None:
        self.pinhole = pinhole = pinhole_for(camera)
        self._camera = camera
        # One more all around, since resizing does not extrapolate.
        columns, rows = ((np.arange(-1, side // STEP + 2) + 0.5) * STEP - 0.5 for side in (camera.width, camera.height))
        x, y = np.meshgrid(columns - pinhole.cx, rows - pinhole.cy)
        self._shape = x.shape
        self._rays = np.c_[x.ravel(), y.ravel(), np.full(x.size, pinhole.fx)]
        self._rays /= np.linalg.norm(self._rays, axis=1, keepdims=True)

    def applied(self, image: np.ndarray, sweep: np.ndarray) -> np.ndarray:
        """`sweep` (6,) is the camera's twist from the top row to the bottom one, with the scene's depth as its unit."""
        origins = self._camera.project(self._rays)
        flow = -sweep[:3] - np.cross(sweep[3:], self._rays)
        for _ in range(2 if sweep.any() else 0):  # when a ray was seen depends on the row that it then fell on
            lateness = origins[:, 1:] / self._camera.height - 0.5
            origins = self._camera.project(self._rays + lateness * flow)
        coarse = np.nan_to_num(origins, nan=-1.0).reshape(*self._shape, 2).astype(np.float32)
        fine = cv2.resize(coarse, None, fx=STEP, fy=STEP)[STEP:, STEP:][: self.pinhole.height, : self.pinhole.width]
        return cv2.remap(image, fine, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
