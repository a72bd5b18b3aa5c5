"""Edgepoints drawn over their image."""

import cv2
import numpy as np

_UNKNOWN = (170, 170, 170)
_COLOURS = cv2.applyColorMap(np.arange(256, dtype=np.uint8)[:, None], cv2.COLORMAP_TURBO)[:, 0]


def shrunk(image: np.ndarray, max_side: int) -> np.ndarray:
    height, width = image.shape[:2]
    if (share := max_side / max(width, height)) >= 1:
        return image
    return cv2.resize(image, (max(round(width * share), 1), max(round(height * share), 1)), None, 0, 0, cv2.INTER_AREA)


def depth_colours(inverse_depth: np.ndarray) -> np.ndarray:
    """BGR (N, 3): red near, blue far, grey where NaN.

    They span a factor of three each way from the median depth, so they do not depend on the map's unit.
    """
    colours = np.full((len(inverse_depth), 3), _UNKNOWN, np.uint8)
    known = np.isfinite(inverse_depth)
    if known.any():
        nearness = np.log(np.maximum(inverse_depth[known], 1e-12))
        shade = np.interp(nearness - np.median(nearness), (-np.log(3), np.log(3)), (20, 245))
        colours[known] = _COLOURS[shade.astype(int)]
    return colours


def draw_edges(image: np.ndarray, pixels: np.ndarray, inverse_depth: np.ndarray) -> np.ndarray:
    """A BGR picture of the dimmed grey image with its edgepoints (N, 2), in their `depth_colours`."""
    picture, colours = cv2.cvtColor(image // 2, cv2.COLOR_GRAY2BGR), depth_colours(inverse_depth)
    height, width = image.shape
    inside = ((pixels >= -0.5) & (pixels < (width - 0.5, height - 0.5))).all(axis=1)
    dot = max(2, round(max(width, height) / 400))
    corners = np.rint(pixels[inside] - (dot - 1) / 2).astype(int)
    for right, down in np.ndindex(dot, dot):
        columns, rows = (corners + (right, down)).clip(0, (width - 1, height - 1)).T
        picture[rows, columns] = colours[inside]
    return picture
