"""A page to print, with an AprilTag 36h11 at its true size."""

import io
from typing import Any

import cv2
import numpy as np
from PIL import Image

from se_slam_ros.errors import InputError
from se_slam_ros.frontend.detection.markers import CELLS, tag_family

PAPERS = {"a4": (0.210, 0.297), "letter": (0.2159, 0.2794), "a3": (0.297, 0.420), "a2": (0.420, 0.594)}  # metres
MIN_SIDE = 0.02
_PIXELS_A_METRE = 12_000  # about 300 an inch
_INCH = 0.0254


def format_sheet(side: float, tag: int, paper: str) -> bytes:
    """A PDF file, since only that format keeps its size in every printing program."""
    width, height = PAPERS[paper]
    largest = np.floor(1000 * width * CELLS / (CELLS + 2) + 1e-6) / 1000  # it needs a cell of white all round
    if not MIN_SIDE <= side <= largest:
        raise InputError(
            f"a side of {side:g} m does not suit {paper} paper: give {MIN_SIDE} to {largest:g} m, or another --paper"
        )
    if not 0 <= tag < (count := len(tag_family().bytesList)):
        raise InputError(f"there is no tag {tag}: give an --id from 0 to {count - 1}")
    side_px = CELLS * round(side * _PIXELS_A_METRE / CELLS)
    density = side_px / side  # so that each cell is a whole number of pixels
    page = np.full((round(height * density), round(width * density)), 255, np.uint8)
    left = (page.shape[1] - side_px) // 2
    top = (page.shape[1] - side_px) // 2 + round(0.01 * density)
    aruco: Any = cv2.aruco
    draw = getattr(aruco, "generateImageMarker", None) or aruco.drawMarker  # of OpenCV 4.6
    page[top : top + side_px, left : left + side_px] = draw(tag_family(), tag, side_px)
    lines = (
        f"AprilTag 36h11, number {tag}. Print at 100%, and not to fit the page.",
        f"The black square must measure {1000 * side:g} mm. Fix it flat, with its white margin.",
        f"se-slam run INPUT --out DIR --marker {side:g}",
    )
    for row, line in enumerate(lines):
        corner = round(0.02 * density), round((height - 0.04 + 0.008 * row) * density)
        cv2.putText(page, line, corner, cv2.FONT_HERSHEY_SIMPLEX, 1.4, (0,), 3)
    file = io.BytesIO()
    Image.fromarray(page > 127).save(file, "PDF", resolution=density * _INCH)
    return file.getvalue()
