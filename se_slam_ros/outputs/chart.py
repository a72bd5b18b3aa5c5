"""A plan with equal axes, drawn with OpenCV: a plotting library takes half a second and 30 MB to load."""

import cv2
import numpy as np

Colour = tuple[int, int, int]  # blue, green, red

BLACK, WHITE = (17, 17, 17), (255, 255, 255)
LEFT, TOP, RIGHT, BOTTOM = 84, 34, 22, 58  # pixels around the frame
_FONT = cv2.FONT_HERSHEY_SIMPLEX
_SHIFT = 4  # bits of OpenCV's coordinates that are below a pixel


class Chart:
    """Takes in `held` (N, 2). If `mirrored`, x grows to the left."""

    def __init__(self, size: tuple[int, int], held: np.ndarray, mirrored: bool = False) -> None:
        self._size = np.array(size) - (LEFT + RIGHT, TOP + BOTTOM)
        self._plan = np.full((*self._size[::-1], 3), 255, np.uint8)
        low, high = (held.min(axis=0), held.max(axis=0)) if len(held) else np.zeros((2, 2))
        self._centre = (low + high) / 2
        self._step = (1.1 * ((high - low) / self._size).max() or 0.01) * np.array([-1 if mirrored else 1, -1])

    def dots(self, points: np.ndarray, colours: np.ndarray, side: int) -> None:
        """Later ones cover earlier ones."""
        corners = np.rint(self._pixels(points) - (side - 1) / 2).astype(int)
        for offset in np.ndindex(side, side):
            columns, rows = (corners + offset).T
            self._plan[rows, columns] = colours

    def line(self, points: np.ndarray, colour: Colour, width: int) -> None:
        if len(points):
            cv2.polylines(self._plan, [self._fixed(points)], False, colour, width, cv2.LINE_AA, _SHIFT)

    def rings(self, points: np.ndarray, colour: Colour) -> None:
        for centre in self._fixed(points).tolist():
            for radius, fill in ((6, colour), (4, WHITE)):
                cv2.circle(self._plan, centre, radius << _SHIFT, fill, cv2.FILLED, cv2.LINE_AA, _SHIFT)

    def picture(self, title: str, x_label: str, y_label: str) -> np.ndarray:
        """BGR, with the frame, the ticks and the labels."""
        width, height = self._size.tolist()
        picture = cv2.copyMakeBorder(self._plan, TOP, BOTTOM, LEFT, RIGHT, cv2.BORDER_CONSTANT, value=WHITE)
        cv2.rectangle(picture, (LEFT, TOP), (LEFT + width, TOP + height), BLACK)
        for at, text in self._ticks(0):
            cv2.line(picture, (LEFT + at, TOP + height), (LEFT + at, TOP + height + 5), BLACK)
            write(picture, text, (LEFT + at, TOP + height + 22))
        for at, text in self._ticks(1):
            cv2.line(picture, (LEFT - 5, TOP + at), (LEFT, TOP + at), BLACK)
            write(picture, text, (LEFT - 9, TOP + at + 5), anchor=1)
        write(picture, title, (LEFT + width // 2, TOP - 10), scale=0.6)
        write(picture, x_label, (LEFT + width // 2, TOP + height + 45))
        strip = np.full((26, height, 3), 255, np.uint8)
        write(strip, y_label, (height // 2, 18))
        picture[TOP : TOP + height, : len(strip)] = np.rot90(strip)
        return picture

    def _ticks(self, axis: int) -> list[tuple[int, str]]:
        """The pixel and the text of four to ten round values."""
        least = np.abs(self._step * self._size).max() / 10
        power = int(np.floor(np.log10(least)))
        gap = next(gap for gap in np.array([1, 2, 5, 10]) * 10.0**power if gap >= least)
        values = gap * (round(self._centre[axis] / gap) + np.arange(-6, 7))
        pixels = np.rint(self._pixels(values[:, None])[:, axis]).astype(int).tolist()
        digits = max(0, -int(np.floor(np.log10(1.01 * gap))))
        return [(at, f"{v:.{digits}f}") for at, v in zip(pixels, values, strict=True) if 0 <= at <= self._size[axis]]

    def _pixels(self, points: np.ndarray) -> np.ndarray:
        return (points - self._centre) / self._step + self._size / 2

    def _fixed(self, points: np.ndarray) -> np.ndarray:
        return np.rint(self._pixels(points) * (1 << _SHIFT)).astype(np.int32)


def write(
    picture: np.ndarray, text: str, at: tuple[int, int], scale: float = 0.5, anchor: float = 0.5, colour: Colour = BLACK
) -> None:
    """`at` is on the baseline, and `anchor` is the share of the text that lies to its left."""
    (width, _), _ = cv2.getTextSize(text, _FONT, scale, 1)
    cv2.putText(picture, text, (round(at[0] - anchor * width), at[1]), _FONT, scale, colour, 1, cv2.LINE_AA)
