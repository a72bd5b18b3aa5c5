"""Why tracking never started, from what the images showed."""

import cv2
import numpy as np

from se_slam_ros.files.mask import read_mask
from se_slam_ros.geometry.camera import Camera

SIZE = 160, 120  # at which images are looked at: averaging takes the noise out
MIN_VISIBLE = 0.1  # of the image
MIN_CONTRAST = 12  # grey levels
MIN_EDGEPOINTS = 200
MIN_CHANGE = 0.01  # the share of pixels that differ from the first image by a tenth of the contrast
MIN_FRAMES, PERIOD = 8, 4  # of which one is looked at


class Sightings:
    """Show it the images until one has a pose."""

    def __init__(self, camera: Camera, mask: str) -> None:
        self._visible = cv2.resize(read_mask(mask, camera), SIZE, interpolation=cv2.INTER_NEAREST) > 0
        self._first: np.ndarray | None = None
        self._contrasts: list[float] = []
        self._brightness = self._change = 0.0
        self._count = 0

    def add(self, image: np.ndarray) -> None:
        self._count += 1
        if not self._visible.any() or self._count % PERIOD != 1:
            return
        stride = 1 + len(image) // 720
        pixels = cv2.resize(image[::stride, ::stride], SIZE, interpolation=cv2.INTER_AREA)[self._visible].astype(float)
        low, self._brightness, high = np.percentile(pixels, (1, 50, 99))
        self._contrasts.append(high - low)
        if high - low >= MIN_CONTRAST:
            pixels = (pixels - pixels.mean()) / (high - low)  # a change of exposure is no motion
            self._first = pixels if self._first is None else self._first
            self._change = max(self._change, float(np.mean(np.abs(pixels - self._first) > 0.1)))

    @property
    def saw_motion(self) -> bool:
        return self._change >= MIN_CHANGE

    def cause(self, edgepoints_per_frame: float) -> str:
        """With its cure."""
        if (visible := self._visible.mean()) < MIN_VISIBLE:
            hidden = f"{1 - visible:.0%} of the image is" if visible else "the image is all"
            return f"{hidden} masked: make the mask white where the camera sees, and black only where it is hidden"
        if self._contrasts and (contrast := np.median(self._contrasts)) < MIN_CONTRAST:
            return (
                f"the images have no contrast ({contrast:.0f} grey levels, around {self._brightness:.0f} of 255): "
                "check the lens cap, the exposure and the light"
            )
        if self._contrasts and edgepoints_per_frame < MIN_EDGEPOINTS:
            return (
                f"the images have almost no edges ({edgepoints_per_frame:.0f} edgepoints a frame): "
                "check the focus, and film a scene with outlines"
            )
        if self._count < MIN_FRAMES:
            return f"there are only {self._count} frames: give at least a second of motion"
        if not self.saw_motion:
            return "the images show no motion: move the camera sideways"
        return "the view changes, but shows no depth: it needs a camera that moves sideways, and not only turns"
