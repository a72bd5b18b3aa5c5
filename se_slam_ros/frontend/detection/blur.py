"""How blurred an image is. Motion turns an edge into a ramp, on which noise makes several edges, none at its middle."""

import cv2
import numpy as np

from se_slam_ros.jit import f32, part
from se_slam_ros.tuning import DETECTION

REACH, STEP = 8, 12  # pixels: to each side of a sample, and between the rows that are sampled
_DIRECTIONS = ((0, 1, 1.0), (1, 0, 1.0), (1, 1, 0.707), (1, -1, 0.707))  # rows, columns, steps a pixel


def evened(image: np.ndarray, widths: np.ndarray) -> np.ndarray | None:
    """The image smoothed along its blur, so that each ramp is steepest in its middle. None if it is sharp."""
    if max(widths.tolist()) < DETECTION.blurred_width:
        return None
    along, across = (
        min(DETECTION.blur_gain * max(widths[index] - DETECTION.sharp_width, 0), DETECTION.max_blur_sigma) + 0.3
        for index in (widths.argmax(), widths.argmax() ^ 1)
    )
    down, right, steps = _DIRECTIONS[widths.argmax()]
    y, x = steps * np.mgrid[-round(2 * along) : round(2 * along) + 1, -round(2 * along) : round(2 * along) + 1]
    weights = np.exp(-(((y * down + x * right) / along) ** 2 + ((x * down - y * right) / across) ** 2) / 2)
    weights[weights < 0.1] = 0
    return cv2.filter2D(image, -1, (weights / weights.sum()).astype(np.float32))


@part
def edge_widths(smooth: np.ndarray) -> np.ndarray:
    """In pixels, in each direction: the edges' contrast over their slope. Cubes drown the noise."""
    widths = np.empty(len(_DIRECTIONS))
    margin = REACH + 2
    for index, (down, right, steps) in enumerate(_DIRECTIONS):
        reach = round(REACH * steps)
        contrast = f32(0)
        slope = f32(1)
        for row in range(margin, smooth.shape[0] - margin, STEP):
            far_a = smooth[row + reach * down, margin + reach * right :]
            far_b = smooth[row - reach * down, margin - reach * right :]
            near_a = smooth[row + down, margin + right :]
            near_b = smooth[row - down, margin - right :]
            for k in range(smooth.shape[1] - 2 * margin):
                contrast += abs(f32(far_a[k]) - f32(far_b[k])) ** 3
                slope += abs(f32(near_a[k]) - f32(near_b[k])) ** 3
        widths[index] = np.sqrt(8 * contrast / slope / (2 * reach)) / steps
    return widths
